"""Coordinates and tags of detectors, and the detectors that a user post-selects on."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Bools
from qecsplit.errors import InputError, suggest
from qecsplit.faults.source import Source
from qecsplit.faults.statements import unrolled

Coordinates = tuple[float, ...]


class Annotations(NamedTuple):
    qubit_coordinates: dict[int, Coordinates]
    detector_coordinates: dict[int, Coordinates]
    detector_tags: dict[int, str]


def _shifted(coordinates: Coordinates, shift: Coordinates) -> Coordinates:
    return tuple(
        value + by for value, by in zip(coordinates, itertools.chain(shift, itertools.repeat(0)), strict=False)
    )


def read_annotations(source: Source) -> Annotations:
    found = Annotations({}, {}, {})
    shift: Coordinates = ()
    next_detector = 0
    for statement in unrolled(source.block):
        if statement.name in ("SHIFT_COORDS", "shift_detectors"):
            shift = tuple(map(sum, itertools.zip_longest(shift, statement.arguments, fillvalue=0.0)))
            next_detector += int(statement.targets or 0)
        elif statement.name == "QUBIT_COORDS":
            for qubit in statement.targets.split():
                found.qubit_coordinates[int(qubit)] = _shifted(statement.arguments, shift)
        elif statement.name in ("DETECTOR", "detector"):
            detector = next_detector + (int(statement.targets[1:]) if source.is_dem else 0)
            next_detector += not source.is_dem
            found.detector_coordinates[detector] = _shifted(statement.arguments, shift)
            if statement.tag:
                found.detector_tags[detector] = statement.tag
    return found


def _by_fourth_coordinate(annotations: Annotations) -> list[int]:
    return [detector for detector, place in annotations.detector_coordinates.items() if len(place) > 3 and place[3]]


def _names_colours(annotations: Annotations) -> bool:
    """Chromobius and Tesseract circuits give each detector's basis and colour as a fourth coordinate from 0 to 5."""
    values = {place[3] for place in annotations.detector_coordinates.values() if len(place) > 3}
    return len(values) > 2 and values <= set(range(6))


def _chosen(rule: str, source: Source, annotations: Annotations) -> Sequence[int]:
    kind, _, name = rule.partition(":")
    if kind == "all":
        return range(source.detectors)
    if kind == "coord4":
        if not (chosen := _by_fourth_coordinate(annotations)):
            raise InputError(f"postselect: no detector in {source.name} has a fourth coordinate other than 0")
        return chosen
    if kind == "tag":
        tags = set(annotations.detector_tags.values())
        if name not in tags:
            hint = suggest(name, tags) if tags else "tag it as DETECTOR[name]"
            raise InputError(f"postselect: no detector in {source.name} has the tag '{name}'; {hint}")
        return [detector for detector, tag in annotations.detector_tags.items() if tag == name]
    if not re.fullmatch(r"index:\s*\d{1,18}(\s*,\s*\d{1,18})*\s*", rule):
        raise InputError(f"postselect: cannot read {rule[:40]!r}; write all, coord4, tag:NAME or index:I,J")
    chosen = [int(word) for word in name.split(",")]
    if max(chosen) >= source.detectors:
        raise InputError(f"postselect: {source.name} has {source.detectors} detectors, so no D{max(chosen)}")
    return chosen


def postselected_detectors(source: Source, rules: Sequence[str]) -> tuple[Bools, list[str]]:
    """The detectors that discard a shot, and warnings about marks in the file that the rules ignore.

    A rule is `all`, `coord4`, `tag:NAME` or `index:I,J,...`.
    """
    annotations = read_annotations(source)
    mask = np.zeros(source.detectors, bool)
    for rule in rules:
        mask[list(_chosen(rule, source, annotations))] = True
    marks = {} if _names_colours(annotations) else {"coord4": _by_fourth_coordinate(annotations)}
    for detector, tag in annotations.detector_tags.items():
        if "postsel" in "".join(filter(str.isalpha, tag.lower())):
            marks.setdefault(f"tag:{tag}", []).append(detector)
    warnings = [
        f"{ignored} detectors look marked for post-selection but are not post-selected; "
        f"if that is what the mark means, add --postselect {rule}"
        for rule, marked in marks.items()
        if (ignored := int(np.count_nonzero(~mask[marked])))
    ]
    return mask, warnings
