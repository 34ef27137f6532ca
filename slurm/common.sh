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

tasks() {
    python "$QECSPLIT_SLURM/tasks.py" "$@"
}

# Launchers differ in the signals that they pass on, and Intel's mpirun dies of them, so the ranks are stopped by a file.
stop_on_signals() {
    stop_file=$PWD/.qecsplit-stop-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
    signalled="" pid=""
    trap 'signalled=1; : >"$stop_file" || kill -USR1 "$pid"' USR1 TERM
    trap 'rm -f "$stop_file"' EXIT
    # If TERM does reach Open MPI 4's mpirun, it kills its ranks after twice this many seconds.
    export OMPI_MCA_odls_base_sigkill_timeout=${OMPI_MCA_odls_base_sigkill_timeout:-5}
}

# Slurm's TERM reaches the launcher too, and Open MPI 5's would kill its ranks before they can checkpoint.
without_term() {
    exec python -c 'import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.execvp(sys.argv[1], sys.argv[1:])' "$@"
}

# One process compiles the kernels before the ranks start. Where that fails, they do it themselves.
warm() {
    [[ -z ${warm_first:-} ]] || (trap '' USR1 && exec qecsplit warm) </dev/null || true
}

# Run qecsplit with these arguments on the job's ranks. Returns 75 if it should be given again.
launch() {
    local status=0 since=$(date +%s) outcome
    warm
    without_term "${launcher[@]}" -n "${SLURM_NTASKS:-1}" env "QECSPLIT_STOP_FILE=$stop_file" qecsplit run "$@" </dev/null &
    pid=$!
    while kill -0 "$pid" 2>/dev/null; do
        wait "$pid" # a signal ends the wait early
    done
    wait "$pid" || status=$?
    [[ $status != 2 || -n $signalled ]] || return 2

    # A launcher may end before its ranks, or with a status of its own. The run's directory has the truth.
    [[ $status =~ ^(0|3)$ ]] || : >"$stop_file"
    outcome=$(trap '' USR1 TERM && tasks outcome --since "$since" --wait "$warning_seconds" "$@")
    if [[ $outcome == running ]]; then
        echo "not requeued: the launcher ended with status $status, but its ranks have not stopped" >&2
        exit 1
    fi
    [[ -n $signalled ]] || rm -f "$stop_file"
    [[ ! $outcome =~ ^[0-9]+$ ]] || return "$outcome"
    [[ -z $signalled ]] || return 75 # the signal came before the ranks could handle it
    return "$status"
}

finish() {
    trap '' USR1 TERM # a requeue brings a TERM of its own
    rm -f "$stop_file"
    (($1 != 75)) || requeue
    exit "$1"
}
