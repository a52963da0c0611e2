"""The coherence length ξ = Σ r² C4(r) / Σ r C4(r), and the exponent z of its growth as t^(1/z)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.jobs.relax import c4_tail
from gpuanneal.results.statistics import Estimate, Groups, jackknife, mean, total

_SIGMAS = 3  # C4 is resolved where it is above this many errors.
_LEAST_NOISE = 1e-6  # A floor, since identical replicas have no noise at all.
_LONG_TAIL = 8.0  # The range of a tail that the noise may hide, in lengths of the part above the noise.
_GENTLE_POWER = 0.5  # The exponent a of a cold glass, whose C4 stays above the noise until the tail has begun.
_DRAWS = 400
_MOST_UNITS = 2000  # More samples than this are pooled before noise is drawn from them.


def pseudovalues(units: Floats, correlations: Estimate) -> Floats:
    """Return pseudovalues of the coherence length ξ as [unit, time]. Their mean is ξ; their scatter gives its error.

    A unit is an independent sample, or a pair of replicas if there is only one sample.
    `units` has the overlap correlation C4(r) as [unit, time, r - 1], and `correlations` is their mean, from r = 0.
    ξ is NaN where not even neighbours are correlated beyond the noise.
    """
    measured, errors = correlations.mean[:, 1:], correlations.error[:, 1:]
    is_resolved = np.cumprod(measured > _SIGMAS * errors, axis=1)
    is_known = is_resolved[:, 0] > 0
    measured, errors = measured[is_known], errors[is_known]
    r = np.arange(1.0, units.shape[2] + 1)

    def length_of(c4: Floats) -> Floats:
        return total(r * r * c4, 1) / total(r * c4, 1)

    found = np.full(units.shape[:2], np.nan)
    if is_known.any():
        noise = np.maximum(np.sqrt(mean(errors * errors, 1)), _LEAST_NOISE)
        rough = length_of(measured * is_resolved[is_known])
        c4 = c4_tail.completed(measured, noise, rough)
        lengths = length_of(c4.values)
        gradient, of_priors = c4.response(r * (r - lengths[:, None]) / total(r * c4.values, 1)[:, None])
        # A steep power, as at a critical point, sinks under the noise before its range shows. It may then go on for
        # far longer than the fit says, so the error also reaches the length that such a tail would give.
        longer = length_of(c4_tail.completed(measured, noise, rough, _LONG_TAIL).values)
        of_priors += np.square((longer - lengths) * np.clip(c4.powers - _GENTLE_POWER, 0, 1))
        moves = np.zeros((len(units), len(lengths)))
        for place in range(len(r)):
            moves += gradient[:, place] * (units[:, is_known, place] - measured[:, place])
        # The shape of the tail is uncertain too, so the deviations are scaled up to include that variance.
        of_noise = mean(moves * moves) / (len(units) - 1)
        found[:, is_known] = lengths + moves * np.sqrt(1 + of_priors / np.where(of_noise > 0, of_noise, np.inf))
    return found


class PowerLaw(NamedTuple):
    """A fit of ξ to t^(1/z), at the `points` times from `first` to `last`.

    `quality` is the chance that noise alone gives a larger `chi_squared`. It allows for the correlation of the times.
    """

    z: Estimate
    first: int
    last: int
    points: int
    chi_squared: float
    quality: float


def power_law(times: NDArray[np.int64], units: Floats, lengths: Estimate, groups: Groups | None) -> PowerLaw:
    """Fit the growth of the coherence length ξ to t^(1/z) at the given `times`, to find the dynamic exponent z.

    `units` has the pseudovalues of ξ as [sample or pair of replicas, time], and `lengths` is their mean. `groups`
    labels the samples that shared random numbers.
    """
    # Times that lie within a factor of two are so correlated that they share one weight.
    spacings = np.minimum(np.gradient(np.log2(times)), 1)
    weights = lengths.mean / lengths.error * np.sqrt(spacings)
    design = np.column_stack([np.log(times), np.ones(len(times))]) * weights[:, None]
    solver = np.linalg.pinv(design)

    def misfit(values: Floats) -> Floats:
        return np.square(values - values @ solver.T @ design.T).sum(axis=-1)

    # Each unit's part of the noise in ln ξ. Sums of these with Gaussian factors resample it: a multiplier bootstrap.
    shares = (units / lengths.mean - 1) * weights / len(units)
    pooled = np.array([shares[start::_MOST_UNITS].sum(axis=0) for start in range(min(len(shares), _MOST_UNITS))])
    noise = np.random.default_rng(0).normal(size=(_DRAWS, len(pooled))) @ pooled
    chi_squared = float(misfit(np.log(lengths.mean) * weights))
    quality = float(np.mean(misfit(noise) >= chi_squared))
    z = jackknife(lambda means: 1 / (np.log(means) * weights @ solver[0]), units, groups=groups)
    return PowerLaw(z, int(times[0]), int(times[-1]), len(times), chi_squared, quality)
