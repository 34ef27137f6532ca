"""CPU time and memory to set up the concatenated Bacon-Shor codes, and the cost of a decode.

Exits with status 1 if a target is missed.
"""

import multiprocessing
import resource
import sys
import time
from typing import NamedTuple

from qecsplit.config.keys import make_config
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import fan_out, root

CHAINS = 50
FAILING_P = 5e-3
MOST_SECONDS, MOST_MEGABYTES = 60, 1500
MOST_GROWTH = 1.5
"""In cost per location, from 5-on-5 to 7-on-7."""


class Cost(NamedTuple):
    locations: int
    seconds: float
    megabytes: float


def cost_so_far(locations: int) -> Cost:
    return Cost(locations, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def first_step(distance: int) -> int:
    """Build the problem, find a failure for each chain and move each once. Returns the number of locations."""
    problem = build_problem(make_config({"code": "bacon-shor", "distance": distance, "p": FAILING_P}))
    space = problem.space
    drawn = space.draw(1.0, fan_out(root(0), 4 * CHAINS))
    failing: Patterns = drawn.take(space.test.fails(drawn)).take(slice(CHAINS))
    mix = Mix(Mix.shares_of(subregion=1), region_rate=1 / (problem.promised_weight or 1))
    walk = Metropolis(space, 1.0, mix).walk(failing, fan_out(root(1), failing.size), steps=1)
    if not failing.size or walk.counters[:, :, 0].sum() != failing.size:
        raise RuntimeError("the chains did not step")
    return space.table.locations


def set_up(distance: int) -> tuple[Cost, Cost]:
    """What a new process has used after 3-on-3, which loads every kernel, and then after this distance."""
    return cost_so_far(first_step(3)), cost_so_far(first_step(distance))


def microseconds_a_decode(settings: dict[str, object], shots: int = 4000) -> float:
    space = build_problem(make_config(settings)).space
    syndromes = space.test.syndromes_of(space.draw(1.0, fan_out(root(2), shots)))
    times = []
    for _ in range(5):
        start = time.process_time()
        space.test.decoder.decode_batch(syndromes)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / shots


def main() -> int:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        # The first run fills numba's cache.
        _, *runs = pool.map(set_up, [3, 5, 7], chunksize=1)
    print("code    locations  CPU s  peak MB  us/location  bytes/location")
    slopes = []
    for distance, (base, cost) in zip((5, 7), runs, strict=True):
        seconds, megabytes = ((cost[at] - base[at]) / cost.locations for at in (1, 2))
        slopes.append((seconds, megabytes))
        print(
            f"{distance}-on-{distance} {cost.locations:10,} {cost.seconds:6.1f} {cost.megabytes:8.0f} "
            f"{1e6 * seconds:12.1f} {2**20 * megabytes:15.0f}"
        )
    growth = max(large / small for small, large in zip(*slopes, strict=True))

    print("\ndecoder                       p        us/decode")
    no_slower = True
    # The top and the bottom of the paper's two curves.
    for table_p, matching_p in [(6e-4, 1.5e-3), (2e-4, 3e-4)]:
        tables = microseconds_a_decode({"code": "bacon-shor", "distance": 5, "p": table_p})
        matching = microseconds_a_decode({"code": "surface", "distance": 11, "p": matching_p})
        print(f"5-on-5 tables                 {table_p:<8g} {tables:9.1f}")
        print(f"d=11 surface code, PyMatching {matching_p:<8g} {matching:9.1f}")
        no_slower &= tables <= matching

    largest = runs[-1][1]
    targets = {
        f"7-on-7 steps within {MOST_SECONDS} s": largest.seconds < MOST_SECONDS,
        f"7-on-7 needs under {MOST_MEGABYTES} MB": largest.megabytes < MOST_MEGABYTES,
        f"cost per location grows by {growth:.2f}, at most {MOST_GROWTH}": growth <= MOST_GROWTH,
        "a 5-on-5 decode is no slower than matching at d=11": no_slower,
    }
    print()
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
