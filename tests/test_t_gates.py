"""Circuits with real T gates, against a state vector and against exact rates."""

import itertools
import math

import numpy as np
import pytest
from commands import call, refusal
from estimating import estimated, sigmas
from state_vector import random_circuit, symptom_chances
from systems import problem_of

from qecsplit.config.keys import make_config
from qecsplit.errors import InputError
from qecsplit.faults.source import parse_source
from qecsplit.problems.inputs import Inputs
from qecsplit.problems.problem import build_problem
from qecsplit.pruning.explain import Explainer
from qecsplit.sampling.patterns import Patterns

QUBITS = 4
# A T state is made and undone. An X between the two leaves an S, which is wrong half of the time.
ECHO = "RX 0\nT 0\nX_ERROR(0.001) 0\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]\nM 1\nDETECTOR rec[-1]"


def distillation(p, noise="Z_ERROR"):
    """15-to-1, as a phase polynomial on five qubits: a T on each parity that holds the first."""
    lines = ["RX 0 1 2 3 4"]
    for mask in range(1, 16):
        gather = [f"CX {qubit} 0" for qubit in range(1, 5) if mask >> (qubit - 1) & 1]
        lines += [*gather, "T 0", f"{noise}({p}) 0", *gather]
    lines += ["T 0", "MX 1 2 3 4 0", *(f"DETECTOR rec[-{back}]" for back in range(2, 6))]
    return "\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"])


def random_patterns(problem, random, count):
    table = problem.space.table
    for _ in range(count):
        locations = random.permutation(table.locations)[: random.integers(1, 4)]
        yield [int(random.integers(table.first_fault[one], table.first_fault[one + 1])) for one in locations]


def flips_by_state_vector(problem, text, faults):
    explainer = Explainer(problem.inputs.source, problem.space.table)
    [quiet] = symptom_chances(text, QUBITS + 1)
    chances = symptom_chances(text, QUBITS + 1, [explainer.fault(fault) for fault in faults])
    return {tuple(np.bitwise_xor(values, quiet)): chance for values, chance in chances.items()}


@pytest.mark.parametrize("seed", range(24))
def test_the_chances_of_a_pattern_are_those_of_a_state_vector(seed):
    random, observables = np.random.default_rng(seed), 1 + seed % 2
    text = random_circuit(random, QUBITS, observables=observables)
    problem = problem_of(text, postselect="all")
    for faults in random_patterns(problem, random, 8):
        kept = {
            flips[-observables:]: chance
            for flips, chance in flips_by_state_vector(problem, text, faults).items()
            if not any(flips[:-observables])
        }
        truth = sum(kept.values()), sum(chance for flips, chance in kept.items() if any(flips))
        assert problem.space.test.kept_and_wrong(Patterns.of([faults]))[:, 0] == pytest.approx(truth, abs=1e-5)


class Parity:
    """Predicts from the detector that is not post-selected."""

    def decode_batch(self, syndromes):
        return syndromes >> 2 & 1


@pytest.mark.parametrize("seed", range(4))
def test_a_decoder_is_given_the_detectors_that_the_gates_fire(seed):
    random = np.random.default_rng(100 + seed)
    text = random_circuit(random, QUBITS)
    inputs = Inputs(parse_source(text, "circuit", is_dem=False), decoder=Parity())
    problem = build_problem(make_config({"postselect": "index:0"}), inputs)
    for faults in random_patterns(problem, random, 8):
        truth = np.zeros(3)
        for flips, chance in flips_by_state_vector(problem, text, faults).items():
            truth[2 if flips[0] else flips[2] ^ flips[3]] += chance
        counts = np.bincount(problem.space.test.verdicts(Patterns.of([faults] * 2000)), minlength=3)
        assert np.abs(counts - 2000 * truth).max() <= 4.5 * math.sqrt(2000 * (truth * (1 - truth)).max() + 1e-2)


def test_a_circuit_is_refused_just_if_a_state_vector_finds_it_random():
    seen = set()
    for seed in range(40):
        text = random_circuit(np.random.default_rng(seed), QUBITS, spoiled=True)
        seen.add(is_random := len(symptom_chances(text, QUBITS + 1)) > 1)
        if is_random:
            with pytest.raises(InputError, match=r"line \d+: (detector D|observable L)\d is not deterministic"):
                problem_of(text, postselect="all")
        else:
            problem_of(text, postselect="all")
    assert seen == {True, False}


def exact_rate(problem):
    """Over the distribution of all the symptoms and hits, which is convolved one location at a time."""
    table, rates = problem.space.table, problem.space.scaling.rates(problem.config.target)
    masks = [sum(1 << int(one) for one in row) for row in np.split(table.effects.indices, table.effects.indptr[1:-1])]
    states = {0: (1.0, ())}
    for location, rate in enumerate(rates):
        options = [(fault, rate * table.share[fault]) for fault in range(*table.first_fault[location : location + 2])]
        after = {mask: (chance * (1 - rate), faults) for mask, (chance, faults) in states.items()}
        for (mask, (chance, faults)), (fault, own) in itertools.product(states.items(), options):
            if chance * own > 1e-11:
                total, example = after.get(new := mask ^ masks[table.effect[fault]], (0, (*faults, fault)))
                after[new] = total + chance * own, example
        states = after
    chances, examples = zip(*states.values(), strict=True)
    kept, wrong = problem.space.test.kept_and_wrong(Patterns.of(examples)) @ chances
    return wrong / kept


