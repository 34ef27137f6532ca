"""Regenerate the paper's results from configs/paper/: tables on stdout, figures in a folder.

Each run is kept in that folder, so the tool can be stopped and started again, or given different results to do in
several processes. docs/paper.md shows the full setting's output.
"""

import argparse
from pathlib import Path

import known.measuring  # noqa: F401 (it holds numpy to one thread, so it comes first)

from paper import curves, locations, mixing
from paper.setting import Setting

RESULTS = {
    "locations": locations.locations,
    "hook": curves.missing_hook,
    "curves": curves.against_monte_carlo,
    "bacon-shor": curves.bacon_shor,
    "hasty": curves.hasty_chains,
    "mixing": mixing.decodes_to_converge,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="*", help=", ".join(RESULTS))
    parser.add_argument("--quick", action="store_true", help="small codes, to see that everything works")
    parser.add_argument("--output", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.results) - set(RESULTS):
        parser.error(f"no result named {unknown.pop()}; choose from {', '.join(RESULTS)}")
    setting = Setting(arguments.quick, arguments.output / ("paper-quick" if arguments.quick else "paper"))
    if arguments.quick:
        print(f"The surface code here has d = {setting.distance}, so the paper's d = 11 figures do not apply.\n")
    for name in arguments.results or RESULTS:
        print(f"## {name}\n\n{RESULTS[name](setting)}\n", flush=True)


if __name__ == "__main__":
    main()
