"""Proofs, several answers, starts, and problems side by side."""

import itertools
import json
from unittest.mock import Mock

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.backends import choose_machine
from gpuanneal.engine.control import DeadlineControl, RunControl
from gpuanneal.jobs.solve.annealing import annealed_from, run_anneals
from gpuanneal.jobs.solve.search_state import SearchState
from gpuanneal.kinds.search import Anneals, SearchSettings
from gpuanneal.kinds.spins.cases import chain_model
from gpuanneal.kinds.spins.search import regions, variable_elimination
from gpuanneal.kinds.spins.search.spin_strategy import SpinStrategy
from gpuanneal.kinds.tours.search import large_maps
from gpuanneal.methods.chains import Chains
from gpuanneal.native.threads import Threads
from tests.kinds.constrained.test_constrained import KINDS, every_value, random_model
from tests.support import ROOT, all_spins, random_ising, solution_bits


def answer_of(problem, **options):
    return ga.solve(problem, **{"seed": 1, "backend": "cpu", **options}).problems[0]


@pytest.mark.parametrize("kind", ["gaussian", "bimodal", "wide"])
@pytest.mark.parametrize("density", [0.3, 0.5, 1])
def test_a_small_model_is_proven(kind, density):
    for seed in range(4):
        problem = random_ising(14, seed, density, kind)
        answer = answer_of(problem)
        assert answer.optimal
        assert answer.best == pytest.approx(problem.value(all_spins(14)).min())


def test_a_strip_agrees_with_its_transfer_matrix():
    rng = np.random.default_rng(1)
    width, length = 9, 60
    across, along = rng.normal(size=(2, length, width))
    sites = np.arange(width * length).reshape(length, width)
    terms = dict(zip(zip(sites.ravel(), np.roll(sites, -1, 1).ravel(), strict=True), across.ravel(), strict=True))
    terms |= dict(zip(zip(sites[:-1].ravel(), sites[1:].ravel(), strict=True), along[1:].ravel(), strict=True))
    rings = all_spins(width).astype(float)
    least = np.zeros(len(rings))
    for ring in range(length):
        least = (least[:, None] - (ring > 0) * (rings * along[ring]) @ rings.T).min(axis=0)
        least -= (rings * np.roll(rings, -1, 1)) @ across[ring]
    answer = answer_of(ga.Ising(terms))
    assert answer.optimal
    assert answer.best == pytest.approx(least.min())


def test_a_tree_of_cliques_is_proven_and_the_search_agrees(monkeypatch):
    rng = np.random.default_rng(2)
    cliques = [tuple(range(6))]
    terms = dict.fromkeys(itertools.combinations(range(6), 2), 1.0)
    for spin in range(6, 300):
        base = cliques[rng.integers(len(cliques))]
        terms |= {(other, spin): rng.normal() for other in base}
        cliques.append((*rng.permutation(base)[1:].tolist(), spin))
    problem = ga.Ising(terms, rng.normal(size=300))
    proven = answer_of(problem)
    monkeypatch.setattr(variable_elimination, "MOST_ENTRIES", 0)
    searched = answer_of(problem, rounds=4)
    assert (proven.optimal, searched.optimal) == (True, False)
    assert proven.best == pytest.approx(searched.best)


@pytest.mark.skipif(not (ROOT.parent / "shared").is_dir(), reason="needs the shared cases")
def test_the_knapsack_with_slack_bits_is_proven():
    problem = ga.read(ROOT.parent / "shared" / "cases" / "knapsack15.coo")
    assert all(answer_of(problem, seed=seed).optimal for seed in range(2))


def test_a_hard_problem_claims_no_proof():
    result = ga.solve([ga.edwards_anderson(6, seed=1)[0], ga.random_map(30, seed=1)], rounds=1, seed=1)
    assert not any(answer.optimal for answer in result.problems)
    assert "proven" not in result.summary()


def test_a_proof_is_shown_and_saved(tmp_path):
    cities = ga.random_map(15, seed=1)
    result = ga.solve(cities, seed=1, out=tmp_path / "run.npz")
    assert "proven optimal" in result.summary()
    assert ga.load(tmp_path / "run.npz").problems[0].optimal
    assert result.problems[0].best == pytest.approx(ga.anneal(cities, seed=1).problems[0].best)


@pytest.mark.parametrize("fields", [0, 0.3])
def test_the_kept_spins_are_the_best_that_differ(fields):
    problem = ga.Ising(np.triu(np.random.default_rng(3).normal(size=(11, 11)), 1), fields)
    states = all_spins(11)
    answer = answer_of(problem, keep=20)
    np.testing.assert_allclose(
        answer.best_values, np.sort(problem.value(states[(states[:, 0] == 1) | (fields != 0)]))[:20]
    )
    np.testing.assert_array_equal(problem.value(answer.best_states), answer.best_values)


