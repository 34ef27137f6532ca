"""What is too large is refused before it is built, and nothing else is."""

import resource
import tracemalloc

import pytest
from commands import refusal
from systems import problem_of

from qecsplit import limits
from qecsplit.codes import catalog
from qecsplit.config.keys import make_config
from qecsplit.errors import InputError
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.size import checked_size
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import read_inputs

OF_ANY_DISTANCE = [name for name in catalog.CODES if name == "surface" or ":" in name]
PAIRS = "REPEAT {} {{\nDEPOLARIZE2(0.01) 0 1 2 3 4 5 6 7 8 9\n}}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"


def foreseen_and_true(monkeypatch, **settings):
    """Locations and faults."""
    foreseen = []
    monkeypatch.setattr(catalog, "check_memory", lambda _, *counts: foreseen.extend(counts))
    source = read_inputs(make_config(settings | {"p": 1e-3})).source
    return foreseen, checked_size(source.block, "built", is_dem=False)[:2]


@pytest.mark.parametrize("code", OF_ANY_DISTANCE)
@pytest.mark.parametrize("rounds", [2, 50])
def test_a_large_codes_size_is_foreseen_closely(monkeypatch, code, rounds):
    foreseen, true = foreseen_and_true(monkeypatch, code=code, distance=25, rounds=rounds)
    assert 0.85 * true[0] < foreseen[0] <= true[0]
    assert foreseen[1] <= true[1]


@pytest.mark.parametrize("code", [name for name in catalog.CODES if name != "css"])
def test_a_small_codes_size_is_never_overstated(monkeypatch, code):
    distance = 6 if code == "bivariate-bicycle" else 3
    foreseen, true = foreseen_and_true(monkeypatch, code=code, distance=distance, rounds=2)
    assert foreseen[0] <= true[0]
    assert foreseen[1] <= true[1]


def test_an_oversized_code_is_refused_before_it_is_written(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(catalog.pkgutil, "resolve_name", lambda _: pytest.fail("it was built"))
    flags = ["--code", "surface_code:rotated_memory_x", "--p", "1e-3", "--rounds", "1", "--distance"]
    assert "limit of 10,000,000 locations" in refusal("run", *flags, "990")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**9, 10**9))
    assert "limit here of 1.0 GB" in refusal("run", *flags, "700")


def test_a_circuit_within_the_limits_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4 * 10**9, resource.RLIM_INFINITY))
    parse_source(PAIRS.format(100_000), "short", is_dem=False)
    with pytest.raises(InputError, match=r"long needs over 7\.\d GB .* 4\.0 GB"):
        parse_source(PAIRS.format(1_900_000), "long", is_dem=False)


def test_the_leanest_problem_takes_the_memory_that_is_foreseen(monkeypatch):
    text = PAIRS.format(4000)
    problem_of(PAIRS.format(1))
    tracemalloc.start()
    try:
        table = problem_of(text).space.full_table
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(resource, "getrlimit", lambda _: (peak, peak))
    limits.check_memory("pairs", table.locations, len(table.location))


def test_faults_are_counted_as_they_are_compiled():
    noise = "PAULI_CHANNEL_1(0.1, 0, 0.1) 0 1\nHERALDED_ERASE(0.1) 0\nMPP(0.1) Z0*Z1 Z2\nE(0.1) X0 X1\nX_ERROR(0) 0\n"
    source = parse_source(noise + PAIRS.format(3), "mixed", is_dem=False)
    table = compile_faults(source)
    assert checked_size(source.block, "mixed", is_dem=False)[:2] == (table.locations, len(table.location))
