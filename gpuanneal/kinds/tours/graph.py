"""The compiled loops behind `TourModel` and `neighbourhood`: distances, spanning trees and greedy tours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.tours.metrics import DISTANCE_BITS, Geometry
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.values import distance
from gpuanneal.native.compiler import inlined, routine


class Graph(NamedTuple):
    """The candidate edges from which neighbours are chosen. Edge i joins `a[i]` and `b[i]`."""

    a: NDArray[np.int32]
    b: NDArray[np.int32]


class Forest(NamedTuple):
    """Kruskal's union-find, uncompressed, with the sort key of the edge that gave each city its parent."""

    parents: NDArray[np.int32]
    sizes: NDArray[np.int32]
    joined_by: NDArray[np.int64]
    degrees: NDArray[np.int32]


class Paths(NamedTuple):
    """Disjoint paths that together hold every city: the fragments of a greedy tour."""

    linked: NDArray[np.int32]  # A city's two neighbours in one XOR, so that either gives the other.
    far_end: NDArray[np.int32]  # For a city that ends a path, the path's other end.
    ends: NDArray[np.int32]  # One end of each path.


_FAR = 1 << 30


@inlined
def fixed_distance(geometry: Geometry, a: int, b: int, scale: float) -> int:
    return int(min(distance(geometry, a, b) * scale + 0.5, 1 << DISTANCE_BITS))


@routine
def fill_matrix(matrix: Ints, geometry: Geometry, scale: float) -> None:
    """Fill `matrix` with all distances, multiplied by `scale` and rounded."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = fixed_distance(geometry, a, b, scale)


@routine
def index(positions: Ints, edges: Ints, tours: Tours, geometry: Geometry, scale: float) -> None:
    """Fill in each city's position in the `tours`, and the fixed-point length of the edge after each position."""
    size = len(geometry.points)
    for row in range(len(tours)):
        for position in range(size):
            city = tours[row, position]
            following = tours[row, position + 1 if position + 1 < size else 0]
            positions[row, city] = position
            edges[row, position] = fixed_distance(geometry, city, following, scale)


@routine
def matrix_edges(nearest: Ints, trees: Ints, matrix: Ints, scratch: Ints) -> None:
    """Fill in each city's `nearest` others, and its parent in each of some edge-disjoint spanning `trees`."""
    size = len(matrix)
    last = nearest.shape[1] - 1
    found = scratch[0]
    for city in range(size):
        for place in range(last + 1):
            found[place] = _FAR
        for offset in range(1, size):  # From the city onwards, so that ties do not all favour city 0.
            other = city + offset - (size if city + offset >= size else 0)
            if matrix[city, other] < found[last]:
                place = last
                while place and found[place - 1] > matrix[city, other]:
                    found[place] = found[place - 1]
                    nearest[city, place] = nearest[city, place - 1]
                    place -= 1
                found[place] = matrix[city, other]
                nearest[city, place] = other
    for tree in range(trees.shape[1]):
        _prim(trees, tree, matrix, scratch)


@inlined
def _prim(trees: Ints, tree: int, matrix: Ints, scratch: Ints) -> None:
    """Build spanning tree number `tree` by Prim's algorithm, without the edges of the earlier trees."""
    outside = scratch[0]
    cost = scratch[1]
    for city in range(len(matrix)):
        outside[city] = city
        cost[city] = _FAR
        trees[city, tree] = city
    chosen = 0
    for left in range(len(matrix) - 1, 0, -1):
        newest = outside[chosen]
        outside[chosen] = outside[left]
        cost[chosen] = cost[left]
        chosen = 0
        lowest = _FAR
        for place in range(left):
            city = outside[place]
            if matrix[newest, city] < cost[place]:
                used = False
                for earlier in range(tree):
                    used |= trees[city, earlier] == newest or trees[newest, earlier] == city
                if not used:
                    cost[place] = matrix[newest, city]
                    trees[city, tree] = newest
            if cost[place] < lowest:
                chosen = place
                lowest = cost[place]


@inlined
def _root(parents: Ints, city: int) -> int:
    while parents[city] != city:
        city = parents[city]
    return city


