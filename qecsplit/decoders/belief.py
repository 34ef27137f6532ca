"""Belief propagation, mostly from Roffe's ldpc, and what follows where it does not converge: OSD, LSD or matching."""

import functools
from typing import Any

import numpy as np

from qecsplit.arrays import Bytes
from qecsplit.decoders.libraries import DISCARD, FAIL, ShotByShot, library, packed
from qecsplit.decoders.matching import require_graphlike
from qecsplit.decoders.matrices import Matrices
from qecsplit.decoders.options import Option, chosen_options, one_of, real, switch, whole
from qecsplit.decoders.osd import OsdDecoder
from qecsplit.decoders.protocol import Decoder, Traits
from qecsplit.decoders.request import Request
from qecsplit.errors import InputError

_METHODS = {
    "minimum_sum": ("ms", "min_sum", "min sum", "minimum sum", "msl", "minimum_sum_log", 1),
    "product_sum": ("ps", "prod_sum", "prod sum", "product sum", "psl", "product_sum_log", 0),
}


def _sweeps(kind: str) -> Option:
    spellings = {"cs": ("cs", "combination_sweep", 1), "e": ("e", "exhaustive"), "0": (0,)}
    named = {f"{kind}_{name}": (kind + name, *words) for name, words in spellings.items()}
    return one_of(*named)._replace(spellings={word: name for name, words in named.items() for word in words})


_PROPAGATION = {
    "max_iter": whole(30, 0),
    "bp_method": one_of("minimum_sum", "product_sum", **_METHODS),
    "ms_scaling_factor": real(1, 0, 1),
    "schedule": one_of("parallel", "serial", parallel=("p", 0), serial=("s", 1)),
    "random_serial_schedule": switch(False),
    "give_up": one_of(FAIL, DISCARD),
}
OSD_OPTIONS = _PROPAGATION | {
    "osd_method": _sweeps("osd"),
    "osd_order": whole(10, 0, 1000),
    "engine": one_of("builtin", "library"),
}
LSD_OPTIONS = _PROPAGATION | {
    "lsd_method": _sweeps("lsd"),
    # ldpc writes this many bytes to a buffer that may be shorter, and the least block of the heap has 24.
    "lsd_order": whole(0, 0, 24)._replace(expected="a whole number from 0 to 24, past which ldpc overruns its memory"),
    "bits_per_step": whole(1, 1),
}
MATCHING_OPTIONS = {"max_bp_iters": whole(20, 1), "bp_method": one_of("product_sum", "minimum_sum", **_METHODS)}
_MOST_EXHAUSTIVE_ORDER = 20
_ONLY_IN_LIBRARY = {"bp_method": "product_sum", "schedule": "serial", "osd_method": "osd_e"}
_ENTRIES_IN_FAST_DECODE, _ENTRIES_IN_BUILTIN_DECODE = 200, 1000


def _options(name: str, known: dict[str, Option], method: str, request: Request) -> dict[str, Any]:
    """`method` is osd or lsd."""
    given = request.setting("decoder_option")
    options, order = chosen_options(name, known, given), f"{method}_order"
    if options[f"{method}_method"].endswith("_0"):
        options = chosen_options(name, known | {order: Option(0, lambda value: value == 0, f"0 for {method}_0")}, given)
    if options[f"{method}_method"].endswith("_e") and options[order] > _MOST_EXHAUSTIVE_ORDER:
        raise InputError(f"decoder_option: {method}_e tries 2^{order} corrections; lower it, or use {method}_cs")
    if options["random_serial_schedule"] and options["schedule"] != "serial":
        raise InputError("decoder_option: random_serial_schedule needs schedule=serial; add it")
    return options


def _from_ldpc(name: str, class_name: str, options: dict[str, Any], request: Request) -> Decoder:
    ldpc, versions = library(name, "ldpc", "ldpc")
    model = request.model()
    matrices = Matrices.of(model)
    settings = options | {"ms_scaling_factor": float(options["ms_scaling_factor"])}
    settings = {key: value for key, value in settings.items() if key not in ("give_up", "engine")}
    is_random = bool(settings.pop("random_serial_schedule"))
    # ldpc never returns from a syndrome that no errors explain. Such a one has odd parity on one of these sets.
    even_sets = library(name, "ldpc.mod2", "ldpc")[0].nullspace(matrices.checks.T.tocsr())
    if "osd_order" in settings:  # it overruns its memory if there are fewer free errors than this
        rank = model.num_detectors - even_sets.shape[0]
        settings["osd_order"] = min(settings["osd_order"], len(matrices.chances) - rank)
    decoder = getattr(ldpc, class_name)(
        matrices.checks, error_channel=matrices.chances.tolist(), input_vector_type="syndrome", **settings
    )
    if is_random:
        decoder.random_serial_schedule = True
        decoder.random_schedule_seed = 1 + request.setting("seed") % (2**31 - 1)  # 0 would mean the clock
    no_flips = packed(np.zeros(model.num_observables))

    def decode(fired: Bytes) -> tuple[Bytes, bool]:
        if even_sets.shape[0] and (even_sets @ fired % 2).any():
            return no_flips, True
        return matrices.prediction(decoder.decode(fired)), False

    cost = matrices.checks.nnz / _ENTRIES_IN_FAST_DECODE
    return ShotByShot(decode, model, Traits(options, versions, cost, is_random or None))


def bposd(request: Request) -> Decoder:
    options = _options("bposd", OSD_OPTIONS, "osd", request)
    if lacking := [f"{key}={value}" for key, value in _ONLY_IN_LIBRARY.items() if options[key] == value]:
        if "engine=builtin" in request.setting("decoder_option"):
            raise InputError(f"decoder_option: {lacking[0]} needs engine=library; change one of them")
        options["engine"] = "library"
    if options["engine"] == "library":
        return _from_ldpc("bposd", "BpOsdDecoder", options, request)
    matrices = Matrices.of(request.model())
    twin = functools.partial(_from_ldpc, "bposd", "BpOsdDecoder", options | {"engine": "library"}, request)
    cost = matrices.checks.nnz / _ENTRIES_IN_BUILTIN_DECODE
    return OsdDecoder(matrices, Traits(options, cost=cost, is_random=False, twin=twin))


def bplsd(request: Request) -> Decoder:
    return _from_ldpc("bplsd", "BpLsdDecoder", _options("bplsd", LSD_OPTIONS, "lsd", request), request)


def belief_matching(request: Request) -> Decoder:
    name = "beliefmatching"
    options = chosen_options(name, MATCHING_OPTIONS, request.setting("decoder_option"))
    module, versions = library(name, name, name)
    model = request.model(graphlike=True)
    require_graphlike(model, np.zeros_like(request.postselected), request.name)
    decoder = module.BeliefMatching(model, **options)
    traits = Traits(
        options, versions | library(name, "ldpc", "ldpc")[1], 20 * model.num_errors / _ENTRIES_IN_FAST_DECODE
    )
    return ShotByShot(lambda fired: (packed(decoder.decode(fired)), False), model, traits)
