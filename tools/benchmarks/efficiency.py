"""CPU time times variance for each method, with the variance taken from the real spread over seeds.

Time runs from the compiled problem to the result, so it counts the search, the pilot, the starting Monte Carlo and
the self-checks. The methods take turns, so that both see the same machine.
"""

import argparse
import functools
import math
import time
from pathlib import Path

import numpy as np
import sinter
from known import measuring

ROTATED = {"code": "surface_code:rotated_memory_z", "p": 1e-3}
ALL, DEFAULT = tuple(measuring.METHODS), ("default",)
SYSTEMS = {
    "surface-d11": ({"code": "surface", "distance": 11, "p": 3e-4, "weights": "unit"}, ALL),
    "rotated-d11-half": ({**ROTATED, "distance": 11, "scale": 0.5}, ALL),
    "surface-d7": ({"code": "surface", "distance": 7, "p": 5e-5, "weights": "unit"}, ALL),
    "rotated-d11-tenth": ({**ROTATED, "distance": 11, "scale": 0.1}, DEFAULT),
    "rotated-d21": ({**ROTATED, "distance": 21}, DEFAULT),
}
SINTER_SHOTS = 500_000


def sinter_seconds_per_shot(problem: measuring.Problem) -> float:
    """Stim's sampler and sinter's PyMatching decoder, with none of sinter's own overhead."""
    circuit = problem.inputs.source.circuit(problem.config.target)
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    decoder = sinter.BUILT_IN_DECODERS["pymatching"].compile_decoder_for_dem(dem=model)
    sampler, started = circuit.compile_detector_sampler(seed=0), time.process_time()
    for _ in range(SINTER_SHOTS // 1000):
        events, _ = sampler.sample(1000, bit_packed=True, separate_observables=True)
        decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
    return (time.process_time() - started) / SINTER_SHOTS


def costs(runs: list[measuring.Summary]) -> dict[str, float]:
    rates = np.array([run["logical_error_rate"] for run in runs])
    reported = math.sqrt(np.mean([(run["stderr"] / run["logical_error_rate"]) ** 2 for run in runs]))
    spread = rates.std(ddof=1) / rates.mean()
    seconds, decodes = (np.mean([run[key] for run in runs]) for key in ("cpu_seconds", "decodes"))
    return {
        "rate": rates.mean(),
        "spread": spread,
        "reported": reported,
        "seconds": seconds,
        "decodes": decodes,
        "seconds_to_10": seconds * (spread / 0.1) ** 2,
        "decodes_to_10": decodes * (spread / 0.1) ** 2,
    }


def measure(name: str, seeds: int, folder: Path | None) -> None:
    settings, methods = SYSTEMS[name]
    problem = measuring.compiled(**settings)
    measuring.run_once(measuring.compiled(**ROTATED, distance=3, scale=0.01))  # loads the kernels
    runs: dict[str, list[measuring.Summary]] = {method: [] for method in methods}
    # Time times variance hardly depends on the error asked for, and a loose one leaves R-hat to stop the chains,
    # as in the paper.
    rel_error = 0.25 if methods == ALL else 0.1
    for seed in range(seeds):
        for method in methods:
            # The paper's method is not charged for being checked against paths.
            paths = "auto" if method == "default" else "off"
            settings = {"seed": seed, "rel_error": rel_error, **measuring.METHODS[method], "paths": paths}
            work = functools.partial(measuring.run_once, problem, **settings)
            runs[method].append(measuring.remembered(folder and folder / f"{name}-{method}-{seed}.json", work))
    found = {method: costs(runs[method]) for method in methods}
    for method, cost in found.items():
        untrusted = sum(not run["converged"] for run in runs[method])
        print(
            f"{name} {method}: {len(runs[method])} seeds, {untrusted} untrusted; "
            "rate {rate:.3g}, spread {spread:.1%}, reported {reported:.1%}; a run {seconds:.1f} s, {decodes:,.0f} "
            "decodes; a true 10% {seconds_to_10:.1f} s, {decodes_to_10:,.0f} decodes".format(**cost)
        )
    if methods == ALL:
        factor = math.exp(math.sqrt(4 / (seeds - 1)))
        for method in ("default", "walked"):
            cpu, decodes = (found["chains"][key] / found[method][key] for key in ("seconds_to_10", "decodes_to_10"))
            print(f"{name} {method}: {cpu:.1f} times less CPU, {decodes:.1f} times fewer decodes; sigma x{factor:.2f}")
    if methods == DEFAULT:
        each = sinter_seconds_per_shot(problem)
        years = 100 / found["default"]["rate"] * each / (365.25 * 86400)
        print(f"{name}: sinter takes {each * 1e6:.2f} us a shot, so {years:.3g} CPU years for 10%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(SYSTEMS), help=", ".join(SYSTEMS))
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--keep", type=Path, help="a folder for each run's result, to go on from")
    arguments = parser.parse_args()
    if arguments.seeds < 2:
        parser.error("a spread needs two seeds or more")
    for name in arguments.systems:
        measure(name, arguments.seeds, arguments.keep)


if __name__ == "__main__":
    main()