@pytest.mark.parametrize("seed", range(4))
def test_the_rate_of_a_random_circuit_is_the_exact_one(seed):
    text = random_circuit(np.random.default_rng(seed), QUBITS, 0.004, observables=1 + seed % 2)
    problem = problem_of(text, postselect="all", seed=seed)
    summary = estimated(problem).summary
    assert (summary["estimator"], summary["converged"]) == ("t-gates", True)
    assert sigmas(summary, exact_rate(problem)) < 4


def test_distillation_has_its_exact_rate_on_every_rung():
    for rung in estimated(problem_of(distillation(1e-5), postselect="all")).summary["rungs"]:
        # From the weights of the Hamming code and of its dual.
        bias = 1 - 2e-5 * np.longdouble(rung["scale"])
        truth = (1 - 15 * bias**7 + 15 * bias**8 - bias**15) / (2 + 30 * bias**8)
        assert abs(rung["logical_error_rate"] / truth - 1) < 4 * rung["stderr"] / truth + 1e-18 / truth


def test_counting_agrees_with_the_estimator_where_x_errors_hit_the_gates():
    problem = problem_of(distillation(0.03, "DEPOLARIZE1"), postselect="all", rel_error=0.04)
    counted, grown = (estimated(problem, command=command).summary for command in ("mc", "run"))
    assert (counted["estimator"], grown["estimator"]) == ("monte-carlo", "t-gates")
    difference = counted["logical_error_rate"] - grown["logical_error_rate"]
    assert abs(difference) < 4 * math.hypot(counted["stderr"], grown["stderr"])


def written(tmp_path, text):
    (path := tmp_path / "gates.stim").write_text(text)
    return path


def test_prune_gives_the_lightest_sets_with_their_chances(tmp_path):
    result = call("prune", written(tmp_path, ECHO), "--postselect", "all", "--json", "--output", tmp_path / "out").json
    [core] = result["cores"]
    assert (core["weight"], core["failure_chance"], core["hits_t_gates"]) == (1, 0.5, [[4, 0]])


@pytest.mark.parametrize("gates", [("S[T]", "S_DAG[T:mine]"), ("I[R_Z(theta=0.25*pi)]", "I[R_Z(theta=-0.25*pi)]")])
def test_tagged_gates_are_read_only_with_their_flag(tmp_path, gates):
    path = written(tmp_path, ECHO.replace("T_DAG", gates[1]).replace("\nT ", f"\n{gates[0]} "))
    words = "run", path, "--postselect", "all", "--json", "--search-budget", 1000, "--output"
    assert sigmas(call(*words, tmp_path / "real", "--tagged-gates").json, 5e-4) < 4
    assert "--tagged-gates" in call(*words, tmp_path / "clifford", status=None).err


@pytest.mark.parametrize(
    ("gate", "said"),
    [
        ("R_Z(0.3) 0", "line 2: R_Z(0.3) is not a multiple of 0.25"),
        ("R_X(0.25) 0", "line 2: R_X is not supported"),
        ("CCZ 0 1 1", "line 2: CCZ takes plain qubits, in groups of 3"),
        ("T(0.1) 0", "line 2: T takes no argument"),
        ("T_DAG 0", "observable L0 is not deterministic"),
        ("T 0\nH 0", "line 2: a Z error on qubit 0 at this T gate becomes an X error at the one on line 5"),
    ],
)
def test_a_circuit_out_of_scope_is_refused_by_its_lines(tmp_path, gate, said):
    path = written(tmp_path, ECHO.replace("T 0", gate, 1))
    assert said in refusal("run", path, "--postselect", "all", "--output", tmp_path / "out")


def test_a_scaled_circuit_keeps_its_t_gates(tmp_path):
    assert "T 0\nX_ERROR(0.002) 0\nT_DAG 0" in call("circuit", written(tmp_path, ECHO), "--scale", 2).out


def test_a_named_decoder_corrects_what_the_gates_leave():
    """Two T gates make an S. An X between them is seen, but leaves the observable a fair coin."""
    text = "RX 0\nT 0\nCX 0 1\nX_ERROR(0.1) 0\nCX 0 1\nT 0\nMY 0\nM 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    for command in ("mc", "run"):
        assert sigmas(estimated(problem_of(text, rel_error=0.05), command=command).summary, 0.05) < 4


def test_a_decoder_that_gives_up_fails_the_shot_where_gates_discard_others():
    """An X between the gates discards half of its shots. The decoder's model cannot explain the other fault."""
    text = "RX 0\nT 0\nX_ERROR(0.2) 0\nT_DAG 0\nMX 0\nDETECTOR rec[-1]\nM(0.1) 1\nDETECTOR rec[-1]\nM 2\n"
    source, told = parse_source(f"{text}OBSERVABLE_INCLUDE(0) rec[-1]", "a", is_dem=False), "error(0.1) D0 L0"
    config = make_config({"decoder": "bposd", "postselect": "index:0", "rel_error": 0.03})
    problem = build_problem(config, Inputs(source, parse_source(told, "b", is_dem=True)))
    summary = estimated(problem, command="mc").summary
    assert sigmas(summary, 0.1) < 4
    assert abs(summary["discard_rate"] - 0.1) < 4 * summary["discard_rate_stderr"]