def test_the_kept_tours_count_rotations_and_reversals_as_one():
    assert len(answer_of(ga.random_map(5, seed=1), keep=100).best_values) == 12
    assert len(answer_of(ga.random_map(4, seed=1).route(open=True), keep=100).best_values) == 12
    one_way = ga.TSP.from_matrix(np.random.default_rng(1).random((5, 5)) * (1 - np.eye(5)))
    assert len(answer_of(one_way, keep=100).best_values) == 24


@pytest.mark.parametrize("kind", KINDS)
def test_the_kept_states_of_a_model_are_feasible(kind):
    model = random_model(kind, 2)
    values = np.sort(every_value(model)[1])[:6]
    np.testing.assert_allclose(answer_of(ga.Constrained(**model), keep=6).best_values, values[np.isfinite(values)])


LARGER = {
    "glass": ga.edwards_anderson(5, couplings="bimodal", seed=1)[0],
    "chain": ga.Ising({(i, i + 1): 1.0 + i for i in range(40)}),
    "map": ga.random_map(60, seed=1),
    "knapsack": ga.Constrained(np.arange(40) % 7 + 1, rows=[np.arange(40) % 5 + 1], upper=30, maximize=True),
}


@pytest.mark.parametrize("name", LARGER)
def test_larger_problems_keep_distinct_states_without_changing_the_search(name):
    problem = LARGER[name]
    answer = answer_of(problem, keep=12, rounds=2)
    if name == "map":
        keys = {frozenset(map(frozenset, zip(tour, np.roll(tour, 1), strict=True))) for tour in answer.best_states}
    else:
        keys = {(state * (state[0] or 1)).tobytes() for state in answer.best_states}
    assert len(keys) == 12
    assert (np.diff(problem.core.sign * answer.best_values) >= -1e-12).all()
    np.testing.assert_array_equal(problem.value(answer.best_states), answer.best_values)
    np.testing.assert_array_equal(answer.run_values, answer_of(problem, rounds=2, mip=False).run_values)
    np.testing.assert_array_equal(answer.best_states, answer_of(problem, keep=12, rounds=2, threads=1).best_states)


def test_the_sampler_returns_the_kept_states():
    from gpuanneal.ocean import SolveSampler

    samples = SolveSampler().sample_ising({"a": 1, "b": 0.25}, {}, keep=3)
    assert samples.record.energy.tolist() == [-1.25, -0.75, 0.75]


@pytest.mark.parametrize("name", LARGER)
def test_a_start_is_never_made_worse(name):
    problem = LARGER[name]
    good = answer_of(problem, rounds=4)
    for start in (good.state, good.answer):
        assert answer_of(problem, start=start, time_limit=0).best == good.best
    assert problem.core.sign * (answer_of(problem, start=good.state, rounds=1, seed=9).best - good.best) <= 0


def test_a_start_is_recombined_with_the_first_round():
    glass = ga.edwards_anderson(40, dim=2, seed=1)[0]
    best = answer_of(glass, rounds=3)
    both = ga.solve([glass, LARGER["map"]], start=[best.state, None], rounds=1, seed=2)
    assert both.problems[0].history[0].tolist() == [0, best.best]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": [1, 1]}, "start"),
        ({"start": {0: 1}}, "do not agree on the name 1"),
        ({"start": np.ones((2, 41))}, "one state"),
        ({"keep": 0}, "keep"),
    ],
)
def test_bad_starts_and_counts_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        ga.solve(LARGER["chain"], **options)


@pytest.mark.parametrize("problem", ["--glass 5", "--cities 40"])
def test_the_command_keeps_and_starts_from_its_own_table(problem, run):
    def solved(more):
        return json.loads(run(f"solve {problem} --seed 1 --json {more}")[1])["problems"][0]

    first = solved("--rounds 2 --keep 3 --csv best.csv")
    assert [own["value"] for own in first["kept"]][:1] == [first["best"]] and len(first["kept"]) == 3
    assert solved("--time-limit 0 --start best.csv")["best"] == pytest.approx(first["best"])


def test_problems_side_by_side_do_not_depend_on_the_threads():
    problems = [*ga.edwards_anderson(5, 6, seed=1), ga.random_map(30, seed=1), LARGER["knapsack"]]
    runs = [solution_bits(ga.solve(problems, rounds=3, seed=1, threads=threads)) for threads in (1, 2, 4)]
    assert runs[0] == runs[1] == runs[2]


