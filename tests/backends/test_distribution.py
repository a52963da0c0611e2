"""The step against exact transition matrices, built here from the paper's formula in float64."""

import itertools

import numpy as np
import pytest
from scipy import stats

import gpuanneal as ga
from gpuanneal.backends import fixed
from gpuanneal.backends.reference.kmc import rate_terms
from tests.support import all_spins, dense_ising

BETAS = (0.3, 0.9, 0.6, 1.2, 0.8)
REPLICAS = 40_000


def jump_probabilities(deltas, beta, lam):
    exponents = -beta * np.asarray(deltas, float)
    heat_bath, boltzmann = -np.logaddexp(0, -exponents), exponents - exponents.max()
    tilted = boltzmann - np.logaddexp.reduce(boltzmann) + (np.log(lam) if lam else -np.inf)
    rates = np.logaddexp(heat_bath, tilted)
    return np.exp(rates - np.logaddexp.reduce(rates))


def transition_matrix(values, moves, beta, lam, stay):
    """`moves[k][state]` lists the equally likely results of candidate k."""
    matrix = np.zeros((len(values), len(values)))
    for state in range(len(values)):
        lists = list(itertools.product(*(candidate[state] for candidate in moves)))
        for listed in lists:
            targets = [*listed, *[state] * stay]
            np.add.at(
                matrix[state], targets, jump_probabilities(values[targets] - values[state], beta, lam) / len(lists)
            )
    return matrix


def p_value(counts, probabilities):
    expected = probabilities * counts.sum()
    if counts[expected == 0].any():
        return 0.0
    common = expected >= 5
    observed, expected = (np.append(side[common], side[~common].sum()) for side in (counts, expected))
    return stats.chi2.sf(((observed - expected) ** 2 / np.maximum(expected, 1)).sum(), len(observed) - 1)


def spin_p_value(method, lam, stay, betas=BETAS):
    problem, states = dense_ising(4, seed=3, scale=0.6), all_spins(4)
    flips = [[state ^ 1 << site for site in range(4)] for state in range(16)]
    exact = np.eye(16)[5]
    for beta in BETAS:
        exact = exact @ transition_matrix(problem.value(states), [flips] * 3, beta, lam, stay)
    options = {"steps": len(betas), "schedule": betas, "start": states[5], "polish": False, "backend": "cpu"}
    final = ga.anneal(problem, method, replicas=REPLICAS, seed=7, **options).final_states
    return p_value(np.bincount((final > 0) @ [8, 4, 2, 1], minlength=16), exact)


@pytest.mark.parametrize("stay", [True, False])
@pytest.mark.parametrize("lam", [0, 1, 1000])
def test_spins_follow_the_exact_transition_matrix(lam, stay):
    assert spin_p_value(ga.KMC(lam, 3, stay), lam, stay) > 1e-3


@pytest.mark.parametrize(
    ("method", "betas"),
    [
        (ga.KMC(3, 3), BETAS),
        (ga.KMC(1, 4), BETAS),
        (ga.KMC(1, 3, stay=False), BETAS),
        (ga.KMC(1, 3), np.multiply(BETAS, 1.1)),
    ],
)
def test_a_biased_sampler_fails_that_test(method, betas):
    assert spin_p_value(method, 1, True, betas) < 1e-6


@pytest.mark.parametrize(("lam", "stay"), [(0, True), (1, False), (1000, True)])
def test_the_papers_tour_moves_follow_the_exact_transition_matrix(lam, stay):
    def edges(tour):
        return frozenset(frozenset(pair) for pair in zip(tour, np.roll(tour, 1).tolist(), strict=True))

    size, cities = 5, ga.random_map(5, seed=2)
    tours = list({edges((0, *rest)): (0, *rest) for rest in itertools.permutations(range(1, size))}.values())
    number = {edges(tour): index for index, tour in enumerate(tours)}
    turns = [[tour[i:] + tour[:i] for i in range(size)] for tour in tours]
    kinds = [
        [[(t[j], *t[1:j], t[0], *t[j + 1 :]) for t in turned for j in range(1, size)] for turned in turns],
        [[t[:j][::-1] + t[j:] for t in turned for j in range(2, size - 1)] for turned in turns],
        [
            [t[i:j] + t[:i] + t[j:] for t in turned for i, j in itertools.combinations(range(1, size), 2)]
            for turned in turns
        ],
    ]
    moves = [[[number[edges(tour)] for tour in results] for results in kind] for kind in kinds]
    moves = [[sorted(results)[:: np.gcd.reduce(np.bincount(results))] for results in kind] for kind in moves]
    step = transition_matrix(cities.value(tours), moves, 3.0, lam, stay)
    method = ga.KMC(lam, stay=stay, swaps=1, reversals=1, transports=1)
    final = ga.anneal(
        cities, method, replicas=10_000, steps=2, schedule=3.0, start=tours[0], seed=1, backend="cpu"
    ).final_states
    counts = np.bincount([number[edges(tour)] for tour in final.tolist()], minlength=len(tours))
    assert p_value(counts, (step @ step)[0]) > 1e-3
    assert p_value(counts, step[0]) < 1e-6


@pytest.mark.parametrize("stay", [True, False])
@pytest.mark.parametrize("lam", [0, 1e-4, 1, 1000, 1e300])
@pytest.mark.parametrize("beta", [0, 1e-300, 1e-3, 0.05, 1, 30, 1e6])
def test_integer_weights_give_the_papers_probabilities_in_deep_minima_and_on_steep_slopes(beta, lam, stay):
    step, scaled_beta = ga.KMC(lam, 6, stay).step_settings(), fixed.scaled_betas(np.array(beta), 20)
    for deltas in ([-3, 0, 1, 2, 5, 40], [200, 200, 201, 203, 300, 500], [-500, -499, -30, -1, 0, 2], [0] * 6):
        heat_bath, total, boltzmann = rate_terms(np.array(deltas) << 20, scaled_beta, step)
        share = float(total) / (float(total) + step.lam)
        ours = share * heat_bath / heat_bath.sum() + (1 - share) * boltzmann / boltzmann.sum()
        assert ours == pytest.approx(jump_probabilities(deltas + [0] * stay, beta, lam), abs=1e-5)
        assert total <= step.most_heat_bath


def test_starting_spins_and_paper_tours_are_uniform():
    spins = ga.anneal(ga.Ising({}, np.zeros(4)), steps=0, replicas=8000, seed=1, backend="cpu").final_states
    assert p_value(np.bincount((spins > 0) @ [8, 4, 2, 1]), np.full(16, 1 / 16)) > 1e-3
    tours = ga.anneal(
        ga.random_map(4), ga.KMC(moves="paper"), steps=0, replicas=8000, seed=1, backend="cpu"
    ).final_states
    assert p_value(np.unique(tours, axis=0, return_counts=True)[1], np.full(24, 1 / 24)) > 1e-3
