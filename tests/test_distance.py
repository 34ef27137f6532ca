"""The fault distance against brute force, and codes from check matrices."""

import itertools

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import stim
from commands import call, refusal
from estimating import sigmas

import qecsplit
from qecsplit.codes.css import _layers

STEANE = np.array([[qubit >> bit & 1 for qubit in range(1, 8)] for bit in range(3)])


def random_circuit(random):
    """Each qubit is a symptom. Faults are grouped into ELSE chains, whose links exclude each other."""
    detectors, observables, lines, groups = random.integers(3, 10), random.integers(1, 3), [], []
    widest = random.choice([2, 2, 3, 4])
    for _ in range(random.integers(detectors, 15)):
        symptoms = [*random.permutation(detectors)[: random.integers(1, widest + 1)]]
        symptoms += [detectors + one for one in range(observables) if random.random() < 0.2]
        if not (is_link := bool(groups) and random.random() < 0.25):
            groups.append([0])
        groups[-1].append(sum(1 << int(one) for one in symptoms))
        lines.append(f"{'ELSE_CORRELATED_ERROR' if is_link else 'E'}(0.01) " + " ".join(f"X{one}" for one in symptoms))
    for symptom in range(detectors + observables):
        name = "DETECTOR" if symptom < detectors else f"OBSERVABLE_INCLUDE({symptom - detectors})"
        lines.append(f"M {symptom}\n{name} rec[-1]")
    fewest = {0: 0}
    for group in groups:
        for (mask, count), option in itertools.product([*fewest.items()], group[1:]):
            fewest[mask ^ option] = min(fewest.get(mask ^ option, 99), count + 1)
    logical = [count for mask, count in fewest.items() if mask and not mask % (1 << detectors)]
    return stim.Circuit("\n".join(lines)), min(logical, default=None)


def test_the_distance_is_that_of_brute_force():
    seen = set()
    for seed in range(300):
        circuit, truth = random_circuit(np.random.default_rng(seed))
        found = qecsplit.fault_distance(circuit)
        assert (found["at_least"], found["at_most"], found["exact"]) == (truth, truth, True), seed
        seen.add(truth)
    assert seen >= {None, 2, 3, 4, 5}


def test_the_witness_replays_in_stim_and_whole_faults_are_counted(tmp_path):
    words = "--code", "color_code:memory_xyz", "--distance", 5, "--rounds", 3
    found = call("distance", *words, "--json", "--export", tmp_path / "witness.stim").json
    assert found["at_least"] == found["at_most"] == len(found["witness"]["faults"]) == 3
    sampler = stim.Circuit.from_file(tmp_path / "witness.stim").compile_detector_sampler()
    events, flips = sampler.sample(1, separate_observables=True)
    assert (events.any(), flips.any()) == (False, True)


def test_a_search_that_runs_out_of_time_gives_bounds_and_does_not_call_them_exact():
    outcome = call("distance", "--code", "bivariate-bicycle", "--distance", 12, "--rounds", 2, "--max-seconds", 1e-3)
    assert "at least" in outcome.out
    assert "exact" not in outcome.out


def test_prune_calls_only_a_stated_distance_fault_tolerant(tmp_path):
    (path := tmp_path / "a.stim").write_text(call("circuit", "--code", "surface", "--distance", 3, "--p", 1e-3).out)
    unstated, stated = (
        call("prune", path, "--json", "--patterns", 5, "--output", tmp_path / "out", *flags).json["verdict"]
        for flags in ((), ("--distance", 3))
    )
    assert (unstated["fault_tolerant"], unstated["distance_at_least"], stated["fault_tolerant"]) == (None, 3, True)


def alist(matrix):
    lists = [[np.flatnonzero(row) + 1 for row in side] for side in (matrix.T, matrix)]
    widths = [max(map(len, side)) for side in lists]
    rows = [matrix.shape[::-1], widths, *([*map(len, side)] for side in lists)]
    rows += [np.pad(row, (0, width - len(row))) for side, width in zip(lists, widths, strict=True) for row in side]
    return "\n".join(" ".join(map(str, row)) for row in rows)


SHOR_X, SHOR_Z = np.repeat([[1, 1, 0], [0, 1, 1]], 3, axis=1), np.kron(np.eye(3, dtype=int), [[1, 1, 0], [0, 1, 1]])
WRITERS = {
    ".npz": lambda path, matrix: scipy.sparse.save_npz(path, scipy.sparse.csc_matrix(matrix)),
    ".npy": np.save,
    ".mtx": lambda path, matrix: scipy.io.mmwrite(path, scipy.sparse.coo_matrix(matrix)),
    ".alist": lambda path, matrix: path.write_text(alist(matrix)),
    ".txt": np.savetxt,
    ".csv": lambda path, matrix: np.savetxt(path, matrix, "%d", ","),
}


