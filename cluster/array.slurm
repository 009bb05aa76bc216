#!/bin/bash
# Twin experiments with noise, one for each seed, into results/twins/0, results/twins/1 and so on:
#   sbatch cluster/array.slurm mine/case.toml results/twins
#SBATCH --job-name=fe-fish-twins
#SBATCH --array=0-19
#SBATCH --ntasks=1
#SBATCH --time=02:00:00
set -u

exec fe-fish twin "$1" --out "$2/$SLURM_ARRAY_TASK_ID" --resume --wall-time 01:55:00 \
    --set twin.noise=true --set "twin.seed=$SLURM_ARRAY_TASK_ID"
