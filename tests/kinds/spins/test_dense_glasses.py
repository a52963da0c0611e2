"""The search of dense glasses on a matrix of narrow integers."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.spins.search.dense_glasses import as_dense_glass
from gpuanneal.kinds.spins.search.dense_matrix import dense_matrix
from gpuanneal.kinds.spins.search.dense_walks import Walker
from tests.support import solution_bits

SIZE = 270  # It leaves the last panel partly empty.
RANDOM = np.random.default_rng(1)
NORMAL = np.triu(RANDOM.normal(size=(SIZE, SIZE)), 1)
GLASSES = {
    "signs": ga.Ising(np.sign(NORMAL)),
    "gaussian": ga.Ising(NORMAL, RANDOM.normal(size=SIZE)),
    "unweighted cut": ga.Ising.from_maxcut((NORMAL > 0) * 1.0),
    "qubo": ga.Ising.from_qubo(np.triu(RANDOM.integers(-100, 101, (SIZE, SIZE))), maximize=True),
    "pinned": ga.Ising(NORMAL, {0: 1e30, 1: -1e30}),
}
NUMBERS = RANDOM.random(SIZE)
OTHERS = {
    "ferromagnet": ga.Ising(np.triu(np.ones((SIZE, SIZE)), 1)),
    "partition": ga.Ising(-np.triu(np.outer(NUMBERS, NUMBERS), 1)),
    "independent set": ga.Ising.from_qubo(2.0 * (NORMAL > 0) - np.eye(SIZE)),
    "power law": ga.Ising(NORMAL / np.maximum(np.arange(SIZE) - np.arange(SIZE)[:, None], 1) ** 2.5),
    "heavy penalty": ga.Ising(NORMAL - 1000 * np.triu(np.ones((SIZE, SIZE)), 1)),
    "sparse": ga.Ising(NORMAL * (NORMAL > 1.5)),
}


def signed_values_of_flips(problem, state):
    spins = problem.core.internal("state", state)[0]
    return problem.core.sign * problem.core.values((spins * (1 - 2 * np.eye(problem.size))).astype(np.int8))


@pytest.mark.parametrize(("largest", "dtype"), [(1, np.int8), (127, np.int8), (2047, np.int16)])
def test_a_walker_keeps_the_local_fields_of_whole_couplings_exactly(largest, dtype):
    # Nearly all couplings are at the limit, so a sum of too many rows would overflow.
    couplings = np.triu(np.where(NORMAL > 2, -1, largest), 1)
    matrix = dense_matrix(ga.Ising(couplings, 3))
    assert matrix.is_exact and matrix.panels.dtype == dtype
    unit = matrix.panels.max() // largest
    for start in (None, np.ones(SIZE, np.int8)):
        walker = Walker(matrix, 1, start)
        for cool in (walker.bifurcate, walker.anneal):
            cool(0.0, 0.5, 10)
            spins = walker.spins.astype(int)
            assert (walker.stabilities == unit * spins * ((couplings + couplings.T) @ spins + 3)).all()
            assert walker.energy == -unit * (spins @ couplings @ spins + 3 * spins.sum())


def test_only_glasses_are_walked_and_a_large_mean_rules_out_bifurcation():
    assert [name for name, problem in OTHERS.items() if as_dense_glass(problem)] == []
    assert as_dense_glass(GLASSES["signs"]).bifurcates and as_dense_glass(GLASSES["gaussian"]).bifurcates
    assert not as_dense_glass(GLASSES["unweighted cut"]).bifurcates
    for mean, bifurcates in ((-2, True), (-4, False), (1.1, True)):
        assert as_dense_glass(ga.Ising(np.triu(NORMAL + mean / SIZE**0.5, 1))).bifurcates == bifurcates


@pytest.mark.parametrize("name", ["signs", "gaussian", "unweighted cut", "qubo"])
def test_it_does_as_well_as_long_anneals(name):
    problem = GLASSES[name]
    annealed = ga.anneal(problem, "metropolis", replicas=16, steps=3000, seed=1, backend="cpu").problems[0]
    found = ga.solve(problem, seed=1).problems[0]
    assert problem.value(found.state) == found.best == pytest.approx(annealed.best, rel=1e-3)
    assert problem.core.sign * (found.best - annealed.best) <= 0 and found.hits == 3


def test_prohibitive_fields_hide_no_couplings():
    found = ga.solve(GLASSES["pinned"], rounds=2, seed=1).problems[0]
    assert found.state[:2].tolist() == [1, -1] and ga.Ising(NORMAL).value(found.state) < -0.7 * SIZE**1.5


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"rounds": 1}], ids=str)
def test_the_answer_is_a_local_minimum_of_the_exact_couplings(options):
    problem = ga.spin_glass(1100, graph="sk", seed=1)[0]
    assert dense_matrix(problem).panels.dtype == np.int8
    found = ga.solve(problem, seed=1, **options).problems[0]
    assert signed_values_of_flips(problem, found.state).min() > found.best


@pytest.mark.parametrize("name", ["gaussian", "unweighted cut"])
def test_the_bits_depend_on_neither_the_threads_nor_the_backend(name):
    runs = [
        ga.solve(GLASSES[name], rounds=3, keep=4, seed=1, threads=threads, backend=backend)
        for threads, backend in ((1, "cpu"), (3, "cpu"), (2, "reference"))
    ]
    assert solution_bits(runs[0]) == solution_bits(runs[1]) == solution_bits(runs[2])
    assert len(runs[0].problems[0].best_states) == 4


def test_recombining_improves_short_anneals():
    problem = GLASSES["gaussian"]
    annealed = ga.anneal(problem, "metropolis", replicas=8, steps=5, seed=1, backend="cpu")
    assert ga.recombine(annealed, problem).problems[0].best < annealed.problems[0].best


def test_a_target_ends_the_search_at_the_same_walk_on_any_number_of_threads():
    glass = ga.spin_glass(600, graph="sk", seed=1)[0]
    target = 0.999 * ga.solve(glass, rounds=1, seed=1).values[0]
    for seed in range(4):
        one, many = (ga.solve(glass, target=target, seed=seed, threads=threads).problems[0] for threads in (1, 7))
        assert one.stopped == "target" and np.array_equal(one.state, many.state)
