"""The coherence length ξ = Σ r² C4(r) / Σ r C4(r), and the exponent z of its growth as t^(1/z)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.results.data import Estimate
from gpuanneal.results.statistics import Floats, Groups, jackknife, total

_SIGMAS = 3  # The sums end before the first distance at which C4 is under this many errors.
_DRAWS = 400
_MOST_UNITS = 2000  # More are pooled for the draws.


class Integrals(NamedTuple):
    """The two sums, each [unit, time]."""

    second: Floats
    first: Floats

    @classmethod
    def of(cls, units: Floats, correlations: Estimate) -> Integrals:
        """The sums of C4 in `units`, which are [unit, time, distance from 1]. `correlations` is their mean, from 0."""
        is_counted = np.cumprod(correlations.mean[:, 1:] > _SIGMAS * correlations.error[:, 1:], axis=1)
        second, first = np.zeros((2, *units.shape[:2]))
        for place in range(units.shape[2]):
            term = (place + 1) * is_counted[:, place] * units[:, :, place]
            first += term
            second += (place + 1) * term
        return cls(second, first)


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


def power_law(times: NDArray[np.int64], integrals: Integrals, lengths: Estimate, groups: Groups | None) -> PowerLaw:
    """The fit to all of some times, at which ξ has the `lengths`."""
    weights = lengths.mean / lengths.error
    design = np.column_stack([np.log(times), np.ones(len(times))]) * weights[:, None]
    solver = np.linalg.pinv(design)

    def z_of(second: Floats, first: Floats) -> Floats:
        return 1 / (np.log(second / first) * weights @ solver[0])

    def misfit(values: Floats) -> Floats:
        return np.square(values - values @ solver.T @ design.T).sum(axis=-1)

    # Each unit's share in the noise of ln ξ. Any mixture of those with Gaussian factors is another draw of that noise.
    shares = (integrals.second / total(integrals.second) - integrals.first / total(integrals.first)) * weights
    pooled = np.array([shares[start::_MOST_UNITS].sum(axis=0) for start in range(min(len(shares), _MOST_UNITS))])
    noise = np.random.default_rng(0).normal(size=(_DRAWS, len(pooled))) @ pooled
    chi_squared = float(misfit(np.log(lengths.mean) * weights))
    quality = float(np.mean(misfit(noise) >= chi_squared))
    z = jackknife(z_of, *integrals, groups=groups)
    return PowerLaw(z, int(times[0]), int(times[-1]), len(times), chi_squared, quality)