@routine
def kruskal(forest: Forest, graph: Graph, keys: Longs) -> None:
    """Build the minimum spanning tree in `forest` by Kruskal's algorithm, from sorted `weight << 32 | edge`."""
    parents = forest.parents
    sizes = forest.sizes
    for key in keys:
        a = graph.a[key & 0xFFFFFFFF]
        b = graph.b[key & 0xFFFFFFFF]
        small = _root(parents, a)
        large = _root(parents, b)
        if small != large:
            if sizes[small] > sizes[large]:
                small, large = large, small
            parents[small] = large
            forest.joined_by[small] = key
            sizes[large] += sizes[small]
            forest.degrees[a] += 1
            forest.degrees[b] += 1


@routine
def bottlenecks(out: Longs, graph: Graph, forest: Forest) -> None:
    """Fill `out` with the heaviest weight on the spanning tree's path between the ends of each edge."""
    parents = forest.parents
    joined_by = forest.joined_by
    for edge in range(len(out)):
        a = graph.a[edge]
        b = graph.b[edge]
        while a != b:
            if parents[a] == a or (parents[b] != b and joined_by[b] < joined_by[a]):
                a, b = b, a
            out[edge] = joined_by[a] >> 32
            a = parents[a]


@routine
def rank(neighbours: Ints, counts: Ints, graph: Graph, lengths: Longs, order: NDArray[np.integer]) -> None:
    """Fill each city's list of `neighbours` from its first edges in `order`. A short list is filled by repeats."""
    wanted = neighbours.shape[1]
    for edge in order:
        for city, other in ((graph.a[edge], graph.b[edge]), (graph.b[edge], graph.a[edge])):
            if counts[city] < wanted:
                neighbours[city, counts[city], 0] = other
                neighbours[city, counts[city], 1] = lengths[edge]
                counts[city] += 1
    for city in range(len(counts)):
        for place in range(counts[city], wanted):
            for column in range(2):
                neighbours[city, place, column] = neighbours[city, place - counts[city], column]


@routine
def greedy_paths(linked: Ints, far_end: Ints, degrees: Ints, graph: Graph, order: NDArray[np.integer]) -> None:
    """Build paths by the greedy-edge heuristic: take each edge in `order` unless it makes a branch or a cycle.

    Every city must start as a path by itself. `Paths` explains `linked` and `far_end`.
    """
    for edge in order:
        a = graph.a[edge]
        b = graph.b[edge]
        if degrees[a] < 2 and degrees[b] < 2 and far_end[a] != b:
            far_a = far_end[a]
            far_b = far_end[b]
            far_end[far_a] = far_b
            far_end[far_b] = far_a
            for city, other in ((a, b), (b, a)):
                degrees[city] += 1
                linked[city] ^= other


@routine
def join_paths(tour: Tours, paths: Paths, first: int, geometry: Geometry) -> None:
    """Chain the `paths` into a `tour` from city `first`, always taking the nearest end. This spoils `paths.ends`."""
    linked, far_end, ends = paths
    filled = 0
    last = first
    for left in range(len(ends), 0, -1):
        path, entry = _nearest_end(geometry, last, ends[:left], far_end)
        ends[path] = ends[left - 1]
        last = far_end[entry]
        filled = _walk(tour, filled, entry, last, linked)


@inlined
def _nearest_end(geometry: Geometry, city: int, ends: Ints, far_end: Ints) -> tuple[int, int]:
    path = 0
    entry = 0
    shortest = np.inf
    for other in range(len(ends)):
        for end in (ends[other], far_end[ends[other]]):
            gap = distance(geometry, city, end)
            if gap < shortest:
                path = other
                entry = end
                shortest = gap
    return path, entry


@inlined
def _walk(tour: Tours, filled: int, city: int, last: int, linked: Ints) -> int:
    """Append the path from `city` to `last` to the `filled` cities of `tour`, and return the new count."""
    previous = 0
    tour[filled] = city
    while tour[filled] != last:
        tour[filled + 1] = linked[tour[filled]] ^ previous
        previous = tour[filled]
        filled += 1
    return filled + 1
