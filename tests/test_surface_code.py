import itertools

import numpy as np
import pytest
import stim

from qecsplit.codes.catalog import build_code
from qecsplit.codes.surface import surface_code, unit_weight_model, without_hooks
from qecsplit.config.keys import CODES
from qecsplit.decoders.matching import MatchingDecoder
from qecsplit.decoders.models import graph_distance, graph_parts
from qecsplit.errors import InputError
from qecsplit.faults.compile import compile_faults
from qecsplit.faults.source import parse_source


def source_of(distance, rounds=None, noise="depolarizing", p=1e-3):
    return parse_source(surface_code(distance=distance, rounds=rounds, p=p, noise=noise).text, "surface", is_dem=False)


@pytest.mark.parametrize(("distance", "locations"), [(5, 2240), (7, 6524), (9, 14328), (11, 26708), (13, 44720)])
def test_location_counts(distance, locations):
    table = compile_faults(source_of(distance))
    assert table.locations == locations
    assert set(table.rate) == {1e-3}
    assert (table.detectors, table.observables) == (2 * distance * (distance - 1) * (distance + 1), 2)


@pytest.mark.parametrize("noise", ["depolarizing", "bit-flip"])
@pytest.mark.parametrize(("distance", "rounds"), [(2, None), (3, 1), (4, 2), (5, None), (7, 3)])
def test_the_circuit_keeps_the_codes_distance(distance, rounds, noise):
    model = source_of(distance, rounds, noise).model()
    assert max(len(detectors) for detectors, _ in graph_parts(model)) == 2
    assert graph_distance(model) == distance


def test_both_logical_operators_are_tracked():
    assert {flipped for _, flipped in graph_parts(source_of(3).model())} == {(), (0,), (1,)}


def test_a_round_has_eight_layers_with_every_data_qubit_noisy_in_each():
    circuit = source_of(3, 1).circuit()
    data = {qubit for qubit, (x, y) in circuit.get_final_qubit_coordinates().items() if (x + y) % 2 == 0}
    first, *layers, last = (stim.Circuit(text) for text in str(circuit.flattened()).split("TICK"))
    assert first == first.without_noise()
    assert last == last.without_noise()
    assert [layer.without_noise()[0].name for layer in layers] == ["R", "H", "CX", "CX", "CX", "CX", "H", "M"]
    for layer in layers:
        noisy = [target.value for step in layer if step.gate_args_copy() for target in step.targets_copy()]
        busy = {target.value for target in layer.without_noise()[0].targets_copy()}
        assert sorted(noisy) == sorted(data | busy)


def test_bit_flip_noise_is_one_x_error_on_each_qubit_of_each_location():
    depolarizing, flips = (compile_faults(source_of(3, noise=noise)) for noise in ("depolarizing", "bit-flip"))
    gates = np.count_nonzero(np.diff(depolarizing.first_fault) == 15)
    assert {statement.name for statement in flips.statements} == {"X_ERROR"}
    assert flips.locations == len(flips.share) == depolarizing.locations + gates


def test_unit_weights_keep_the_graph():
    model = source_of(3).model()
    unit = unit_weight_model(model)
    assert len({error.args_copy()[0] for error in unit if error.type == "error"}) == 1
    assert sorted(graph_parts(unit)) == sorted(graph_parts(model))
    assert unit.num_errors == len(graph_parts(model))
    assert unit.get_detector_coordinates() == model.get_detector_coordinates()


@pytest.mark.parametrize("basis", ["x", "z"])
def test_only_the_diagonal_edges_of_one_basis_are_left_out(basis):
    model = source_of(7).model()
    places = model.get_detector_coordinates()
    full, kept = set(graph_parts(model)), set(graph_parts(without_hooks(model, basis)))
    assert kept < full
    ends = np.array([[places[detector] for detector in detectors] for detectors, _ in full - kept])
    assert len(ends) == 210
    assert (ends[:, 0] != ends[:, 1]).all()
    # X checks sit in odd columns.
    assert (ends[:, :, 0] % 2 == (basis == "x")).all()


def failing_pairs(graph, faults):
    """How many pairs of the edges of `faults` a matching on `graph` gets wrong."""
    parts = graph_parts(faults)
    bits = np.zeros((len(parts), faults.num_detectors + 8), bool)
    for row, (detectors, observables) in zip(bits, parts, strict=True):
        row[[*observables, *(8 + detector for detector in detectors)]] = True
    effects = np.packbits(bits, axis=1, bitorder="little")
    first, second = np.array(list(itertools.combinations(range(len(parts)), 2))).T
    both = effects[first] ^ effects[second]
    return np.count_nonzero(MatchingDecoder(graph).decode_batch(np.ascontiguousarray(both[:, 1:])) != both[:, :1])


def test_distance_5_corrects_every_pair_unless_hooks_are_left_out():
    model = source_of(5, 2).model()
    unit = unit_weight_model(model)
    assert failing_pairs(unit, model) == 0
    assert failing_pairs(without_hooks(unit, "x"), model) > 0


@pytest.mark.parametrize("name", [name for name in CODES if name != "css"])
def test_every_named_code_compiles_with_its_rate_in_full(name):
    distance, own = 6 if name == "bivariate-bicycle" else 3, {"levels": 1, "basis": "z", "detectors": "all"}
    code = build_code(name, distance=distance, rounds=2, p=1e-3 / 3, noise="depolarizing", **own)
    assert (code.rounds, code.min_weight) == (2, (distance + 1) // 2)
    assert set(compile_faults(parse_source(code.text, name, is_dem=False)).rate) == {1e-3 / 3}


@pytest.mark.parametrize(
    ("name", "distance", "rounds", "expected"),
    [
        ("surface", 1000, None, "limit of 10,000,000 locations"),
        ("bacon-shor", 7, 200, "limit of 10,000,000 locations"),
        ("color_code:memory_xyz", 4, None, "color_code:memory_xyz.*odd"),
    ],
)
def test_refused_codes(name, distance, rounds, expected):
    with pytest.raises(InputError, match=expected):
        build_code(name, distance=distance, rounds=rounds, p=1e-3, noise="depolarizing", levels=2)
