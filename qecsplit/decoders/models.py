"""Reading Stim's detector error models."""

import functools
import re
from collections.abc import Iterable

import stim

Part = tuple[tuple[int, ...], tuple[int, ...]]

_ERROR = re.compile(r"^error(?:\[[^\]]*\])?\((?!0\))[^)]*\)(.*)$", re.MULTILINE)


@functools.lru_cache(maxsize=1)
def _parts_of_text(text: str) -> list[Part]:
    # Stim's own objects take ten times as long to walk as its text.
    pieces = dict.fromkeys(piece.strip() for targets in _ERROR.findall(text) for piece in targets.split("^"))
    return [
        (
            tuple(int(word[1:]) for word in words if word[0] == "D"),
            tuple(int(word[1:]) for word in words if word[0] == "L"),
        )
        for words in map(str.split, pieces)
    ]


def graph_parts(model: stim.DetectorErrorModel) -> list[Part]:
    """The distinct parts of a model's possible errors, each as its detectors and its observables."""
    return _parts_of_text(str(model.flattened()))


def model_of(parts: Iterable[Part]) -> stim.DetectorErrorModel:
    """A model with one error for each part, all equally likely."""
    return stim.DetectorErrorModel(
        "\n".join(
            " ".join(["error(0.001)", *(f"D{index}" for index in detectors), *(f"L{index}" for index in observables)])
            for detectors, observables in parts
        )
    )


def shortest_logical(model: stim.DetectorErrorModel) -> list[Part] | None:
    """The fewest graphlike parts that flip an observable and no detector, if there are any."""
    # Told to ignore hyperedges, Stim would also ignore every decomposed error.
    graph = model_of(graph_parts(model)) if "^" in str(model) else model
    try:
        return graph_parts(graph.shortest_graphlike_error(ignore_ungraphlike_errors=True))
    except ValueError:
        return None
