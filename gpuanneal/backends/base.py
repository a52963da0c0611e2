"""The protocol of a backend: advance a batch of replicas by some steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.fixed import HESITANT, SUMS
from gpuanneal.models import Model, SpinModel, TourModel


class BackendError(RuntimeError):
    """A backend cannot run here. The message says why, and what to install."""


KMC_STEP, BALANCED_STEP, METROPOLIS_SWEEP, FULL_STEP = range(4)


class Step(NamedTuple):
    """A step's settings. Uniform tour moves are swaps, then reversals, then transports."""

    candidates: int
    stay: bool
    lam: float
    most_heat_bath: float  # A bound on the total of the heat-bath rates.
    unit: float  # The weight of the likeliest jump, a power of two.
    rounder: float  # ROUNDER plus that power, which folds the unit into `exp2`.
    near: bool
    swaps: int
    reversals: int
    kind: int = KMC_STEP
    acceptance: int = HESITANT  # These two are a sweep's.
    random_order: bool = False

    def evaluations(self, size: int) -> int:
        """How many ΔE one step looks at."""
        return size if self.kind == METROPOLIS_SWEEP else self.candidates * (2 if self.kind == BALANCED_STEP else 1)


class Plan(NamedTuple):
    """What fixes a batch's course, apart from its models and starting states."""

    key0: int
    key1: int
    steps: int
    record_mask: int  # Best states are recorded when the step count has none of these bits, and at the end.
    stage_ends: NDArray[np.int64]
    slopes: NDArray[np.float32]  # [slot, stage], or [slot, rung] for ladders, which have one stage.
    sizes: NDArray[np.int32]  # [slot]
    problems: NDArray[np.int32]  # [slot] -> the problem's number in the random streams
    slots: NDArray[np.int32]  # [row]
    replicas: NDArray[np.int32]  # [row] -> the replica's number in the random streams


class Rounds(NamedTuple):
    """What happens between steps: cluster moves, then swaps, then measurements. An interval of 0 means never.

    Rows come in teams: a ladder, a population or a lone replica. Two teams in a row make a pair, whose
    members at the same place in each team are measured against each other.
    """

    team: int = 1
    swap_every: int = 0
    houdayer: bool = False
    measure_every: int = 0  # A multiple of `swap_every`.
    watched: NDArray[np.int32] = np.zeros(0, np.int32)  # The places in a team that are measured.
    waves: NDArray[np.int32] = np.zeros((0, 0), np.int32)  # [wave, site]
    bins: int = 0  # Of the histogram of the number of differing sites.

    def period(self, measuring: bool) -> int:
        """Steps between the points at which something may be due."""
        return self.swap_every or (self.measure_every if measuring else 0) or 1 << 62

    def legs(self, first: int, last: int, measuring: bool) -> Iterator[tuple[int, int, bool, bool]]:
        """Runs of steps, each with whether swaps and a measurement are due after it."""
        period = self.period(measuring)
        while first < last:
            stop = min(last, first - first % period + period)
            swaps = self.swap_every > 0 and stop % self.swap_every == 0
            yield first, stop, swaps, measuring and stop % self.measure_every == 0
            first = stop


class Ladders(NamedTuple):
    """Who is where. A swap exchanges the rungs of two rows, and their states stay put. Rung 0 is the hottest."""

    rungs: NDArray[np.int32]  # [row]; all 0 where there are no swaps.
    holders: NDArray[np.int32]  # [team's first row + place] -> row
    swaps: NDArray[np.int64]  # [team's first row + rung]: those made with the next rung.
    turns: NDArray[np.int64]  # [row]: arrivals at the hot end, the cold end, the hot end and so on.


class Tallies(NamedTuple):
    """Running totals, with a row for each watched place of each pair."""

    sums: NDArray[np.float64]  # See `fixed.SUMS`.
    histogram: NDArray[np.uint32]  # It may wrap round, so read it by differences.


class Past(NamedTuple):
    """What rows have gathered besides their states, when a batch is taken up part-way."""

    best_states: NDArray[Any]
    best_energies: NDArray[np.int64]
    clocks: NDArray[np.float64]
    ladders: Ladders
    tallies: Tallies


@dataclass(frozen=True)
class Batch:
    """Replicas that run together, a row each. Each model has a slot, and a run of rows."""

    step: Step
    plan: Plan
    models: Sequence[Any]
    rows: Sequence[slice]
    starts: NDArray[Any]  # [row, site], as wide as the largest model
    rounds: Rounds
    past: Past | None = None

    @property
    def width(self) -> int:
        return int(self.starts.shape[1])

    @property
    def layout(self) -> str:
        return str(self.models[0].layout)

    def stage_at(self, step: int) -> int:
        return int(np.searchsorted(self.plan.stage_ends, step, side="right"))

    def first_best(self, energies: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """The best states and energies to start with, given the energies of the starts. All these are copies."""
        states, energies = self.past[:2] if self.past else (self.starts, energies)
        return states.copy(), energies.copy()

    def first_clocks(self) -> NDArray[np.float64]:
        return self.past.clocks.copy() if self.past else np.zeros((len(self.starts), 2))

    def first_ladders(self) -> Ladders:
        if self.past:
            return Ladders._make(array.copy() for array in self.past.ladders)
        holders, (swaps, turns) = np.arange(len(self.starts), dtype=np.int32), np.zeros((2, len(self.starts)), np.int64)
        return Ladders(holders % (self.rounds.team if self.rounds.swap_every else 1), holders, swaps, turns)

    def first_tallies(self) -> Tallies:
        if self.past:
            return Tallies._make(array.copy() for array in self.past.tallies)
        count = len(self.starts) // (2 * self.rounds.team) * len(self.rounds.watched)
        return Tallies(np.zeros((count, SUMS)), np.zeros((count, self.rounds.bins), np.uint32))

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
    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        """Take these rows from step `first` to step `last`, with all that is due between, and wait for that.

        There is at least one row. They are in order, and leave no ladder or pair in part.
        """

    @abstractmethod
    def energies(self, best: bool) -> NDArray[np.int64]:
        """Every row's present energy, or its lowest recorded one."""

    @abstractmethod
    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        """Some rows' present states, or their best recorded ones."""

    @abstractmethod
    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        """Give each target, at least one, the spins and energy of its source. No row is both."""

    @abstractmethod
    def clocks(self) -> NDArray[np.float64]:
        """Every row's time under full KMC, and the integral of its energy over that time."""

    @abstractmethod
    def ladders(self) -> Ladders:
        """The ladders as they stand."""

    @abstractmethod
    def sums(self) -> NDArray[np.float64]:
        """Those of the `Tallies`."""

    @abstractmethod
    def histogram(self) -> NDArray[np.uint32]:
        """That of the `Tallies`."""


class Backend(ABC):
    """A place to run. `reason` tells a user why it was chosen, or what it is."""

    name: str
    reason: str
    batch_bytes = 128 << 20
    batch_replicas = 512
    saturating_replicas = 1  # Beyond so many, the time grows in proportion.
    first_launch_candidates = 4096  # Later launches are sized by the clock.
    launch_seconds = 0.1  # Ctrl-C waits for a launch, and a display GPU ends one after about 2 s.

    def batch_rows(self, step: Step) -> int:
        """How many replicas to run together, memory allowing."""
        return self.batch_replicas

    def replica_bytes(self, model: Model, step: Step) -> int:
        """Memory for one running replica."""
        return model.replica_bytes + 64

    @abstractmethod
    def start(self, batch: Batch) -> Ensemble:
        """Load a batch, and compile whatever it needs. One that is too large raises `MemoryError`."""
