"""The coherence length of `relax` does not depend on the number of samples, and z is fitted only where it holds."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.special import ive

import gpuanneal as ga
from gpuanneal.jobs.relax.result import C4

GLAUBER = ga.Metropolis(acceptance="gibbs", order="random")


def length_of(c4):
    r = np.arange(1, c4.shape[-1] + 1)
    return c4 @ r**2 / (c4 @ r)


def parts_of(run, count):
    """Cut a run into runs of `count` samples, each from as many groups as it can have."""
    places = np.random.default_rng(1).permutation(run.samples).reshape(-1, count)
    for kept in np.sort(places, axis=1):
        rows = {name: values[kept] for name, values in run._rows.items()}
        yield dataclasses.replace(run, sample_numbers=kept, _rows=rows)


def lengths_of(runs):
    lengths = [run.observables["coherence_length"] for run in runs]
    return np.array([length.mean for length in lengths]), np.array([length.error for length in lengths])


@functools.cache
def glass():
    return ga.relax(ga.spin_glass(16, 2048, couplings="bimodal", seed=1), schedule=1 / 1.1, times=[512], seed=1)


def test_16_samples_give_the_length_of_2048_with_errors_that_match_their_scatter():
    plain = length_of(glass().overlap_correlations.mean[:, 1:])
    lengths, errors = lengths_of(parts_of(glass(), 16))
    assert glass().observables["coherence_length"].mean == pytest.approx(plain, rel=0.01)
    assert lengths.mean() == pytest.approx(plain, rel=0.03)
    assert 0.75 < lengths.std() / errors.mean() < 1.25


def test_sums_with_no_tail_fail_that():
    parts = [run.overlap_correlations for run in parts_of(glass(), 16)]
    lengths = [length_of((c4.mean * np.cumprod(c4.mean > 3 * c4.error))[:, 1:]) for c4 in parts]
    assert np.mean(lengths) < 0.9 * glass().observables["coherence_length"].mean


def test_the_error_covers_a_critical_tail_that_the_noise_hides():
    run = ga.relax(ga.spin_glass(16, 1024, bias=1, seed=1), schedule=1 / 4.5115, times=[64], seed=1)
    lengths, errors = lengths_of(parts_of(run, 16))
    assert np.mean(np.abs(lengths - length_of(run.overlap_correlations.mean[:, 1:])) > 3 * errors) < 0.1


def test_few_coarsening_chains_give_glaubers_length():
    """At T = 0, ⟨s_0 s_r⟩ is 1 less the sum of (I_k(2t) + I_(k+1)(2t)) exp(-2t) over k from 0 to r - 1."""
    times = np.array([4, 16])
    walk = ive(np.arange(200), 2 * times[:, None])
    exact = length_of((1 - np.cumsum(walk[:, :-1] + walk[:, 1:], axis=1)) ** 2)
    run = ga.relax(ga.spin_glass(2048, 512, dim=1, bias=1, seed=1), GLAUBER, schedule=50.0, times=times, seed=1)
    lengths, errors = lengths_of(parts_of(run, 16))
    assert lengths.mean(axis=0) == pytest.approx(exact, rel=0.03)
    # 32 runs give their scatter to about a sixth.
    assert lengths.std(axis=0) / np.square(errors).mean(axis=0) ** 0.5 == pytest.approx(1, abs=0.35)


def with_lengths(times, lengths, side=40):
    """Return a run whose C4 is Gaussian with these coherence lengths, and has a little noise."""
    run = ga.relax(ga.spin_glass(side, 64, dim=2, seed=1), schedule=1.0, times=[1], seed=1)
    c4 = np.exp(-np.pi / 4 * np.square(np.arange(1, side // 2 + 1) / np.array(lengths)[:, None]))
    rows = {name: values.repeat(len(times), axis=1) for name, values in run._rows.items()}
    rows[C4] = c4 + np.random.default_rng(1).normal(0, 0.003, rows[C4].shape)
    return dataclasses.replace(run, settings=run.settings | {"times": times}, _rows=rows)


def test_z_leaves_out_the_times_that_feel_the_boundaries():
    times = 2 ** np.arange(11)
    run = with_lengths(times, np.minimum(1.3 * times ** (1 / 3), 8.8))
    for fit in (run.dynamic_exponent(), run.dynamic_exponent((4, 1024))):
        assert fit.last == 128 and fit.z.mean == pytest.approx(3, abs=0.1)
    assert "from t = 256" in run.advice[0] and run.dynamic_exponent((64, 1024)) is None


def test_a_length_that_has_stopped_growing_has_no_z():
    times = 2 ** np.arange(11)
    run = with_lengths(times, np.minimum(1.3 * times ** (1 / 3), 4))
    assert run.dynamic_exponent() is None and "z =" not in run.summary()


@pytest.mark.parametrize(("field", "start"), [(0.5, None), (0, np.ones(256)), (0, [np.ones((2, 256))] * 16)])
def test_replicas_that_are_alike_at_all_distances_have_no_length(field, start):
    run = ga.relax(ga.spin_glass(16, 16, dim=2, field=field, seed=1), schedule=1.0, steps=16, start=start, seed=1)
    assert np.isnan(run.observables["coherence_length"].mean).all() and run.dynamic_exponent((1, 16)) is None
    assert "there is no coherence length" in run.advice[0]
