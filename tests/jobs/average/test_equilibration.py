"""Runs that are wrong must fail a check, and the advice must cure them."""

import re

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.kinds.spins.sample_model import moments_of

IN_A_FIELD = ga.edwards_anderson(4, 100, field=1, seed=7)


def average(samples, temperatures, method=None, **options):
    return ga.average(samples, temperatures, method, backend="cpu", **{"seed": 7, **options})


@pytest.mark.parametrize("method", [None, ga.Exchange("metropolis")])
def test_one_cold_temperature_in_a_field_gets_a_ladder_and_the_right_value(method):
    run, wide = average(IN_A_FIELD, [0.8], method), average(IN_A_FIELD, [0.8, 2.5], steps=1 << 15)
    assert len(run.betas) > 2 and run.equilibrated.all()
    differences = run.per_sample["q2"][:, 0] - wide.per_sample["q2"][:, 0]
    assert abs(differences.mean()) < 0.01 and np.abs(differences).max() < 0.25


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("field", [0, 1])
def test_plain_metropolis_below_freezing_fails_and_is_sent_to_exchange(seed, field):
    samples = ga.edwards_anderson(4, 300, field=field, seed=seed)
    run = average(samples, [0.9], "metropolis", replicas=2, seed=seed, until_equilibrated=False)
    assert not run.equilibrated.any() and all(
        advice.endswith("use exchange, which is the default") for advice in run.advice
    )


def test_a_single_rung_does_not_escape():
    run = average(IN_A_FIELD, [0.8], ga.Exchange(fill=False), until_equilibrated=False)
    assert len(run.betas) == 1 and "let the ladder be filled" in run.advice[0]


@pytest.mark.parametrize("steps", [16, 128, 512])
def test_the_steps_in_the_advice_are_enough(steps):
    run = average(IN_A_FIELD, [0.6], steps=steps)
    (advised,) = {int(re.search(r"which is ([\d,]+)", advice)[1].replace(",", "")) for advice in run.advice}
    assert average(IN_A_FIELD, [0.6], steps=advised).equilibrated.all() and advised <= 1 << 16


def test_autocorrelation_times_match_those_of_a_series_of_configurations():
    samples = ga.edwards_anderson(4, 512, couplings="bimodal", seed=1)

    def square_of_overlap(_, spins):
        series.append((spins[:, 0] * spins[:, 1]).mean(axis=1) ** 2)
        return series[-1]

    series = []
    run = average(samples, [1.3], "multispin", steps=16_384, observe={"own": square_of_overlap}, snapshots=512)
    centred = np.array(series) - np.mean(series, axis=1, keepdims=True)
    correlations = [np.mean(centred[:, lag:] * centred[:, : 512 - lag]) for lag in range(24)]
    summed = 16 * (np.sum(correlations) / correlations[0] - 0.5)
    times = run.autocorrelation_times["q2"]
    assert summed > 12 and abs(times.mean[0] - summed) < 3 * times.error[0] + 0.15 * summed
    assert run.autocorrelation_times["energy"].mean[0] == pytest.approx(
        9, rel=0.35
    )  # Half the 16 between measurements.


@pytest.mark.parametrize("links", [0, 5, 8, 81])
def test_the_moments_of_the_couplings_leave_out_the_padding(links):
    couplings = np.random.default_rng(1).normal(size=(3, 90))
    expected = np.column_stack([(couplings[:, :links] ** power).sum(axis=1) for power in (1, 2, 4)])
    assert moments_of(couplings, links) == pytest.approx(expected)
