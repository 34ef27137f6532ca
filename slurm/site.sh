# shellcheck shell=bash disable=SC2034
# Everything that differs between clusters. Edit this file, or point QECSPLIT_SITE at one whose lines override it.

account=""
partition=""
ranks=50                # for each task
prune_ranks=4
time_limit=04:00:00     # for each try: a job that runs out of time checkpoints and requeues itself
warning_seconds=120     # how long before the limit it stops
max_requeues=100
memory_per_rank=1G      # empty for the partition's default
max_running=""          # tasks of an array that may run at once
max_elements=1000       # of an array, at most 1000; in a larger sweep each element takes several tasks
warm_first=1            # compile the kernels before the ranks start; empty leaves it to them
sbatch_options=()       # anything else, such as (--qos=long "--comment=two words")

# It must belong to the MPI that mpi4py loads. With srun: (srun --mpi=pmi2 --wait=60), or pmix for Open MPI.
launcher=(mpirun)

# Runs on the login node and in every job. It must put qecsplit, its python and the launcher on the PATH.
set_up() {
    # module load python openmpi
    PATH="$QECSPLIT_SLURM/../.venv/bin:$PATH"
}
