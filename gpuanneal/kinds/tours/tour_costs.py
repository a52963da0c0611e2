"""A map's distances as weighted terms. See `kinds.costs`."""

from __future__ import annotations

import copy
import math

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.kinds.costs import Costs, Mask
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.tsp import TSP

_MOST_TABULATED = 5000  # Cities. A larger map of points is too large to turn into a table.


class TourCosts(Costs):
    """One term for each entry of the distance matrix. A missing edge has weight 0, and stays missing."""

    heavy_ratio = 2.0**12

    def __init__(self, problem: TSP) -> None:
        self._problem = problem
        distances = problem.core.all_distances()
        self._is_missing = np.isinf(distances)
        self.weights = (np.where(self._is_missing, 0, distances) if problem.core.no_road else distances).ravel()

    def terms_at(self, state: Tours) -> Floats:
        problem = self._problem
        stops = problem.core.external(state[None])[0]
        is_used = np.zeros(self._is_missing.shape)
        is_used[stops[:-1], stops[1:]] = 1
        is_used[stops[-1], stops[0]] += not problem.core.route.is_open
        return (is_used if problem.core.is_directed else np.maximum(is_used, is_used.T)).ravel()

    def most_gain(self, light: Floats, heavy: Floats | None = None) -> float:
        """Bound the gain by the sum of each row's range, since a route leaves each city once."""
        return math.fsum(np.ptp(light.reshape(self._is_missing.shape), axis=1))

    def problem_with(self, weights: Floats, is_avoided: Mask) -> TSP:
        """Return a copy of the TSP with `weights` as its flattened distance matrix, less the edges in `is_avoided`.

        Those are marked as missing, which costs the annealer less fixed-point precision than a huge distance does.
        """
        problem = copy.copy(self._problem)
        is_missing = self._is_missing | is_avoided.reshape(self._is_missing.shape)
        distances = np.where(is_missing, 0, weights.reshape(is_missing.shape))
        problem.core.no_road = None
        if is_missing.any():
            barred = 2 * problem.size * (float(distances.max()) or 1.0)
            distances[is_missing] = problem.core.no_road = math.inf if self._problem.core.is_reduced else barred
        problem.core.geometry = TSP(np.zeros((problem.size, 2))).core.geometry._replace(matrix=distances)
        problem.core.metric = "explicit"
        return problem


def costs_of(problem: TSP) -> TourCosts | None:
    """Write the tour length of `problem` as a weighted sum over edges, so that huge distances can be found and capped.

    If it has coordinates and no distance matrix, return None unless the cities form tiny, far-apart clusters and are
    few enough to tabulate.
    """
    if not len(problem.core.geometry.matrix):
        if not 3 < problem.size <= _MOST_TABULATED:
            return None
        gaps = np.diff(np.sort(problem.core.geometry.points, axis=0), axis=0)
        near = gaps.sum(axis=0).max() / TourCosts.heavy_ratio
        small = gaps[(gaps > 0) & (gaps < near)]
        if 2 * len(small) <= np.count_nonzero(gaps) or small.sum() > near:
            return None
    return TourCosts(problem)
