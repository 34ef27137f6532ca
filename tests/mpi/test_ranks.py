"""Run on three ranks by test_mpi.py. Each assertion is on what all ranks saw, so that they fail together."""

import functools
import itertools
import json

import numpy as np
import pytest
from known.crowds import Crowd, crowds
from known.knots import knots
from running import CASES, ECHO, SMALL, GivesUp, forced_tubes, numbers, run, write_config
from systems import problem_of, repetition_dem
from toy_estimator import Toy

from qecsplit.cli.main import main
from qecsplit.errors import RankFailure
from qecsplit.parallel.stopping import Stop
from qecsplit.parallel.team import Team
from qecsplit.runs.driver import drive
from qecsplit.sampling.sharing import Helpers

pytestmark = pytest.mark.mpi(min_size=3)


@pytest.fixture(scope="module")
def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture(scope="module")
def teams(world):
    """By size: a team of the first ranks, or None on the others."""
    parts = {size: world.Split(int(world.rank < size)) for size in (1, 2, 3)}
    return {size: Team(part) if world.rank < size else None for size, part in parts.items()}


@pytest.fixture
def folder(world, tmp_path):
    return Team(world).broadcast(tmp_path)


def from_all(world, value):
    team = Team(world)
    return team.broadcast(team.gather(value))


@pytest.mark.parametrize("case", CASES)
def test_numbers_do_not_depend_on_the_ranks(world, teams, folder, case):
    for size, team in teams.items():
        if team:
            run(folder / str(size), CASES[case], team)
    Team(world).any()
    assert numbers(folder / "1")["status"] == "finished"
    assert numbers(folder / "1") == numbers(folder / "2") == numbers(folder / "3")


def test_nor_do_those_of_a_cover(world, teams, folder):
    model = knots(np.random.default_rng(1), guessed=0.1, lines=6, ease=600)
    for size in (1, 3):
        if teams[size]:
            drive(model.problem, folder / str(size), teams[size], Stop())
        Team(world).any()
    assert "most failures at the target are drawn" in numbers(folder / "1")["choices"][-1]["reason"]
    assert numbers(folder / "1") == numbers(folder / "3")


def test_nor_do_those_of_tubes(world, teams, folder, monkeypatch):
    for size in (1, 3):
        if teams[size]:
            run(folder / str(size), forced_tubes(monkeypatch) | {"chains": 2, "max_passes": 1}, teams[size])
        Team(world).any()
    assert "tubes" in numbers(folder / "1")["choices"][-1]["reason"]
    assert numbers(folder / "1") == numbers(folder / "3")


def test_nor_do_those_of_a_pool(world, teams, folder):
    model = crowds([Crowd(groups=10, members=32, size=3, needs=1, p=1e-6)], linked=False)
    for size in (1, 3):
        if teams[size]:
            drive(model.problem, folder / str(size), teams[size], Stop())
        Team(world).any()
    assert numbers(folder / "1")["logical_error_rate"] > model.rate / 2
    assert numbers(folder / "1") == numbers(folder / "3")


def whose(test, rows):
    from mpi4py import MPI

    test.decodes += len(rows)
    return rows, np.full(len(rows), MPI.COMM_WORLD.rank)


@pytest.mark.parametrize(("rows", "faults", "ranks"), [(9, 1e6, 3), (2, 1e6, 2), (9, 1, 1)])
def test_the_others_do_shares_of_the_leaders_large_batches_and_it_counts_their_decodes(world, rows, faults, ranks):
    test = problem_of(repetition_dem([0.1] * 3), is_dem=True).space.test
    helpers, before = Helpers(Team(world), test, []), test.decodes
    done, by = helpers.led(lambda: helpers(functools.partial(whose, test), faults, np.arange(rows)))
    assert (done.tolist(), len(set(by))) == ([*range(rows)], ranks)
    assert from_all(world, test.decodes - before) == [rows, 0, 0]


