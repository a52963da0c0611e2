"""The one tabu search, with each of its flips, against enumeration."""

import itertools

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel
from gpuanneal.kinds.polynomials.tabu_flips import polynomial_tabu_search
from gpuanneal.kinds.spins.search.tabu import dense_tabu_search

RUNNING = np.zeros(1, np.int32)


def all_states(size):
    return 1 - 2 * (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(np.int8)


def searched(search, size, abort=RUNNING):
    return search.best_of(200 * size * search.step_effort, 12 * size, 1, abort)


@pytest.mark.parametrize("size", [2, 3, 16, 17])
def test_the_ground_state_of_a_dense_graph_is_found(size):
    upper = np.triu(np.random.default_rng(size).normal(size=(size, size)), 1)
    states, found = all_states(size), searched(dense_tabu_search(upper + upper.T), size)
    assert found @ upper @ found == pytest.approx((states @ upper * states).sum(axis=1).max())


@pytest.mark.parametrize("make", [ga.Polynomial, ga.Polynomial.from_hubo], ids=["masks", "terms"])
@pytest.mark.parametrize("size", [3, 17])
def test_the_ground_state_of_a_polynomial_is_found(make, size):
    random = np.random.default_rng(size)
    keys = [*itertools.combinations(range(size), 3)][::7] + [(site,) for site in range(size)]
    problem = make({key: random.normal() for key in keys})
    found = searched(polynomial_tabu_search(PolynomialModel(problem), 1e-8), size)
    assert problem.core.values(found[None])[0] == pytest.approx(problem.core.values(all_states(size)).min())


def test_an_aborted_search_still_returns_spins():
    assert set(searched(dense_tabu_search(1 - np.eye(40)), 40, np.ones(1, np.int32)).tolist()) == {-1, 1}
