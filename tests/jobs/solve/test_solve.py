"""`solve` and `recombine`."""

import _thread
import itertools
import threading

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import stopwatch
from gpuanneal.jobs.solve import rounds
from gpuanneal.kinds.tours.search import tour_strategy
from tests.support import all_spins, dense_ising, random_ising, time_rounds

GLASS, CITIES = ga.edwards_anderson(6, seed=1)[0], ga.random_map(150, seed=1)
CUT = ga.Ising.from_maxcut(dict(zip(map(tuple, GLASS.edges.tolist()), GLASS.couplings, strict=True)))


def answer(problem, **options):
    found = ga.solve(problem, **{"seed": 1, "backend": "cpu", **options}).problems[0]
    assert problem.value(found.state) == found.best
    return found


def bits(result):
    rows = [(p.stopped, p.state.tolist(), p.run_values.tolist(), p.history[:, 1].tolist()) for p in result.problems]
    return rows, result.evaluations


@pytest.mark.parametrize("kind", ["gaussian", "bimodal", "wide"])
@pytest.mark.parametrize("seed", range(6))
def test_spins_reach_the_optimum_of_enumeration(kind, seed, proven_or_searched):
    ising, spins = random_ising(14, seed, 0.3 + seed / 8, kind), all_spins(14)
    weights = dict(zip(map(tuple, ising.edges.tolist()), ising.couplings, strict=True))
    cut, qubo = ga.Ising.from_maxcut(weights), ga.Ising.from_qubo({**weights, (13, 13): -1}, offset=3)
    assert answer(ising).best == pytest.approx(ising.value(spins).min(), rel=1e-14)
    assert answer(cut).best == pytest.approx(cut.value(spins[:, : cut.size]).max(), rel=1e-14)
    assert answer(qubo).best == pytest.approx(qubo.value(spins > 0).min(), rel=1e-14)


@pytest.mark.parametrize("size", range(1, 10))
def test_tours_reach_the_optimum_of_enumeration(size, proven_or_searched):
    points, matrix = np.random.default_rng(size).random((size, 2)), np.random.default_rng(size).random((size, size))
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, size))])
    for problem in (ga.TSP(points), ga.TSP(160 * points - 80, metric="geo"), ga.TSP.from_matrix(matrix + matrix.T)):
        assert answer(problem).best == pytest.approx(problem.value(tours).min(), rel=1e-14)


def test_a_hidden_ferromagnet_with_weights_over_twelve_decades_is_satisfied():
    random, edges = np.random.default_rng(1), ga.edwards_anderson(4, dim=4, seed=1)[0].edges
    signs, sizes = random.choice([-1, 1], 256), 10 ** random.uniform(-12, 0, len(edges))
    problem = ga.Ising({(i, j): signs[i] * signs[j] * w for (i, j), w in zip(edges.tolist(), sizes, strict=True)})
    assert abs(answer(problem).state @ signs) == 256


@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (ga.Ising({}), 0),
        (ga.Ising({}, [2.0]), -2),
        (ga.Ising(np.zeros((5, 5))), 0),
        (ga.TSP(np.zeros((30, 2))), 0),
        (ga.TSP(np.arange(40)[:, None] * 7 % 20), 38),
        (ga.TSP(np.indices((12, 12)).reshape(2, -1).T), 144),
    ],
    ids=repr,
)
def test_edge_cases(problem, best):
    assert answer(problem).best == best


@pytest.mark.parametrize(
    ("file", "value"), [("tsplib/gr120.tsp", 6942), ("tsplib/gr229.tsp", 134602), ("biqmac/ising3.0-200_5555", 6215531)]
)
def test_public_instances_reach_their_proven_optima(data, file, value):
    assert answer(ga.read(data / file), target=value, rounds=8).best == value


@pytest.mark.parametrize("backends", [["cpu", "emulator"], ["cuda"]], ids=" and ".join)
def test_rounds_repeat_on_every_backend(backends, no_proofs, no_small_searches, request):
    if "cuda" in backends:
        request.getfixturevalue("gpu")
    problems, options = (
        [random_ising(7, 1, 1, "wide"), dense_ising(7), ga.random_map(12, seed=1)],
        {"rounds": 2, "seed": 3},
    )
    expected = bits(ga.solve(problems, backend="reference", **options))  # It is slow, so the backends share it.
    for backend in backends:
        result = ga.solve(problems, backend=backend, **options)
        assert result.evaluations and bits(result) == expected, backend


def test_rounds_repeat_on_any_number_of_threads():
    problems = [GLASS, CITIES, ga.edwards_anderson(5, couplings="bimodal", field=1, seed=1)[0]]
    first = ga.solve(problems, rounds=3, threads=1, backend="cpu")
    assert [len(problem.run_values) for problem in first.problems] == [3, 3, 3]
    assert bits(ga.solve(problems, threads=5, backend="cpu", **first.settings)) == bits(first)
    assert bits(ga.solve(problems, rounds=3, seed=first.seed + 1, backend="cpu")) != bits(first)


def test_scaling_by_a_power_of_two_changes_no_state():
    for scale in (2.0**-200, 2.0**200):
        assert (answer(dense_ising(40, 1, scale), rounds=2).state == answer(dense_ising(40, 1), rounds=2).state).all()


