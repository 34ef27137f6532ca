"""A built-in decoder held against the library that it follows. They break ties apart, and a tie can set the slope."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qecsplit.arrays import Bools, Floats
from qecsplit.decoders.checks import blamed_on
from qecsplit.decoders.protocol import Decoder, Traits
from qecsplit.errors import InputError
from qecsplit.results.report import PASSED, SKIPPED, Check
from qecsplit.sampling.cores import likeliest_faults
from qecsplit.sampling.failure import FailureTest
from qecsplit.sampling.space import Space

_DECODES, _FEWEST = 2e6, 500  # of a fast decoder
_TRIES = 8
_NAME = "engines"


def _fails(test: FailureTest, decoder: Decoder, symptoms: Bools) -> Bools:
    events, flips = np.hsplit(symptoms, [test.table.detectors])
    with blamed_on(test.decoder_name):
        answers = decoder.decode_batch(np.packbits(events, axis=1, bitorder="little"))
    wrong = np.unpackbits(answers, axis=1, count=flips.shape[1], bitorder="little") != flips
    return np.asarray((wrong & test.observables).any(axis=1) | answers[:, (flips.shape[1] + 7) // 8 :].any(axis=1))


def _excess(test: FailureTest, twin: Decoder, symptoms: Bools) -> Floats:
    """For each set, 1 if only the library fails and -1 if only the built-in one does. Random ones must do so always."""

    def once(rows: Bools) -> Floats:
        return _fails(test, twin, rows).astype(float) - _fails(test, test.decoder, rows)

    excess = once(symptoms)
    for _ in range(_TRIES * test.is_random):
        if len(rows := np.flatnonzero(excess)):
            excess[rows] *= excess[rows] == once(symptoms[rows])
    return excess


def compared_engines(space: Space, cores: Sequence[dict[str, Any]]) -> tuple[list[Check], list[str]]:
    """On single faults and on the likeliest cores, as the JSON has them. Returns a check, or a warning."""
    test, table = space.test, space.table
    if not (build := test.traits.twin):
        return [], []
    try:
        twin = build()
    except InputError as error:
        return [Check(_NAME, SKIPPED, str(error))], []
    effects = table.effect[likeliest_faults(space)]
    effects = effects[(table.effects[:, : table.detectors] @ test.postselected.astype(int))[effects] == 0]
    effects = effects[np.argsort(-space.effect_chance(space.scaling.target)[effects], kind="stable")]
    tried = effects[: max(int(_DECODES / Traits.of(twin).cost), _FEWEST)]
    parts = np.array_split(tried, len(tried) // _FEWEST + 1)
    singles = np.concatenate([_excess(test, twin, table.effects[part].toarray() > 0) for part in parts])
    symptoms = np.zeros((len(cores), table.effects.shape[1]), bool)
    for row, core in zip(symptoms, cores, strict=True):
        row[[*core["detectors"], *(table.detectors + one for one in core["observables"])]] = True
    of_cores = _excess(test, twin, symptoms) if cores else np.zeros(0)
    seen = f"{len(tried):,} of {len(effects):,} single faults and {len(cores)} cores"
    found = [
        f"{count} of the {what} fail{'s' * (count == 1)} only in {engine}"
        for what, excess in (("single faults", singles), ("likeliest cores", of_cores))
        for engine, sign in (("the library", 1), ("the built-in engine", -1))
        if (count := int(np.count_nonzero(excess == sign)))
    ]
    if not found:
        return [Check(_NAME, PASSED, f"the library agrees on {seen}")], []
    effect = "the slope and the rate" if singles.any() else "the rate"
    return [], [
        f"the built-in {test.decoder_name} and its library differ: {', and '.join(found)}; so {effect} may differ too, "
        "and --decoder-option engine=library measures the library's"
    ]
