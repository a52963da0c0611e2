"""`compare`, against anneals that are counted by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import plots
from gpuanneal.results.times_to_solution import Trials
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
    with pytest.warns(RuntimeWarning, match="beat the known values of 7"):
        ga.compare(PROBLEMS, ["kmc"], steps=[50], known=KNOWN + 1, seed=1)


def test_with_no_hit_there_is_a_bound():
    found = ga.compare(PROBLEMS, METHODS, steps=[10], known=KNOWN - 1, replicas=20, seed=1)
    assert np.isinf(found.time_to_solution["plain"].mean[0]) and found.best_length("plain").steps is None
    assert found.least_time_to_solution["plain"][0] == pytest.approx(40 * 20 * np.log(0.01) / np.log(0.05))


def made_up(successes):
    """Forty problems of each size, with about these chances of success at 100 steps. Other lengths fail."""
    found = ga.compare(PROBLEMS, ["kmc"], steps=[10, 100, 1000], known=KNOWN, replicas=1000, seed=1)
    chances = np.repeat(list(successes.values()), 40) * np.tile(np.linspace(0.8, 1.2, 40), len(successes))
    ones = np.ones((len(chances), 3))
    trials = Trials(ones, ones, np.outer(chances, [0, 1, 0]), ones * found.steps, ones)
    return replace(found, sizes=np.repeat(list(successes), 40), known=chances, per_problem={"kmc": trials})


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
    assert json.loads(run(line, "--json")[1])["steps"] == [10, 40]
    with pytest.raises(TypeError, match="result of compare"):
        plots.comparison(out)
