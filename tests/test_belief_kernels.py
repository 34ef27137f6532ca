"""The built-in Relay-BP and BP+OSD, held to the libraries'."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.stats
import stim
from test_named_decoders import needed

from qecsplit.codes.bivariate_bicycle import bivariate_bicycle
from qecsplit.decoders.matrices import Matrices
from qecsplit.decoders.options import chosen_options
from qecsplit.decoders.osd import OsdDecoder
from qecsplit.decoders.protocol import Traits
from qecsplit.decoders.relay.decoder import OPTIONS, RelayDecoder
from qecsplit.decoders.relay.lanes import WIDTH, load, rows_of_lanes, spread, store, uniform
from qecsplit.jit import kernel

SIGMAS = 4
CIRCUIT = stim.Circuit(bivariate_bicycle(distance=6, rounds=1, p=0.014, basis="z", detectors="basis").text)
FIRED, FLIPPED = CIRCUIT.compile_detector_sampler(seed=1).sample(3000, bit_packed=True, separate_observables=True)
MATRICES = Matrices.of(CIRCUIT.detector_error_model())
UNEVEN = MATRICES._replace(chances=MATRICES.chances * np.random.default_rng(0).uniform(0.7, 1.3, len(MATRICES.chances)))


def ours(matrices, *given, seed=0):
    return RelayDecoder(matrices, chosen_options("relay-bp", OPTIONS, ["give_up=fail", *given]), seed)


def library_answers(matrices, options, fired):
    settings = {key: value for key, value in options.items() if key not in ("give_up", "engine")}
    settings["gamma_dist_interval"] = tuple(settings["gamma_dist_interval"])
    decoder = needed("relay_bp").RelayDecoderF64(matrices.checks, error_priors=matrices.chances, **settings)
    results = map(decoder.decode_detailed, np.unpackbits(fired, axis=1, count=CIRCUIT.num_detectors, bitorder="little"))
    return np.array([[*matrices.prediction(result.decoding), not result.success] for result in results])


@pytest.mark.parametrize(
    "given",
    [
        ["num_sets=0", "pre_iter=8", "gamma0=0.3", "alpha=0.9"],
        ["num_sets=3", "pre_iter=3", "set_max_iter=4", "stop_nconv=2", "gamma_dist_interval=0.4,0.4000001"],
    ],
)
def test_with_no_ties_and_no_chance_the_answers_are_the_librarys(given):
    decoder = ours(UNEVEN, *given)
    answers, expected = (
        decoder.decode_batch(FIRED[:1000]),
        library_answers(UNEVEN, decoder.traits.options, FIRED[:1000]),
    )
    assert 100 < expected[:, -1].sum() < 900
    assert np.count_nonzero((answers != expected).any(axis=1)) <= 2  # rounding to 32 bits can turn a near tie


def test_it_fails_and_gives_up_as_often_as_the_library():
    decoder = ours(MATRICES, "num_sets=6", "pre_iter=10", "set_max_iter=10", "stop_nconv=2")
    both = decoder.decode_batch(FIRED), library_answers(MATRICES, decoder.traits.options, FIRED)
    for outcome in (lambda answers: (answers[:, :-1] != FLIPPED).any(axis=1), lambda answers: answers[:, -1] > 0):
        one, other = map(outcome, both)
        assert other.sum() > 100
        assert abs(one.sum() - other.sum()) < SIGMAS * math.sqrt(np.count_nonzero(one != other))


def test_a_shots_answer_follows_from_its_place_in_the_stream_alone():
    decoder = ours(MATRICES, "num_sets=5")
    whole = decoder.decode_batch(FIRED[:200])
    assert (whole != decoder.decode_batch(FIRED[:200])).any()
    assert (whole != ours(MATRICES, "num_sets=5", seed=1).decode_batch(FIRED[:200])).any()
    for first, end in ((0, 1), (1, 1), (37, 50), (50, 200)):
        decoder.seek((0,), first)
        assert np.array_equal(decoder.decode_batch(FIRED[first:end]), whole[first:end])


@pytest.mark.parametrize("errors", [slice(None), slice(3, None)], ids=["full rows", "padded rows"])
def test_a_shot_alone_gets_the_answer_that_it_gets_in_a_full_batch(errors):
    matrices = Matrices(
        UNEVEN.checks[:, errors], **{name: getattr(UNEVEN, name)[errors] for name in ("chances", "flips")}
    )
    decoder = ours(matrices, "num_sets=12", "pre_iter=2", "set_max_iter=9", "stop_nconv=3", "alpha=0.9")
    together = decoder.decode_batch(FIRED[:300])
    decoder.seek((0,), 0)
    assert 10 < together[:, -1].sum() < 290
    assert np.array_equal(np.concatenate([decoder.decode_batch(row[None]) for row in FIRED[:300]]), together)


def test_its_guess_is_its_first_leg_and_takes_nothing_from_its_stream():
    decoder, first_leg = ours(MATRICES, "num_sets=5"), ours(MATRICES, "num_sets=0", seed=1)
    guesses = decoder.guesser().decode_batch(FIRED[:200])
    assert np.array_equal(guesses, first_leg.decode_batch(FIRED[:200]))
    answers = decoder.decode_batch(FIRED[:200])
    assert np.array_equal(answers, ours(MATRICES, "num_sets=5").decode_batch(FIRED[:200]))
    assert (answers != guesses).any()
    assert first_leg.guesser() is ours(MATRICES, "stop_nconv=1").guesser() is None


def some_answers():
    return ours(MATRICES, "num_sets=5").decode_batch(FIRED[:200]).tobytes().hex()


def test_a_machine_with_narrow_vectors_gives_the_same_answers():
    script = "import test_belief_kernels as tests; print(tests.WIDTH, tests.some_answers())"
    settings = os.environ | {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["8", some_answers()]


def osd_answers(matrices, fired, **options):
    """Ours and ldpc's."""
    theirs = needed("ldpc").BpOsdDecoder(
        matrices.checks, error_channel=matrices.chances.tolist(), bp_method="ms", osd_method="osd_cs", **options
    )
    bits = np.unpackbits(fired, axis=1, count=CIRCUIT.num_detectors, bitorder="little")
    answers = OsdDecoder(matrices, Traits(options)).decode_batch(fired)
    assert not answers[:, -1].any()
    return answers[:, :-1], np.array([matrices.prediction(theirs.decode(row)) for row in bits])


