"""Reading Stim's detector error models."""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import scipy.sparse
import stim

from qecsplit.faults.shortest import shortest_logical
from qecsplit.faults.statements import collector_paused

Part = tuple[tuple[int, ...], tuple[int, ...]]

_ERRORS = re.compile(r"(?:^ *error.*\n)+", re.MULTILINE)
_ERROR = re.compile(r"^ *error(?:\[[^\]]*\])?\((?!0\))[^)]*\)(.*)$", re.MULTILINE)
_latest: list[tuple[stim.DetectorErrorModel, list[Part]]] = []  # a model has no hash, and is slow to print


def _part_of(piece: str) -> Part:
    detectors, observables = (tuple(int(word[1:]) for word in piece.split() if word[0] == kind) for kind in "DL")
    return detectors, observables


def _pieces(text: str) -> Iterable[str]:
    return dict.fromkeys(map(str.strip, "^".join(errors).split("^"))) if (errors := _ERROR.findall(text)) else ()


@collector_paused()
def _parts_of_text(text: str) -> list[Part]:
    """Stim's own objects take ten times as long to walk as its text."""
    if "shift_detectors" in text or "repeat" in text:
        # Stim is slow to print a probability, so each run of errors is cut down to its pieces before it is unrolled.
        short = _ERRORS.sub(lambda run: "".join(f"error(1) {piece}\n" for piece in _pieces(run[0])), text + "\n")
        text = str(stim.DetectorErrorModel(short).flattened())
    pieces = _pieces(text)
    return [_part_of(piece) if "L" in piece else (tuple(map(int, piece.split("D")[1:])), ()) for piece in pieces]


def graph_parts(model: stim.DetectorErrorModel) -> list[Part]:
    """The distinct parts of a model's possible errors, each as its detectors and its observables."""
    if not _latest or _latest[0][0] != model:
        _latest[:] = [(model.copy(), _parts_of_text(str(model)))]
    return _latest[0][1]


def model_of(parts: Iterable[Part]) -> stim.DetectorErrorModel:
    """A model with one error for each part, all equally likely."""
    return stim.DetectorErrorModel(
        "\n".join(
            " ".join(["error(0.001)", *(f"D{index}" for index in detectors), *(f"L{index}" for index in observables)])
            for detectors, observables in parts
        )
    )


def graph_distance(model: stim.DetectorErrorModel) -> int | None:
    """The fewest graphlike parts that flip an observable and no detector, if any do."""
    detectors = model.num_detectors
    rows = [[*fired, *(detectors + flip for flip in flips)] for fired, flips in graph_parts(model)]
    starts = np.cumsum([0, *map(len, rows)])
    entries = np.ones(starts[-1], np.uint8), np.fromiter(itertools.chain.from_iterable(rows), int), starts
    symptoms = scipy.sparse.csr_array(entries, (len(rows), detectors + model.num_observables))
    return len(shortest_logical(symptoms, detectors)) or None
