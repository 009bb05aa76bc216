#!/bin/bash
# One run, fit or projection that puts itself back in the queue until it is done:
#   sbatch cluster/job.slurm fit mine/case.toml results/mine [--laws mine/laws.py]
# WALL_TIME, REQUEUES and LAUNCHER in the environment replace the three defaults below.
#SBATCH --job-name=fe-fish
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

wall_time=${WALL_TIME:-03:50:00}  # ten minutes less than --time, for starting and for writing the checkpoint
requeues=${REQUEUES:-50}  # at most, since a job whose wall time is too short gets no further
read -ra launcher <<<"${LAUNCHER:-mpirun -n $SLURM_NTASKS}"

# To pre-empt or cancel a job, Slurm sends SIGTERM to all of its processes, and Open MPI's mpirun then kills its ranks at
# once. So the launcher is kept from that signal. It gets SIGUSR1 instead, which it passes on, and waits for its ranks.
without_sigterm='
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # which Python would leave ignored
os.execvp(sys.argv[1], sys.argv[1:])
'
python3 -I -c "$without_sigterm" "${launcher[@]}" \
    fe-fish "$1" "$2" --out "$3" --resume --wall-time "$wall_time" "${@:4}" &
job=$!
trap 'kill -USR1 "$job"' TERM USR1
wait "$job"
status=$?
while kill -0 "$job" 2>/dev/null; do  # a signal ends the wait, not the job
    wait "$job"
    status=$?
done
# A job that Slurm is ending must not put itself back: a cancelled one stays so, and Slurm requeues a pre-empted one.
if [ "$status" -eq 75 ] && ! scontrol show job "$SLURM_JOB_ID" | grep -q JobState=COMPLETING; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "$requeues" ]; then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "The job is not done after $requeues requeues. Submit it again to go on, if need be with a longer WALL_TIME." >&2
fi
exit "$status"
