"""Searches that have little time for their size. The clock counts steps, so nothing here is timed."""

import pytest

import gpuanneal as ga
from bench.cliffs.families import independent_sets, portfolios
from gpuanneal import stopwatch
from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.kinds.constrained.choice_model import ChoiceModel

ONE_CORE = {"backend": "cpu", "threads": 1, "seed": 1}


def slow_machine(monkeypatch, seconds_a_step):
    """Let time pass only while replicas take steps."""
    clock, launch = [0.0], ActiveBatch.launch

    def slow_launch(active, last, measuring):
        clock[0] += (seconds := seconds_a_step * (last - active.step))
        return launch(active, last, measuring) + seconds

    monkeypatch.setattr(ActiveBatch, "launch", slow_launch)
    monkeypatch.setattr(stopwatch, "now", lambda: clock[0])


def test_an_anneal_that_falls_behind_still_ends_cold(monkeypatch):
    glass = ga.p_spin(2000, degree=6, seed=1)[0]
    plain = ga.anneal(glass, "metropolis", replicas=16, steps=100, **ONE_CORE).values[0]
    slow_machine(monkeypatch, seconds_a_step=0.002)  # The limit holds 250 sweeps, where `solve` expects thousands.
    assert ga.solve(glass, time_limit=0.5, **ONE_CORE).values[0] < 0.995 * plain


@pytest.fixture
def bit_models(monkeypatch):
    built, build = [], ChoiceModel.__init__
    monkeypatch.setattr(ChoiceModel, "__init__", lambda model, problem: built.append(build(model, problem)))
    return built


def test_a_search_builds_its_model_of_bits_once(bit_models):
    ga.solve(independent_sets(100, None, 1), rounds=2, mip=False, **ONE_CORE)
    assert len(bit_models) == 1


def test_a_short_search_of_many_products_of_integers_never_expands_them_into_bits(bit_models):
    model = portfolios(200, 100, 1)[0]
    plain = ga.anneal(model, replicas=1, steps=5000, **ONE_CORE).values[0]
    assert ga.solve(model, rounds=1, **ONE_CORE).values[0] <= plain
    assert not bit_models
