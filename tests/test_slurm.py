"""The scripts of slurm/ on a real one-node Slurm, in namespaces of its own: no other process or port can see it."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from commands import call
from running import SMALL, TESTS, environment, finished, numbers, started, wait_until, write_config
from systems import repetition_dem

from qecsplit.cli.main import main
from qecsplit.pruning.cores_file import load_cores

CONF = """\
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthType=auth/none
CredType=cred/none
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName=localhost CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
MaxArraySize={elements}
"""
# MPICH 5 names its shared memory after the job, and every private Slurm begins at job 1. So each gets its own.
DAEMONS = """
mount -t tmpfs tmpfs /dev/shm || exit
ip link set lo up && ip addr add 127.0.0.2/8 dev lo || exit
slurmctld -D -c & slurmd -D -N localhost &
echo ready
wait
"""
UNSHARE = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
SITE = """
ranks=2 prune_ranks=1 warm_first="" partition=main time_limit=30 sbatch_options=("--comment=two words")
set_up() { PATH="$TEST_BIN:$PATH"; }
"""
LONG = SMALL | {"start_scale": 2, "walkers": 100_000}
# The namespace has only the loopback interface, which Open MPI passes over unless it is told.
OPEN_MPI = "MPI4PY_LIBMPI=libmpi.so.40 OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl=self,vader"


def obstacle() -> str | None:
    tools = ("slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip")
    if missing := [name for name in tools if not shutil.which(name)]:
        return f"{', '.join(missing)} not found; install slurmctld, slurmd, slurm-client and iproute2"
    if os.geteuid():
        return "a private Slurm needs root"
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        return "a private Slurm needs namespaces, and unshare is not permitted here"
    return None


class Cluster:
    def __init__(self, pid: int, env: dict[str, str], work: Path) -> None:
        self._enter, self._env, self.work = ["nsenter", f"--net=/proc/{pid}/ns/net"], env, work
        self._processes = f"--pid=/proc/{pid}/ns/pid_for_children"

    def __call__(self, *command, check: bool = True) -> str:
        result = finished([*self._enter, *command], env=self._env, cwd=self.work)
        assert not check or result.returncode == 0, result.stderr
        return result.stdout.strip()

    def submit(self, *words) -> list[str]:
        return self(self.work / "the scripts" / "submit", *words).splitlines()

    def queue(self, *options) -> list[str]:
        return self("squeue", "--noheader", "--array", "--format=%i", *options).split()

    def signal(self, name: str, pid_file: str) -> None:
        """Signal a process of a job, which knows its id only within the namespace."""
        self(self._processes, "sh", "-c", f"kill -{name} {int((self.work / pid_file).read_text())}")

    def await_file(self, name: str) -> None:
        wait_until(lambda: (self.work / name).exists() or not self.queue())
        assert (self.work / name).exists(), self.logs()

    def logs(self) -> str:
        return "".join(path.read_text() for path in sorted(self.work.glob("slurm-*.out")))


@pytest.fixture
def cluster(request, tmp_path, monkeypatch, mpirun):
    if reason := obstacle():
        (pytest.fail if request.config.getoption("--require-slurm") else pytest.skip)(reason)
    work = tmp_path / "a folder's name"
    shutil.copytree(TESTS.parent / "slurm", work / "the scripts")
    (work / "my site.sh").write_text(SITE)
    monkeypatch.chdir(work)
    with tempfile.TemporaryDirectory() as folder, (tmp_path / "slurm.log").open("w") as log:  # sockets need short paths
        for name in ("state", "spool"):
            Path(folder, name).mkdir()
        Path(folder, "slurm.conf").write_text(CONF.format(folder=folder, elements=getattr(request, "param", 1001)))
        env = environment(
            SLURM_CONF=f"{folder}/slurm.conf",
            QECSPLIT_SITE=str(work / "my site.sh"),
            TEST_BIN=str(Path(sys.executable).parent),
        )
        with started([*UNSHARE, "bash", "-c", DAEMONS], env=env, stderr=log) as daemons:
            assert daemons.stdout.readline() == "ready\n"
            cluster = Cluster(daemons.pid, env, work)
            wait_until(lambda: cluster("sinfo", "--noheader", "--format=%T", check=False) == "idle")
            yield cluster


def test_an_interrupted_array_requeues_prunes_and_gives_the_usual_numbers(cluster):
    settings = SMALL | {"decoder": "waits", "custom_decoders": "troubles:decoders", "patterns": 10, "slides": 10}
    config, words = cluster.work / "my sweep.toml", ["my sweep.toml", "--output", "my runs"]
    write_config(config, settings | {"seed": [1, 2, 3]})
    main(["run", *words, "--task", "2"])

    first, second = cluster.submit("--prune", *words)
    array, prune = first.split()[2].rstrip(":"), second.split()[-1]
    assert first.endswith("tasks 0-1 of 3")
    cluster.await_file("waiting")
    cluster("scancel", "--batch", "--signal=USR1", f"{array}_1")
    wait_until(lambda: f"{array}_1" not in cluster.queue("--states=RUNNING,COMPLETING"))
    assert {f"{array}_1", prune} <= {*cluster.queue("--states=PENDING")}, cluster.logs()
    assert numbers(cluster.work / "my runs/seed=2")["status"] == "stopped"
    assert cluster.submit(*words)[0].startswith("nothing to submit")

    # Slurm kills a job that restarts within the second of its requeue: "Job credential revoked".
    cluster("scontrol", "update", f"JobId={array}_1", "StartTime=now+2seconds")
    wait_until(lambda: not cluster.queue())
    assert "JobState=COMPLETED" in cluster("scontrol", "show", "job", f"{array}_1"), cluster.logs()
    assert cluster.logs().count("requeueing") == cluster.logs().count("stopped early") == 1
    main(["run", "my sweep.toml", "--output", "whole"])
    for task in ("seed=1", "seed=2", "seed=3"):
        assert numbers(cluster.work / "my runs" / task) == numbers(cluster.work / "whole" / task)
        assert load_cores(cluster.work / "my runs" / task / "cores.h5").min_weight == 2


def test_a_single_job_under_srun_that_is_cancelled_checkpoints_and_stays_cancelled(cluster):
    (cluster.work / "my site.sh").write_text(SITE + "launcher=(srun --mpi=pmi2 --wait=60)")
    write_config(cluster.work / "long.toml", LONG)
    [line] = cluster.submit("long.toml")
    cluster.await_file("long.run/state.h5")
    cluster("scancel", line.removeprefix("submitted job "))
    wait_until(lambda: not cluster.queue("--states=RUNNING,COMPLETING"))
    assert cluster.queue() == []
    assert numbers(cluster.work / "long.run")["status"] == "stopped", cluster.logs()


def needs_open_mpi():
    if not shutil.which("mpirun.openmpi"):
        pytest.skip("this needs Open MPI; install openmpi-bin")


def started_long_run(cluster, site):
    (cluster.work / "my site.sh").write_text(SITE + site)
    write_config(cluster.work / "long.toml", LONG | {"checkpoint_seconds": 1e6})
    [line] = cluster.submit("long.toml")
    cluster.await_file("long.run/state.h5")
    return line.removeprefix("submitted job ")


def assert_requeued_after_a_checkpoint(cluster, job):
    wait_until(lambda: not cluster.queue("--states=RUNNING,COMPLETING"))
    assert cluster.queue("--states=PENDING") == [job], cluster.logs()
    assert numbers(cluster.work / "long.run")["status"] == "stopped", cluster.logs()
    assert not list(cluster.work.glob(".qecsplit-stop*"))


@pytest.mark.parametrize("killed", [False, True], ids=["warned", "launcher killed"])
def test_a_launcher_that_passes_no_signal_on_is_requeued_only_once_its_ranks_have_stopped(cluster, killed):
    """Intel's mpirun is such a script, with no trap and no exec."""
    (cluster.work / "intel.sh").write_text('echo $$ > launcher.pid\nmpirun "$@"\nexit $?\n')
    job = started_long_run(cluster, "launcher=(sh intel.sh)")
    if killed:
        cluster.signal("USR1", "launcher.pid")
    else:
        cluster("scancel", "--batch", "--signal=USR1", job)
    assert_requeued_after_a_checkpoint(cluster, job)
    assert cluster.logs().index("stopped early") < cluster.logs().index("requeueing")


