"""With no steps, limit or part, an average goes on until its checks pass, or says that they never did."""

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.jobs.average import plan
from gpuanneal.jobs.average.result import EquilibrationWarning
from tests.exact import enumerated
from tests.support import average_bits

SAMPLES = ga.spin_glass(4, 20, dim=2, seed=1)
OPTIONS = {"seed": 1, "backend": "cpu", "threads": 1}


@pytest.fixture
def short_default(monkeypatch):
    """Make small samples as hard as large ones are at their default length."""
    monkeypatch.setattr(plan, "default_steps", lambda *_: 16)


def test_a_run_that_passes_at_the_default_length_ends_there():
    run, fixed = (ga.average(SAMPLES, [1.0], until_equilibrated=until, **OPTIONS) for until in (None, False))
    assert (run.doubling, fixed.doubling) == ("equilibrated", None) and "doubled" not in run.summary()
    assert (run.evaluations, run.settings) == (fixed.evaluations, fixed.settings)


def test_a_run_that_fails_there_goes_on_to_the_exact_energies(short_default):
    run = ga.average(SAMPLES, [0.5], **OPTIONS)
    assert run.equilibrated.all() and "doubled until the checks passed" in run.summary()
    exact = [enumerated(sample, 0.5)["energy"] for sample in SAMPLES]
    assert np.abs(run.per_sample["energy"][:, 0] - exact).max() < 0.03
    assert average_bits(run) == average_bits(ga.average(SAMPLES, [0.5], steps=run.settings["steps"], **OPTIONS))


def test_each_size_of_a_study_goes_on(short_default):
    runs = ga.study([ga.spin_glass(side, 20, dim=2, seed=1) for side in (3, 4)], [0.7], **OPTIONS)
    assert all(run.equilibrated.all() and run.settings["steps"] > 16 for run in runs)


@pytest.mark.parametrize("given", [{"steps": 16}, {"part": range(20)}], ids=str)
def test_steps_or_a_part_fix_the_length(short_default, given):
    run = ga.average(SAMPLES, [0.5], **given, **OPTIONS)
    assert (run.settings["steps"], run.doubling, run.equilibrated.any()) == (16, None, False)


def test_a_run_that_never_passes_says_so(short_default):
    with pytest.warns(EquilibrationWarning, match="never passed for 16 spins, in 32 sweeps"):
        assert ga.average(SAMPLES, [0.5], max_steps=40, **OPTIONS).doubling == "max-steps"


@pytest.mark.parametrize(
    ("method", "options", "doublings"), [("kmc", {}, 0), ("population", {"replicas": 8}, 0), ("metropolis", {}, 3)]
)
def test_steps_that_cannot_help_are_not_doubled_to_the_limit(method, options, doublings):
    two_wells = [ga.Ising(np.triu(np.ones((6, 6)), 1), np.full(6, 0.1))] * 4
    first = ga.average(two_wells, [0.2], method, until_equilibrated=False, **options, **OPTIONS)
    with pytest.warns(EquilibrationWarning):
        run = ga.average(two_wells, [0.2], method, **options, **OPTIONS)
    assert (run.doubling, run.settings["steps"]) == ("hopeless", first.settings["steps"] << doublings)


def test_a_population_with_too_few_families_grows(monkeypatch):
    usual = plan.pairs_and_population
    monkeypatch.setattr(plan, "pairs_and_population", lambda method, given, *rest: usual(method, given or 64, *rest))
    run = ga.average(SAMPLES, [0.7], "population", **OPTIONS)
    assert run.equilibrated.all() and run.settings["replicas"] in (256, 1024)


def test_resume_goes_on_as_the_run_would_have(short_default, tmp_path):
    ga.average(SAMPLES, [0.5], until_equilibrated=True, time_limit=0, out=tmp_path / "a.npz", **OPTIONS)
    assert average_bits(ga.resume(tmp_path / "a.npz")) == average_bits(ga.average(SAMPLES, [0.5], **OPTIONS))
    assert ga.resume(tmp_path / "a.npz", samples=40).doubling == "equilibrated"


def test_resume_with_steps_ends_the_doubling(short_default, tmp_path):
    ga.average(SAMPLES, [0.5], steps=16, until_equilibrated=True, time_limit=0, out=tmp_path / "a.npz", **OPTIONS)
    assert ga.resume(tmp_path / "a.npz", steps=32).settings["steps"] == 32
