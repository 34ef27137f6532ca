"""A code whose decoder gives up on too many detection events, in the shot, a window of rounds or a tile."""

import functools
import math
from collections.abc import Callable, Sequence

import chromobius
import numpy as np
import pymatching
import scipy.optimize
import scipy.sparse
import stim

from known import measuring
from known.exact_models import Model
from known.flags import memory
from known.traps import BlackBox, colour_code, mixed_symptom, model_text, whole_errors

_SHOTS = 400_000


class _Bounded:
    """It then predicts no flip."""

    def __init__(self, decode: Callable[[np.ndarray], np.ndarray], windows: np.ndarray, most: int) -> None:
        self._decode, self._order = decode, np.argsort(windows, kind="stable")
        self._starts, self._most = np.flatnonzero(np.diff(windows[self._order], prepend=-1)), most

    def decode_batch(self, syndromes: np.ndarray) -> np.ndarray:
        events = np.unpackbits(syndromes, axis=1, count=len(self._order), bitorder="little")[:, self._order]
        copes = np.add.reduceat(events, self._starts, axis=1, dtype=np.int16).max(axis=1) <= self._most
        predictions = np.zeros((len(syndromes), 1), np.uint8)
        if copes.any():
            predictions[copes] = self._decode(syndromes[copes])
        return predictions


class _Errors:
    """Those of Stim's model, each as a Poisson process whose hits cancel in pairs."""

    def __init__(self, dem: stim.DetectorErrorModel, windows: np.ndarray) -> None:
        errors, flip = [one for one in dem.flattened() if one.type == "error"], len(windows)
        self._hazard = -np.log1p(-2 * np.array([one.args_copy()[0] for one in errors])) / 2
        targets = [(at, target) for at, one in enumerate(errors) for target in one.targets_copy()]
        entries = np.array([(at, one.val if one.is_relative_detector_id() else flip) for at, one in targets])
        self._symptoms = scipy.sparse.csr_array((np.ones(len(entries), int), tuple(entries.T)))
        self._totals = np.eye(windows.max() + 2, dtype=int)[np.append(windows, -1)]
        self._loads = (self._symptoms @ self._totals)[:, :-1].T

    def _tilted(self, loads: np.ndarray, most: int) -> tuple[float, np.ndarray]:
        tilt = scipy.optimize.brentq(lambda tilt: self._hazard * np.exp(tilt * loads) @ loads - most - 1, 0, 20)
        return tilt, self._hazard * np.exp(tilt * loads)

    def overloaded_flips(self, most: int, shots: int) -> float:
        """The chance that the observable flips and a window has more events. Each is tilted for its own part."""
        random, chance = np.random.default_rng(0), 0.0
        for window, loads in enumerate(self._loads):
            (tilt, hazard), count = self._tilted(loads, most), shots // len(self._loads)
            shot = np.repeat(np.arange(count), random.poisson(hazard.sum(), count))
            hit = random.choice(len(hazard), len(shot), p=hazard / hazard.sum())
            fired = scipy.sparse.csr_array((np.ones(len(hit), int), (shot, hit)), (count, len(hazard))) @ self._symptoms
            fired.data %= 2
            totals = fired @ self._totals
            is_over = totals[:, :-1] > most
            log_weight = hazard.sum() - self._hazard.sum() - tilt * np.bincount(shot, loads[hit], count)
            chance += np.mean(np.exp(log_weight) * totals[:, -1] * is_over[:, window] * (is_over.argmax(1) == window))
        return float(chance)

    def limit_for(self, chance: float) -> int:
        """The least at which overloaded flips are about as rare as this, or rarer."""
        most = math.ceil((self._loads @ self._hazard).max()) + 1
        while (found := self.overloaded_flips(most, _SHOTS // 100)) > 2 * chance:
            most += max(round(math.log(found / chance) / 3), 1)
        return most


def _overloaded(
    code: Model, dem: stim.DetectorErrorModel, window: int | None, share: float, tile: int | None = None
) -> Model:
    """The `code` has its own rate, and a decoder with no limit. A `tile` is a square, so wide in the coordinates."""
    places = np.array([place[:3] for place in dem.get_detector_coordinates().values()], int)
    sides = [side or places.max() + 1 for side in (tile, tile, window)]
    errors = _Errors(dem, windows := np.unique(places // sides, axis=0, return_inverse=True)[1].ravel())
    most = errors.limit_for(share * code.rate)
    return code._replace(
        name=f"{code.name}, at most {most} events in {window or 'all'} rounds" + f" of a tile of {tile}" * bool(tile),
        rate=code.rate + errors.overloaded_flips(most, _SHOTS),
        decoder=_Bounded(code.decoder, windows, most),
    )


def overloaded_memory(
    distance: int, rounds: int, p: float, window: int | None = None, share: float = 1.0, tile: int | None = None
) -> Model:
    """Its limit is such that giving up is about `share` times as likely as an ordinary failure.

    Each part is measured to about 1%: that one from Stim's model alone, and the code's own by paths.
    """
    circuit, name = memory(distance, rounds, p), f"distance {distance}, {rounds} rounds, p = {p:.1g}"
    own = measuring.run_once(measuring.of_circuit(str(circuit)), rel_error=0.01)["logical_error_rate"]
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    decode = functools.partial(matching.decode_batch, bit_packed_shots=True)
    return _overloaded(
        Model(name, str(circuit), own, {}, decode, error=0.01), circuit.detector_error_model(), window, share, tile
    )


def without_graph(model: Model) -> Model:
    """A surface code with its detectors mixed in pairs, and the same rate."""
    circuit = stim.Circuit(model.text)
    text = model_text({mixed_symptom(symptom): chance for symptom, chance in whole_errors(circuit).items()})
    text += f"detector D{circuit.num_detectors - 1}\n"
    return model._replace(name=f"{model.name}, mixed", text=text, decoder=BlackBox(model.decoder.decode_batch, True))


def overloaded_colours(distance: int, rounds: int, p: float, window: int | None = None, share: float = 1.0) -> Model:
    """The same for a colour code under Chromobius. Its own rate is walked to 3%, with no limit on the decoder."""
    errors, _, coordinates = colour_code(distance, rounds, p)
    dem = stim.DetectorErrorModel(text := model_text(errors) + coordinates)
    own = measuring.run_once(measuring.compiled(text, decoder="chromobius"), rel_error=0.03)["logical_error_rate"]
    decode = chromobius.compile_decoder_for_dem(dem).predict_obs_flips_from_dets_bit_packed
    name = f"colour code, distance {distance}, {rounds} rounds, p = {p:.1g}"
    return _overloaded(Model(name, text, own, {}, decode, error=0.03), dem, window, share)


def random_overload(
    seed: int, build: Callable[..., Model] = overloaded_memory, distances: Sequence[int] = (5, 7, 9)
) -> Model:
    """A third have one limit for the whole shot."""
    random = np.random.default_rng(seed)
    distance, rounds, p = int(random.choice(distances)), int(random.integers(2, 21)), 10 ** random.uniform(-4.5, -3.3)
    window = int(random.integers(1, rounds // 2 + 1)) if seed % 3 else None
    return build(distance, rounds, p, window, 10 ** random.uniform(-0.5, 1))


def random_overload_without_graph(seed: int) -> Model:
    """Half are colour codes."""
    return random_overload(seed, overloaded_colours, (7, 9, 11)) if seed % 2 else without_graph(random_overload(seed))


def random_overload_in_tiles(seed: int) -> Model:
    return random_overload(seed, functools.partial(overloaded_memory, tile=4 + 2 * (seed % 4)))
