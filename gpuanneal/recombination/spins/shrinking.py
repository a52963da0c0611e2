"""Making a problem smaller: by merging spins on which some states agree, and by taking spins out exactly."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item, set_item
from gpuanneal.recombination.spins.state import Graph, Network

_LONGEST_LIST = 24  # A spin with more is unlikely to have an edge that outweighs the rest.


@compiled
def find_blocks(graph: Graph, roots: Any, cells: Any, states: int) -> int:
    """Give each spin the lowest one of its block, and count the blocks. `states` has the bits that count."""
    for place in range(graph.counts[0]):
        set_item(roots, item(graph.spins, place), item(graph.spins, place))
    for edge in range(graph.counts[2]):
        a, b = item(graph.ends, 2 * edge), item(graph.ends, 2 * edge + 1)
        differing = (item(cells, a) ^ item(cells, b)) & states
        if (differing == 0) | (differing == states):
            a, b = _root(roots, a), _root(roots, b)
            set_item(roots, max(a, b), min(a, b))
    blocks = 0
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        set_item(roots, spin, item(roots, item(roots, spin)))
        blocks += item(roots, spin) == spin
    return blocks


@inlined
def _root(roots: Any, spin: int) -> int:
    while item(roots, spin) != spin:
        set_item(roots, spin, item(roots, item(roots, spin)))
        spin = item(roots, spin)
    return spin


@compiled
def merge(graph: Graph, network: Network, cells: Any, states: int) -> None:
    """Make the network of the blocks in `network.roots`. Its energy is the graph's, less a constant."""
    roots, buckets = network.roots, 1
    while buckets < graph.counts[1]:
        buckets *= 2
    network.counts[0], network.counts[1] = 0, buckets - 1
    for bucket in range(buckets):
        set_item(network.buckets, bucket, -1)
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        root = item(roots, spin)
        leader = 2 * root + ((item(cells, spin) ^ item(cells, root)) & states != 0)
        set_item(roots, spin, leader)
        set_item(network.heads, spin, -1)
        set_item(network.degrees, spin, 0)
        set_item(network.listed, spin, 0)
        if root != spin:
            _take_out(network, spin, leader, leader, leader)
    for edge in range(graph.counts[1]):
        a, b = item(roots, item(graph.ends, 2 * edge)), item(roots, item(graph.ends, 2 * edge + 1))
        if a ^ b > 1:
            _add(network, a >> 1, b >> 1, item(graph.weights, edge) * (1 - 2 * ((a ^ b) & 1)))


@inlined
def _take_out(network: Network, spin: int, first: int, second: int, third: int) -> None:
    row = 4 * network.counts[2]
    set_item(network.trail, row, spin)
    set_item(network.trail, row + 1, first)
    set_item(network.trail, row + 2, second)
    set_item(network.trail, row + 3, third)
    set_item(network.degrees, spin, -1)
    network.counts[2] += 1


@inlined
def _add(network: Network, one: int, other: int, weight: float) -> None:
    a, b = min(one, other), max(one, other)
    bucket = (a * 0x2545F491 + b & 0xFFFFFFFF) * 0x4F6CDD1D >> 24 & network.counts[1]
    edge = item(network.buckets, bucket)
    while edge >= 0 and (item(network.ends, 2 * edge) != a) | (item(network.ends, 2 * edge + 1) != b):
        edge = item(network.chained, edge)
    if edge < 0:
        edge = network.counts[0]
        network.counts[0] = edge + 1
        set_item(network.chained, edge, item(network.buckets, bucket))
        set_item(network.buckets, bucket, edge)
        set_item(network.weights, edge, 0.0)
        _enlist(network, a, 2 * edge)
        _enlist(network, b, 2 * edge + 1)
    old = item(network.weights, edge)
    set_item(network.weights, edge, old + weight)
    change = (old + weight != 0) - (old != 0)
    set_item(network.degrees, a, item(network.degrees, a) + change)
    set_item(network.degrees, b, item(network.degrees, b) + change)


@inlined
def _enlist(network: Network, spin: int, half: int) -> None:
    set_item(network.ends, half, spin)
    set_item(network.following, half, item(network.heads, spin))
    set_item(network.heads, spin, half)
    set_item(network.listed, spin, item(network.listed, spin) + 1)


