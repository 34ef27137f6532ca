"""Runs the tool that the name of a link to this file stands for. README.md lists them by job."""

import runpy
import sys
from pathlib import Path

TOOLS = {
    "bacon_shor_benchmark": "benchmarks.bacon_shor",
    "bacon_shor_pairs": "checks.bacon_shor_pairs",
    "bacon_shor_triples": "checks.bacon_shor_triples",
    "benchmark_compile": "benchmarks.compiling",
    "benchmark_efficiency": "benchmarks.efficiency",
    "benchmark_large": "benchmarks.large",
    "benchmark_projection": "benchmarks.projection",
    "benchmark_prune": "benchmarks.pruning",
    "benchmark_scaling": "benchmarks.scaling",
    "benchmark_steps": "benchmarks.steps",
    "bivariate_bicycle": "calibration.bivariate_bicycle",
    "calibrate": "calibration.rates",
    "calibrate_budgets": "calibration.budgets",
    "compare_clifft": "calibration.clifft_counts",
    "kill_test": "checks.kills",
    "random_budgets": "calibration.random_budgets",
    "random_curves": "calibration.random_curves",
    "random_exact": "calibration.random_exact",
    "random_traps": "calibration.random_traps",
    "reproduce_paper": "paper.reproduce",
}

if __name__ == "__main__":
    runpy.run_module(TOOLS[Path(sys.argv[0]).stem], run_name="__main__", alter_sys=True)
