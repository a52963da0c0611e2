"""`solve` on small, hard problems."""

import numpy as np
import pytest

import gpuanneal as ga
from bench.polynomials import sequences
from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel
from gpuanneal.kinds.spins.search.one_hot import with_groups


def test_sequences_and_parity_checks_are_solved():
    assert ga.solve(sequences(20), seed=1).problems[0].best == 26
    assert ga.solve(ga.planted("xorsat", 40, seed=1), seed=1).problems[0].gap == 0


@pytest.mark.parametrize(("size", "is_binary"), [(64, False), (33, False), (65, False), (40, True)])
def test_tabu_search_alone_finds_a_planted_state(size, is_binary, monkeypatch):
    monkeypatch.setattr(
        "gpuanneal.kinds.spins.search.race.Race.run", lambda race, effort, seed: race._runners[0](effort, seed, 1)[0]
    )
    monkeypatch.setattr(PolynomialModel, "polished", lambda _, states, abort: states)
    planted = np.random.default_rng(size).choice([-1, 1], size)
    keys = [*ga.p_spin(size, degree=6, seed=1)[0].terms, *((site,) for site in range(size))]
    terms = {key: -float(planted[list(key)].min() if is_binary else planted[list(key)].prod()) for key in keys}
    problem = ga.Polynomial.from_hubo(terms) if is_binary else ga.Polynomial(terms)
    lowest = problem.value(problem.core.external(planted))
    assert ga.solve(problem, rounds=1, seed=1).problems[0].run_values[0] == lowest


def test_a_hard_glass_that_is_small_enough_ends_with_a_proof():
    found = ga.solve(ga.planted("wishart", 28, 4, alpha=0.15, seed=1), rounds=5, seed=1)
    assert all(own.optimal and abs(own.gap) < 1e-12 for own in found.problems)


def test_the_race_has_the_same_bits_on_any_threads():
    glass = ga.planted("wishart", 36, alpha=0.15, seed=1)[0]
    one, two = (ga.solve(glass, rounds=7, seed=1, threads=threads) for threads in (1, 2))
    assert one.problems[0].run_values.tolist() == two.problems[0].run_values.tolist() and one.evaluations > 0


def test_with_no_limit_the_effort_is_bounded_and_disagreement_is_told(monkeypatch):
    monkeypatch.setattr("gpuanneal.jobs.solve.rounds._DEFAULT_EFFORT", (0, 0, 4))
    found = ga.solve(ga.planted("wishart", 60, alpha=0.1, seed=1), seed=1)
    assert len(found.problems[0].run_values) == 4 and "did not agree" in found.summary()


@pytest.mark.parametrize("count", [2, 15, 27])
def test_a_penalty_for_choosing_some_is_recognised(count):
    costs = np.triu(np.random.default_rng(1).integers(-3, 4, (30, 30)))
    grouped = with_groups(ga.Ising.from_qubo(costs + 200 * (np.ones((30, 30)) - 2 * count * np.eye(30))))
    assert grouped.core.rows.lower.tolist() == [count] and np.abs(grouped.core.pairs.values).max() <= 3


def test_a_balanced_partition(data):
    assert ga.solve(ga.read(data.parent / "cases" / "halves100.qubo"), seed=1).problems[0].best == -199841
