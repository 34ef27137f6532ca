"""Hold the built-in Relay-BP or BP+OSD to its library, in failures and in speed, on the same shots from Stim.

    python tools/bivariate_bicycle.py --decoder bposd --p 4e-3 --shots 3000
    python tools/bivariate_bicycle.py --distance 12 --p 5e-3 --shots 300 --decoder-option num_sets=10

Exits 1 if their failures differ by more than three standard errors.
"""

import argparse
import math
import sys
import time

import numpy as np

from qecsplit.config.keys import make_config
from qecsplit.problems.problem import build_problem

SIGMAS = 3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--decoder", choices=["relay-bp", "bposd"], default="relay-bp")
    parser.add_argument("--decoder-option", nargs="+", default=[], metavar="KEY=VALUE")
    parser.add_argument("--distance", type=int, default=6)
    parser.add_argument("--p", type=float, default=4e-3)
    parser.add_argument("--shots", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    settings = vars(parser.parse_args()) | {"code": "bivariate-bicycle"}
    shots, failed = settings.pop("shots"), []
    for engine in ("builtin", "library"):
        options = [*settings["decoder_option"], f"engine={engine}"]
        problem = build_problem(make_config(settings | {"decoder_option": options}))
        sampler = problem.inputs.source.circuit().compile_detector_sampler(seed=settings["seed"])
        fired, flipped = sampler.sample(shots, bit_packed=True, separate_observables=True)
        started = time.process_time()
        answers = problem.space.test.decoder.decode_batch(fired)
        seconds = time.process_time() - started
        failed.append((answers[:, : flipped.shape[1]] != flipped).any(axis=1))
        print(f"{engine}: {failed[-1].sum():,} failures in {shots:,} shots, {1e3 * seconds / shots:.3g} ms a shot")
    # The shots are the same, so only those on which the two differ carry any error.
    differing = np.count_nonzero(failed[0] != failed[1])
    sigmas = (failed[0].sum() - failed[1].sum()) / math.sqrt(max(differing, 1))
    print(f"they differ on {differing:,} shots: {sigmas:+.1f} sigma")
    return int(abs(sigmas) > SIGMAS)


if __name__ == "__main__":
    sys.exit(main())
