"""The arrays of edge assembly crossover (EAX). A tour is held as each city's two neighbours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable
from gpuanneal.arrays import Ints
from gpuanneal.kinds.tours.metrics import Geometry

COUNT_LANES = 16


class Distances(NamedTuple):
    """A `TourModel`'s distances, with the cities renumbered along a tour so that near ones share cache lines."""

    matrix: Ints
    geometry: Geometry
    scale: float
    neighbours: Ints


class PopulationArrays(NamedTuple):
    """The tours of a population. Breeding writes nothing that another pair reads, so pairs can run in parallel."""

    links: Ints  # [member, city] -> its two neighbours
    by_city: Ints  # [city] -> its neighbours in every member, then -1; for counting the uses of an edge
    orders: Ints  # [member, position] -> city
    positions: Ints  # [member, city]
    is_stale: NDArray[np.int8]  # Whether `orders` and `positions` lag behind the links.
    lengths: NDArray[np.int64]
    changes: Ints  # [member, row] -> a city and its neighbours in the child that is to replace the member
    outcomes: NDArray[np.int64]  # [member] -> rows of changes, the child's gain, edges that the mate lacks

    @classmethod
    def of(cls, orders: Ints, lengths: NDArray[np.int64]) -> PopulationArrays:
        """Allocate the arrays for the tours in `orders`. The caller must fill in `links` and `by_city`."""
        count, size = orders.shape
        return cls(
            links=np.empty((count, size, 2), np.int32),
            by_city=np.full((size, 2 * count + -2 * count % COUNT_LANES), -1, np.int32),
            orders=orders,
            positions=np.empty_like(orders),
            is_stale=np.ones(count, np.int8),
            lengths=lengths,
            changes=np.empty((count, size, 3), np.int32),
            outcomes=np.zeros((count, 3), np.int64),
        )


class CrossoverRules(NamedTuple):
    """Settings for how thoroughly a pair of parents is searched for a good child."""

    children: int
    in_blocks: bool  # Whether a child takes a block of AB-cycles, or a single one.
    reach: int  # Subtours are merged within this many cities of a cut.
    ranks: int  # A join goes to one of this many neighbours.
    gives_up: bool  # Whether to drop a child as soon as it is no shorter than the member. A join seldom gains anything.
    longest_cycle: int = 1 << 30  # For a child of one cycle.
    child_sets: int = 1  # How many sets of one-cycle children are made. The best of each set are put together.


class Pairing(NamedTuple):
    """The parents of one generation of edge assembly crossover: each of the `members` is crossed with its mate.

    It also has the random seeds, and the settings by which the best child is chosen.
    """

    members: Ints
    mates: Ints
    seeds: NDArray[np.uint64]
    entropy: NDArray[np.float64]  # [uses of an edge] -> -p ln p; all 0 to choose by length alone
    rules: CrossoverRules


class Cycles(NamedTuple):
    """The AB-cycles (Nagata and Kobayashi): closed walks that alternate between edges unique to each parent."""

    cities: Ints
    starts: Ints
    free: NDArray[np.uint8]  # [city]: bits 0 and 1 for the member's links that no cycle has yet, 2 and 3 for the mate's
    differing: Ints
    walk: Ints
    visits: Ints  # [city, parity] -> its place in the walk
    chosen: Ints  # The cycles that make the next child.
    picks: Ints  # The best of each set.


class Blocks(NamedTuple):
    """A graph of the AB-cycles of two parent tours, from which crossover picks a set of cycles to apply together.

    Two cycles are linked wherever their edges follow each other along the first parent (the member).
    """

    owners: Ints  # [position] -> the cycle that has the edge after it, or -1
    starts: Ints
    stops: Ints
    others: Ints
    inside: Ints  # [cycle]
    gains: Ints  # [cycle]: by how much the border shrinks if it changes sides
    barred_until: Ints
    by_size: NDArray[np.int64]


class Child(NamedTuple):
    """An offspring tour under construction: a copy of its first parent, cut into segments that form subtours."""

    links: Ints
    touched: Ints
    is_touched: NDArray[np.int8]
    counts: NDArray[np.int64]  # One number: the cities touched.
    cuts: Ints  # Sorted positions. Segment i runs from just after cut i to cut i + 1.
    segment_of: Ints  # [city], for the ends of segments
    loop_of: Ints  # [segment]
    next_segment: Ints  # [segment] -> another of the same loop, in a ring
    loop_sizes: Ints
    loop_segment: Ints  # [loop] -> one of its segments
    in_loop: NDArray[np.int8]  # [position]


class Scratch(NamedTuple):
    """The working memory of one thread."""

    rng: NDArray[np.uint64]
    cycles: Cycles
    blocks: Blocks
    child: Child

    @classmethod
    def for_size(cls, size: int) -> Scratch:
        def ints(*shape: int) -> Ints:
            return np.zeros(shape or size + 2, np.int32)

        free = np.zeros(size, np.uint8)
        flags = np.zeros((2, size), np.int8)
        return cls(
            np.zeros(1, np.uint64),
            Cycles(ints(2 * size), ints(), free, ints(), ints(2 * size + 1), ints(size, 2), ints(), ints()),
            Blocks(ints(), ints(), ints(), ints(2 * size), ints(), ints(), ints(), np.zeros(size, np.int64)),
            Child._make((ints(size, 2), ints(), flags[0], np.zeros(1, np.int64), *ints(6, size + 2), flags[1])),
        )


def entropy_table(members: int) -> NDArray[np.float64]:
    """Tabulate an edge's entropy -p ln p by its number of uses, where p is the share of `members` that use it."""
    shares = np.arange(1, members + 2) / members
    return np.append(0.0, -shares * portable.log(shares))
