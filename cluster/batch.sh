#!/bin/bash
# A whole study as one Slurm job on one node. It queues itself again until the study is done.
#   sbatch cluster/batch.sh study.toml study.zarr
#SBATCH --job-name=vgdist
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

"${PYTHON:-python3}" -m vgdist run "${1:?give the study}" --out "${2:?give the store}" &
driver=$!
# Shortly before the time limit: stop cleanly, and resume in the next allocation.
trap 'kill "$driver"; wait "$driver"; scontrol requeue "$SLURM_JOB_ID"' USR1
wait "$driver"
