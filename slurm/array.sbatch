#!/bin/bash
# An array, with one MPI job for each task of a sweep.
# slurm/submit adds the site's settings. Without it, from the folder that holds slurm/:
#   sbatch --ntasks=50 --array=0-11 slurm/array.sbatch sweep.toml [FLAGS]
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120

export QECSPLIT_SLURM=${QECSPLIT_SLURM:-$SLURM_SUBMIT_DIR/slurm} # Slurm runs a copy of this file
source "$QECSPLIT_SLURM/common.sh" || exit 2
launch run "$@" --task "${SLURM_ARRAY_TASK_ID:?give sbatch an --array}"
