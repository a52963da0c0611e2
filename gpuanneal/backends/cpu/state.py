"""The arguments of the compiled routines: a `StepRange`, a `Context`, their own tables and scratch memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Ladders, Plan
from gpuanneal.backends.steps import CycleShape
from gpuanneal.native.processor import register_lanes

LANES = register_lanes()  # Spin replicas that step together, when each has a row of words.
PACK = 16  # Spin replicas that step together when each has a bit. Swaps and measurements use this width too.
CANDIDATE_LANES = 32  # Tour candidates that are drawn together.
NARROW = 8  # The lanes of a vector for work that is not worth a wider one.
SPARE_VECTORS = 8  # The vectors in which a tour's candidates are kept between loops.


class StepRange(NamedTuple):
    """The work of one call to a compiled routine: take the replicas rows[begin:end] from step `first` to step `last`.

    The first step is in `stage` of the temperature schedule, or in a later one.
    """

    first: int
    last: int
    stage: int
    begin: int
    end: int


class State(NamedTuple):
    """The arrays that hold the replicas' current and best states and energies on the CPU.

    A row of `cells` has a tour's cities and edges, one replica's spins with their local fields, or the spins of 16
    replicas as bits. In both layouts of spins, a spin is down if cells.flat[origins[replica] + site] & bits[replica].
    """

    cells: NDArray[np.int32]
    positions: NDArray[np.int32]
    origins: NDArray[np.int32]
    bits: NDArray[np.int32]
    energies: NDArray[np.int64]
    best_states: NDArray[Any]
    best_energies: NDArray[np.int64]
    clocks: NDArray[np.float64] = np.zeros((0, 2))


class Context(NamedTuple):
    """The arguments common to the compiled CPU routines: a batch's states, settings, schedule and exchange state.

    `rows` lists the replicas that are to advance.
    """

    rows: NDArray[np.int32]
    state: State
    settings: Any  # 0 for the routines between steps, which are then compiled once for all steps.
    plan: Plan
    cycle: CycleShape
    ladders: Ladders
