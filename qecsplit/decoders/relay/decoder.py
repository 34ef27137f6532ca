"""Relay-BP by this package's kernel, or by the library that it is held to."""

import copy
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import stim

from qecsplit.arrays import Bytes
from qecsplit.decoders.libraries import DISCARD, FAIL, GUESS, ShotByShot, library, with_giving_up
from qecsplit.decoders.matrices import Matrices
from qecsplit.decoders.options import chosen_options, interval, one_of, real, whole
from qecsplit.decoders.protocol import Decoder, Traits
from qecsplit.decoders.relay.kernel import Batch, Graph, Schedule, advance
from qecsplit.decoders.request import Request

# The defaults are those of the library's own sinter decoder.
OPTIONS = {
    "alpha": real(1, 0.01, 1),
    "gamma0": real(0.1, -1, 1),
    "gamma_dist_interval": interval([-0.24, 0.66], -1, 1),
    "pre_iter": whole(60, 1),
    "num_sets": whole(60, 0),
    "set_max_iter": whole(60, 1),
    "stop_nconv": whole(5, 1),
    "give_up": one_of(GUESS, FAIL, DISCARD),
    "engine": one_of("builtin", "library"),
}
_ENTRIES_IN_FAST_DECODE, _LIBRARY_SLOWNESS = 200, 30
_USUAL_ITERATIONS = 10  # of a leg that converges
_MESSAGES_IN_PIECE = 30_000_000  # about a tenth of a second


def _traits(matrices: Matrices, options: dict[str, Any], slowness: float = 1) -> Traits:
    """A usual shot converges soon on each of its first legs, and one that fails runs every leg to its end."""
    cost = slowness * matrices.checks.nnz / _ENTRIES_IN_FAST_DECODE
    usual = min(options["stop_nconv"], 1 + options["num_sets"]) * _USUAL_ITERATIONS
    most = options["pre_iter"] + options["num_sets"] * options["set_max_iter"]
    return Traits(options, cost=cost, is_random=True, ease=most / usual)


class RelayDecoder:
    """Shot number k of a stream draws the same gammas in any batch, so the answers do not depend on the batches."""

    def __init__(self, matrices: Matrices, options: dict[str, Any], seed: int) -> None:
        self._graph = Graph.of(matrices)
        numbers = map(float, [options["alpha"], options["gamma0"], *options["gamma_dist_interval"]])
        self._schedule = Schedule._make([*numbers, *(options[key] for key in Schedule._fields[4:])])
        self.traits = _traits(matrices, options)
        self.seek((seed,), 0)

    def seek(self, key: tuple[int, ...], position: int) -> None:
        self._streams = np.random.PCG64(key).advance(position)

    def guesser(self) -> "RelayDecoder | None":
        """The first leg draws no gamma. It saves time only where a shot would go on after converging on it."""
        if self._schedule.stop_nconv == 1 or not self._schedule.num_sets:
            return None
        first_leg = copy.copy(self)
        first_leg._schedule, first_leg._streams = self._schedule._replace(num_sets=0), np.random.PCG64(0)
        return first_leg

    def decode_in_pieces(self, syndromes: Bytes) -> Iterator[Bytes]:
        batch, given = Batch.of(self._graph, syndromes, self._streams.random_raw(len(syndromes))), 0
        while True:
            advance(self._graph, self._schedule, batch, 1 + _MESSAGES_IN_PIECE // (100 + len(self._graph.errors)))
            yield with_giving_up(batch.predictions[given : batch.finished], self.traits)
            if (given := batch.finished) == len(syndromes):
                return

    def decode_batch(self, syndromes: Bytes) -> Bytes:
        return np.concatenate(list(self.decode_in_pieces(syndromes)))


def relay_bp(request: Request) -> Decoder:
    options = chosen_options("relay-bp", OPTIONS, request.setting("decoder_option"))
    model, seed = request.model(), request.setting("seed")
    matrices = Matrices.of(model)
    from_library = functools.partial(_from_library, model, matrices, options | {"engine": "library"}, seed)
    if options["engine"] == "library":
        return from_library()
    decoder = RelayDecoder(matrices, options, seed)
    decoder.traits = decoder.traits._replace(twin=from_library)
    return decoder


def _from_library(model: stim.DetectorErrorModel, matrices: Matrices, options: dict[str, Any], seed: int) -> Decoder:
    module, versions = library("relay-bp", "relay_bp", "relay-bp")
    settings = {key: value for key, value in options.items() if key not in ("give_up", "engine")}
    settings["gamma_dist_interval"] = tuple(settings["gamma_dist_interval"])
    decoder = module.RelayDecoderF64(matrices.checks, error_priors=matrices.chances, seed=seed, **settings)

    def decode(fired: Bytes) -> tuple[Bytes, bool]:
        result = decoder.decode_detailed(fired)
        return matrices.prediction(result.decoding), not result.success

    return ShotByShot(decode, model, _traits(matrices, options, _LIBRARY_SLOWNESS)._replace(versions=versions))