def test_open_mpis_own_exit_status_does_not_hide_a_checkpoint(cluster):
    needs_open_mpi()
    (cluster.work / "open.sh").write_text(
        'env --default-signal=TERM mpirun.openmpi "$@" & echo $! > launcher.pid; wait $!; echo exit $?; exit 1'
    )
    job = started_long_run(cluster, f"export {OPEN_MPI} OMPI_MCA_odls_base_sigkill_timeout=3; launcher=(sh open.sh)")
    cluster.signal("TERM", "launcher.pid")
    assert_requeued_after_a_checkpoint(cluster, job)
    assert "exit 1" in cluster.logs()


def test_a_launcher_that_would_kill_its_ranks_on_term_never_gets_it(cluster):
    """As Open MPI 5's does, a quarter of a second later."""
    (cluster.work / "harsh.py").write_text(
        "import os, signal, subprocess, sys\n"
        "signal.signal(signal.SIGTERM, lambda *_: os.killpg(ranks.pid, signal.SIGKILL))\n"
        "open('launcher.pid', 'w').write(str(os.getpid()))\n"
        "sys.exit((ranks := subprocess.Popen(sys.argv[3:], start_new_session=True)).wait())\n"
    )
    job = started_long_run(cluster, "launcher=(python harsh.py)")
    cluster.signal("TERM", "launcher.pid")
    cluster("scancel", "--batch", "--signal=TERM", job)
    assert_requeued_after_a_checkpoint(cluster, job)


