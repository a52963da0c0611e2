"""The arguments of the compiled routines: a `StepRange`, a `Context`, their own tables and scratch memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Cycle, Ladders, Plan
from gpuanneal.native.routine import register_lanes

LANES = register_lanes()  # Spin replicas that step together, when each has a row of words.
PACK = 16  # Those that step together when each has a bit; also the swaps or measurements made together.
TOUR_LANES = 32  # Tour candidates that are drawn together.
NARROW = 8  # Lanes for what is not worth that width.
SPARE_VECTORS = 8  # What a tour's candidates hold between loops.


class StepRange(NamedTuple):
    """The work of one call: rows[begin:end] go from step `first` to step `last`. The first is in `stage` or later."""

    first: int
    last: int
    stage: int
    begin: int
    end: int


class State(NamedTuple):
    """The replicas' states.

    A row of `cells` has a tour's cities and edges, a spin replica's words, or a pack of spin replicas' bits.

    Either way, a spin is down if cells.flat[origins[row] + site] & bits[row].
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
    """A batch as the routines see it. `rows` lists those that are to advance."""

    rows: NDArray[np.int32]
    state: State
    settings: Any  # 0 for the routines between steps, which are then compiled once for all steps.
    plan: Plan
    cycle: Cycle
    ladders: Ladders


class SweepTables(NamedTuple):
    """`SpinTables`, and each slot's sites in the order of a sweep."""

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]
    orders: NDArray[np.int32]


class KmcTables(NamedTuple):
    """`SpinTables`. Unless `level_bits` is 0, each ΔE is a multiple of 2 to that power, and a vector has all rates."""

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]
    level_bits: int


class PackTables(NamedTuple):
    """The rows of `SpinGraph.sweep_rows`, with `values` in step with `sites`.

    A site's own entry has twice its local field when all spins are up, and a neighbour's has 4 J. A
    pack whose replicas are of several samples is `mixed`, and has a value for each lane.
    """

    packs: NDArray[np.int64]  # [pack] -> where its starts, sites and values begin, mixed, and a common degree or 0
    starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    values: NDArray[np.int32]


class ClusterTables(NamedTuple):
    """The couplings and fields that Houdayer's move reads."""

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]
    fields: NDArray[np.int32]  # [slot, site]
    packed: bool


class MeasureTables(NamedTuple):
    """The links that a measurement reads, and the totals that it adds to."""

    spans: NDArray[np.int64]  # [slot] -> where its graph's edges begin and end
    edges: NDArray[np.int32]
    sums: NDArray[np.float64]
    histogram: NDArray[np.uint32]