def test_with_no_limit_it_ends_when_runs_agree():
    found = answer(GLASS)
    assert found.stopped == "finished"
    assert found.hits == rounds.ENOUGH_HITS == np.count_nonzero(np.isclose(found.run_values, found.best, 1e-13))
    assert (np.diff(found.history[:, 1]) < 0).all() and found.history[-1, 1] == found.best


@pytest.mark.parametrize("problem", [GLASS, CITIES, CUT], ids=repr)
def test_a_target_stops_it_and_a_known_value_does_not(problem, no_small_searches):
    whole = answer(problem, rounds=2)
    easy = answer(problem, target=whole.history[0, 1])
    assert easy.stopped == "target" and easy.best != whole.best
    assert answer(problem, target=whole.best).best == whole.best
    told = answer(problem, rounds=2, known=1.25 * whole.best)
    assert told.best == whole.best and told.gap == pytest.approx(-0.2 if problem is CITIES else 0.2)


def test_each_problem_has_the_time_limit(monkeypatch):
    time_rounds(monkeypatch)
    shares = []
    result = ga.solve([GLASS, CITIES], time_limit=1, seed=1, backend="cpu", progress=shares.append)
    assert shares == sorted(shares) and 0.5 in shares and shares[-1] == 1
    assert [problem.stopped for problem in result.problems] == ["time-limit"] * 2 and 2 < result.seconds < 2.2
    assert result.best_values.shape == (2, 1) and all(len(problem.run_values) for problem in result.problems)


@pytest.mark.parametrize("problem", [GLASS, CITIES], ids=repr)
def test_no_time_at_all_still_gives_an_answer(problem):
    assert answer(problem, time_limit=0).stopped == "time-limit"


def test_a_step_that_overruns_the_limit_is_left_behind(monkeypatch, no_small_searches):
    is_stuck, release, model = threading.Event(), threading.Event(), tour_strategy._ColdModel

    def stuck(*arguments, **options):
        is_stuck.set()
        release.wait(60)
        return model(*arguments, **options)

    monkeypatch.setattr(tour_strategy, "_ColdModel", stuck)
    monkeypatch.setattr(stopwatch, "now", lambda: 10.0 * is_stuck.is_set())  # Only that step takes any time.
    found = answer(CITIES, time_limit=0.2)
    release.set()
    assert found.stopped == "time-limit" and found.best < CITIES.value(np.arange(150)) / 4


def test_ctrl_c_keeps_the_best_so_far(monkeypatch, no_small_searches):
    run = tour_strategy.TourStrategy.run
    monkeypatch.setattr(
        tour_strategy.TourStrategy, "run", lambda s, n, e: (n == 1 and _thread.interrupt_main()) or run(s, n, e)
    )
    with pytest.warns(RuntimeWarning, match="interrupted"):
        result = ga.solve([CITIES, GLASS], target=0, seed=1, backend="cpu")
    assert result.stopped == "interrupted" and result.problems[1].best is None
    assert result.problems[0].best <= answer(CITIES, rounds=1).best and "not started" in result.summary()


def test_recombining_improves_on_every_replica_and_changes_none():
    qubo = ga.Ising.from_qubo(dict(zip(map(tuple, GLASS.edges.tolist()), GLASS.couplings, strict=True)))
    problems = [GLASS, CITIES, qubo]
    annealed = ga.anneal(problems, replicas=12, steps=100, polish=False, seed=1)
    before = [problem.best_states.copy() for problem in annealed.problems]
    combined = ga.recombine(annealed, problems)
    for problem, old, new, states in zip(problems, annealed.problems, combined.problems, before, strict=True):
        assert problem.value(new.state) == new.best < old.best and (old.best_states == states).all()
    assert bits(ga.recombine(annealed, problems, threads=1, **combined.settings)) == bits(combined)


@pytest.mark.parametrize("problem", [GLASS, CITIES, ga.Ising({}), ga.random_map(2, seed=1)], ids=repr)
def test_one_replica_can_be_recombined(problem):
    annealed = ga.anneal(problem, replicas=1, steps=10, seed=1)
    assert ga.recombine(annealed, problem).best_values <= annealed.best_values


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ga.solve(GLASS, rounds=0), "rounds must be at least 1"),
        (lambda: ga.solve(GLASS, time_limit=-1), "time_limit must be at least 0"),
        (lambda: ga.solve(GLASS, target=np.nan), "target must be finite"),
        (lambda: ga.solve([GLASS, CITIES], known=1), "one value for each of the 2 problems"),
        (lambda: ga.solve("map.tsp"), "must be an Ising, a Polynomial, a TSP"),
        (lambda: ga.recombine(GLASS, GLASS), "must be a Result"),
        (lambda: ga.recombine(ga.anneal(GLASS, steps=1), [GLASS] * 2), "but 2 were given"),
        (lambda: ga.recombine(ga.anneal(GLASS, steps=1), CITIES), "is not the problem"),
        (lambda: ga.recombine(ga.anneal(GLASS, steps=1), ga.edwards_anderson(6, seed=2)), "is not the problem"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
