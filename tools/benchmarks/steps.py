"""The share of sampling time that is spent inside PyMatching, with 50 walkers on a rank and with one.

    python tools/benchmark_steps.py [--distance 11] [--p 1e-3]

The syndromes of a walk are recorded and then handed straight to PyMatching in the same batches. Both are timed
whole, in CPU time and in many short pairs, so that no clock is read inside a step and other load cancels. The replay
has the caches to itself, so what the sampler costs PyMatching in cache misses counts against the sampler.
"""

import argparse
import resource
import statistics
import sys
import time

import numpy as np

from qecsplit.config.keys import make_config
from qecsplit.problems.problem import build_problem
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.space import Space
from qecsplit.sampling.streams import fan_out, root

GOALS = {50: 0.85, 1: 0.70}


def settled_walkers(space: Space, p: float, mix: Mix, count: int) -> Patterns:
    """Failures found at high noise and walked down to the target."""
    scales = np.geomspace(max(5e-3 / p, 1), 1, 8)
    shots = space.draw(scales[0], fan_out(root(0), 200 * count))
    walkers = shots.take(np.resize(np.flatnonzero(space.test.fails(shots)), count))
    for rung, scale in enumerate(scales):
        walkers = Metropolis(space, scale, mix).walk(walkers, fan_out(root(1, rung), count), 100).patterns
    return walkers


def measure(space: Space, engine: Metropolis, walkers: Patterns, steps: int, seed: int) -> tuple[float, float]:
    """CPU seconds for one step of one walker: in all, and inside PyMatching."""
    test, streams, batches = space.test, fan_out(root(2, seed), walkers.size), []
    decode = test.decode_batch
    test.decode_batch = lambda syndromes: batches.append(syndromes.copy()) or decode(syndromes)
    engine.walk(walkers, streams, steps)
    test.decode_batch = decode

    matching = test.decoder._matching
    start = time.thread_time()
    engine.walk(walkers, streams, steps)
    middle = time.thread_time()
    for batch in batches:
        matching.decode_batch(batch, bit_packed_shots=True, bit_packed_predictions=True)
    end = time.thread_time()
    return (middle - start) / (steps * walkers.size), (end - middle) / (steps * walkers.size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--distance", type=int, default=11)
    parser.add_argument("--p", type=float, default=1e-3)
    parser.add_argument("--repeats", type=int, default=150)
    options = parser.parse_args()

    config = make_config({"code": "surface", "distance": options.distance, "p": options.p, "weights": "unit"})
    space = build_problem(config).space
    mix = Mix(Mix.shares_of(subregion=1), region_rate=1 / ((options.distance + 1) // 2))
    settled, engine = settled_walkers(space, options.p, mix, max(GOALS)), Metropolis(space, 1.0, mix)
    print(f"d={options.distance}, p={options.p:g}: {settled.weight.mean():.1f} faults a pattern")
    for count, goal in GOALS.items():
        timings = [
            measure(space, engine, settled.take((np.arange(count) + repeat) % settled.size), 500 // count, repeat)
            for repeat in range(options.repeats)
        ]
        low, share, high = statistics.quantiles(inside / whole for whole, inside in timings)
        whole, inside = (1e6 * statistics.median(column) for column in zip(*timings, strict=True))
        print(
            f"{count:3} walkers: {whole:5.1f} us a step, {inside:5.1f} in PyMatching; median share "
            f"{share:.3f} (quartiles {low:.2f} and {high:.2f}, goal {goal:.2f})"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
    print(f"peak memory: {peak:.0f} MB (goal 400)")


if __name__ == "__main__":
    main()
