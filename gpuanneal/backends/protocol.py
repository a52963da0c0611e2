"""The protocol of a backend: advance a batch of replicas by some steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders, StepTables
from gpuanneal.backends.steps import Operation, Step
from gpuanneal.problems.model_protocol import Model
from gpuanneal.streams import BLOCK_SIZE


class BackendError(RuntimeError):
    """The error of a backend that cannot run here. Its message says why, and what to install.

    Examples:
        >>> try:
        ...     result = ga.anneal(ga.edwards_anderson(3), backend="cuda")
        ... except ga.BackendError:
        ...     result = ga.anneal(ga.edwards_anderson(3), backend="cpu")
    """


def step_of(tables: StepTables, step: Step) -> Any:
    """Return the implementation of `step` in a kind's `tables`, or raise NotImplementedError."""
    if step.kind not in tables.STEPS:
        raise NotImplementedError(f"this kind of problem has no step {step.kind!r}")
    return tables.STEPS[step.kind]


def operation_of(tables: StepTables, operation: Operation) -> Any:
    """Return the implementation of `operation`, such as a swap, in a kind's `tables`, or raise NotImplementedError."""
    if operation.name not in tables.OPERATIONS:
        raise NotImplementedError(f"this kind of problem has no operation {operation.name!r}")
    return tables.OPERATIONS[operation.name]


class SpinView(NamedTuple):
    """A description of where the current spins are in memory, which fits any layout.

    A spin is down if words.flat[origins[row] + places[site]] & masks[row] is not 0.
    """

    words: Any  # Of int32, in the backend's memory.
    origins: NDArray[np.int64]
    masks: NDArray[np.int32]
    places: NDArray[np.int32]


class Ensemble(ABC):
    """A batch that is loaded on a backend. Energies are in fixed point, and every array returned is a copy."""

    batch: Batch

    @property
    @abstractmethod
    def kind_tables(self) -> StepTables:
        """The steps and the operations of the batch's kind on this backend."""

    def on_demand(self, operation: Operation) -> Any:
        """Return a function that applies `operation`, such as measuring correlations, to all replicas' current states.

        The function returns the operation's result.
        """
        return operation_of(self.kind_tables, operation)(self, operation.settings)

    def spin_view(self) -> SpinView:
        raise NotImplementedError(f"{type(self).__name__} holds no spins")

    @abstractmethod
    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        """Advance the replicas `rows` from step `first` to `last`, with any swaps and measurements due, and wait.

        There is at least one. They are sorted, and include every replica that they interact with.
        """

    @abstractmethod
    def energies(self, best: bool) -> NDArray[np.int64]:
        """Return every replica's current energy or, if `best`, its lowest recorded one."""

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        """Return the current states of the replicas `rows` or, if `best`, their best recorded ones."""

    @abstractmethod
    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        """Copy the spins and energy of each replica in `sources` to the matching one in `targets`.

        No replica is both a source and a target, and the lists are not empty.
        """

    @abstractmethod
    def clocks(self) -> NDArray[np.float64]:
        """Return every replica's elapsed time under full KMC, and the integral of its energy over that time."""

    @abstractmethod
    def ladders(self) -> Ladders:
        """Return the current state of replica exchange."""

    @abstractmethod
    def sums(self) -> NDArray[np.float64]:
        """Return the running sums of the observables (energies, magnetisations, overlaps) of each pair of replicas."""

    @abstractmethod
    def histogram(self) -> NDArray[np.uint32]:
        """Return the running histogram of the overlap, `Totals.histogram`."""


class HostEnsemble(Ensemble):
    """A loaded batch that keeps its KMC times, replica-exchange state and sums of measurements in host arrays."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.row_clocks = batch.first_clocks()
        self.row_ladders = batch.first_ladders()
        self.totals = batch.first_totals()

    def clocks(self) -> NDArray[np.float64]:
        return self.row_clocks.copy()

    def ladders(self) -> Ladders:
        return Ladders._make(array.copy() for array in self.row_ladders)

    def sums(self) -> NDArray[np.float64]:
        return self.totals.sums.copy()

    def histogram(self) -> NDArray[np.uint32]:
        return self.totals.histogram.copy()


class Pipeline(NamedTuple):
    """How batches overlap on a device.

    Each of the `buffers` holds one batch of up to `batch_size` rows. `stepping` of them take steps at once, while the
    host prepares or reads the others.
    """

    batch_size: int
    buffers: list[Backend]
    stepping: int


class Backend(ABC):
    """A processor that takes steps. `reason` tells a user why it was chosen, or what it is."""

    name: str
    reason: str
    batch_bytes = 128 << 20
    batch_replicas = 512
    saturating_replicas = 1  # Beyond this many, the time grows in proportion.
    side_by_side = 1  # How many packs of chains take no longer than one.
    first_launch_candidates = 4096  # Later launches are sized by the clock.
    launch_seconds = 0.1  # Ctrl-C waits for a launch, and a display GPU ends one after about 2 s.

    def workers(self, step: Step) -> list[Backend]:
        """Split this backend into workers, such as one for each thread, that each run their own batches of `step`."""
        return [self]

    def batch_size(self, step: Step) -> int:
        """Return the most replicas (rows) to run together under the update `step`, memory allowing.

        For multispin and shared Metropolis sweeps it counts disorder samples instead, in multiples of `BLOCK_SIZE`.
        """
        return BLOCK_SIZE if step.kind.is_grouped else self.batch_replicas

    def pipeline(self, step: Step, total: int) -> Pipeline:
        """Plan how to overlap the batches of `total` replicas, or samples in multispin and shared Metropolis sweeps."""
        return Pipeline(self.batch_size(step), [self], 1)

    def replica_bytes(self, model: Model, step: Step) -> int:
        """Return the bytes of memory that one running replica of `model` needs."""
        return model.replica_bytes + 64

    @abstractmethod
    def start(self, batch: Batch) -> Ensemble:
        """Load a batch, and compile whatever it needs. One that is too large raises `MemoryError`."""
