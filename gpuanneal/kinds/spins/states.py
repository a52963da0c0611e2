"""The base class of all problems over spins or bits, and the types of their arrays."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks
from gpuanneal.problems.base import Core, Problem

Spins = NDArray[np.int8]  # One state of ±1, or a row for each of several.


class SpinProblem(Problem):
    """A problem whose internal states are ±1. Users see ±1 too, or 0 and 1 if its core `is_binary`."""

    core: SpinCore


class SpinCore(Core):
    """The core of a problem over spins or bits, which converts between the two."""

    @property
    @abstractmethod
    def is_binary(self) -> bool: ...

    @property
    def has_fields(self) -> bool:
        """Whether an average should measure the connected observables by default."""
        return False

    def internal(self, name: str, states: ArrayLike) -> Spins:
        rows = checks.states(name, states, self.size)
        low = 0 if self.is_binary else -1
        for wrong in rows[(rows != low) & (rows != 1)][:1]:
            raise ValueError(f"{name} must hold only {low} and 1, not {wrong:g}")
        return np.where(rows == 1, 1, -1).astype(np.int8)

    def external(self, spins: Spins) -> Spins:
        return np.maximum(spins, 0) if self.is_binary else spins

    def from_external(self, states: Spins) -> Spins:
        return states - (states == 0) if self.is_binary else states
