"""The table of locations and expected faults."""

import scipy.stats
from known import measuring

from paper import published
from paper.setting import Setting
from qecsplit.codes.catalog import build_code
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.source import parse_source

P = 1e-3


def _counted(name: str, distance: int) -> tuple[int, int]:
    code = build_code(name, distance=distance, rounds=None, p=P, noise="depolarizing", levels=2)
    return code.min_weight, compile_faults(parse_source(code.text, name, is_dem=False)).locations


def locations(setting: Setting) -> str:
    rows = []
    for name, sizes in published.LOCATIONS.items():
        for distance in list(sizes)[: 1 if setting.quick else None]:
            weight, count = setting.remembered(f"locations-{name}-{distance}", _counted, name, distance)
            faults = scipy.stats.binom(count, P)
            exponent = scipy.special.logsumexp(faults.logpmf(range(weight))) / 2.302585
            expected = f"{faults.mean():.1f} ± {faults.std():.1f}"
            rows.append(
                [f"{name} {distance}", weight, f"{count:,}", f"{sizes[distance]:,}", expected, f"{exponent:.1f}"]
            )
    header = ["code", "least weight", "locations", "the paper's", "faults at p = 1e-3", "log10 P(fewer than least)"]
    return measuring.markdown_table(header, rows)
