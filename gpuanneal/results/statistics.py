"""Means and jackknife errors. Sums run in a fixed order, so that their bits do not depend on an array's layout."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats

Groups = NDArray[np.int64]  # For each row, the group whose random numbers it shares.
LEAST_QUALITY = 0.01  # A fit is poor if the p-value of its χ² is below this.


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values with their standard errors. In `Averages`, the first axis follows the temperatures.

    Attributes:
        mean: The values.
        error: One standard error for each.

    Examples:
        >>> energy = ga.average(ga.edwards_anderson(3, seed=1), [2.0, 1.0]).observables["energy"]
        >>> energy.mean.shape, energy.error.shape
        ((2,), (2,))
    """

    mean: NDArray[np.float64]
    error: NDArray[np.float64]


def total(values: NDArray[np.number | np.bool_], axis: int = 0) -> Floats:
    """Sum `values` along `axis` in index order. The order of `np.sum` depends on the shape and the processor."""
    parts = np.moveaxis(values, axis, 0) if axis else np.asarray(values)
    if len(parts) > 64 and parts[0].size < 256:  # For wide parts, adding one at a time is quicker.
        return np.cumsum(parts, axis=0, dtype=np.float64)[-1]
    sums = np.zeros(parts.shape[1:])
    for part in parts:
        sums += part
    return sums[()]


def mean(values: NDArray[np.number | np.bool_], axis: int = 0) -> Floats:
    return total(values, axis) / values.shape[axis]


def group_sizes(groups: Groups) -> Groups:
    """Return the number of rows in each group that is not empty."""
    return np.unique(groups, return_counts=True)[1]


def group_sums(values: Floats, groups: Groups) -> Floats:
    """Sum the rows of `values`, in order, within each group that is not empty."""
    places = (np.cumsum(np.bincount(groups := groups - groups.min()) > 0) - 1)[groups]
    width = math.prod(values.shape[1:])
    sums: Any = np.bincount((places[:, None] * width + np.arange(width)).ravel(), values.ravel())
    return sums.reshape(places.max() + 1, *values.shape[1:])


def grouped_variance(by_rows: Floats, by_groups: Floats, sizes: Groups) -> Floats:
    """Combine two variances of a mean: one from its rows, and one from groups of correlated rows of these `sizes`.

    The larger one counts. What the groups add is known only from their own scatter, and they may be as few as eight. So
    that part is widened by Student's t, such that three errors are exceeded about as rarely as with many groups.
    """
    squares = np.square(sizes, dtype=np.float64)
    freedom = max(math.fsum(squares) ** 2 / math.fsum(squares * squares) - 1, 1)  # Small groups count for little.
    variance = np.fmax(by_rows, by_groups)
    share = (variance - by_rows) / np.where(variance > 0, variance, 1) / freedom
    widening = 1 + share * (2.5 + 5.75 * share)  # The Cornish-Fisher series of t / z, at z = 3.
    return variance * widening * widening


def jackknife(function: Callable[..., Floats], *columns: Floats, groups: Groups | None = None) -> Estimate:
    """Estimate `function` of the means of the `columns`, with the error of a leave-one-out jackknife.

    Rows in one of the `groups` may be correlated. So whole groups are left out too, for a `grouped_variance`.
    """
    count = len(columns[0])
    totals = [total(column) for column in columns]
    value = function(*(whole / count for whole in totals))
    others = function(*((whole - column) / (count - 1) for whole, column in zip(totals, columns, strict=True)))
    others = others - mean(others)
    variance = (count - 1) * mean(others * others)
    if groups is not None and len(sizes := group_sizes(groups)) > 1:
        rest = count - sizes
        parts = (whole - group_sums(column, groups) for whole, column in zip(totals, columns, strict=True))
        others = function(*((part.T / rest).T for part in parts)) - value
        others = (others.T * (rest / count)).T
        variance = grouped_variance(variance, total(others * others) * (len(sizes) / (len(sizes) - 1)), sizes)
    return Estimate(value, np.sqrt(variance))


def by_temperature(function: Callable[..., Floats], *columns: Floats, groups: Groups | None = None) -> Estimate:
    """Run `jackknife` on columns [row, temperature, ...], one temperature at a time if large, to save memory."""
    if len(columns[0]) < 1000:
        return jackknife(function, *columns, groups=groups)
    parts = [
        jackknife(function, *(c[:, t : t + 1] for c in columns), groups=groups) for t in range(columns[0].shape[1])
    ]
    return Estimate(np.concatenate([part.mean for part in parts]), np.concatenate([part.error for part in parts]))


def mean_and_error(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))
