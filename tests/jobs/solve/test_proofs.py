"""Scaling or shifting a model changes no answer, proof or bound. The expected values come from enumeration."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.jobs.solve import mip
from gpuanneal.problems.precision import common_divisors

pytestmark = pytest.mark.filterwarnings("ignore:.*no feasible state", "ignore:.*too small beside")


class Plain(NamedTuple):
    """A model in plain units, over the whole numbers from 0 to `most`."""

    costs: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    most: int

    def value(self, states):
        sums = states @ self.rows.T
        excess = np.maximum(np.maximum(self.lower - sums, sums - self.upper), 0)
        return states @ self.costs + (np.where(excess > 1e-9, self.weights, 0) * excess).sum(axis=-1)

    def optimum(self):
        return self.value(np.indices([self.most + 1] * len(self.costs)).reshape(len(self.costs), -1).T).min()

    def changed(self, scale=1.0, offset=0.0, row_scales=1.0, origin=0):
        """The same model in other units, whose state is `origin` more than a plain one."""
        moved = self.rows.sum(axis=1) * origin
        row_scales = np.broadcast_to(row_scales, len(moved))
        return ga.Constrained(
            self.costs * scale,
            rows=self.rows * row_scales[:, None],
            lower=(self.lower + moved) * row_scales,
            upper=(self.upper + moved) * row_scales,
            weights=self.weights * abs(scale) / row_scales,
            bounds=(origin, origin + self.most),
            offset=offset,
            maximize=scale < 0,
        )


FAMILIES = ("whole", "real costs", "soft", "equation", "near ties", "large costs", "prohibitive", "infeasible")


def plain_model(family, seed):
    random = np.random.default_rng(seed)
    size, most = (12, 1) if seed % 2 else (6, 3)
    rows = random.integers(5, 30, (3, size))
    costs = -1.0 * (rows.sum(axis=0) + random.integers(0, 10, size))
    if family == "near ties":
        rows = rows * 10**6 + random.integers(0, 4, rows.shape)
    if family == "large costs":
        rows[0], costs = 1, costs - 1e9
    planted = random.integers(0, most + 1, size)
    lower, upper, weights = np.full(3, -np.inf), 1.0 * rows @ planted, np.full(3, np.inf)
    if family == "real costs":
        costs += random.random(size)
    if family == "soft":
        lower[0], weights[:2] = upper[0], (2, 1.5)
    if family in ("equation", "large costs"):
        lower[0] = upper[0]
    if family == "prohibitive":
        costs[planted.argmin()] = 1e10
    if family == "infeasible":  # No sum of even numbers is odd.
        rows[0] *= 2
        lower[0] = upper[0] = rows[0] @ planted + 1
    return Plain(costs, rows, lower, upper, weights, most)


IRRATIONAL = np.pi * 1e-30
CHANGES = [
    {},
    {"offset": 1e12},
    {"scale": 1e-9},
    {"scale": -1e7, "offset": -1e15},
    {"scale": IRRATIONAL},
    {"row_scales": 1e-11},
    {"row_scales": [1e9, 2.0**-50, 0.1]},
    {"origin": 10**6},
    {"scale": -1e-5, "offset": 1e3, "row_scales": 1e-3, "origin": -1000},
]


@pytest.fixture
def only_highs(monkeypatch, no_proofs):
    """The rounds find nothing, so that they cannot hide a false proof."""
    strategy = "gpuanneal.kinds.constrained.search.contest.ContestStrategy"
    monkeypatch.setattr(f"{strategy}.run", lambda self, *_: self._search.found.state)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES)
def test_scaling_or_shifting_a_linear_model_changes_no_answer_proof_or_bound(family, seed, only_highs):
    plain = plain_model(family, seed)
    optimum = plain.optimum()
    for change in CHANGES:
        found = ga.solve(plain.changed(**change), rounds=1, seed=seed, threads=1).problems[0]
        # Costs with no common divisor that agree to nine digits are too close for floats to prove anything.
        is_provable = family != "large costs" or change.get("scale") != IRRATIONAL
        assert found.feasible == np.isfinite(optimum) and (found._is_proven or not is_provable), change
        if found.feasible:
            assert plain.value(found.state - change.get("origin", 0)) == pytest.approx(optimum, abs=1e-9, rel=0), change
            assert found.bound == found.best if found.optimal else found.bound < found.best


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_the_bound_of_an_unfinished_tree_holds_in_any_units(change, only_highs, monkeypatch):
    monkeypatch.setattr(mip, "_MOST_NODES", 1)
    monkeypatch.setattr(mip, "_FEWEST_NODES", 1)
    random = np.random.default_rng(1)
    rows = random.integers(100, 1000, (3, 18))
    costs = -1.0 * (rows.sum(axis=0) + random.integers(0, 50, 18))
    plain = Plain(costs, rows, np.full(3, -np.inf), rows.sum(axis=1) // 2, np.full(3, np.inf), 1)
    found = ga.solve(plain.changed(**change), rounds=1, seed=1, threads=1).problems[0]
    bound = (found.bound - change.get("offset", 0)) / change.get("scale", 1) - costs.sum() * change.get("origin", 0)
    assert not found.optimal and 1.1 * plain.optimum() < bound < plain.optimum()


def test_tiny_rows_over_wide_variables_are_feasible(only_highs):
    sums = [0.044, 0.039]
    rows = np.array([[2, 3, 7], [5, 1, 3]])
    model = ga.Constrained([3, 5, 4], rows=rows * 1e-10, lower=sums, upper=sums, bounds=(0, 1e8))
    found = ga.solve(model, rounds=1, seed=1, threads=1).problems[0]
    # The solutions are (5e7, 2e7, 4e7) + k (2, 29, -13), and the least k that keeps y from being negative is cheapest.
    assert found.optimal and np.array_equal(found.state, [5e7, 2e7, 4e7] - 20_000_000 // 29 * np.array([2, 29, -13]))


def test_highs_proves_nothing_where_a_row_rounds_by_more_than_its_tolerance(only_highs):
    random = np.random.default_rng(220)  # HiGHS 1.16 calls this model infeasible.
    most, largest = int(10 ** random.uniform(5, 9)), 10 ** random.choice([1, 1, 2, 3])
    rows = random.integers(1, largest, (2, 3)) * random.choice([-1, 1, 1], (2, 3))
    planted = random.integers(0, most, 3)
    sums = rows @ planted
    model = ga.Constrained(random.integers(1, 10, 3), rows=rows, lower=sums, upper=sums, bounds=(0, most))
    found = ga.solve(model, rounds=1, seed=0, threads=1).problems[0]
    assert not model.broken_rows(planted) and not found._is_proven and found.bound is None
    loose = ga.Constrained([7, 11], rows=[[30, 50]], lower=1010, bounds=(0, 10**9))
    assert ga.solve(loose, rounds=1, seed=1, threads=1).problems[0].bound == 2 * 7 + 19 * 11


def with_offset(kind, scale, offset):
    """A small problem with whole coefficients times `scale`, and all its states."""
    random = np.random.default_rng(3)
    pairs = np.triu(random.integers(-9, 10, (12, 12)), 1) * scale
    bits = np.indices([2] * 12).reshape(12, -1).T
    if kind == "qubo":
        return ga.Ising.from_qubo(pairs, offset), bits
    if kind == "constrained":
        return ga.Constrained(pairs[0], pairs, rows=[np.arange(12)], upper=30, offset=offset), bits
    terms = {(a, b, (a + b) % 5 + 7): pairs[a, b] for a, b in itertools.combinations(range(7), 2)}
    return ga.Polynomial({**terms, (): offset}), 2 * bits - 1


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e18), (1e-9, 1e9), (1e12, -1e15)])
@pytest.mark.parametrize("kind", ["qubo", "constrained", "polynomial"])
def test_a_constant_hides_no_better_state_from_an_exact_method(kind, scale, offset):
    plain, states = with_offset(kind, 1, 0)
    found = ga.solve(with_offset(kind, scale, offset)[0], seed=1, threads=1).problems[0]
    assert found.optimal and plain.value(found.state) == plain.value(states).min()


@pytest.mark.parametrize(("scale", "offset"), [(1, 2e15), (2.0**-20, 1e9), (0.1, 0)])
def test_a_constant_neither_reaches_a_target_nor_makes_a_tie(scale, offset):
    problem, states = with_offset("qubo", scale, offset)
    plain = with_offset("qubo", 1, 0)[0]
    optimum = plain.value(states).min()
    for below, ending in ((0, "target"), (1, "finished")):
        target = offset + scale * (optimum - below)
        assert ga.solve(problem, target=target, seed=1, threads=1).stopped == ending
        assert ga.anneal(problem, target=target, replicas=16, seed=1, threads=1).stopped == ending
    short = ga.anneal(problem, replicas=64, steps=3, seed=1, threads=1)
    values = plain.value(short.problems[0].best_states)
    assert f" {np.count_nonzero(values == values.min())}/64" in short.summary()
    first, second = (
        ga.compare(each, ["kmc"], replicas=64, steps=[3], seed=1, threads=1).per_problem["kmc"].success
        for each in (with_offset("qubo", scale, 0)[0], problem)
    )
    assert 0 < first[0, 0] == second[0, 0] < 1


def test_sums_that_round_away_the_small_terms_prove_nothing():
    # Unequal penalties, which cancel in every state that keeps each pair of bits alike.
    outcomes = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        q = np.triu(random.normal(size=(12, 12)))
        for first, penalty in zip(range(0, 12, 2), 2.0**51 * random.integers(2**10, 2**12, 6) / 2**10, strict=True):
            q[first : first + 2, first : first + 2] += penalty * np.array([[1, -2], [0, 1]])
        problem = ga.Ising.from_qubo(q)
        found = ga.solve(problem, rounds=1, seed=1, threads=1).problems[0]
        outcomes.append((found.optimal, found.best == problem.value(np.indices([2] * 12).reshape(12, -1).T).min()))
    assert (True, False) not in outcomes


def test_a_very_long_road_rounds_nothing_away_from_a_route_with_fixed_edges():
    for seed in range(8):
        random = np.random.default_rng(seed)
        distances = 1 + 1e-4 * random.random((7, 7))
        distances[2, 5] = 9e10
        route = ga.TSP.from_matrix(distances * (1 - np.eye(7))).route(open=True, first=0, last=6)
        routes = [(0, *middle, 6) for middle in itertools.permutations(range(1, 6))]
        found = ga.solve(route, seed=1, threads=1).problems[0]
        assert found.optimal and found.best == route.value(routes).min()


def test_divisors_are_found_in_any_units():
    groups = [[12, -18], [], [0.15, 0.1 + 0.3], [3 * 2.0**-70, 2.0**-69], [68e-7, 47e-7], [1, np.pi], [2.0**60, 1]]
    starts = np.cumsum([0, *map(len, groups)])
    found = common_divisors(np.array([*itertools.chain(*groups)]), starts)
    assert found == pytest.approx([6, 0, 0.05, 2.0**-70, 1e-7, 0, 1], rel=1e-15, abs=0)