@pytest.mark.parametrize("weights", [(1,), (1, -1), (0.3, -1.7, 1)])
def test_chains_end_in_local_minima_even_at_a_hub(weights):
    rng = np.random.default_rng(1)
    edges = {(0, spin) for spin in range(1, 400)} | {
        tuple(sorted(pair)) for pair in rng.integers(1, 400, (900, 2)).tolist()
    }
    problem = ga.Ising({(a, b): float(rng.choice(weights)) for a, b in edges if a != b})
    model, method = chain_model(problem, 1), Chains(3000, 20)
    anneals = Anneals([model], method, method.schedule, method.steps, 32, None)
    (records,) = run_anneals(anneals, choose_machine("cpu", Threads(1)), RunControl(None))
    states = model.in_given_order(annealed_from(records).lowest_first())
    values = problem.value(states)
    assert (np.diff(values) >= -1e-3).all()
    flipped = states[0] * (1 - 2 * np.eye(400, dtype=np.int8))
    assert problem.value(flipped).min() >= values[0] - 1e-9


def test_regions_improve_a_lattice_with_any_threads(monkeypatch):
    glass = ga.edwards_anderson(70, dim=2, field=0.2, seed=1)[0]
    whole = answer_of(glass, rounds=1).best
    monkeypatch.setattr("gpuanneal.kinds.spins.search.regions.FEWEST_SPINS", 1000)
    runs = [ga.solve(glass, rounds=8, seed=1, threads=threads) for threads in (1, 3)]
    assert solution_bits(runs[0]) == solution_bits(runs[1])
    values = runs[0].problems[0].run_values
    assert (np.diff(values) <= 0).all() and values[0] > values[-1]
    assert values[-1] == pytest.approx(whole, rel=2e-3)


@pytest.mark.parametrize(("side", "limit", "suits"), [(40, 0.15, False), (40, 5, True), (44, 0.15, True)])
def test_a_short_limit_raises_the_least_size_for_regions(side, limit, suits):
    search = Mock(problem=ga.edwards_anderson(side, seed=1)[0], settings=Mock(time_limit=limit), threads=Mock(count=1))
    assert regions.suits_regions(search) == suits


def test_a_random_graph_has_no_regions():
    from gpuanneal.kinds.spins.spin_model import SpinModel

    ends = np.random.default_rng(1).integers(0, 20_000, (60_000, 2)).tolist()
    assert not regions.is_local(SpinModel(ga.Ising({(a, b): 1.0 for a, b in ends if a != b})))
    assert regions.is_local(SpinModel(ga.edwards_anderson(35, seed=1)[0]))


@pytest.mark.parametrize("shape", ["square", "grid", "globe", "repeated"])
def test_cells_give_a_whole_tour_with_any_threads(shape, monkeypatch):
    points = np.random.default_rng(1).random((1600, 2))
    cities = {
        "square": ga.TSP(points),
        "grid": ga.TSP(10 * np.indices((40, 40)).reshape(2, -1).T, metric="euc_2d"),
        "globe": ga.TSP(points * [120, 360] - [60, 180], metric="great_circle"),
        "repeated": ga.TSP(points[:800].repeat(2, axis=0)),
    }[shape]
    whole = answer_of(cities, rounds=1).best
    for name, value in (("_CELL", 400), ("_FEWEST_CITIES", 1000), ("_MOST_CROSSED", 1000)):
        monkeypatch.setattr(large_maps, name, value)
    monkeypatch.setattr("gpuanneal.kinds.tours.search.first_tour._MOST_GREEDY", 1000)
    runs = [ga.solve(cities, rounds=6, seed=1, threads=threads) for threads in (1, 3)]
    assert solution_bits(runs[0]) == solution_bits(runs[1])
    answer = runs[0].problems[0]
    assert cities.value(answer.state) == answer.best < 1.05 * whole
    assert answer.best < answer.run_values[0]


def test_a_table_from_a_spreadsheet_is_a_start(tmp_path):
    from gpuanneal.formats.answers import read_answer

    problem = ga.Ising(np.zeros((3, 3)), labels=["a", "=b", "c"])
    (path := tmp_path / "a.csv").write_text("My answer\nVariable; Value\nc; 1\n;\n'=b; -1\na; -1\n")
    assert read_answer(path, problem) == [-1, -1, 1]
    path.write_text("variable,value\na,1\nd,1\nc,1\n")
    with pytest.raises(ValueError, match=r"a\.csv.*'d'"):
        read_answer(path, problem)


@pytest.mark.parametrize(
    ("side", "seconds", "least", "most"), [(10, 60, 1056, 1056), (20, 2, 50, 200), (20, 0.001, 2, 2)]
)
def test_a_round_is_widened_only_as_far_as_the_host_has_time_for(side, seconds, least, most, clock):
    machine = choose_machine("cpu", Threads(2))
    machine.backends[0].side_by_side = 1056  # As on an H100.
    search = SearchState(ga.spin_glass(side, seed=1)[0], 0, SearchSettings(seed=1), machine)
    search.control = DeadlineControl(seconds)
    assert least <= SpinStrategy(search)._width() <= most
