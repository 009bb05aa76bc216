#!/bin/bash
# One run, fit or projection that puts itself back in the queue until it is done:
#   sbatch cluster/job.slurm fit mine/case.toml results/mine
#SBATCH --job-name=fe-fish
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Ten minutes less than --time, for starting and for writing the checkpoint.
mpirun -n "$SLURM_NTASKS" fe-fish "$1" "$2" --out "$3" --resume --wall-time "${WALL_TIME:-03:50:00}"
status=$?
if [ "$status" -eq 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
