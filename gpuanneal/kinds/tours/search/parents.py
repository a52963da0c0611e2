"""Choosing which of many tours to cross. A generation's time grows with the square of their number."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.tours.likeness import TourLikeness
from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.problems.likeness import farthest_apart

FEW_TOURS = 16
_CHOICES = 4  # How many of the shortest tours are considered for each parent.


def parents_among(problem: TSP, tours: NDArray[np.int32]) -> NDArray[np.int32]:
    """Choose short, mutually distant `tours` as parents. Their count grows as the square root of the supply."""
    if len(tours) <= FEW_TOURS:
        return np.ascontiguousarray(tours)
    count = round(math.sqrt(FEW_TOURS * len(tours)) / 2) + FEW_TOURS // 2
    core = problem.core
    shortest = tours[np.argsort(core.values(tours), kind="stable")[: _CHOICES * count]]
    likeness = TourLikeness(is_open=False, is_directed=False, places=None if core.is_reduced else core.places)
    return shortest[farthest_apart(likeness, shortest, count)]
