"""Bounds from the rows, strides, followers, and HiGHS beside the annealer."""

import itertools
import json
import threading

import numpy as np
import pytest

import gpuanneal as ga
from bench.models import SMALL, colouring, generalised_assignment, portfolio
from gpuanneal.jobs.solve import highs, mip
from gpuanneal.jobs.solve.highs import LinearModel
from gpuanneal.kinds.constrained.integers import Integers
from gpuanneal.kinds.constrained.problem import with_tight_bounds
from gpuanneal.kinds.constrained.search.followers import has_followers
from gpuanneal.kinds.constrained.stride_model import StrideModel
from tests.support import any_bits

STRIDES = ga.KMC(moves="strides")
ASSIGNMENT = generalised_assignment(24, 4, 1)


def random_model(seed, is_linear=False):
    random = np.random.default_rng(seed)
    rows = random.integers(-4, 5, (3, 4)) * (0.1 if seed % 2 else 1)
    centre = rows @ random.integers(-3, 5, 4)
    limits = {"lower": np.where(random.random(3) < 0.5, centre, -np.inf), "upper": centre + random.integers(0, 3, 3)}
    quadratic = None if is_linear else random.normal(size=(4, 4))
    options = {"weights": [np.inf, np.inf, 2], "bounds": (-3, 4), "maximize": seed % 3 == 0, "offset": 5}
    return ga.Constrained(random.normal(size=4), quadratic, rows=rows, **limits, **options)


STATES = np.array(list(itertools.product(range(-3, 5), repeat=4)))


def test_tighter_bounds_keep_every_feasible_state_and_its_value():
    shrunk = 0
    for model in map(random_model, range(40)):
        values, tight = model.value(STATES), with_tight_bounds(model)
        inside = tight.core.encoding.allows(STATES).all(axis=1)
        assert np.isinf(values[~inside]).all() and tight.value(STATES[inside]) == pytest.approx(values[inside])
        shrunk += not inside.all()
    assert shrunk > 20


@pytest.mark.parametrize("seed", range(6))
def test_the_energy_of_strides_is_the_objective(seed):
    problem = Integers.of(random_model(seed))
    model, values = StrideModel(problem), problem.value(STATES)
    totals, energies = model.totals_of(model.with_weights(problem.core.from_external(STATES)))
    is_feasible = np.isfinite(values)
    assert np.array_equal(totals[:, -1] == 0, is_feasible)
    found = model.constant + model.sign * energies[is_feasible] / 2.0**model.shift
    assert found == pytest.approx(values[is_feasible], abs=1e-3)
    best = model.sign * np.min(model.sign * values)
    assert ga.anneal(random_model(seed), STRIDES, replicas=8, seed=1).problems[0].best == pytest.approx(best)


def test_a_variable_is_refused_only_if_the_rows_leave_it_open():
    model = ga.Constrained([3, 2], rows=[[2, 1]], upper=7, bounds=(0, np.inf), maximize=True)
    assert ga.solve(model, keep=3, mip=False).problems[0].best_values.tolist() == [14, 13, 12]
    with pytest.raises(ValueError, match="1 is unbounded, even by its rows"):
        ga.Constrained([3, 2], rows=[[2, 0]], upper=7, bounds=(0, np.inf))
    with pytest.raises(ValueError, match="no whole numbers within the bounds"):
        ga.Constrained([3], rows=[[2]], lower=3, upper=3, bounds=(0, np.inf))
    with pytest.raises(ValueError, match="strides needs constrained models"):
        ga.anneal(ga.random_map(9), STRIDES)


def test_a_real_variable_is_sent_to_highs(tmp_path):
    (tmp_path / "a.lp").write_text("Minimize\n x + y\nSubject To\n x + y >= 1.5\nBinary\n x\nEnd\n")
    with pytest.raises(ValueError, match=r"'y' is real.*such as HiGHS"):
        ga.read(tmp_path / "a.lp")