def test_with_t_gates_only_the_checks_draws_depend_on_the_ranks(world, teams, folder):
    for size, team in teams.items():
        if team:
            run(folder / str(size), {"stim": ECHO, "postselect": ["all"], "chains": 7}, team)
    Team(world).any()
    results = [numbers(folder / str(size)) for size in teams]
    for result in results:
        result["checks"] = [(check["name"], check["outcome"]) for check in result["checks"]]
    assert results[0]["converged"]
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("case", ["several passes of paths", "several passes", "chains", "two bv chains", "mc"])
def test_a_run_resumes_on_other_ranks_after_one_gives_up_a_step(world, teams, folder, case):
    tries = 0
    for tries, size in enumerate(itertools.cycle([2, 3, 1]), 1):
        stop = GivesUp(3 * tries) if world.rank == tries % size else None
        if Team(world).broadcast(teams[size] and run(folder / "cut", CASES[case], teams[size], stop)):
            break
    run(folder / "whole", CASES[case], teams[3])
    assert tries > 1
    assert numbers(folder / "cut") == numbers(folder / "whole")


def test_a_new_estimator_gets_the_ranks_for_nothing(world, teams, folder, monkeypatch):
    monkeypatch.setattr("qecsplit.runs.state.ESTIMATORS", [Toy()])
    for size, team in teams.items():
        if team:
            run(folder / str(size), {"dem": repetition_dem([2e-3] * 5)}, team)
    Team(world).any()
    assert numbers(folder / "1")["converged"]
    assert numbers(folder / "1") == numbers(folder / "2") == numbers(folder / "3")


def test_collectives_carry_small_and_large_values(world):
    team = Team(world)
    small, large = team.sum(np.array([[1, world.rank]])), team.rows(team.share(20) / 2, 20)
    seen = (small.tolist(), large.tolist(), team.any(world.rank == 1, False))
    expected = ([[world.size, sum(range(world.size))]], (np.arange(20) / 2).tolist(), [True, False])
    assert from_all(world, seen) == [expected] * world.size


@pytest.mark.parametrize(
    "others_do",
    [
        lambda team: None,
        lambda team: team.sum(np.array([1])),
        lambda team: team.sum(np.ones(100)),
        lambda team: team.gather("text"),
        lambda team: team.broadcast("text"),
    ],
)
def test_an_error_on_one_rank_reaches_all_wherever_they_wait(world, others_do):
    team = Team(world)
    with pytest.raises(RankFailure, match=r"rank 1: KeyError: 'lost' \(test_ranks.py"), team.together():
        {}["lost"] if world.rank == 1 else others_do(team)


def command(world, capsys, *words):
    """Each rank's exit status, and all that was printed."""
    statuses = from_all(world, main(list(map(str, words))))
    output, errors = zip(*from_all(world, tuple(capsys.readouterr())), strict=True)
    return statuses, "".join(output), "".join(errors)


def config_in(world, folder, **settings):
    path = folder / "config.toml"
    return Team(world).broadcast(world.rank == 0 and write_config(path, SMALL | settings))


@pytest.mark.parametrize(("decoder", "status", "cause"), [("raises", 2, "division by zero"), ("exits", 2, "gave up")])
def test_a_failure_on_one_rank_ends_the_command_with_one_message(world, folder, capsys, decoder, status, cause):
    config = config_in(world, folder, decoder=decoder, custom_decoders="troubles:decoders")
    statuses, output, errors = command(world, capsys, "run", config, "--output", folder / "out")
    assert (statuses, output) == ([status] * world.size, "")
    assert errors.count("qecsplit:") == errors.count(cause) == 1


def test_a_signal_to_one_rank_stops_them_all(world, folder, capsys):
    config = config_in(world, folder, decoder="signals", custom_decoders="troubles:decoders")
    statuses, output, _ = command(world, capsys, "run", config, "--output", folder / "out", "--json")
    assert (statuses, json.loads(output)["status"]) == ([75] * world.size, "stopped")


def test_a_refusal_on_the_leader_is_said_once(world, folder, capsys):
    config = config_in(world, folder)
    statuses, _, errors = command(world, capsys, "run", config, "--output", config / "out")
    assert statuses == [2] * world.size
    assert errors.count("\n") == errors.count("cannot write to") == 1


def test_a_sweep_goes_past_a_bad_task_and_prints_one_object(world, folder, capsys):
    config = config_in(world, folder, decoder=["unheard-of", "pymatching"])
    statuses, output, errors = command(world, capsys, "run", config, "--output", folder / "out", "--json")
    assert statuses == [2] * world.size
    assert errors.count("unknown decoder") == 1
    assert [task["status"] for task in json.loads(output)["tasks"]] == ["finished"]
