"""Times to solution at 99%, their medians over problems, and a bootstrap of those."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.results.statistics import Estimate

_CERTAINTY = 0.99
_DOUBT = 0.05  # With no hit, the chance of success is bounded at this level.
_DRAWS = 400
_LEAST_FINITE = 0.85  # Of the draws, for there to be an error.


class Trials(NamedTuple):
    """The residual energy, success probability and cost of one method's anneals, each as [problem, anneal length]."""

    residual: Floats  # The mean final value less the known one, for each site.
    spread: Floats  # The standard deviation of that over the replicas.
    success: Floats
    candidates: Floats  # In one anneal.
    seconds: Floats  # One anneal's share of the time of them all.
    steps: Floats  # In one anneal.


def repeats(success: Floats, fewest: int) -> Floats:
    """Return how many anneals give a 99% chance of at least one success, but no fewer than `fewest`."""
    with np.errstate(divide="ignore"):
        return np.maximum(math.log(1 - _CERTAINTY) / np.log1p(-success), fewest) + np.where(success == 0, np.inf, 0)


def medians(costs: Floats, success: Floats, replicas: int, fewest: int) -> Floats:
    """Return the median time to solution over the problems, with its bootstrap, as [row, length].

    Row 0 is as measured. Each other row resamples the problems, which covers the noise in their hits too. For a single
    problem it resamples the hits. `costs` is the work or time of one anneal.
    """
    random = np.random.default_rng(len(costs))
    times = costs * repeats(success, fewest)
    if len(costs) == 1:
        hits = random.binomial(replicas, np.nan_to_num(success), (_DRAWS, costs.shape[1]))
        return np.vstack([times, costs * repeats(hits / replicas, fewest)])
    rows = np.tile(np.median(times, axis=0), (1 + _DRAWS, 1))
    if (has_run := ~np.isnan(rows[0])).any():
        times = times[:, has_run]
        for row in rows[1:]:
            row[has_run] = np.median(times[random.integers(len(times), size=len(times))], axis=0)
    return rows


def least_median(costs: Floats, success: Floats, replicas: int, fewest: int) -> Floats:
    """Return a lower bound on the median time to solution over the problems, at each anneal length.

    A problem that no replica solved gets the 95% upper confidence limit of its success probability.
    """
    hopeful = np.where(success == 0, 1 - _DOUBT ** (1 / replicas), success)
    return np.median(costs * repeats(hopeful, fewest), axis=0)


def estimate_of(rows: Floats) -> Estimate:
    """Return row 0 of `rows`, with half the central 68% range of the bootstrap's other rows as its error."""
    low, high = np.quantile(np.nan_to_num(rows[1:], nan=np.inf, posinf=np.inf), [0.16, 0.84], axis=0, method="nearest")
    has_error = np.isfinite(rows[0]) & (np.isfinite(rows[1:]).mean(axis=0) >= _LEAST_FINITE)
    with np.errstate(invalid="ignore"):
        return Estimate(rows[0], np.where(has_error, (high - low) / 2, np.nan))


class BestLength(NamedTuple):
    """The anneal length, in `steps`, with the least median time to solution.

    If it `is_at_edge` of the lengths that were tried, a better one may lie beyond.
    """

    steps: int | None
    time_to_solution: Estimate
    is_at_edge: bool


class Growth(NamedTuple):
    """Fits over some `sizes` N: the least time to solution goes as exp(`rate` N), and its length as N^`power`.

    `quality` is the chance that noise alone gives the first a larger `chi_squared`. It is NaN for two sizes.
    """

    sizes: tuple[int, ...]
    rate: Estimate
    power: Estimate
    chi_squared: float
    quality: float


def growth_of(by_size: dict[int, Floats], steps: dict[int, Floats]) -> Growth | None:
    """Fit the growth of the least time to solution with size, given the `medians` of each size in `by_size`.

    Only sizes whose least time has an error are used. With fewer than two of them, return None.
    """
    from scipy.special import chdtrc

    least = {size: np.log(np.fmin.reduce(rows, axis=1)) for size, rows in by_size.items()}
    errors = {size: float(estimate_of(rows).error) for size, rows in least.items()}
    sizes = np.array([size for size, error in errors.items() if math.isfinite(error)])
    if len(sizes) < 2:
        return None
    weights = 1 / np.maximum([errors[size] for size in sizes], 0.01)
    times = np.array([least[size] for size in sizes])
    lengths = np.log([steps[size][np.nan_to_num(by_size[size], nan=np.inf).argmin(axis=1)] for size in sizes])
    is_finite = np.isfinite(times).all(axis=0)
    rates, starts = np.polyfit(sizes, np.where(is_finite, times, 0), 1, w=weights)
    powers = np.polyfit(np.log(sizes), lengths, 1)[0]
    chi_squared = float(np.square((times[:, 0] - rates[0] * sizes - starts[0]) * weights).sum())
    quality = float(chdtrc(len(sizes) - 2, chi_squared)) if len(sizes) > 2 else math.nan
    rate, power = estimate_of(rates[is_finite]), estimate_of(powers)
    return Growth(tuple(sizes.tolist()), rate, power, chi_squared, quality)