@pytest.mark.parametrize("name", SMALL)
def test_the_small_models_are_solved_by_the_annealer(name, data):
    found = ga.solve(ga.read(data.parent / "cases" / f"{name}.lp"), mip=False, seed=1).problems[0]
    assert (found.best, found.found_by) == (SMALL[name], "annealer")


def test_a_job_shop_is_proven(data):
    found = ga.solve(ga.read(data.parent / "cases" / "shop6.lp"), seed=1)
    assert (found.values[0], found.problems[0].bound) == (97, 97) and "within its tolerances" in found.summary()


def test_anneal_takes_strides_by_default_where_bits_find_nothing_feasible(run, tmp_path):
    model = ga.Constrained([20, 30, 25], rows=[[2, 3, 1], [1, 1, 3]], upper=[60, 40], bounds=(0, 10**9), maximize=True)
    best = max(model.value(np.indices((31, 21, 14)).reshape(3, -1).T))
    found = ga.anneal(model, replicas=4, seed=1)
    assert (found.values[0], found.settings["method"]) == (best, STRIDES)
    ga.write(model, tmp_path / "wide.lp")
    assert json.loads(run("anneal wide.lp --replicas 4 --json")[1])["problems"][0]["best"] == best


def test_strides_beat_bits_on_a_portfolio():
    model = portfolio(20, 1)
    assert ga.anneal(model, STRIDES, replicas=4, seed=1).values < ga.anneal(model, "kmc", replicas=4, seed=1).values


def test_colours_are_closed_until_a_planted_number_is_left():
    random = np.random.default_rng(1)
    edges = [
        (a, b) for a, b in itertools.combinations(range(40), 2) if (a - b) % 4 and (b < 4 or random.random() < 0.5)
    ]
    model = colouring(edges, 40, 12)
    assert has_followers(model) and not has_followers(ASSIGNMENT)
    assert ga.solve(model, mip=False, rounds=3, seed=1).values[0] == 4


@pytest.mark.parametrize("seed", range(6))
def test_highs_proves_what_enumeration_finds(seed, no_proofs):
    model = random_model(seed, is_linear=True)
    found = ga.solve(model, seed=1).problems[0]
    assert found.best == pytest.approx(model.core.sign * np.min(model.core.sign * model.value(STATES))) == found.bound
    assert found.optimal


@pytest.mark.parametrize("limits", [{}, {"time_limit": 60}, {"time_limit": 60, "threads": 1}])
def test_a_proof_ends_the_search_and_is_kept(limits, tmp_path):
    found = ga.solve(ASSIGNMENT, seed=1, out=tmp_path / "run.npz", **{"threads": 2, **limits})
    answer, saved = found.problems[0], ga.load(tmp_path / "run.npz")
    assert (answer.optimal, answer.bound, found.stopped) == (True, answer.best, "finished")
    assert saved.problems[0].bound == answer.bound and "HiGHS proved it optimal" in saved.summary()


def test_with_few_nodes_there_is_a_bound_and_the_run_repeats(monkeypatch):
    monkeypatch.setattr(mip, "_MOST_NODES", 5)
    random = np.random.default_rng(1)
    rows = random.integers(1, 1000, (5, 40))
    model = ga.Constrained(
        rows.sum(axis=0) + random.integers(0, 500, 40), rows=rows, upper=rows.sum(axis=1) // 2, maximize=True
    )
    first, second = (ga.solve(model, rounds=2, seed=1, threads=threads) for threads in (1, 2))
    assert any_bits(first) == any_bits(second) and first.problems[0].bound == second.problems[0].bound > first.values[0]
    assert "HiGHS's bound is" in first.summary() and not first.problems[0].optimal


