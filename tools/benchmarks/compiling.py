"""CPU time and memory to compile a circuit, as its rounds grow tenfold. Exits with status 1 if they outgrow it."""

import sys
import time
import tracemalloc
from collections.abc import Callable

import stim

from qecsplit.codes.surface import surface_code
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.source import parse_source

DISTANCE = 7
ROUNDS = (10, 100, 1000)
MOST_GROWTH = 15


def folded(rounds: int) -> str:
    return surface_code(distance=DISTANCE, rounds=rounds, p=1e-3, noise="depolarizing").text


def written_out(rounds: int) -> str:
    return str(stim.Circuit(folded(rounds)).flattened())


def model(rounds: int) -> str:
    return str(stim.Circuit(folded(rounds)).detector_error_model(decompose_errors=True))


def measure(text: str, is_dem: bool) -> tuple[int, float, float]:
    """Locations, CPU seconds and peak megabytes. Tracing slows Python down, so memory gets a run of its own."""
    start = time.process_time()
    locations = compile_faults(parse_source(text, "benchmark", is_dem=is_dem)).locations
    seconds = time.process_time() - start
    tracemalloc.start()
    compile_faults(parse_source(text, "benchmark", is_dem=is_dem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return locations, seconds, peak / 2**20


def main() -> int:
    inputs: dict[str, Callable[[int], str]] = {"REPEAT block": folded, "written out": written_out, ".dem": model}
    measure(folded(1), is_dem=False)
    worst = 0.0
    print(f"d={DISTANCE} surface code  rounds  locations  CPU s  peak MB  growth in time, memory")
    for name, make in inputs.items():
        before = None
        for rounds in ROUNDS if make is folded else ROUNDS[:2]:
            locations, seconds, megabytes = measure(make(rounds), is_dem=make is model)
            line = f"{name:17} {rounds:6} {locations:10,} {seconds:6.2f} {megabytes:8.1f}"
            if before:
                growth = (seconds / before[0], megabytes / before[1])
                worst = max(worst, *growth)
                line += f"  {growth[0]:.1f}, {growth[1]:.1f}"
            print(line, flush=True)
            before = seconds, megabytes
    print(
        "met   " if worst <= MOST_GROWTH else "MISSED", f"ten times the rounds cost at most {MOST_GROWTH} times as much"
    )
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
