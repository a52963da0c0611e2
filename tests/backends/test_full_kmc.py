"""Full KMC against the master equation."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

import gpuanneal as ga
from gpuanneal.backends.reference.philox import Stream
from gpuanneal.kinds.tours.reference import TourReplica
from gpuanneal.kinds.tours.tour_model import TourModel
from gpuanneal.theory import MasterEquation
from tests.backends.test_distribution import p_value
from tests.support import bits, dense_ising

PROBLEM, BETA = dense_ising(3, seed=2, scale=0.7), 0.9
SYSTEM = MasterEquation.from_ising(PROBLEM, BETA)


def histories(method, replicas, steps):
    """Each replica's states, known by their energies, and the times at which they began. All start in state 5."""
    options = {"schedule": BETA, "start": [1, -1, 1], "trace": True, "polish": False, "seed": 3, "backend": "cpu"}
    result = ga.anneal(PROBLEM, method, replicas=replicas, steps=steps, **options).problems[0]
    return np.abs(result.trace[..., None] - SYSTEM.energies).argmin(axis=-1), result.trace_times


@pytest.mark.parametrize(("lam", "stay"), [(0, False), (0, True), (2, False)])
@pytest.mark.parametrize("time", [0.2, 1.0])
def test_the_ensemble_follows_the_master_equation_in_time(lam, stay, time):
    states, times = histories(ga.FullKMC(lam, stay=stay), 20_000, 25)
    assert times[:, -1].min() > time
    counts = np.bincount(states[np.arange(len(states)), (times <= time).sum(axis=1) - 1], minlength=8)
    assert p_value(counts, SYSTEM.evolve(5, time, lam, "local")) > 1e-3
    assert p_value(counts, SYSTEM.evolve(5, 1.25 * time, lam, "local")) < 1e-3


def test_time_averages_are_boltzmann_and_averages_over_steps_are_not():
    options = {"replicas": 64, "steps": 50_000, "schedule": BETA, "trace": True, "seed": 1, "backend": "cpu"}
    result, exact = ga.anneal(PROBLEM, ga.FullKMC(0), **options).problems[0], SYSTEM.equilibrium @ SYSTEM.energies
    assert abs(result.time_averages.mean() - exact) < 4 * stats.sem(result.time_averages) < 0.005
    assert abs(result.trace[:, 1:].mean() - exact) > 0.1


def test_the_measured_rates_show_the_papers_tilted_balance_ratio():
    lam, (states, times) = 3.0, histories(ga.FullKMC(3.0), 4000, 200)
    counts = np.bincount((8 * states[:, 1:] + states[:, :-1]).ravel(), minlength=64).reshape(8, 8)
    rates = counts / np.bincount(states[:, :-1].ravel(), np.diff(times).ravel())
    c, a = np.nonzero(counts)
    factors = np.exp(-BETA * SYSTEM.energies)
    local, both = factors[np.arange(8)[:, None] ^ [1, 2, 4]].sum(axis=1), factors[a] + factors[c]
    ratio = factors[c] / factors[a] * local[c] / local[a] * (local[a] + lam * both) / (local[c] + lam * both)
    noise = np.sqrt(1 / counts[c, a] + 1 / counts[a, c])
    assert len(c) == 24 and (np.abs(np.log(rates[c, a] / rates[a, c] / ratio)) < 4 * noise).all()
    assert (np.abs(np.log(rates[c, a] / rates[a, c] * factors[a] / factors[c])) > 20 * noise).any()


@pytest.mark.parametrize("beta", [1, 15, 40])
def test_a_deep_minimum_lasts_as_long_as_its_rate_says(beta):
    options = {"replicas": 2000, "steps": 1, "schedule": beta, "start": [1], "seed": 1, "backend": "cpu"}
    times = ga.anneal(ga.Ising({}, [1.0]), ga.FullKMC(0), **options).problems[0].times
    assert stats.kstest(times / (1 + np.exp(2.0 * beta)), "expon").pvalue > 1e-3


@pytest.mark.parametrize("size", [4, 7, 8])
def test_every_swap_is_a_candidate_once_and_the_rest_are_as_asked(size):
    model = TourModel(ga.random_map(size, seed=1), True)
    step = ga.FullKMC(reversals=2, transports=3).step_for(model)
    moves = TourReplica(model, np.arange(size), Stream(1, 2, 3, 4), step).candidates(0)[0]
    pairs = sorted(tuple(sorted((move.start, (move.start + move.first) % size))) for move in moves[:-5])
    assert pairs == list(itertools.combinations(range(size), 2))
    assert [move.second > 0 for move in moves[-5:]] == [False, False, True, True, True]


def test_a_whole_run_of_mixed_problems(backend):
    problems = [dense_ising(5), ga.random_map(6, seed=1), dense_ising(6), ga.Ising({}), ga.random_map(3, seed=1)]
    runs = [
        ga.anneal(problems, "full-kmc", replicas=3, steps=20, trace=[3, 99], seed=1, backend=b)
        for b in ("reference", backend)
    ]
    assert bits(runs[0]) == bits(runs[1]) and runs[0].evaluations == 3 * 20 * (5 + 15 + 32 + 6)
    assert runs[0].problems[0].trace_steps.tolist() == [0, 3]


def test_the_command_and_its_limits(run):
    document = json.loads(
        run("anneal tiny.tsp --method full-kmc --moves paper --lam 0 --candidates 0 --replicas 2 --json")[1]
    )
    assert document["problems"][0]["best"] == 40 and min(document["problems"][0]["times"]) > 0
    assert "every neighbour" in run("anneal --glass 3 --method full-kmc --stay")[1]
    for line, cause in (
        ("anneal --cities 1500", "1,124,282 candidates a step"),
        ("anneal tiny.tsp --swaps 3", "--swaps goes with kmc"),
        ("anneal tiny.tsp --candidates 1 --reversals 2", "add up to 2, but candidates is 1"),
        ("average --glass 3 --temperatures 1", "its own time"),
    ):
        status, _, err = run(f"{line} --method full-kmc")
        assert status == 2 and cause in err
