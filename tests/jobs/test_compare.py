"""`compare`, against anneals that are counted by hand."""

import itertools
import json
import signal
from dataclasses import replace

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import limits, plots
from gpuanneal.engine.loop import _Loop
from gpuanneal.jobs.compare.run import CompareRun
from gpuanneal.jobs.compare.times_to_solution import Trials
from gpuanneal.jobs.solve.run import SolveRun
from gpuanneal.jobs.solve.search_state import SearchState
from tests.support import all_spins, dense_ising

PROBLEMS = [dense_ising(12, seed) for seed in range(7)]
KNOWN = np.array([problem.value(all_spins(12)).min() for problem in PROBLEMS])
METHODS = {"plain": ga.KMC(0, 4), "tilted": ga.KMC(1000, 4)}


def test_the_numbers_are_those_of_the_anneals():
    found = ga.compare(PROBLEMS, METHODS, steps=[60, 20], known=KNOWN, replicas=50, seed=1)
    residuals = {}
    for name, method in METHODS.items():
        result = ga.anneal(PROBLEMS, method, steps=60, replicas=50, polish=False, seed=1)
        residuals[name] = (result.final_values.mean(axis=1) - KNOWN) / 12
        success = np.mean(result.best_values < KNOWN[:, None] + 1e-9, axis=1)
        assert found.residual[name].mean[1] == pytest.approx(residuals[name].mean())
        assert found.success[name].mean[1] == pytest.approx(success.mean())
        assert found.time_to_solution[name].mean[1] == pytest.approx(np.median(240 * np.log(0.01) / np.log1p(-success)))
    paired = residuals["tilted"] - residuals["plain"]
    assert found.difference("tilted", "plain").error[1] == pytest.approx(paired.std(ddof=1) / np.sqrt(7))
    assert found.steps.tolist() == [20, 60] and found.best_length("plain").is_at_edge and "edge" in found.advice[0]


def test_known_values_say_where_they_come_from():
    found = ga.compare(PROBLEMS, ["kmc"], steps=[5], seed=1)
    assert found.known == pytest.approx(KNOWN) and found.known_from == "proven by solve"
    assert "unproven" in ga.compare(ga.edwards_anderson(5, seed=1), ["kmc"], steps=[5], seed=1).advice[0]


def scores(found):
    """All that a seed fixes, as bytes."""
    arrays = [array for trials in found.per_problem.values() for array in trials._replace(seconds=found.known)]
    return [array.tobytes() for array in arrays], found.known_from, found.settings, found.evaluations


@pytest.mark.parametrize("source", ["argument", "problem", "solve"])
@pytest.mark.filterwarnings("ignore:the run beat the known values of 3")
def test_a_known_value_that_is_beaten_gives_way(source, monkeypatch):
    options = {"steps": [3, 400], "seed": 1}
    right = ga.compare(PROBLEMS, METHODS, known=KNOWN, **options)
    wrong = KNOWN + 2 * (np.arange(7) < 3)
    problems = [dense_ising(12, seed) for seed in range(7)]
    if source == "problem":
        for problem, value in zip(problems, wrong, strict=True):
            problem.core.known = value
    if source == "solve":  # It claims a proof of these, since the problems are small.
        monkeypatch.setattr(ga.Result, "values", wrong)
    found = ga.compare(problems, METHODS, known=wrong if source == "argument" else None, **options)
    assert found.known == pytest.approx(KNOWN) and "found by the anneals, and unproven (3 of 7)" in found.known_from
    assert ("they beat 3" in found.known_from) == (source != "solve") and "unproven" in found.advice[0]
    for name in METHODS:
        assert found.success[name].mean.tolist() == right.success[name].mean.tolist()
        assert found.residual[name].mean == pytest.approx(right.residual[name].mean)


