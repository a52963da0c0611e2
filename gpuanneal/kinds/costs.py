"""An objective as a list of weighted terms, which is all that `kinds.lightening` needs to know of a problem."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, States
from gpuanneal.problems.base import Problem

Mask = NDArray[np.bool_]


class Costs(ABC):
    """An objective to minimise, as Σ weight × term. Terms range from `lowest` to `highest` in steps of 1."""

    weights: Floats
    lowest: Floats | float = 0.0
    highest: Floats | float = 1.0
    heavy_ratio = 2.0**16  # A weight this many times the others leaves them about 12 bits of fixed point.
    has_whole_steps = True  # False if a term can change by less than 1.

    @abstractmethod
    def terms_at(self, state: States) -> Floats:
        """Compute the value of each term in an internal `state`."""

    @abstractmethod
    def problem_with(self, weights: Floats, is_avoided: Mask) -> Problem:
        """Make a problem with the same internal states and new `weights`.

        A term marked in `is_avoided` may become a hard constraint that holds it at its best value.
        """

    def most_gain(self, light: Floats, heavy: Floats | None = None) -> float:
        """Return an upper bound on how far a change of state can lower the ordinary terms, whose weights are `light`.

        A penalty need only exceed that. If the huge weights `heavy` are given, the bound need only cover what is gained
        by moving their sum off its minimum.
        """
        return math.fsum(np.abs(light) * (self.highest - self.lowest))

    def likely_avoiders(self, is_heavy: Mask) -> list[States]:
        """Propose states that pay none of the huge penalties marked `is_heavy`, which a descent might fail to find."""
        return []

    def incidence(self) -> tuple[NDArray[np.integer], NDArray[np.integer]] | None:
        """Return parallel arrays of term and variable indices, or None if terms are not products of variables."""
        return None