def test_with_no_ties_ordered_statistics_gives_ldpcs_answers_at_each_order():
    seen = set()
    for order, factor in ((0, 0.9), (1, 0.9), (40, 0.9), (40, 0.0)):
        answers, expected = osd_answers(UNEVEN, FIRED[:500], osd_order=order, ms_scaling_factor=factor, max_iter=3)
        assert np.count_nonzero((answers != expected).any(axis=1)) <= 2  # rounding again
        seen.add(answers.tobytes())
    assert len(seen) == 4


def test_ordered_statistics_fails_as_often_as_ldpcs():
    both = osd_answers(MATRICES, FIRED, osd_order=10, ms_scaling_factor=1.0, max_iter=30)
    one, other = ((answers != FLIPPED).any(axis=1) for answers in both)
    assert other.sum() > 100
    assert abs(one.sum() - other.sum()) < SIGMAS * math.sqrt(np.count_nonzero(one != other))


@kernel
def hashed(lane_keys, error_keys, out):
    for row in range(len(error_keys)):
        store(out, row, uniform(load(lane_keys, 0) ^ spread(error_keys[row])))


def test_gammas_are_uniform_and_unrelated_between_legs():
    generator, out, keys = np.random.default_rng(0), rows_of_lanes(20_000), rows_of_lanes(1, np.uint32)
    keys[0] = generator.integers(2**32, size=WIDTH)
    hashed(keys, generator.integers(2**32, size=len(out), dtype=np.uint32), out)
    assert scipy.stats.kstest(out.ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(out.T) - np.eye(WIDTH)).max() < SIGMAS / math.sqrt(len(out))