def test_a_large_constant_changes_no_score():
    matrix = np.triu(np.random.default_rng(1).integers(-2, 3, (12, 12)))
    near, far = (ga.Ising.from_qubo(matrix, offset=offset) for offset in (0, 1e13))
    optimum = near.value((all_spins(12) + 1) // 2).min()
    with pytest.warns(RuntimeWarning, match="beat the known values of 1"):
        found = ga.compare(far, METHODS, steps=[10, 200], known=1e13 + optimum + 1, seed=1)
    right = ga.compare(near, METHODS, steps=[10, 200], known=optimum, seed=1)
    assert found.known == [1e13 + optimum] and scores(found)[0][:3] == scores(right)[0][:3]


def test_jumps_sweeps_and_ladders_get_equal_work():
    methods = {"jumps": ga.KMC(candidates=4), "sweeps": "metropolis", "ladder": ga.Exchange("metropolis", fill=False)}
    options = {"schedule": [0.2, 0.5, 2.0], "replicas": 10, "seed": 1}
    found = ga.compare(PROBLEMS, methods, steps=[2, 5], known=KNOWN, **options)
    assert {name: steps.tolist() for name, steps in found.steps_taken.items()} == {
        "jumps": [18, 45],
        "sweeps": [6, 15],
        "ladder": [2, 5],
    }
    assert all(work.tolist() == [2 * 3 * 12, 5 * 3 * 12] for work in found.candidates.values())
    jumps, sweeps = (
        ga.anneal(PROBLEMS, methods[name], steps=steps, polish=False, **options).final_values.mean()
        for name, steps in (("jumps", 45), ("sweeps", 15))
    )
    assert found.difference("jumps", "sweeps").mean[1] == pytest.approx((jumps - sweeps) / 12)
    assert found.best_length("jumps").steps in (18, 45)
    assert [row["steps"] for row in found.to_rows()] == [18, 45, 6, 15, 2, 5]
    assert [list(bars[0].get_xdata()) for bars in plots.comparison(found).axes[0].containers] == [[72, 180]] * 3


def test_each_size_has_its_own_equal_work():
    methods = {"jumps": ga.KMC(candidates=4), "sweeps": "metropolis"}
    found = ga.compare([dense_ising(size) for size in (16, 8, 16)], methods, steps=[10], seed=1)
    assert found.per_problem["jumps"].steps.tolist() == [[40], [20], [40]]


def test_a_time_to_solution_counts_a_whole_population():
    found = ga.compare(PROBLEMS, ["population"], steps=[200], known=KNOWN, replicas=32, seed=1)
    assert found.success["population"].mean[0] > 0.5 and found.time_to_solution["population"].mean[0] == 32 * 200 * 12


@pytest.mark.parametrize(
    ("method", "holds"),
    [(ga.KMC(0, 1), lambda steps: steps[-1] > 100), (ga.Metropolis(), lambda steps: steps[0] < 10)],
    ids=["longer", "shorter"],
)
def test_default_lengths_grow_until_the_best_is_inside(method, holds):
    found = ga.compare(PROBLEMS, {"a": method}, known=KNOWN, seed=1)
    assert holds(found.steps) and not found.best_length("a").is_at_edge and not found.advice
    assert scores(ga.compare(PROBLEMS, **found.settings)) == scores(found)


def test_default_lengths_end_at_ten_default_anneals():
    found = ga.compare(PROBLEMS[0], ["metropolis"], known=KNOWN[0] - 1, replicas=2, seed=1)
    assert found.steps.tolist() == [10, 30, 100, 300, 1000, 3000, 10_000] and "only a bound" in found.advice[0]


@pytest.mark.filterwarnings("ignore:interrupted")
def test_a_comparison_that_is_stopped_again_and_again_ends_on_the_same_bits(tmp_path, monkeypatch, limit_batches):
    problems = [*ga.edwards_anderson(5, seed=1), *PROBLEMS[:2]]
    options = {"methods": {"$array": ga.KMC(0, 8), "a/b": "metropolis"}, "replicas": 8, "schedule": (0.3, 3), "seed": 1}
    expected, path = ga.compare(problems, **options), tmp_path / "run.npz"
    events = itertools.count()

    def counting(original):
        def counted(self, *arguments):
            answer = original(self, *arguments)
            if next(events) in (0, 2) or next(events) % 7 == 0:
                self.control.interrupted, self.control.abort[0] = True, 1
            return answer

        return counted

    limit_batches(first_launch_candidates=1)
    with monkeypatch.context() as patch:
        patch.setattr(SearchState, "offer", counting(SearchState.offer))
        found = ga.compare(problems, out=path, **options)
    assert found.stopped == "interrupted" and "solve has not ended" in ga.load(path).summary()
    take, stops = CompareRun._take, 0

    def take_and_count_launches(self, result):
        take(self, result)
        monkeypatch.setattr(_Loop, "_launch", launch)

    launch = counting(_Loop._launch)
    monkeypatch.setattr(CompareRun, "_take", take_and_count_launches)
    while found.stopped == "interrupted":
        assert scores(ga.load(path)) == scores(found)
        found, stops = ga.resume(path), stops + 1
    assert stops > 3 and len(found.steps) > 3 and scores(found) == scores(ga.load(path)) == scores(expected)
    found.save(tmp_path / "saved.npz")
    assert ga.load(tmp_path / "saved.npz").summary() == found.summary()


def test_solving_shows_progress_and_answers_a_signal(run, monkeypatch, tmp_path):
    problems, note, shares, solved = ga.edwards_anderson(3, 6, seed=1), SolveRun._note, [], []
    monkeypatch.setattr(SolveRun, "_note", lambda *given, **more: (note(*given, **more), solved.append(1)))
    whole = ga.compare(problems, METHODS, steps=[9], seed=1, progress=lambda x: shares.append((len(solved), x)))
    assert shares == sorted(shares) and shares[-1][1] == 1 and (6, 0.3) in shares

    def stop(share):
        if solved:
            signal.raise_signal(signal.SIGINT)

    solved.clear()
    with pytest.warns(RuntimeWarning, match="interrupted"):
        found = ga.compare(problems, METHODS, steps=[9], seed=1, progress=stop, out=tmp_path / "run.npz")
    assert found.stopped == "interrupted" and np.isnan(found.success["plain"].mean).all()
    plots.comparison(found).savefig(tmp_path / "empty.png")
    assert ga.resume(tmp_path / "run.npz", time_limit=0).stopped == "time-limit"
    assert run("resume run.npz --csv t.csv")[0] == 0 and scores(ga.load(tmp_path / "run.npz")) == scores(whole)


def test_a_run_file_keeps_a_step_that_is_left_to_the_job(tmp_path):
    found = ga.compare(PROBLEMS, ["exchange"], steps=[2], known=KNOWN, seed=1, out=tmp_path / "run.npz")
    assert scores(ga.load(tmp_path / "run.npz")) == scores(found)


def test_a_lack_of_memory_is_found_before_anything_is_solved(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 24 * 10**9)  # It takes about 33 GB.
    monkeypatch.setattr(SolveRun, "tasks", None)
    with pytest.raises(ValueError, match="64 replicas of 2,000,000 problems would need"):
        ga.compare(ga.edwards_anderson(4, 2_000_000, seed=1), METHODS, steps=[10])


def test_with_no_hit_there_is_a_bound():
    found = ga.compare(PROBLEMS, METHODS, steps=[10], known=KNOWN - 1, replicas=20, seed=1)
    assert np.isinf(found.time_to_solution["plain"].mean[0]) and found.best_length("plain").steps is None
    assert found.least_time_to_solution["plain"][0] == pytest.approx(40 * 20 * np.log(0.01) / np.log(0.05))


def made_up(successes):
    """Forty problems of each size, with about these chances of success at 100 steps. Other lengths fail."""
    found = ga.compare(PROBLEMS, ["kmc"], steps=[10, 100, 1000], known=KNOWN, replicas=1000, seed=1)
    chances = np.repeat(list(successes.values()), 40) * np.tile(np.linspace(0.8, 1.2, 40), len(successes))
    ones = np.ones((len(chances), 3))
    trials = Trials(ones, ones, np.outer(chances, [0, 1, 0]), ones * found.steps, ones, ones * found.steps)
    return replace(found, sizes=np.repeat(list(successes), 40), known=chances, per_problem={"kmc": trials})


def test_a_time_whose_error_has_no_end_is_shown_as_a_bound():
    found = made_up({27: 0.1})
    found.per_problem["kmc"].success[:19] = 0
    time = found.time_to_solution["kmc"]
    assert np.isfinite(time.mean[1]) and np.isnan(time.error[1])
    bound = float(next(line for line in found.summary().splitlines() if line.endswith("best")).split(">")[1].split()[0])
    assert 100 * np.log(0.01) / np.log(1 - 0.12) < bound < time.mean[1] and "only a bound" in found.summary()


def test_a_schedule_that_heats_is_refused():
    with pytest.raises(ValueError, match="the schedule heats"):
        ga.compare(PROBLEMS, METHODS, schedule=(3, 0.1), known=KNOWN)


def test_growth_is_fitted_drawn_and_checked():
    found = made_up({10: 0.04, 20: 0.02, 30: 0.01})
    assert found.growth("kmc").rate.mean == pytest.approx(np.log(2) / 10, rel=0.02) and not found.advice
    sizes, times = plots.comparison(found).axes[-1].lines[0].get_data()
    assert list(sizes) == [10, 20, 30] and times[-1] == pytest.approx(100 * np.log(0.01) / np.log(0.99), rel=0.01)
    assert "exponential" in made_up({10: 0.04, 20: 0.04, 30: 0.004}).advice[0]


def test_a_cut_has_a_positive_residual():
    cut = ga.Ising.from_maxcut({(i, j): 1 + (i * j) % 3 for i in range(12) for j in range(i)})
    found = ga.compare(cut, ["kmc"], steps=[1, 200], seed=1)
    assert found.residual["kmc"].mean[0] > found.residual["kmc"].mean[1] >= 0


def test_each_problem_has_its_own_target():
    result = ga.anneal(PROBLEMS, steps=10**7, replicas=4, schedule=0.5, target=KNOWN + 1e-9, seed=1)
    assert result.values == pytest.approx(KNOWN) and ga.solve(PROBLEMS, target=KNOWN + 1e-9).values == pytest.approx(
        KNOWN
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"steps": []}, "at least one length"), ({"known": [1, 2]}, "known"), ({"methods": {}}, "at least one method")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ga.compare(PROBLEMS, **{"methods": METHODS, "steps": [5], **options})


