"""The protocol of a backend: advance a batch of replicas by some steps."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders
from gpuanneal.backends.cycle import Operation
from gpuanneal.backends.steps import Step
from gpuanneal.problems.model import Model
from gpuanneal.streams import BLOCK_SIZE


class BackendError(RuntimeError):
    """The error of a backend that cannot run here. Its message says why, and what to install.

    Examples:
        >>> try:
        ...     result = ga.anneal(ga.edwards_anderson(3), backend="cuda")
        ... except ga.BackendError:
        ...     result = ga.anneal(ga.edwards_anderson(3), backend="cpu")
    """


def implementations_of(batch: Batch, part: str) -> Any:
    """The module "reference", "cpu" or "gpu" of the batch's kind of problem."""
    return importlib.import_module(f"{batch.package}.{part}")


def step_of(batch: Batch, part: str) -> Any:
    """The entry for the batch's step in the `STEPS` of that `part`. No other step ever runs in its place."""
    steps = implementations_of(batch, part).STEPS
    if batch.step.kind not in steps:
        raise NotImplementedError(f"{batch.package}.{part} has no step {batch.step.kind!r}")
    return steps[batch.step.kind]


def operation_of(batch: Batch, part: str, operation: Operation) -> Any:
    """The entry for an operation in the `OPERATIONS` of that `part`."""
    operations = implementations_of(batch, part).OPERATIONS
    if operation.name not in operations:
        raise NotImplementedError(f"{batch.package}.{part} has no operation {operation.name!r}")
    return operations[operation.name]


class SpinView(NamedTuple):
    """Where the present spins lie, in any layout.

    One is down if words.flat[origins[row] + places[site]] & masks[row] is not 0.
    """

    words: Any  # Of int32, in the backend's memory.
    origins: NDArray[np.int64]
    masks: NDArray[np.int32]
    places: NDArray[np.int32]


class Ensemble(ABC):
    """A batch that is loaded on a backend. Energies are in fixed point, and every array returned is the caller's."""

    part: ClassVar[str]  # The module of a kind that implements it: "reference", "cpu" or "gpu".
    batch: Batch

    def on_demand(self, operation: Operation) -> Any:
        """A function that applies an operation to all rows as they stand, and returns what that finds."""
        return operation_of(self.batch, self.part, operation)(self, operation.settings)

    def spin_view(self) -> SpinView:
        raise NotImplementedError(f"{type(self).__name__} holds no spins")

    @abstractmethod
    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        """Take `rows` from step `first` to step `last`, with the operations that are due, and wait for the end.

        There is at least one row. The rows are sorted, and hold only whole ladders and pairs.
        """

    @abstractmethod
    def energies(self, best: bool) -> NDArray[np.int64]:
        """Every row's present energy, or its lowest recorded one."""

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        """Some rows' present states, or their best recorded ones."""

    @abstractmethod
    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        """Copy the spins and energy of each source row to its target row.

        No row is both, and the lists are not empty.
        """

    @abstractmethod
    def clocks(self) -> NDArray[np.float64]:
        """Every row's time under full KMC, and the integral of its energy over that time."""

    @abstractmethod
    def ladders(self) -> Ladders:
        """The ladders as they stand."""

    @abstractmethod
    def sums(self) -> NDArray[np.float64]:
        """The sums of the `Totals`."""

    @abstractmethod
    def histogram(self) -> NDArray[np.uint32]:
        """The histogram of the `Totals`."""


class HostEnsemble(Ensemble):
    """An ensemble whose clocks, ladders and totals are arrays on the host."""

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
        """The parts of this backend that should each take batches of their own."""
        return [self]

    def batch_size(self, step: Step) -> int:
        """The most rows to run together, memory allowing. Under a grouped step, the most samples, in whole blocks."""
        return BLOCK_SIZE if step.kind.is_grouped else self.batch_replicas

    def pipeline(self, step: Step, total: int) -> Pipeline:
        """The pipeline for `total` rows, or for `total` samples of a grouped step."""
        return Pipeline(self.batch_size(step), [self], 1)

    def replica_bytes(self, model: Model, step: Step) -> int:
        """Memory for one running replica."""
        return model.replica_bytes + 64

    def compile_ahead(self, batch: Batch) -> None:  # noqa: B027
        """Begin to compile what batches like this one need, if that can go on beside other work."""

    @abstractmethod
    def start(self, batch: Batch) -> Ensemble:
        """Load a batch, and compile whatever it needs. One that is too large raises `MemoryError`."""
