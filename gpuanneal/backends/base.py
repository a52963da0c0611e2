"""The protocol of a backend: advance a batch of replicas by some steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.models import Model, SpinModel, TourModel


class BackendError(RuntimeError):
    """A backend cannot run here. The message says why, and what to install."""


class Step(NamedTuple):
    """The KMC step's settings. Uniform tour moves are swaps first, then reversals, then transports."""

    candidates: int
    stay: bool
    lam: float
    most_heat_bath: float  # A bound on the total of the heat-bath rates.
    unit: float  # The weight of the likeliest jump, a power of two.
    rounder: float  # ROUNDER plus that power, which folds the unit into `exp2`.
    near: bool
    swaps: int
    reversals: int


class Plan(NamedTuple):
    """What fixes a batch's course, apart from its models and starting states."""

    key0: int
    key1: int
    steps: int
    record_mask: int  # Best states are recorded when the step count has none of these bits, and at the end.
    stage_ends: NDArray[np.int64]
    slopes: NDArray[np.float32]  # [slot, stage]
    sizes: NDArray[np.int32]  # [slot]
    problems: NDArray[np.int32]  # [slot] -> the problem's number in the random streams
    slots: NDArray[np.int32]  # [row]
    replicas: NDArray[np.int32]  # [row] -> the replica's number in the random streams


@dataclass(frozen=True)
class Batch:
    """Replicas that run together, a row each. Each model has a slot, and a run of rows."""

    step: Step
    plan: Plan
    models: Sequence[Any]
    rows: Sequence[slice]
    starts: NDArray[Any]  # [row, site], as wide as the largest model

    @property
    def width(self) -> int:
        return int(self.starts.shape[1])

    @property
    def layout(self) -> str:
        return str(self.models[0].layout)

    def stage_at(self, step: int) -> int:
        return int(np.searchsorted(self.plan.stage_ends, step, side="right"))

    def encoded_spins(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """The starting states as words, and their energies."""
        words, energies = np.zeros(self.starts.shape, np.int32), np.zeros(len(self.starts), np.int64)
        for model, rows in zip(self.models, self.rows, strict=True):
            assert isinstance(model, SpinModel)
            model.encode(self.starts[rows], words[rows], energies[rows])
        return words, energies

    def indexed_tours(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Each city's position in the starting tours, and the length of the edge after each position."""
        positions, edges = np.zeros((2, *self.starts.shape), np.int32)
        for model, rows in zip(self.models, self.rows, strict=True):
            assert isinstance(model, TourModel)
            model.index(self.starts[rows], positions[rows], edges[rows])
        return positions, edges


def spins_of(words: NDArray[np.int32]) -> NDArray[np.int8]:
    """The spins in some words."""
    return 1 - 2 * (words.astype(np.int8) & 1)


class Ensemble(ABC):
    """A batch under way. Energies are in fixed point, and every array returned is the caller's."""

    @abstractmethod
    def advance(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        """Take these rows, at least one, from step `first` to step `last`, and wait for that."""

    @abstractmethod
    def energies(self, best: bool) -> NDArray[np.int64]:
        """Every row's present energy, or its lowest recorded one."""

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        """Some rows' present states, or their best recorded ones."""


class Backend(ABC):
    """A place to run. `reason` tells a user why it was chosen, or what it is."""

    name: str
    reason: str
    batch_bytes = 128 << 20
    batch_replicas = 512
    saturating_replicas = 1  # Beyond so many, the time grows in proportion.
    first_launch_candidates = 4096  # Later launches are sized by the clock.
    launch_seconds = 0.1  # Ctrl-C waits for a launch, and a display GPU ends one after about 2 s.

    def replica_bytes(self, model: Model, step: Step) -> int:
        """Memory for one running replica."""
        return model.replica_bytes + 64

    @abstractmethod
    def start(self, batch: Batch) -> Ensemble:
        """Load a batch, and compile whatever it needs."""
