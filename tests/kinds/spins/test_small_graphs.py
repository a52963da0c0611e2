"""The searches of small graphs: bounded variable elimination, short anneals, and lattice reduction."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.search import NEVER
from gpuanneal.kinds.spins.search import variable_elimination
from gpuanneal.kinds.spins.search.enumeration import enumerated
from gpuanneal.kinds.spins.search.squares import squares_of
from gpuanneal.kinds.spins.search.weighted_graph import graph_of, matrix_of
from gpuanneal.native.threads import Threads


def energy_of(graph, state):
    return -graph.weights @ state[graph.ends].prod(axis=1)


def market_split(rows, size, seed):
    random = np.random.default_rng(seed)
    a = random.integers(0, 100, (rows, size))
    b = a @ random.permutation(np.arange(size) % 2)
    return ga.Ising.from_qubo(a.T @ a - 2 * np.diag(b @ a), float(b @ b))


@pytest.mark.parametrize("widths", [(), (2,), (3, 6), (9,)])
def test_elimination_agrees_with_enumeration_at_any_width(widths, monkeypatch):
    monkeypatch.setattr(variable_elimination, "_WIDTHS", widths)
    monkeypatch.setattr(variable_elimination, "_ENTRIES_A_NODE", 1)
    random = np.random.default_rng(len(widths))
    for trial in range(40):
        size = random.integers(2, 23)
        weights = random.normal(size=(size, size)) if trial % 2 else random.choice([-1.0, 1.0], (size, size))
        weights *= random.random((size, size)) < random.uniform(0.1, 0.9)
        graph = graph_of(ga.Ising(np.triu(weights, 1), weights.diagonal()))
        found = variable_elimination.ground_state(graph, 1 << 25)
        assert energy_of(graph, found) == pytest.approx(energy_of(graph, enumerated(graph, Threads(1), NEVER)))


@pytest.mark.parametrize("degree", [4, 5, 6])
def test_elimination_of_regular_graphs_with_one_size_of_coupling_agrees_with_enumeration(degree, monkeypatch):
    monkeypatch.setattr(variable_elimination, "_WIDTHS", (3,))
    monkeypatch.setattr(variable_elimination, "_ENTRIES_A_NODE", 1)
    for glass in ga.spin_glass(22, 40, graph="regular", degree=degree, couplings="bimodal", seed=1):
        graph = graph_of(glass)
        found = variable_elimination.ground_state(graph, 1 << 25)
        assert energy_of(graph, found) == energy_of(graph, enumerated(graph, Threads(1), NEVER))


@pytest.mark.parametrize("couplings", ["gaussian", "bimodal"])
def test_bounded_proofs_of_cubic_glasses_agree_with_short_anneals(couplings, monkeypatch):
    glasses = ga.edwards_anderson(4, 20, couplings=couplings, seed=1)
    proven = ga.solve(glasses, seed=1)
    assert sum(answer.optimal for answer in proven.problems) >= 17
    monkeypatch.setattr(variable_elimination, "MOST_ENTRIES", 0)
    searched = ga.solve(glasses, seed=1)
    assert not any(answer.optimal for answer in searched.problems)
    assert proven.values == pytest.approx(searched.values)


@pytest.mark.parametrize("rank", [1, 4, 10])
def test_a_sum_of_squares_is_recovered_without_its_diagonal(rank):
    factor = np.random.default_rng(rank).normal(size=(rank, 31))
    gram = factor.T @ factor
    weights = np.diag(gram.diagonal()) - gram
    found = squares_of(weights)
    assert len(found) == rank
    np.testing.assert_allclose(found.T @ found * np.abs(weights).max(), gram, atol=1e-7)
    assert squares_of(-weights) is None


def test_a_glass_is_no_sum_of_few_squares():
    assert squares_of(matrix_of(graph_of(ga.spin_glass(30, graph="sk", seed=1)[0]), 30)) is None


def test_a_small_market_split_is_proven_and_not_taken_for_a_group():
    answer = ga.solve(market_split(4, 30, 0), seed=1).problems[0]
    assert answer.best == 0 and answer.optimal


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_market_split_is_solved_with_the_same_bits_on_any_threads(seed):
    one, two = (ga.solve(market_split(5, 40, seed), rounds=7, seed=1, threads=own).problems[0] for own in (1, 2))
    assert one.best == 0
    assert np.array_equal(one.run_values, two.run_values) and np.array_equal(one.state, two.state)
