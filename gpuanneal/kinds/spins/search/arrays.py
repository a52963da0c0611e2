"""The arrays that the compiled loops of genetic renormalisation work on.

Here E = -Σ w s_a s_b over edges, and fields are edges to one more spin. Spins keep their numbers when others
are eliminated. Several states share an array of `cells`, a bit each, which is set where the spin is down.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints

LANES = 16  # States of a merged problem that are annealed together. It is the same on every processor.
NOISE = 1 << 12  # Places in the table of exponential variates.
LANE_SPINS = 5  # Enumeration gives each state of this many first spins a SIMD lane.
ROW_SPINS = 8  # It gives each state of this many next spins a row of its table of energies.


class Graph(NamedTuple):
    """A list of spins and of weighted edges. The arrays may be longer than `counts` says."""

    counts: NDArray[np.int64]  # Spins, edges, and the leading edges along which spins may merge.
    spins: Ints  # Ascending.
    ends: Ints  # [edge, 2]
    weights: NDArray[np.float64]

    @classmethod
    def with_capacity(cls, spins: int, edges: int) -> Graph:
        return cls(np.zeros(3, np.int64), np.zeros(spins, np.int32), np.zeros((edges, 2), np.int32), np.zeros(edges))


class MutableGraph(NamedTuple):
    """A graph whose edges can be added and removed, as adjacency lists with a hash table of the edges.

    Edge e has the halves 2 e and 2 e + 1, and half h is in the list of the spin ends.flat[h]. An edge of weight 0
    counts as absent.
    """

    counts: NDArray[np.int64]  # The edges, the hash buckets minus one, and the eliminated spins.
    ends: Ints
    weights: NDArray[np.float64]
    following: Ints  # [half] -> the next in its list, or -1
    chained: Ints  # [edge] -> the next in its bucket, or -1
    buckets: Ints
    heads: Ints  # [spin] -> a half, or -1
    degrees: Ints  # [spin]; -1 once it is eliminated
    listed: Ints  # [spin]: the length of its list
    roots: Ints
    waiting: Ints
    is_waiting: NDArray[np.int8]
    # A row for each eliminated spin: its number, and three leaders whose majority gives its sign. A leader is
    # stored as twice its number, plus 1 if it votes for the sign opposite to its own.
    removed: Ints

    @classmethod
    def with_capacity(cls, spins: int, edges: int) -> MutableGraph:
        capacity = edges + min(edges, 8 * spins) + 3 * spins
        return cls(
            np.zeros(3, np.int64),
            np.zeros((capacity, 2), np.int32),
            np.zeros(capacity),
            np.zeros(2 * capacity, np.int32),
            np.zeros(capacity, np.int32),
            np.zeros(2 * edges + 2, np.int32),
            *np.zeros((5, spins), np.int32),
            np.zeros(spins, np.int8),
            np.zeros((spins, 4), np.int32),
        )  # type: ignore[call-arg]


class Rows(NamedTuple):
    """A graph in CSR form, for sweeps. A spin's place is its index in `Graph.spins`."""

    places: Ints  # [spin]
    starts: Ints
    others: Ints  # LANES times the neighbour's place.
    weights: NDArray[np.float32]
    values: NDArray[np.float32]  # [place, lane]: ±1
    sample: NDArray[np.float64]

    @classmethod
    def with_capacity(cls, spins: int, edges: int) -> Rows:
        (places, starts) = np.zeros((2, spins + 2), np.int32)
        values = np.zeros((spins + 1) * LANES, np.float32)
        aligned = values[-values.ctypes.data % 64 // 4 :]
        return cls(
            places, starts, np.zeros(2 * edges, np.int32), np.zeros(2 * edges, np.float32), aligned, np.zeros(15)
        )


class QuenchSettings(NamedTuple):
    """The settings of the short anneal in genetic renormalisation, on a problem whose spins are merged into blocks."""

    noise: NDArray[np.float32]
    heat: NDArray[np.float32]  # [lane]: the first temperature, in units of a typical local field
    sweeps: int
    kept: int  # This many of the best lanes are the parents of the next level.


class Scratch(NamedTuple):
    """One thread's work arrays for genetic renormalisation: the shrinking graph, and states with their energies."""

    rng: NDArray[np.uint64]
    cells: Ints
    energies: NDArray[np.float64]  # [lane]
    graph: Graph
    mutable: MutableGraph
    rows: Rows

    @classmethod
    def for_size(cls, spins: int, edges: int) -> Scratch:
        parts = (
            Graph.with_capacity(spins, edges),
            MutableGraph.with_capacity(spins, edges),
            Rows.with_capacity(spins, edges),
        )
        return cls(np.zeros(1, np.uint64), np.zeros(spins, np.int32), np.zeros(LANES), *parts)
