"""Traps: memories whose rate is set by a few errors that the decoder does not expect, and that strong noise hides.

Either a rare error strikes a line of qubits at once, or the decoder lacks the edges of the qubits on a line. Both are
a stretch of a shortest logical error. Mixing the detectors in pairs leaves the rate as it is, and no matching graph.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import chromobius
import numpy as np
import pymatching
import stim

from known import measuring
from known.trap_answers import Answer, Errors, by_strata
from qecsplit.config.keys import OBJECT_DECODER, make_config
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem

OBSERVABLE = -1
Symptom = frozenset[int]
Model = dict[Symptom, float]
_NOISE = ("after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability")
_SURFACES = [
    f"surface_code:{kind}_memory_{basis}" for kind in ("rotated", "rotated", "unrotated") for basis in ("x", "z")
]


def _symptom(targets: list[stim.DemTarget]) -> Symptom:
    return frozenset(one.val if one.is_relative_detector_id() else OBSERVABLE for one in targets)


def _model(dem: stim.DetectorErrorModel) -> Model:
    """Each part of a decomposed error counts as an error of its own."""
    model: Model = defaultdict(float)
    for error in dem.flattened():
        for part in error.target_groups() if error.type == "error" else []:
            model[_symptom(part)] += error.args_copy()[0]
    return dict(model)


def model_text(model: Model) -> str:
    return "".join(
        f"error({chance!r}) " + " ".join("L0" if one == OBSERVABLE else f"D{one}" for one in sorted(symptom)) + "\n"
        for symptom, chance in model.items()
    )


def _observables_part(model: Model) -> Model:
    reached, before = {OBSERVABLE}, 0
    while len(reached) > before:
        before = len(reached)
        reached = reached.union(*(symptom for symptom in model if symptom & reached))
    return {symptom: chance for symptom, chance in model.items() if symptom <= reached}


def _a_shortest_logical(model: Model, generator: np.random.Generator) -> list[Symptom]:
    """Its edges in order, from the side on which the observable flips."""
    noisy = {symptom: 0.01 * generator.uniform(0.7, 1) for symptom in model}
    turned = stim.DetectorErrorModel(model_text(noisy).replace("L0", f"D{(flip := max(map(max, model)) + 1)}"))
    pairs = pymatching.Matching(turned).decode_to_edges_array(np.arange(flip + 1) == flip)
    left = [frozenset(OBSERVABLE if one == flip else int(one) for one in pair if one >= 0) for pair in pairs]
    path, end = [], frozenset([OBSERVABLE])
    while left:
        path.append(step := next(edge for edge in left if edge & end))
        left.remove(step)
        end ^= step
    return path


def colour_code(distance: int, rounds: int, p: float) -> tuple[Model, list[Symptom], str]:
    """A triangle of hexagons with noisy checks; the errors along one side in its second round; its coordinates."""
    side = 3 * (distance - 1) // 2
    sites = [(x, y) for x in range(side + 1) for y in range(side + 1 - x)]
    faces = [site for site in sites if (site[0] - site[1]) % 3 == 1]
    steps = {(1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1)}

    def flip(x: int, y: int, time: int) -> Symptom:
        near = [time * len(faces) + at for at, face in enumerate(faces) if (face[0] - x, face[1] - y) in steps]
        return frozenset(near + [OBSERVABLE] * (y == 0))

    qubits = [site for site in sites if site not in faces]
    model = {flip(*qubit, time): p for qubit in qubits for time in range(rounds)}
    model |= {frozenset([at, at + len(faces)]): p for at in range((rounds - 1) * len(faces))}
    coordinates = "".join(
        f"detector({x}, {y}, {time}, {3 + y % 3}) D{time * len(faces) + at}\n"
        for time in range(rounds)
        for at, (x, y) in enumerate(faces)
    )
    return model, [flip(x, y, 1) for x, y in qubits if y == 0], coordinates


def mixed_symptom(symptom: Symptom) -> Symptom:
    return symptom ^ {one - 1 for one in symptom if one > 0 and one % 2}


class BlackBox:
    def __init__(self, decode: Callable[[np.ndarray], np.ndarray], mixed: bool) -> None:
        self._decode, self._mask = decode, np.uint8(0xAA * mixed)

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        return self._decode(syndromes ^ ((syndromes & self._mask) >> 1))


@dataclass(frozen=True)
class Trap:
    name: str
    suspect: Model
    ordinary: Model
    believed: str
    """The model that the decoder is built from."""
    decoder: str
    mixed: bool
    corrected: int
    """So many ordinary errors are always corrected. It is 0 where nothing is proved."""

    def _decode(self) -> Callable[[np.ndarray], np.ndarray]:
        dem, correlated = stim.DetectorErrorModel(self.believed), self.decoder == "pymatching-correlated"
        if self.decoder == "chromobius":
            return chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed
        matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
        flags = {"bit_packed_shots": True, "bit_packed_predictions": True, "enable_correlations": correlated}
        return lambda syndromes: matching.decode_batch(syndromes, **flags)

    @property
    def _detectors(self) -> int:
        return stim.DetectorErrorModel(self.believed).num_detectors

    def answer(self, rel_error: float) -> Answer:
        decode, width = self._decode(), -(-self._detectors // 8) * 8

        def errors(model: Model) -> Errors:
            bits = np.zeros((len(model), width + 1), bool)
            for row, symptom in enumerate(model):
                bits[row, list(symptom)] = True
            return Errors(np.array(list(model.values())), np.packbits(bits, axis=1, bitorder="little"))

        def fails(symptoms: np.ndarray) -> np.ndarray:
            return decode(np.ascontiguousarray(symptoms[:, :-1]))[:, 0] != symptoms[:, -1]

        return by_strata(errors(self.suspect), errors(self.ordinary), fails, self.corrected, rel_error)

    def problem(self) -> measuring.Problem:
        change: Callable[[Symptom], Symptom] = mixed_symptom if self.mixed else frozenset
        parts = [{change(one): chance for one, chance in model.items()} for model in (self.ordinary, self.suspect)]
        text = "".join(map(model_text, parts)) + f"detector D{self._detectors - 1}\n"
        source = parse_source(text, self.name, is_dem=True)
        if self.decoder == "opaque":
            inputs = Inputs(source, decoder=BlackBox(self._decode(), self.mixed))
            return build_problem(make_config({"decoder": OBJECT_DECODER}), inputs)
        believed = parse_source(self.believed, "the decoder's model", is_dem=True)
        return build_problem(make_config({"decoder": self.decoder}), Inputs(source, believed))


def _joined(edges: list[Symptom]) -> Symptom:
    return frozenset(one for one in frozenset().union(*edges) if sum(one in edge for edge in edges) % 2)


def whole_errors(circuit: stim.Circuit) -> Model:
    errors = [one for one in circuit.detector_error_model(flatten_loops=True) if one.type == "error"]
    return {_symptom(error.targets_copy()): error.args_copy()[0] for error in errors}


def random_trap(seed: int, **fixed: Any) -> Trap:
    """`fixed` may give `decoder`, `mixed`, `lost` and `p`. The code, and the place and width, are drawn."""
    generator = np.random.default_rng(seed)
    drawn = {
        "decoder": str(generator.choice(["opaque", "pymatching-correlated", "chromobius"], p=[0.8, 0.1, 0.1])),
        "mixed": generator.random() < 0.5,
        "lost": generator.random() < 0.35,
        "p": float(10 ** generator.uniform(-6, -4.5)),
    } | fixed
    decoder, p, rounds = drawn["decoder"], drawn["p"], int(generator.integers(2, 5))
    mixed, lost = (drawn[key] and decoder == "opaque" for key in ("mixed", "lost"))
    if decoder == "chromobius":
        code, distance, rounds = "colour code", int(generator.choice([5, 7])), min(rounds, 3)
        ordinary, line, coordinates = colour_code(distance, rounds, p)
        believed = model_text(ordinary) + coordinates
    else:
        code = str(generator.choice(_SURFACES + ["repetition_code:memory"] * (decoder == "opaque")))
        distance = 9 if "repetition" in code else 7 if decoder == "opaque" and ":rotated" in code else 5
        circuit = stim.Circuit.generated(code, distance=distance, rounds=rounds, **dict.fromkeys(_NOISE, p))
        dem = circuit.detector_error_model(decompose_errors=True)
        edges = _observables_part(_model(dem))
        line, believed = _a_shortest_logical(edges, generator), str(dem)
        ordinary = edges if decoder == "opaque" else whole_errors(circuit)

    width = int(generator.integers(2, distance // 2 + 1)) + lost
    start = int(generator.integers(len(line) - width + 1))
    if lost:
        suspect = {edge: ordinary.pop(edge) for edge in line[start : start + width]}
    else:
        suspect = {_joined(line[start : start + width]): float(min(p**width * 10 ** generator.uniform(2, 5), p / 30))}
    if decoder == "opaque":
        believed = model_text(ordinary) + f"detector D{dem.num_detectors - 1}\n"
    kind = f"{width} lost edges" if lost else f"crosstalk of {width}"
    name = f"{code}, d = {distance}, {rounds} rounds, p = {p:.1e}, {kind}, {decoder}" + ", mixed" * mixed
    return Trap(name, suspect, ordinary, believed, decoder, mixed, distance // 2 * (decoder == "opaque"))