def test_the_command_takes_lists(run, tmp_path):
    line = "compare --glass 3,4 --dim 2 --samples 9 --lam 0,1 --steps 10,40 --seed 1"
    status, out, _ = run(line, "--csv", "t.csv", "--plot", "t.png")
    assert status == 0 and "lam 1: from N = 9 to 16" in out and len((tmp_path / "t.csv").read_text().splitlines()) == 9
    printed = json.loads(run(line, "--json", "--out", "run.npz")[1])
    assert printed["steps"] == [10, 40] and printed["sizes"][0]["candidates"]["lam 0"] == [320, 1280]
    assert json.loads(run("resume run.npz --json")[1]) == printed and run(line, "--out", "run.npz")[0] != 0
    with pytest.raises(TypeError, match="result of compare"):
        plots.comparison(out)


def test_maps_and_infeasible_states_are_scored():
    corners = np.array([[0, 0], [1, 1], [0, 1], [1, 0], [0.5, 0]])
    maps = ga.TSP.from_batch(np.array([corners, 2 * corners]))
    assert ga.compare(maps, ["kmc", "full-kmc"], steps=[50], seed=1).known == pytest.approx([4, 8])
    model = ga.Constrained(np.arange(20), rows=[2 ** np.arange(20) % 997], lower=3000, upper=3000, maximize=True)
    found = ga.compare(model, ["kmc"], steps=[1], replicas=4, seed=1)
    assert found.success["kmc"].mean == [0] and found.residual["kmc"].mean == [np.inf] and found.summary()
