"""Rates of circuits with T gates beside those that Clifft counts, at noise strong enough for counting.

Clifft is an independent simulator. It needs Python 3.12, so it runs in an interpreter of its own, given by --python.
Every detector is post-selected. Exits 1 if the two differ by over four standard errors.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

from known import measuring

from qecsplit.faults.statements import render

_COUNT = """
import sys, clifft
text, detectors, wanted = sys.stdin.read(), int(sys.argv[1]), int(sys.argv[2])
program = clifft.compile(text, postselection_mask=[1] * detectors, normalize_syndromes=True)
kept = failures = batch = 0
while failures < wanted:
    result = clifft.sample_survivors(program, 100_000, seed=(batch := batch + 1))
    kept, failures = kept + result.passed_shots, failures + result.logical_errors
print(kept, failures)
"""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("circuits", nargs="+", type=Path)
    parser.add_argument("--python", required=True, help="an interpreter that has clifft")
    parser.add_argument("--scale", type=float, default=8.0)
    parser.add_argument("--failures", type=int, default=400, help="how many Clifft counts")
    arguments, rows = parser.parse_args(), []
    for path in arguments.circuits:
        problem = measuring.of_circuit(path.read_text(), postselect="all", scale=arguments.scale, rel_error=0.03)
        source, run = problem.inputs.source, measuring.run_once(problem)
        words = [arguments.python, "-c", _COUNT, str(source.detectors), str(arguments.failures)]
        text = render(source.scaled(arguments.scale))
        kept, failures = map(int, subprocess.check_output(words, input=text, text=True).split())
        rate, counted, error = run["logical_error_rate"], failures / kept, math.sqrt(failures) / kept
        ours, theirs = f"{rate:.3g} ± {run['stderr'] / rate:.1%}", f"{counted:.3g} ± {error / counted:.1%}"
        rows.append([path.name, ours, theirs, round((rate - counted) / math.hypot(error, run["stderr"]), 1)])
    print(measuring.markdown_table(["circuit", "qecsplit", "Clifft", "sigmas"], rows))
    return int(any(abs(row[-1]) > 4 for row in rows))


if __name__ == "__main__":
    sys.exit(main())
