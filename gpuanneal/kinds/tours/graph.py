"""Compiled loops behind `TourModel` and `neighbourhood`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.kinds.tours.metrics import DISTANCE_BITS, Geometry
from gpuanneal.kinds.tours.neighbours import Forest, Graph, Paths
from gpuanneal.kinds.tours.values import distance
from gpuanneal.native.compiler import compiled, inlined

_FAR = 1 << 30


@inlined
def fixed_distance(geometry: Geometry, a: int, b: int, scale: float) -> int:
    return int(min(distance(geometry, a, b) * scale + 0.5, 1 << DISTANCE_BITS))


@compiled
def fill_matrix(matrix: Any, geometry: Geometry, scale: float) -> None:
    """All distances, in fixed point."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = fixed_distance(geometry, a, b, scale)


@compiled
def index(positions: Any, edges: Any, tours: Any, geometry: Geometry, scale: float) -> None:
    """Each city's position, and the fixed-point length of the edge after each position."""
    size = len(geometry.points)
    for row in range(len(tours)):
        for position in range(size):
            city = tours[row, position]
            following = tours[row, position + 1 if position + 1 < size else 0]
            positions[row, city] = position
            edges[row, position] = fixed_distance(geometry, city, following, scale)


@compiled
def matrix_edges(nearest: Any, trees: Any, matrix: Any, scratch: Any) -> None:
    """Each city's nearest others, and its parent in each of some spanning trees that share no edge."""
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
def _prim(trees: Any, tree: int, matrix: Any, scratch: Any) -> None:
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
def _root(parents: Any, city: int) -> int:
    while parents[city] != city:
        city = parents[city]
    return city


@compiled
def kruskal(forest: Forest, graph: Graph, keys: Any) -> None:
    """The minimum spanning tree, from sorted keys (weight << 32 | edge)."""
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


@compiled
def bottlenecks(out: Any, graph: Graph, forest: Forest) -> None:
    """For each edge, the heaviest weight on the tree's path between its ends."""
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


@compiled
def rank(neighbours: Any, counts: Any, graph: Graph, lengths: Any, order: Any) -> None:
    """Give each city its first edges in this order, over again if it has too few."""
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


@compiled
def greedy_paths(linked: Any, far_end: Any, degrees: Any, graph: Graph, order: Any) -> None:
    """Take each edge in order that keeps the pieces paths. Every city starts as a path of its own."""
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


@compiled
def join_paths(tour: Any, paths: Paths, first: int, geometry: Geometry) -> None:
    """From a first city, go to the nearest end of a path again and again. This uses up `paths.ends`."""
    linked, far_end, ends = paths
    filled = 0
    last = first
    for left in range(len(ends), 0, -1):
        path, entry = _nearest_end(geometry, last, ends[:left], far_end)
        ends[path] = ends[left - 1]
        last = far_end[entry]
        filled = _walk(tour, filled, entry, last, linked)


@inlined
def _nearest_end(geometry: Geometry, city: int, ends: Any, far_end: Any) -> tuple[int, int]:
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
def _walk(tour: Any, filled: int, city: int, last: int, linked: Any) -> int:
    previous = 0
    tour[filled] = city
    while tour[filled] != last:
        tour[filled + 1] = linked[tour[filled]] ^ previous
        previous = tour[filled]
        filled += 1
    return filled + 1
