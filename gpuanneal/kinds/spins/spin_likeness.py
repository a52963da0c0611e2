"""Distances between spin states, and the couplings that they satisfy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.problems.likeness import Likeness, in_parts


class SpinLikeness(Likeness):
    """The `Likeness` of spin states, in which a state "uses" the couplings that it satisfies.

    The distance is the Hamming distance. If the model `is_symmetric`, a state and its global flip count as the same.
    """

    pairs_word = "satisfied couplings"
    distance_word = "spins"

    def __init__(self, edges: NDArray[np.int32], couplings: NDArray[np.float64], is_symmetric: bool) -> None:
        self._rows, self._columns = edges.T
        self._wants_alike = couplings > 0
        self._is_symmetric = is_symmetric

    def uses(self, states: Spins) -> tuple[Ints, Ints, NDArray[np.int64]]:
        counts = np.zeros(len(self._rows), np.int64)
        for part in in_parts(states, len(counts)):
            are_alike = part.take(self._rows, axis=1) == part.take(self._columns, axis=1)
            counts += np.count_nonzero(are_alike == self._wants_alike, axis=0)
        return self._rows[counts > 0], self._columns[counts > 0], counts[counts > 0]

    def canonical(self, state: Spins) -> NDArray[Any]:
        return state == state[:1] if self._is_symmetric else state

    def distances_from(self, state: Spins, states: Spins) -> NDArray[np.int64]:
        return self._folded(super().distances_from(state, states), len(state))

    def distances(self, states: Spins) -> NDArray[np.int32]:
        overlaps = np.zeros((len(states), len(states)), np.int32)
        for sites in in_parts(states.T):
            spins = np.where(sites > 0, np.float32(1), np.float32(-1))
            overlaps += (spins.T @ spins).astype(np.int32)
        return self._folded((states.shape[1] - overlaps) // 2, states.shape[1])

    def _folded(self, differing: NDArray[Any], size: int) -> NDArray[Any]:
        """Return the distance to a state or, if the model is symmetric, to the nearer of it and its global flip."""
        return np.minimum(differing, size - differing) if self._is_symmetric else differing
