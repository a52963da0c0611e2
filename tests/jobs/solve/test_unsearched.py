"""A state that only stands in for an answer is never one, however little time there is."""

import itertools
import threading
import time

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import stopwatch
from gpuanneal.jobs.anneal.observer import AnnealObserver
from gpuanneal.jobs.solve import rounds
from gpuanneal.jobs.solve.search_state import SearchState
from gpuanneal.kinds.tours.search import first_tour, small_maps
from gpuanneal.storage import archive
from tests.support import dense_ising, time_rounds

pytestmark = pytest.mark.filterwarnings("ignore:the total time limit left")

RANDOM = np.random.default_rng(1)
POINTS = RANDOM.random((6, 40, 2))
MAPS = ga.TSP.from_batch(POINTS)
GLASS = ga.edwards_anderson(6, field=0.3, seed=1)[0]
ONE_WAY = RANDOM.random((40, 40))
WEIGHTS = RANDOM.integers(1, 50, 60)
PROBLEMS = {
    "lattice": GLASS,
    "dense": dense_ising(150),
    "qubo": ga.Ising.from_qubo(np.triu(RANDOM.normal(size=(60, 60)))),
    "cut": ga.Ising.from_maxcut(np.triu(RANDOM.random((60, 60)) < 0.2, 1).astype(float)),
    "polynomial": ga.p_spin(60, degree=4, seed=1)[0],
    "knapsack": ga.Constrained(-RANDOM.integers(1, 50, 60), rows=[WEIGHTS], upper=400),
    "small map": MAPS[0],
    "map": ga.random_map(320, seed=1),
    "matrix": ga.TSP.from_matrix(ONE_WAY + ONE_WAY.T),
    "path": MAPS[1].route(open=True),
}


def is_local_minimum(problem, state):
    """Whether no flip, or no reversal of a stretch, improves on a state."""
    if isinstance(problem, ga.TSP):
        stretches = itertools.combinations(range(1, len(state)), 2)
        near = np.array([[*state[:i], *state[i : j + 1][::-1], *state[j + 1 :]] for i, j in stretches if j - i < 40])
    else:
        other = 1 - state if state.min() == 0 else -state
        near = np.where(np.eye(len(state), dtype=bool), other, state)
    sign = -1 if problem.objective in ("cut", "value") else 1
    return (sign * problem.value(near)).min() >= sign * problem.value(state) - 1e-9


