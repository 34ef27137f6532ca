"""The paper's unrotated surface code, on a square of 2d - 1 by 2d - 1 qubits."""

import stim

from qecsplit.codes.builtin import BuiltinCode
from qecsplit.decoders.models import graph_parts, model_of

Place = tuple[int, int]  # row, column

_CX_ORDER = ((0, 1), (1, 0), (-1, 0), (0, -1))  # east, south, north, west
# The step (x, y, round) along the diagonal edges that a fault between two CX layers makes.
_HOOK_STEP = (-2, 2, 1)


class _Patch:
    def __init__(self, distance: int, p: float, noise: str) -> None:
        self.side = 2 * distance - 1
        places = [(row, column) for row in range(self.side) for column in range(self.side)]
        self.data = [place for place in places if sum(place) % 2 == 0]
        self.x_checks = [place for place in places if place[0] % 2 == 0 and place[1] % 2 == 1]
        self.z_checks = [place for place in places if place[0] % 2 == 1 and place[1] % 2 == 0]
        self.checks = self.x_checks + self.z_checks
        self.flip = f"X_ERROR({p!r})"
        self.one_qubit, self.two_qubit = (
            (f"DEPOLARIZE1({p!r})", f"DEPOLARIZE2({p!r})") if noise == "depolarizing" else (self.flip, self.flip)
        )

    def index(self, place: Place) -> int:
        return place[0] * self.side + place[1]

    def line(self, instruction: str, places: list[Place]) -> str:
        return " ".join([instruction, *(str(self.index(place)) for place in places)])

    def neighbour(self, check: Place, step: Place) -> Place | None:
        place = (check[0] + step[0], check[1] + step[1])
        return place if min(place) >= 0 and max(place) < self.side else None

    def product(self, letter: str, places: list[Place]) -> str:
        return "*".join(f"{letter}{self.index(place)}" for place in places)

    def perfect_round(self) -> list[str]:
        """Both logical operators, each paired with a noiseless reference qubit, and then every check."""
        edge = range(0, self.side, 2)
        reference = (self.side, 0)
        checks = [
            self.product(letter, [place for step in _CX_ORDER if (place := self.neighbour(check, step))])
            for letter, group in (("X", self.x_checks), ("Z", self.z_checks))
            for check in group
        ]
        return [
            "MPP " + self.product("X", [*((row, 0) for row in edge), reference]),
            "OBSERVABLE_INCLUDE(0) rec[-1]",
            "MPP " + self.product("Z", [*((0, column) for column in edge), reference]),
            "OBSERVABLE_INCLUDE(1) rec[-1]",
            "MPP " + " ".join(checks),
        ]

    def cx_layer(self, step: Place) -> list[str]:
        pairs = [(check, data) for check in self.x_checks if (data := self.neighbour(check, step))]
        pairs += [(data, check) for check in self.z_checks if (data := self.neighbour(check, step))]
        busy = [place for pair in pairs for place in pair]
        idle = sorted(set(self.data) - set(busy))
        return [self.line("CX", busy), self.line(self.two_qubit, busy), self.line(self.one_qubit, idle), "TICK"]

    def noisy_round(self) -> list[str]:
        idle = [self.line(self.one_qubit, self.data), "TICK"]
        hadamard = [self.line("H", self.x_checks), self.line(self.one_qubit, self.x_checks), *idle]
        flips = self.line(self.flip, self.checks)
        entangle = [line for step in _CX_ORDER for line in self.cx_layer(step)]
        measure = [flips, self.line("M", self.checks), *idle]
        return [self.line("R", self.checks), flips, *idle, *hadamard, *entangle, *hadamard, *measure]

    def detectors(self, records_between: int) -> list[str]:
        count = len(self.checks)
        return [
            f"DETECTOR({column}, {row}, 0) rec[{at - count}] rec[{at - 2 * count - records_between}]"
            for at, (row, column) in enumerate(self.checks)
        ]


def surface_code(*, distance: int, rounds: int | None, p: float, noise: str) -> BuiltinCode:
    """Noisy rounds of eight layers between two perfect rounds. Both logical operators are tracked."""
    patch = _Patch(distance, p, noise)
    rounds = rounds or distance
    places = sorted(patch.data + patch.checks)
    lines = [
        *(f"QUBIT_COORDS({column}, {row}) {patch.index((row, column))}" for row, column in places),
        *patch.perfect_round(),
        "TICK",
        f"REPEAT {rounds} {{",
        *(f"    {line}" for line in [*patch.noisy_round(), *patch.detectors(0), "SHIFT_COORDS(0, 0, 1)"]),
        "}",
        *patch.perfect_round(),
        *patch.detectors(2),
    ]
    return BuiltinCode("\n".join(lines) + "\n", rounds, (distance + 1) // 2)


def unit_weight_model(model: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """The model's matching graph with the same weight on every edge."""
    edges: dict[tuple[int, ...], tuple[int, ...]] = {}
    for detectors, observables in graph_parts(model):
        edges.setdefault(tuple(sorted(detectors)), observables)
    declared = [str(item) for item in model.flattened() if item.type != "error"]
    declared.append(f"logical_observable L{model.num_observables - 1}")
    return model_of(edge for edge in edges.items() if edge[0]) + stim.DetectorErrorModel("\n".join(declared))


def without_hooks(model: stim.DetectorErrorModel, basis: str) -> stim.DetectorErrorModel:
    """The built-in code's model without the diagonal space-time edges between its X checks or its Z checks."""
    places = model.get_detector_coordinates()

    def is_hook(part: list[stim.DemTarget]) -> bool:
        ends = [places[target.val] for target in part if target.is_relative_detector_id()]
        if len(ends) != 2 or ends[0][0] % 2 != (basis == "x"):
            return False
        early, late = sorted(ends, key=lambda place: place[2])
        return tuple(after - before for before, after in zip(early, late, strict=True)) == _HOOK_STEP

    result = stim.DetectorErrorModel()
    for item in model.flattened():
        if item.type != "error":
            result.append(item)
        elif parts := [part for part in item.target_groups() if not is_hook(part)]:
            targets = [target for part in parts for target in (stim.target_separator(), *part)][1:]
            result.append("error", item.args_copy(), targets)
    return result
