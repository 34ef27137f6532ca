"""Decodes to R-hat 1.05 under bit-flip noise: Bravyi and Vargo's move against the subregion move."""

import functools

import numpy as np
from known import measuring

from paper import published
from paper.setting import Setting, panels
from qecsplit.estimators.walk.spacing import bravyi_vargo_ladder
from qecsplit.sampling.metropolis import Metropolis, Mix
from qecsplit.sampling.patterns import Patterns
from qecsplit.sampling.streams import fan_out, root
from qecsplit.stats.convergence import rhat

_MOVES, _RHAT = ("bv", "subregion"), 1.05
_CHAINS, _PAPERS_CHAINS = 20, 50  # R-hat fixes the steps of a chain, so counts scale with the number of chains
_FIRST_P = {"surface": 1.5e-3, "bacon-shor": 6e-4}


def _seeds(problem: measuring.Problem) -> Patterns:
    """Monte Carlo cannot reach the larger codes' failures, so a small population brings them down."""
    quick = {"method": "population", "proposal": None, "walkers": 12, "max_passes": 1, "rungs": 2}
    stored = Patterns.from_flat(*measuring.whole_run(problem, **quick).patterns(-1))
    return problem.space.without_hidden(stored.take(np.arange(_CHAINS) * stored.size // _CHAINS))


def _decodes_by_rung(problem: measuring.Problem, patterns: Patterns, move: str, scales: np.ndarray) -> list[int]:
    space, counts = problem.space, []
    mix = Mix(Mix.shares_of(**{move: 1}), 1 / problem.promised_weight)
    for rung, scale in enumerate(scales):
        metropolis = Metropolis(space, scale, mix, np.ones((space.table.locations, 1)))
        before, trace, late = space.test.decodes, np.zeros((_CHAINS, 0)), None
        while late is None or rhat(late.mean(axis=1), late.var(axis=1, ddof=1), late.shape[1]) > _RHAT:
            steps = trace.shape[1]
            walk = metropolis.walk(patterns, fan_out(root(0, rung, steps), _CHAINS), max(steps // 20, 32), 1)
            patterns, trace = walk.patterns, np.hstack([trace, walk.trace[:, :, 0]])
            late = trace[:, trace.shape[1] // 2 :]
        counts.append((space.test.decodes - before) * _PAPERS_CHAINS // _CHAINS)
    return counts


def _measure(code: str, distance: int, whole_ladder: bool) -> dict[str, list[float]]:
    p = _FIRST_P[code]
    weights = "unit" if code == "surface" else None
    problem = measuring.compiled(code=code, distance=distance, p=p, noise="bit-flip", weights=weights)
    scales = bravyi_vargo_ladder(problem.space.scaling, 1, 0.2, problem.promised_weight - 0.5)
    scales, seeds = scales[: -1 if whole_ladder else 2], _seeds(problem)
    return {"p": (p * scales).tolist()} | {move: _decodes_by_rung(problem, seeds, move, scales) for move in _MOVES}


def _cells(ours: list[float], theirs: tuple[float, ...] | None) -> list[str]:
    return [f"{bv:,.0f} / {region:,.0f} = {bv / region:.1f}" for bv, region in filter(None, (ours, theirs))] + ["-"] * (
        not theirs
    )


def decodes_to_converge(setting: Setting) -> str:
    figure, (by_size, by_rung) = panels(2)

    @functools.cache
    def measured(code: str, distance: int) -> dict[str, list[float]]:
        whole_ladder = (code, distance) == ("surface", setting.distance)
        return setting.remembered(f"mixing-{code}-{distance}", _measure, code, distance, whole_ladder)

    rows = []
    for code, sizes in (
        {"surface": {5: None, 7: published.FIRST_RATIO["surface"][7]}} if setting.quick else published.FIRST_RATIO
    ).items():
        totals = {distance: [sum(measured(code, distance)[move][:2]) for move in _MOVES] for distance in sizes}
        rows += [[f"{code} {distance}", *_cells(totals[distance], sizes[distance])] for distance in sizes]
        effective = [distance if code == "surface" else (distance + 1) ** 2 // 2 - 1 for distance in sizes]
        for at, move in enumerate(_MOVES):
            style = f"C{at}" + ("o-" if code == "surface" else "^:")
            by_size.plot(effective, [total[at] for total in totals.values()], style, label=f"{code}, {move}")
    by_size.set(xlabel="distance (twice the least weight, less 1)", ylabel="decodes for the first ratio", yscale="log")

    ladder = measured("surface", setting.distance)
    for at, move in enumerate(_MOVES):
        by_rung.plot(ladder["p"], ladder[move], f"C{at}o-", label=move)
        if not setting.quick:
            theirs = [pair[at] for pair in published.ALONG_LADDER.values()]
            by_rung.plot(list(published.ALONG_LADDER), theirs, f"C{at}x--", alpha=0.6, label=f"{move}, the paper's")
    by_rung.set(xlabel="physical error rate", ylabel=f"decodes for each rung, d = {setting.distance}", yscale="log")
    by_rung.set_ylim(bottom=min(ladder["subregion"]) / 4)  # room for the legend
    by_rung.ticklabel_format(axis="x", style="sci", scilimits=(0, 0))
    setting.save(figure, "mixing")
    theirs = None if setting.quick else tuple(np.mean(list(published.ALONG_LADDER.values()), axis=0))
    rows.append([f"surface {setting.distance}, mean rung", *_cells([np.mean(ladder[move]) for move in _MOVES], theirs)])
    return measuring.markdown_table(["code", "Bravyi-Vargo / subregion", "the paper's"], rows)
