#!/bin/bash
# One run, fit or projection that puts itself back in the queue until it is done:
#   sbatch cluster/job.slurm fit mine/case.toml results/mine [--laws mine/laws.py]
#SBATCH --job-name=fe-fish
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Ten minutes less than --time, for starting and for writing the checkpoint.
mpirun -n "$SLURM_NTASKS" fe-fish "$1" "$2" --out "$3" --resume --wall-time "${WALL_TIME:-03:50:00}" "${@:4}" &
job=$!
# Open MPI kills its ranks just after SIGTERM, but any mpirun passes on SIGUSR1 and waits for them.
trap 'kill -USR1 "$job"' TERM USR1
wait "$job"
status=$?
while kill -0 "$job" 2>/dev/null; do  # a signal ends the wait, not the job
    wait "$job"
    status=$?
done
if [ "$status" -eq 75 ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