@pytest.mark.parametrize("limit", ["time_limit", "total_time_limit"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_with_no_time_every_replica_is_a_local_minimum(name, limit):
    problem = PROBLEMS[name]
    found = ga.solve([problem] * 2, replicas=2, seed=1, backend="cpu", threads=1, **{limit: 0})
    assert found.best_values.shape == (2, 2) and np.isfinite(found.best_values).all()
    assert all(is_local_minimum(problem, state) for states in found.best_states for state in states)


def test_a_one_way_route_with_no_time_is_near_the_bound_of_its_assignment():
    from scipy.optimize import linear_sum_assignment

    costs = ONE_WAY + 99 * np.eye(40)
    found = ga.solve(ga.TSP.from_matrix(ONE_WAY), time_limit=0, seed=1)
    assert found.values[0] < 1.3 * costs[linear_sum_assignment(costs)].sum()


def test_a_huge_map_descends_from_its_curve(monkeypatch):
    monkeypatch.setattr(first_tour, "_MOST_GREEDY", 0)
    cities = ga.random_map(3000, seed=1)
    found = ga.solve(cities, time_limit=0, seed=1).problems[0]
    assert cities.value(found.state) == found.best < 0.9 * cities.value(first_tour.along_hilbert_curve(cities))


def test_a_dense_glass_with_no_time_is_near_parisis_energy():
    size = 600
    glass = ga.Ising(np.triu(np.random.default_rng(1).choice([-1.0, 1.0], (size, size)), 1))
    assert ga.solve(glass, time_limit=0, seed=1).values[0] < 0.92 * -0.7632 * size**1.5


def test_the_dimod_sampler_descends_with_no_time():
    dimod = pytest.importorskip("dimod")
    from gpuanneal.ocean import SolveSampler

    model = dimod.generators.ran_r(1, 80, seed=1)
    best = SolveSampler().sample(model, time_limit=0, seed=1).first
    assert all(model.energy({**best.sample, name: -spin}) >= best.energy for name, spin in best.sample.items())


def test_a_start_is_not_returned_unsearched():
    found = ga.solve(MAPS[0], start=np.arange(40), time_limit=0, seed=1).problems[0]
    assert is_local_minimum(MAPS[0], found.state)


@pytest.mark.parametrize("name", ["lattice", "polynomial", "map", "knapsack"])
def test_no_placeholder_is_kept(name):
    problem = PROBLEMS[name]
    found = ga.solve(problem, time_limit=0, keep=4, min_distance=3, seed=1).problems[0]
    assert all(is_local_minimum(problem, state) for state in found.best_states)


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_strategy_offers_a_placeholder_before_its_first_round(monkeypatch, name):
    offered, offer = [], SearchState.offer
    monkeypatch.setattr(SearchState, "offer", lambda search, state: offered.append(state) or offer(search, state))
    problem = PROBLEMS[name]
    ga.solve(problem, time_limit=0, seed=1)
    assert offered and all(is_local_minimum(problem, state) for state in problem.core.external(np.array(offered)))


def test_resume_searches_what_a_total_limit_left_with_only_a_descent(monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="left [1-6] of 6 searches"):
        time_rounds(patch)
        cut = ga.solve(MAPS, total_time_limit=0.005, seed=1, threads=1, out=tmp_path / "run.npz")
    assert all(map(is_local_minimum, MAPS, cut.states)) and "before a whole round" in cut.summary()
    assert np.array_equal(ga.load(tmp_path / "run.npz").states, cut.states)
    assert all(len(problem.run_values) for problem in ga.resume(tmp_path / "run.npz").problems)


def test_a_late_round_that_came_to_its_end_counts(monkeypatch):
    now, run_round = [0.0], small_maps._run_round

    def slowly(*arguments):
        run_round(*arguments)
        now[0] += 1.0 * (len(arguments[-2].ring) > 1)  # Only a round takes time, and no descent does.

    monkeypatch.setattr(small_maps, "_run_round", slowly)
    monkeypatch.setattr("gpuanneal.engine.control._POLL_SECONDS", 600)  # So nothing aborts a round.
    monkeypatch.setattr(stopwatch, "now", lambda: now[0])
    with pytest.warns(RuntimeWarning, match="left 3 of 6 searches"):
        found = ga.solve(MAPS, total_time_limit=2.95, seed=1, threads=1)
    assert [len(problem.run_values) for problem in found.problems] == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("replicas", [None, 2])
def test_resume_searches_the_placeholders_in_an_older_file(monkeypatch, tmp_path, replicas):
    def as_before(search):
        stand_in = search.number % 3 == 1
        search.offer(np.arange(40, dtype=np.int32) if stand_in else best[search.number // (replicas or 1)])

    best, path = ga.solve(MAPS, seed=1).states, tmp_path / "run.npz"
    with monkeypatch.context() as patch:
        patch.setattr(SearchState, "descend_first", as_before)
        patch.setattr(archive, "VERSION", 3)
        before = ga.solve(MAPS, time_limit=0, replicas=replicas, seed=1, out=path).best_states.reshape(-1, 40)
    assert np.array_equal(ga.load(path).best_states.reshape(-1, 40), before)
    after = ga.resume(path).best_states
    assert all(is_local_minimum(cities, tour) for cities, tours in zip(MAPS, after, strict=True) for tour in tours)
    assert (after.reshape(-1, 40) != before).any(axis=1).tolist() == [row % 3 == 1 for row in range(len(before))]
    assert np.array_equal(ga.load(path).best_states, after)


@pytest.mark.parametrize("name", ["lattice", "dense", "polynomial", "knapsack", "map"])
def test_ctrl_c_as_the_first_round_begins_leaves_a_local_minimum(monkeypatch, name):
    has_begun, effort = threading.Event(), rounds.RoundPlanner.effort

    def wait_for_ctrl_c(planner, *arguments):
        has_begun.set()
        while not planner.search.control.interrupted:
            time.sleep(0.001)
        return effort(planner, *arguments)

    def interrupt(done):
        if has_begun.is_set():
            raise KeyboardInterrupt

    monkeypatch.setattr(rounds.RoundPlanner, "effort", wait_for_ctrl_c)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        found = ga.solve(PROBLEMS[name], seed=1, backend="cpu", threads=1, progress=interrupt).problems[0]
    assert is_local_minimum(PROBLEMS[name], found.state)


@pytest.fixture
def no_time_to_polish(monkeypatch):
    postprocess = AnnealObserver.postprocess

    def too_late(observer, records, control):
        control.abort[0] = 1
        return postprocess(observer, records, control)

    monkeypatch.setattr(AnnealObserver, "postprocess", too_late)


@pytest.mark.parametrize("method", ["kmc", "population"])
def test_an_anneal_with_no_time_to_polish_returns_no_random_state(no_time_to_polish, method):
    found = ga.anneal([GLASS] * 2, method, replicas=8, steps=5000, time_limit=0, seed=1, backend="cpu")
    assert found.stopped == "time-limit" and found.problems[0].feasible and "time limit" in found.summary()
    assert all(is_local_minimum(GLASS, state) for problem in found.problems for state in problem.best_states)


def test_an_anneal_that_is_cut_while_hot_keeps_its_replicas_and_polishes_the_best(clock, no_time_to_polish):
    found = ga.anneal(GLASS, replicas=8, steps=10**9, time_limit=0.1, seed=1, backend="cpu").problems[0]
    assert len(found.best_values) == 8 and is_local_minimum(GLASS, found.state)
    assert np.array_equal(GLASS.value(found.best_states), found.best_values)


def test_an_anneal_with_neither_a_step_nor_a_polish_has_no_answer():
    assert ga.anneal(GLASS, steps=100, time_limit=0, polish=False, backend="cpu").problems[0].best is None