def test_highs_is_named_if_it_had_the_answer_first(monkeypatch):
    start = ASSIGNMENT.core.choices.random_states(0, 0, range(1))[0]  # The annealer gets no further than this.
    monkeypatch.setattr("gpuanneal.kinds.constrained.search.first_state", lambda search: start)
    monkeypatch.setattr(
        "gpuanneal.kinds.constrained.search.contest.ContestStrategy.run", lambda self, *_: self._search.found.state
    )
    found = ga.solve(ASSIGNMENT, seed=1)
    assert found.problems[0].found_by == "highs" and "found by HiGHS" in found.summary()


def test_a_failure_or_a_wrong_state_of_highs_loses_nothing(monkeypatch):
    alone = ga.solve(ASSIGNMENT, rounds=1, mip=False, seed=1)
    assert alone.problems[0].bound is None and "HiGHS" not in alone.summary()
    loose = LinearModel(ga.Constrained(ASSIGNMENT.core.linear))  # Its optimum breaks our rows.
    monkeypatch.setattr(mip, "solver_for", lambda problem, **options: highs.solver_for(loose, **options))
    found = ga.solve(ASSIGNMENT, rounds=1, seed=1)
    assert any_bits(found) == any_bits(alone) and not found.problems[0].optimal
    monkeypatch.setattr(mip, "solver_for", lambda problem, **options: 1 / 0)
    with pytest.warns(RuntimeWarning, match="HiGHS failed"):
        assert any_bits(ga.solve(ASSIGNMENT, rounds=1, seed=1)) == any_bits(alone)


def wide_knapsack():
    values, weights = np.random.default_rng(1).integers(1, 100, (2, 1200))
    most = np.zeros(2001)
    for value, weight in zip(values, weights, strict=True):
        most[weight:] = np.maximum(most[weight:], most[:-weight] + value)
    return ga.Constrained(values, rows=[weights], upper=2000, maximize=True), most[-1]


def test_a_small_core_holds_the_optimum_of_a_knapsack():
    problem, optimum = wide_knapsack()
    model = LinearModel(problem)
    (solver := highs.solver_for(model, solve_relaxation=True)).run()
    fixed, values = next(highs.outside_cores(solver.getSolution(), model.size))
    core = highs.solver_for(model, mip_rel_gap=0.0)
    core.changeColsBounds(len(fixed), fixed, values, values)
    core.run()
    assert len(fixed) > 1000 and -core.getInfo().objective_function_value == pytest.approx(optimum)


@pytest.mark.parametrize("value", [0.0, 1.0], ids=["poor", "infeasible"])
def test_what_a_core_proves_is_no_proof(value, monkeypatch):
    def all_fixed(relaxed, size):
        tried.append(size)
        yield np.arange(size, dtype=np.int32), np.full(size, value)

    tried = []
    monkeypatch.setattr(mip, "outside_cores", all_fixed)
    model, optimum = wide_knapsack()
    found = ga.solve(model, time_limit=60, threads=2, seed=1).problems[0]
    assert tried and (found.best, found.bound, found.optimal) == (optimum, optimum, True)


@pytest.mark.filterwarnings("ignore:interrupted")
def test_an_interrupt_ends_highs():
    def interrupt(_):
        if any(thread.name == "HiGHS" for thread in threading.enumerate()) and not calls:
            calls.append(1)
            raise KeyboardInterrupt

    calls = []
    found = ga.solve(generalised_assignment(200, 20, 1), time_limit=600, threads=2, progress=interrupt)
    for thread in (thread for thread in threading.enumerate() if thread.name == "HiGHS"):
        thread.join(60)
        assert not thread.is_alive()
    assert found.stopped == "interrupted"


def test_the_command_says_who_found_it(run, tmp_path):
    ga.write(ga.Constrained(np.arange(30), rows=[np.arange(30) ** 2], lower=777), tmp_path / "a.lp")
    with_mip, without = (json.loads(run(f"solve a.lp --json --rounds 1 {flag}")[1]) for flag in ("", "--no-mip"))
    assert with_mip["problems"][0]["bound"] == with_mip["problems"][0]["best"]
    assert (without["problems"][0]["bound"], without["problems"][0]["found_by"]) == (None, "annealer")
