"""Shrinking a graph, by merging spins on which some states agree and by eliminating spins exactly.

Spins keep their numbers when others are eliminated. Several states share an array of `cells`, a bit each, which is set
where the spin is down.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.spins.search.weighted_graph import Graph
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import item, set_item

_LONGEST_LIST = 24  # A spin with more is unlikely to have an edge that outweighs the rest.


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


@compiled
def find_blocks(graph: Graph, roots: Ints, cells: Ints, states: int) -> int:
    """Group the spins into blocks by union-find, and return the number of blocks.

    Two spins join if a strong edge links them and their relative sign is the same in all the states that the bit mask
    `states` selects from `cells`. `roots` receives the lowest spin of each spin's block.
    """
    for place in range(graph.counts[0]):
        set_item(roots, item(graph.spins, place), item(graph.spins, place))
    for edge in range(graph.counts[2]):
        a = item(graph.ends, 2 * edge)
        b = item(graph.ends, 2 * edge + 1)
        differing = (item(cells, a) ^ item(cells, b)) & states
        if (differing == 0) | (differing == states):
            a = _root(roots, a)
            b = _root(roots, b)
            set_item(roots, max(a, b), min(a, b))
    blocks = 0
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        set_item(roots, spin, item(roots, item(roots, spin)))
        blocks += item(roots, spin) == spin
    return blocks


@inlined
def _root(roots: Ints, spin: int) -> int:
    while item(roots, spin) != spin:
        set_item(roots, spin, item(roots, item(roots, spin)))
        spin = item(roots, spin)
    return spin


@compiled
def merge(graph: Graph, mutable: MutableGraph, cells: Ints, states: int) -> None:
    """Fill `mutable` with the smaller graph in which each block of spins that flip together is one spin.

    `mutable.roots` has the blocks, and `cells` their spins' relative signs. The energy changes only by a constant.
    """
    roots = mutable.roots
    buckets = 1
    while buckets < graph.counts[1]:
        buckets *= 2
    mutable.counts[0] = 0
    mutable.counts[1] = buckets - 1
    for bucket in range(buckets):
        set_item(mutable.buckets, bucket, -1)
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        root = item(roots, spin)
        leader = 2 * root + ((item(cells, spin) ^ item(cells, root)) & states != 0)
        set_item(roots, spin, leader)
        set_item(mutable.heads, spin, -1)
        set_item(mutable.degrees, spin, 0)
        set_item(mutable.listed, spin, 0)
        if root != spin:
            _take_out(mutable, spin, leader, leader, leader)
    for edge in range(graph.counts[1]):
        a = item(roots, item(graph.ends, 2 * edge))
        b = item(roots, item(graph.ends, 2 * edge + 1))
        if a ^ b > 1:
            _add(mutable, a >> 1, b >> 1, item(graph.weights, edge) * (1 - 2 * ((a ^ b) & 1)))


@inlined
def _take_out(mutable: MutableGraph, spin: int, first: int, second: int, third: int) -> None:
    """Record that `spin` is eliminated, and that its sign will be the majority vote of three other spins.

    Each voter is given as twice its number, plus 1 if it votes for the sign opposite to its own.
    """
    row = 4 * mutable.counts[2]
    set_item(mutable.removed, row, spin)
    set_item(mutable.removed, row + 1, first)
    set_item(mutable.removed, row + 2, second)
    set_item(mutable.removed, row + 3, third)
    set_item(mutable.degrees, spin, -1)
    mutable.counts[2] += 1


@inlined
def _add(mutable: MutableGraph, one: int, other: int, weight: float) -> None:
    """Add `weight` to the edge between `one` and `other`, creating the edge if need be."""
    a = min(one, other)
    b = max(one, other)
    bucket = (a * 0x2545F491 + b & 0xFFFFFFFF) * 0x4F6CDD1D >> 24 & mutable.counts[1]
    edge = item(mutable.buckets, bucket)
    while edge >= 0 and (item(mutable.ends, 2 * edge) != a) | (item(mutable.ends, 2 * edge + 1) != b):
        edge = item(mutable.chained, edge)
    if edge < 0:
        edge = mutable.counts[0]
        mutable.counts[0] = edge + 1
        set_item(mutable.chained, edge, item(mutable.buckets, bucket))
        set_item(mutable.buckets, bucket, edge)
        set_item(mutable.weights, edge, 0.0)
        _enlist(mutable, a, 2 * edge)
        _enlist(mutable, b, 2 * edge + 1)
    old = item(mutable.weights, edge)
    set_item(mutable.weights, edge, old + weight)
    change = (old + weight != 0) - (old != 0)
    set_item(mutable.degrees, a, item(mutable.degrees, a) + change)
    set_item(mutable.degrees, b, item(mutable.degrees, b) + change)


@inlined
def _enlist(mutable: MutableGraph, spin: int, half: int) -> None:
    set_item(mutable.ends, half, spin)
    set_item(mutable.following, half, item(mutable.heads, spin))
    set_item(mutable.heads, spin, half)
    set_item(mutable.listed, spin, item(mutable.listed, spin) + 1)


@compiled
def eliminate(graph: Graph, mutable: MutableGraph) -> None:
    """Eliminate every spin whose best sign follows from a few others, which preserves a ground state.

    A spin with an edge as heavy as all its others together can always satisfy that edge, which covers degrees
    up to two. Any other spin of degree three follows the majority, by the star-triangle transformation.
    """
    waiting = 0
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        set_item(mutable.waiting, waiting, spin)
        set_item(mutable.is_waiting, spin, item(mutable.degrees, spin) >= 0)
        waiting += item(mutable.degrees, spin) >= 0
    while waiting:
        waiting -= 1
        spin = item(mutable.waiting, waiting)
        set_item(mutable.is_waiting, spin, 0)
        degree = item(mutable.degrees, spin)
        has_capacity = mutable.counts[0] + degree + 3 * len(mutable.heads) <= len(mutable.weights)
        if degree > 3 and (item(mutable.listed, spin) > _LONGEST_LIST or not has_capacity):
            continue
        heaviest, most, rest = _weigh(mutable, spin)
        if most >= rest or degree == 3:
            waiting = _remove(mutable, spin, heaviest if most >= rest else -1, most + rest, waiting)


@inlined
def _weigh(mutable: MutableGraph, spin: int) -> tuple[int, float, float]:
    """Return the heaviest half-edge of `spin`, the size of its weight, and the total size of the other weights."""
    heaviest = -1
    most = 0.0
    rest = 0.0
    half = item(mutable.heads, spin)
    while half >= 0:
        size = abs(item(mutable.weights, half >> 1))
        heaviest = half if size > most else heaviest
        rest = rest + min(size, most)
        most = max(size, most)
        half = item(mutable.following, half)
    return heaviest, most, rest


@inlined
def _signed(mutable: MutableGraph, half: int) -> int:
    """Return twice the index of the spin at the far end of a half-edge, plus 1 if the edge is antiferromagnetic."""
    return int(2 * item(mutable.ends, half ^ 1) + (item(mutable.weights, half >> 1) < 0))


@inlined
def _remove(mutable: MutableGraph, spin: int, heaviest: int, total: float, waiting: int) -> int:
    """Eliminate `spin`, queue its neighbours for another look, and return the new length of the queue.

    Its edges move to the far end of its `heaviest` half-edge. If that is -1, the star-triangle transformation replaces
    its three edges, whose sizes add up to `total`.
    """
    leader = _signed(mutable, heaviest) if heaviest >= 0 else -1
    leaders = (leader, leader, leader)
    sizes = (0.0, 0.0, 0.0)
    half = item(mutable.heads, spin)
    while half >= 0:
        weight = item(mutable.weights, half >> 1)
        other = item(mutable.ends, half ^ 1)
        if weight != 0:
            if leader < 0:
                leaders = (leaders[1], leaders[2], _signed(mutable, half))
                sizes = (sizes[1], sizes[2], abs(weight))
            elif half != heaviest:
                _add(mutable, leader >> 1, other, weight * (1 - 2 * (leader & 1)))
            set_item(mutable.weights, half >> 1, 0.0)
            set_item(mutable.degrees, other, item(mutable.degrees, other) - 1)
            if not item(mutable.is_waiting, other):
                set_item(mutable.is_waiting, other, 1)
                set_item(mutable.waiting, waiting, other)
                waiting += 1
        half = item(mutable.following, half)
    for corner in range(3 if leader < 0 <= leaders[0] else 0):
        a = leaders[(corner + 1) % 3]
        b = leaders[(corner + 2) % 3]
        _add(mutable, a >> 1, b >> 1, (total / 2 - sizes[corner]) * (1 - 2 * ((a ^ b) & 1)))
    _take_out(mutable, spin, leaders[0], leaders[1], leaders[2])
    return waiting


@compiled
def gather(graph: Graph, mutable: MutableGraph, left: Graph) -> None:
    """Copy the spins and edges of `graph` that remain in `mutable` to `left`, which may be `graph` itself."""
    spins = edges = 0
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        set_item(left.spins, spins, spin)
        spins += item(mutable.degrees, spin) >= 0
    for edge in range(mutable.counts[0]):
        if item(mutable.weights, edge) != 0:
            set_item(left.ends, 2 * edges, item(mutable.ends, 2 * edge))
            set_item(left.ends, 2 * edges + 1, item(mutable.ends, 2 * edge + 1))
            set_item(left.weights, edges, item(mutable.weights, edge))
            edges += 1
    left.counts[0] = spins
    left.counts[1] = edges
    left.counts[2] = edges


@routine
def put_back(removed: Ints, count: int, cells: Ints) -> None:
    """Give the first `count` eliminated (`removed`) spins their signs, latest first, in the bit-packed states `cells`.

    Each follows the majority of the spins that were recorded for it. One with none keeps its sign.
    """
    for row in range(count - 1, -1, -1):
        a = item(removed, 4 * row + 1)
        b = item(removed, 4 * row + 2)
        c = item(removed, 4 * row + 3)
        if a >= 0:
            a = item(cells, a >> 1) ^ -(a & 1)
            b = item(cells, b >> 1) ^ -(b & 1)
            c = item(cells, c >> 1) ^ -(c & 1)
            set_item(cells, item(removed, 4 * row), a & b | c & (a | b))


@routine
def reduce(graph: Graph, mutable: MutableGraph, cells: Ints, left: Graph) -> None:
    """Eliminate spins of `graph` exactly, without merging any, and write the remaining graph to `left`."""
    for spin in range(len(cells)):
        mutable.roots[spin] = spin
    merge(graph, mutable, cells, 0)
    eliminate(graph, mutable)
    gather(graph, mutable, left)