def css_circuit(*paths):
    return call("circuit", "--code", "css", "--p", 1e-3, "--check-matrices", *paths).out


@pytest.mark.parametrize("ending", WRITERS)
def test_every_format_gives_the_same_circuit(tmp_path, ending):
    np.savez(tmp_path / "both.npz", Hx=SHOR_X, Hz=SHOR_Z)
    paths = [tmp_path / f"shor_{name}{ending}" for name in ("hx", "hz")]
    for path, matrix in zip(paths, (SHOR_X, SHOR_Z), strict=True):
        WRITERS[ending](path, matrix)
    assert (
        css_circuit(tmp_path / "both.npz") == css_circuit(*paths) == css_circuit(paths[1]) == css_circuit(*paths[::-1])
    )


def test_one_text_file_can_hold_both(tmp_path):
    np.savez(tmp_path / "both.npz", Hx=SHOR_X, Hz=SHOR_Z)
    (tmp_path / "both.txt").write_text(f"Hz = {SHOR_Z}\nHx:\n" + "\n".join("".join(map(str, row)) for row in SHOR_X))
    assert css_circuit(tmp_path / "both.txt") == css_circuit(tmp_path / "both.npz")


@pytest.mark.parametrize("basis", "xz")
def test_the_steane_code_has_its_exact_code_capacity_rate(tmp_path, basis):
    np.savez(path := tmp_path / "steane.npz", Hx=STEANE, Hz=STEANE)
    words = "--code", "css", "--check-matrices", path, "--code-capacity", "--basis", basis, "--p", 1e-3
    summary = call("run", *words, "--json", "--output", tmp_path / "run").json
    failing = {2: 21, 3: 7, 4: 28, 6: 7, 7: 1}
    assert sigmas(summary, sum(ways * 1e-3**count * 0.999 ** (7 - count) for count, ways in failing.items())) < 4
    path.unlink()
    assert call("prune", tmp_path / "run", "--json", "--patterns", 5).json["min_weight"] == 2


@pytest.mark.parametrize(("basis", "detectors"), [("z", "basis"), ("x", "all")])
def test_the_memory_circuit_is_deterministic_and_the_code_has_its_distance(tmp_path, basis, detectors):
    np.savez(path := tmp_path / "shor.npz", Hx=SHOR_X, Hz=SHOR_Z)
    flags = "--basis", basis, "--detectors", detectors
    circuit = stim.Circuit(css_circuit(path, *flags))
    assert (circuit.num_observables, circuit.detector_error_model().num_detectors) == (1, 24 if basis == "z" else 20)
    assert qecsplit.fault_distance(stim.Circuit(css_circuit(path, *flags[:2], "--code-capacity")))["at_least"] == 3


def test_a_schedule_has_as_few_layers_as_can_be_and_no_qubit_twice():
    for seed in range(30):
        checks = np.random.default_rng(seed).random((9, 14)) < 0.4
        layers = _layers(checks)
        assert sorted(edge for layer in layers for edge in layer) == [*map(tuple, np.argwhere(checks).tolist())]
        assert len(layers) == max(checks.sum(axis=0).max(), checks.sum(axis=1).max())
        assert all(len({*ends}) == len(layer) for layer in layers for ends in zip(*layer, strict=True))


@pytest.mark.parametrize(
    ("arrays", "said"),
    [
        ({"Hx": STEANE, "Hz": np.eye(7)[2:3]}, "row 0 of Hx and row 0 of Hz"),
        ({"Hx": STEANE, "Hz": SHOR_Z}, "Hx is 3 by 7 and Hz is 6 by 9"),
        ({"Hx": STEANE, "Hz": np.vstack([STEANE, np.ones(7)])}, "rank 3 and Hz rank 4 on 7 qubits"),
        ({"Hx": STEANE, "Hz": 2 * STEANE}, "Hz has 2 in row 0, column 0"),
        ({"Hx": STEANE}, "gives no Hz"),
        ({"Hx": scipy.sparse.csr_matrix(STEANE), "Hz": STEANE}, "pickled objects"),
    ],
)
def test_matrices_that_make_no_code_are_refused(tmp_path, arrays, said):
    np.savez(path := tmp_path / "code.npz", **arrays)
    assert said in refusal("circuit", "--code", "css", "--p", 1e-3, "--check-matrices", path)
