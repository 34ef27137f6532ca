# shellcheck shell=bash disable=SC2154
# What the scripts share. QECSPLIT_SLURM is this folder.

source "$QECSPLIT_SLURM/site.sh"
if [[ -n ${QECSPLIT_SITE:-} ]]; then
    source "$QECSPLIT_SITE" || exit 2
fi
set_up || exit 2

requeue() {
    local job=$SLURM_JOB_ID
    # One element of an array shares its job id with the whole array.
    [[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    if ((${SLURM_RESTART_COUNT:-0} >= max_requeues)); then
        echo "not requeued: max_requeues is $max_requeues; submit again to go on" >&2
    elif [[ $(squeue --noheader --jobs="$job" --format=%T) == RUNNING ]]; then # a cancelled job must stay cancelled
        echo "requeueing $job" >&2
        scontrol requeue "$job"
    fi
}

# Run qecsplit with these arguments on the job's ranks, and requeue the job if it stopped early.
launch() {
    local pid status=0 signalled=""
    "${launcher[@]}" -n "${SLURM_NTASKS:-1}" qecsplit "$@" &
    pid=$!
    # USR1 is the one signal that every launcher passes on without killing its ranks.
    trap 'signalled=1; kill -USR1 "$pid" 2>/dev/null' USR1 TERM
    while kill -0 "$pid" 2>/dev/null; do
        wait "$pid" # a signal ends the wait early
    done
    wait "$pid" || status=$?
    case $status in
    0 | 2 | 3) ;;
    75) requeue ;;
    *) [[ -z $signalled ]] || requeue ;; # the signal came before the ranks could handle it, or ended the launcher
    esac
    return "$status"
}
