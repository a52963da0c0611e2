"""What a backend does to a batch: its Monte Carlo step, and the cycle of operations between steps, such as swaps.

Rows come in sets. A set is a ladder, a population, a pack of chains or a lone replica. Two consecutive sets are a
pair, and a measurement compares the rows that have the same place in the two.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.fixed import HESITANT, ROUNDER

# The names under which each kind's `OPERATIONS` have their implementations.
CLUSTER_MOVE, SWAP, MEASUREMENT, SELECTION = "cluster move", "swap", "measurement", "selection"
CORRELATION = "correlation"  # It has no interval. A job asks for it between launches, by `Ensemble.on_demand`.


class StepKind(enum.IntEnum):
    """The kinds of Monte Carlo step. Each backend has a table of those that it implements."""

    KMC = enum.auto()
    BALANCED_KMC = enum.auto()
    FULL_KMC = enum.auto()
    METROPOLIS = enum.auto()
    MULTISPIN = enum.auto()
    SHARED_METROPOLIS = enum.auto()
    CHAINS = enum.auto()

    @property
    def is_grouped(self) -> bool:
        """Whether this is a multispin or shared Metropolis sweep, in which many samples share their random numbers.

        Replica exchange then swaps states, and not temperatures.
        """
        return self in (StepKind.MULTISPIN, StepKind.SHARED_METROPOLIS)


class KmcStep(NamedTuple):
    """The settings of a KMC step, which jumps to one of some random candidate moves.

    With uniform tour moves, the candidates are `swaps` swaps, then `reversals` reversals, then transports.
    """

    kind: StepKind
    candidates: int
    stay: bool
    lam: float
    most_heat_bath: float  # A bound on the total of the heat-bath rates.
    unit: float  # The weight of the likeliest jump, a power of two.
    rounder: float  # ROUNDER plus that power, which folds the unit into `exp2`.
    near: bool = False
    swaps: int = 0
    reversals: int = 0
    barred: int = 0  # How many of the last flips cannot be made again.

    @classmethod
    def of(cls, kind: StepKind, lam: float, candidates: int, stay: bool) -> KmcStep:
        """Make the settings of a KMC step, with every float exactly representable in float32."""
        # Outside 2**±40, one term of the rate is never picked, or is in proportion to the other.
        bounded = float(np.float32(min(lam, 2.0**40) if lam >= 2.0**-40 else 0))
        most_heat_bath = float(candidates + candidates // 1024 + 1)
        bits = 30 - candidates.bit_length()  # All weights, with `stay`, then total at most 2**30.
        return cls(kind, candidates, stay, bounded, most_heat_bath, float(1 << bits), float(ROUNDER) + bits)

    def evaluations(self, size: int) -> int:
        """Return the number of ΔE that one step evaluates."""
        return self.candidates * (2 if self.kind == StepKind.BALANCED_KMC else 1)


class SweepStep(NamedTuple):
    """The settings of a sweep, which proposes as many flips as there are spins."""

    kind: StepKind
    acceptance: int = HESITANT  # One of the rules in `fixed`.
    random_order: bool = False

    def evaluations(self, size: int) -> int:
        """Return the number of ΔE that one sweep of `size` spins evaluates."""
        return size


Step = KmcStep | SweepStep


class Operation(NamedTuple):
    """An action between Monte Carlo steps, such as replica exchange or a measurement, that recurs after `every` steps.

    It acts on each set of replicas (such as a tempering ladder), or with `on_pairs` on each two consecutive sets.
    """

    name: str
    every: int
    settings: Any = 0
    on_pairs: bool = False
    is_measurement: bool = False  # If so, it is left out of launches that do not measure.


class Measurement(NamedTuple):
    """The settings for measuring pairs of replicas: which temperatures or members, Fourier modes, and bins of P(q)."""

    measured: NDArray[np.int32] = np.zeros(0, np.int32)  # The places in a set that are measured.
    waves: NDArray[np.int32] = np.zeros((0, 0), np.int32)  # [wave, site]
    bins: int = 0  # The number of bins in the histogram of the overlap.


class CycleShape(NamedTuple):
    """The size of a set of replicas (such as a tempering ladder) and the steps between swaps, for compiled code."""

    set_size: int
    swap_every: int


class Stretch(NamedTuple):
    """Consecutive Monte Carlo steps, and the operations (such as swaps and measurements) that are due after them."""

    first: int
    last: int
    due: list[Operation]


class Cycle(NamedTuple):
    """The operations that recur between Monte Carlo steps, such as swaps and measurements, in their order.

    They act on sets of `set_size` consecutive replicas, such as a tempering ladder or a population.
    """

    set_size: int = 1
    operations: tuple[Operation, ...] = ()

    def followed_by(self, operation: Operation) -> Cycle:
        return self._replace(operations=(*self.operations, operation))

    def find(self, name: str) -> Operation:
        """Return the operation called `name`, or a placeholder with an interval of 0 if there is none."""
        for operation in self.operations:
            if operation.name == name:
                return operation
        return Operation(name, 0)

    def has_only(self, *names: str) -> bool:
        """Return whether every operation is among `names`, so that a kernel which has those can run the whole cycle."""
        return all(operation.name in names for operation in self.operations)

    @property
    def swap_every(self) -> int:
        return self.find(SWAP).every

    @property
    def measure_every(self) -> int:
        return self.find(MEASUREMENT).every

    @property
    def measurement(self) -> Measurement:
        return self.find(MEASUREMENT).settings or Measurement()

    @property
    def shape(self) -> CycleShape:
        return CycleShape(self.set_size, self.swap_every)

    @property
    def timing(self) -> tuple[object, ...]:
        """The size of a set of replicas and each operation's name and interval. Runs in a batch must share them."""
        return self.set_size, *((operation.name, operation.every) for operation in self.operations)

    @property
    def rungs(self) -> int:
        """The number of temperatures in a replica-exchange ladder, or 1 if there are no exchanges."""
        return self.set_size if self.swap_every else 1

    @property
    def coupled_rows(self) -> int:
        """How many consecutive replicas interact, as by exchanges or overlaps, and so must be advanced together."""
        return self.set_size * (2 if any(operation.on_pairs for operation in self.operations) else 1)

    def active(self, measuring: bool) -> list[Operation]:
        """Return the operations to run between steps, such as swaps, with measurements only if `measuring` is set."""
        return [operation for operation in self.operations if measuring or not operation.is_measurement]

    def period(self, measuring: bool) -> int:
        """Return the greatest common divisor of the active operations' intervals, or 2**62 if there are none."""
        return math.gcd(*(operation.every for operation in self.active(measuring))) or 1 << 62

    def stretches(self, first: int, last: int, measuring: bool) -> Iterator[Stretch]:
        """Yield the steps from `first` to `last` in stretches that end wherever an operation can be due."""
        period = self.period(measuring)
        active = self.active(measuring)
        while first < last:
            stop = min(last, first - first % period + period)
            yield Stretch(first, stop, [operation for operation in active if stop % operation.every == 0])
            first = stop
