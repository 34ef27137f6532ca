"""How a run scales with rungs and with ranks. Each part runs alone.

python tools/benchmark_scaling.py rungs       1,000 rungs against 10,000: time, checkpoints, memory, report
python tools/benchmark_scaling.py ranks 1 2   wall time and memory on these numbers of ranks; needs idle cores
python tools/benchmark_scaling.py ranks 2 50
"""

import argparse
import concurrent.futures
import json
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # as the command does, before numpy loads

import numpy as np
import scipy.stats
from known.exact_models import line_text

from qecsplit.config.keys import make_config
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.problems.problem import build_problem
from qecsplit.results.run import load_run
from qecsplit.runs import driver
from qecsplit.store.directory import STATE, Store

CONFIGS = Path(__file__).parents[2] / "configs"
QECSPLIT = [sys.executable, "-m", "qecsplit"]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
DISTANCE, P = 9, 1e-3


def megabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))


def ladder(rungs: int, method: str, seed: int) -> dict[str, float]:
    """One run of a repetition code, in a process of its own so that the peak memory is its own."""
    saving = [0.0]

    def timed(owner: type, name: str) -> Any:
        def call(*arguments: Any) -> None:
            started = time.monotonic()
            function(*arguments)
            saving[0] += time.monotonic() - started

        function = getattr(owner, name)
        return mock.patch.object(owner, name, call)

    with tempfile.TemporaryDirectory() as scratch:
        model, directory = Path(scratch, "repetition.dem"), Path(scratch, "run")
        model.write_text(line_text([P] * DISTANCE))
        settings = {"circuit": str(model), "method": method, "chains": 50, "walkers": 12, "max_passes": 1, "seed": seed}
        warm_up = build_problem(make_config(settings | {"rungs": 5}))
        driver.drive(lambda: warm_up, Path(scratch, "warm-up"), Team(), Stop())
        problem = build_problem(make_config(settings | {"rungs": rungs}))
        cpu, wall = time.process_time(), time.monotonic()
        with timed(driver._Run, "save"), timed(Store, "add"):
            driver.drive(lambda: problem, directory, Team(), Stop())
        cpu, wall = time.process_time() - cpu, time.monotonic() - wall
        memory = megabytes(resource.getrusage(resource.RUSAGE_SELF))
        report = subprocess.run([*QECSPLIT, "report", str(directory)], capture_output=True, text=True).stdout
        return load_run(directory).headline | {
            "cpu": cpu,
            "saving": saving[0] / wall,
            "memory": memory,
            "files": len(os.listdir(directory)),
            "state": (directory / STATE).stat().st_size / 1e6,
            "report": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]),
            "lines": report.count("\n"),
        }


def many_rungs(options: argparse.Namespace) -> None:
    exact, costs = scipy.stats.binom.sf(DISTANCE // 2, DISTANCE, P), []
    for rungs in (options.rungs // 10, options.rungs):
        with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(ladder, rungs, options.method, options.seed).result()
        rate, stderr = found["logical_error_rate"], found["stderr"]
        costs.append(found["cpu"])
        print(
            f"{rungs:,} rungs: {found['cpu']:.1f} s of CPU; {rate:.3e} +- {stderr / rate:.1%}, exact {exact:.3e}, "
            f"z = {(rate - exact) / stderr:+.1f}\n  checkpoints {found['saving']:.2%} of the wall time (goal 2%), "
            f"{found['state']:.1f} MB; peak memory {found['memory']:.0f} MB; {found['files']} files; "
            f"report {found['report']:.1f} s of CPU, {found['lines']} lines",
            flush=True,
        )
    print(f"ten times the rungs cost {costs[1] / costs[0]:.1f} times as much (goal 12 at most)")


def launch(config: Path, ranks: int) -> tuple[float, float]:
    """The rate, and the wall time from the launch to the result."""
    launcher = [shutil.which("mpirun", path=PATH) or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as scratch:
        command = [*launcher, *QECSPLIT, "run", str(config), "--output", scratch, "--json"]
        launched = time.monotonic()
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert process.stdout
        lines = [(time.monotonic(), line) for line in process.stdout]
        usage = os.wait4(process.pid, 0)[2]
    results = [(at, json.loads(line)) for at, line in lines if line.startswith("{")]
    if not results:
        sys.exit("".join(line for _, line in lines))
    began, (ended, summary) = lines[0][0], results[0]
    print(
        f"{ranks} ranks: {ended - launched:.1f} s, with {began - launched:.1f} s of start-up; "
        f"{summary['logical_error_rate']:.4e}; the largest rank has {megabytes(usage):.0f} MB (goal 400)",
        flush=True,
    )
    return summary["logical_error_rate"], ended - launched


def many_ranks(options: argparse.Namespace) -> None:
    """The counts take turns, since a shared machine's speed drifts."""
    found = np.array([[launch(options.config, ranks) for ranks in options.counts] for _ in range(options.repeats)])
    rates, (first, second) = found[:, :, 0], found[:, :, 1].sum(axis=0)
    few, many = options.counts
    print(f"{many} ranks are {first / second:.2f} times as fast as {few}, and take {second / first:.2f} times as long")
    if np.ptp(rates):
        sys.exit("the rates differ; does the config give chains?")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = parser.add_subparsers(required=True)
    part = parts.add_parser("rungs")
    part.add_argument("--rungs", type=int, default=10_000)
    part.add_argument("--method", default="population")
    part.add_argument("--seed", type=int, default=0)
    part.set_defaults(run=many_rungs)
    part = parts.add_parser("ranks")
    part.add_argument("counts", type=int, nargs=2)
    part.add_argument("--repeats", type=int, default=1)
    part.add_argument("--config", type=Path, default=CONFIGS / "paper" / "surface-d11.toml")
    part.set_defaults(run=many_ranks)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