@compiled
def eliminate(graph: Graph, network: Network) -> None:
    """Take out every spin whose best sign follows from a few others, which keeps a ground state.

    A spin with an edge as heavy as all its others together can always satisfy that edge, which covers degrees
    up to two. Any other of degree three follows the majority, and its star becomes a triangle.
    """
    waiting = 0
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        set_item(network.waiting, waiting, spin)
        set_item(network.is_waiting, spin, item(network.degrees, spin) >= 0)
        waiting += item(network.degrees, spin) >= 0
    while waiting:
        waiting -= 1
        spin = item(network.waiting, waiting)
        set_item(network.is_waiting, spin, 0)
        degree = item(network.degrees, spin)
        has_room = network.counts[0] + degree + 3 * len(network.heads) <= len(network.weights)
        if degree > 3 and (item(network.listed, spin) > _LONGEST_LIST or not has_room):
            continue
        heaviest, most, rest = _weigh(network, spin)
        if most >= rest or degree == 3:
            waiting = _remove(network, spin, heaviest if most >= rest else -1, most + rest, waiting)


@inlined
def _weigh(network: Network, spin: int) -> tuple[int, float, float]:
    """A spin's heaviest half, its size, and the total size of the others."""
    heaviest, most, rest, half = -1, 0.0, 0.0, item(network.heads, spin)
    while half >= 0:
        size = abs(item(network.weights, half >> 1))
        heaviest, rest, most = half if size > most else heaviest, rest + min(size, most), max(size, most)
        half = item(network.following, half)
    return heaviest, most, rest


@inlined
def _signed(network: Network, half: int) -> int:
    return int(2 * item(network.ends, half ^ 1) + (item(network.weights, half >> 1) < 0))


@inlined
def _remove(network: Network, spin: int, heaviest: int, total: float, waiting: int) -> int:
    """Hand a spin's edges to the far end of its `heaviest` half, or if that is -1 to the triangle."""
    leader = _signed(network, heaviest) if heaviest >= 0 else -1
    leaders, sizes, half = (leader, leader, leader), (0.0, 0.0, 0.0), item(network.heads, spin)
    while half >= 0:
        weight, other = item(network.weights, half >> 1), item(network.ends, half ^ 1)
        if weight != 0:
            if leader < 0:
                leaders, sizes = (leaders[1], leaders[2], _signed(network, half)), (sizes[1], sizes[2], abs(weight))
            elif half != heaviest:
                _add(network, leader >> 1, other, weight * (1 - 2 * (leader & 1)))
            set_item(network.weights, half >> 1, 0.0)
            set_item(network.degrees, other, item(network.degrees, other) - 1)
            if not item(network.is_waiting, other):
                set_item(network.is_waiting, other, 1)
                set_item(network.waiting, waiting, other)
                waiting += 1
        half = item(network.following, half)
    for corner in range(3 if leader < 0 <= leaders[0] else 0):
        a, b = leaders[(corner + 1) % 3], leaders[(corner + 2) % 3]
        _add(network, a >> 1, b >> 1, (total / 2 - sizes[corner]) * (1 - 2 * ((a ^ b) & 1)))
    _take_out(network, spin, leaders[0], leaders[1], leaders[2])
    return waiting


@compiled
def gather(graph: Graph, network: Network, left: Graph) -> None:
    """List what is left of a graph in its network. `left` may be the graph itself."""
    spins = edges = 0
    for place in range(graph.counts[0]):
        spin = item(graph.spins, place)
        set_item(left.spins, spins, spin)
        spins += item(network.degrees, spin) >= 0
    for edge in range(network.counts[0]):
        if item(network.weights, edge) != 0:
            set_item(left.ends, 2 * edges, item(network.ends, 2 * edge))
            set_item(left.ends, 2 * edges + 1, item(network.ends, 2 * edge + 1))
            set_item(left.weights, edges, item(network.weights, edge))
            edges += 1
    left.counts[0], left.counts[1], left.counts[2] = spins, edges, edges


@compiled
def put_back(trail: Any, count: int, cells: Any) -> None:
    """Set the spins that were taken out, last first. One with no edge, whose leader is -1, is left as it is."""
    for row in range(count - 1, -1, -1):
        a, b, c = item(trail, 4 * row + 1), item(trail, 4 * row + 2), item(trail, 4 * row + 3)
        if a >= 0:
            a, b, c = item(cells, a >> 1) ^ -(a & 1), item(cells, b >> 1) ^ -(b & 1), item(cells, c >> 1) ^ -(c & 1)
            set_item(cells, item(trail, 4 * row), a & b | c & (a | b))


@compiled
def reduce(graph: Graph, network: Network, cells: Any, left: Graph) -> None:
    """Take spins out exactly, with no merging."""
    for spin in range(len(cells)):
        network.roots[spin] = spin
    merge(graph, network, cells, 0)
    eliminate(graph, network)
    gather(graph, network, left)