def test_a_launcher_that_fails_is_not_requeued_for_an_old_checkpoint(cluster):
    (cluster.work / "my site.sh").write_text(SITE + "launcher=(false)")
    write_config(cluster.work / "long.toml", LONG)
    assert main(["run", "long.toml", "--max-seconds", "1e-9"]) == 75
    os.utime(cluster.work / "long.run/state.h5", (0, 0))
    job = cluster.submit("long.toml")[0].split()[-1]
    wait_until(lambda: not cluster.queue())
    assert "ExitCode=1:0" in cluster("scontrol", "show", "job", job)


@pytest.mark.parametrize("cluster", [2], indirect=True)
def test_a_sweep_larger_than_an_array_runs_every_task(cluster):
    (cluster.work / "my site.sh").write_text(SITE + "ranks=1")
    names = [f"d=3,p=0.{digit}.dem" for digit in (1, 2, 3, 4)]
    for name in names:
        Path(name).write_text(repetition_dem([float(name[6:9])] * 3))
    main(["run", *names, "--task", "1"])
    assert cluster.submit(*names)[0].endswith("elements 0-1 of 2, which share 4 tasks")
    wait_until(lambda: not cluster.queue())
    tasks = call("report", *names, "--json").json["tasks"]
    assert [(task["status"], task["p"]) for task in tasks] == [("finished", digit / 10) for digit in (1, 2, 3, 4)]
    assert cluster.logs().count("logical error rate") == 3
    assert cluster.submit(*names)[0].startswith("nothing to submit")


def test_slurm_takes_the_array_of_a_very_large_sweep(cluster):
    (cluster.work / "my site.sh").write_text(SITE + "sbatch_options=(--hold)")
    write_config(cluster.work / "large.toml", SMALL | {"seed": list(range(2500))})
    array = cluster.submit("large.toml")[0].split()[2].rstrip(":")
    assert len(cluster.queue()) == 1000
    gaps = [*range(2, 1000, 3), 999]
    cluster("scancel", f"{array}_[{','.join(map(str, gaps))}]")
    assert cluster.submit("large.toml")[0].endswith(",995,998-999 of 1000, which share 2500 tasks")
    assert sorted(int(job.partition("_")[2]) for job in cluster.queue()) == list(range(1000))


TEAM = """
import sys
from qecsplit.errors import InputError
from qecsplit.parallel.team import join_team
try:
    team = join_team()
    found = f"{team.rank}/{team.size}"
except InputError:
    found = "refused"
with open(sys.argv[1], "a") as file:
    print(found, file=file)
"""


@pytest.mark.parametrize(("tasks", "mpi"), [(4, "none"), (4, "pmi2"), (1, "pmi2")])
def test_at_the_prompt_of_srun_only_the_innermost_launcher_counts(cluster, tasks, mpi):
    needs_open_mpi()
    alone, pair, nested = ["0/1"], ["0/2", "1/2"], "srun --overlap --overcommit --ntasks=2"
    cases = {
        "": alone,
        "mpirun -launcher fork -n 2": pair,
        "mpirun -launcher fork -pmi-port -n 2": pair,
        f"env {OPEN_MPI} mpirun.openmpi -n 2": pair,
        f"{nested} --mpi=pmi2": pair,
        f"{nested} --mpi=none": ["refused"] * 2,
        "sbatch --wait --ntasks=2 batch.sh": alone,
    }
    Path("team.py").write_text(TEAM)
    Path("batch.sh").write_text('#!/bin/sh\n"$@"\nexit\n')
    lines = [f"{launcher} python team.py {number}.txt </dev/null" for number, launcher in enumerate(cases)]
    Path("typed").write_text("\n".join(['PATH="$TEST_BIN:$PATH"', *lines, "exit"]))
    terminal = [sys.executable, "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    shell = shlex.join([*terminal, "srun", f"--ntasks={tasks}", f"--mpi={mpi}", "--pty", "bash", "--norc"])
    shown = cluster("sh", "-c", f"echo source typed | {shell}")
    found = {launcher: sorted(Path(f"{number}.txt").read_text().split()) for number, launcher in enumerate(cases)}
    assert found == cases, shown
