"""Each city's near neighbours, and the paths that a greedy tour starts from.

Nearness is Helsgaun's α: how much longer a minimum spanning tree gets if it has to use an edge. The
tree is first made to look like a tour, by Held and Karp's penalties on cities whose degree is not two.
Unlike plain distance, this ranks the edges that join clusters among the first. All of it is integer
arithmetic with no ties, so that it is the same on every machine.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.tours.graph import Forest, Graph, Paths, bottlenecks, greedy_paths, kruskal, matrix_edges, rank
from gpuanneal.kinds.tours.problem import TSP

NEIGHBOURS = 8  # With their distances, one cache line.
RANKED = 14  # A search that has the time looks at this many neighbours.

_NEAREST = 10
_FEW_NEAREST = 6
_SPANNING_TREES = 3


def neighbourhood(
    problem: TSP,
    matrix: NDArray[np.int32],
    distance: Callable[[Ints, Ints], Longs],
    rough: bool = False,
    surcharges: NDArray[np.int64] | None = None,
) -> tuple[NDArray[np.int32], Paths, NDArray[np.int64]]:
    """Rank each city's neighbours by α-nearness, and build the paths of a greedy tour.

    Return the neighbour lists as [city, rank] -> (neighbour, distance), the paths, and the spanning tree's sorted edge
    lengths. With `rough` this takes a tenth of the time: it skips the penalties, and may not link distant clusters.
    `surcharges` are those of a `Reduction`, whose fixed edges go first into the paths and last into the neighbour
    lists.
    """
    size = problem.size
    cities = np.arange(size, dtype=np.int32)
    neighbours = np.zeros((size, RANKED, 2), np.int32)
    linked = np.zeros_like(cities)
    far_end = cities.copy()
    degrees = np.zeros_like(cities)
    if size < 4:  # All tours are the same, and there is no move to need a neighbour.
        return neighbours[:0], Paths(linked, far_end, cities), np.zeros(0, np.int64)
    graph = _graph(size, *(_edges_from_matrix(matrix) if len(matrix) else _edges_from_points(problem, rough)))
    whole_lengths = lengths = distance(graph.a, graph.b)
    if surcharges is not None:
        lengths = lengths - surcharges[graph.a] - surcharges[graph.b]
    is_fixed = lengths < -2
    forest = _spanning_tree(size, graph, lengths)
    tree_edges = np.maximum(np.sort(forest.joined_by[forest.parents != cities] >> 32), 0)

    iterations = max(12, min(size // 2, 100, 1_000_000 // size))
    step = 0.006 * iterations * int(tree_edges.sum()) / size
    decay = 1 - 4.5 / iterations
    penalties = np.zeros(size, np.int64)
    momentum = np.zeros_like(cities)
    weights = lengths
    for _ in range(0 if rough else iterations):
        excess = forest.degrees - 2
        penalties += np.rint(step * (0.7 * excess + 0.3 * momentum)).astype(np.int64)
        np.clip(penalties, -(1 << 27), 1 << 27, out=penalties)
        step = step * decay
        momentum = excess
        weights = lengths + penalties[graph.a] + penalties[graph.b]
        forest = _spanning_tree(size, graph, weights)

    replaced = np.empty_like(weights)
    bottlenecks(replaced, graph, forest)
    order = np.lexsort((lengths, weights - replaced))
    free = order[~is_fixed[order]]
    fixed = order[is_fixed[order]]
    rank(neighbours, np.zeros_like(cities), graph, whole_lengths, np.append(free, fixed))
    greedy_paths(linked, far_end, degrees, graph, np.append(fixed, free))
    if surcharges is not None and surcharges.all():  # One-way distances. Most of their tree's edges cost nothing.
        others, thirds = neighbours[:, 2].T
        tree_edges = np.sort(np.maximum(thirds - surcharges - surcharges[others], 0))
    return neighbours, Paths(linked, far_end, cities[(degrees < 2) & (cities <= far_end)]), tree_edges


def _spanning_tree(size: int, graph: Graph, weights: NDArray[np.int64]) -> Forest:
    forest = Forest(
        np.arange(size, dtype=np.int32), np.ones(size, np.int32), np.zeros(size, np.int64), np.zeros(size, np.int32)
    )
    kruskal(forest, graph, np.sort((weights << 32) | np.arange(len(weights))))
    return forest


def _graph(size: int, a: NDArray[np.integer], b: NDArray[np.integer]) -> Graph:
    keys = np.sort((np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b))[a != b])
    low, high = np.divmod(keys[np.diff(keys, prepend=-1) != 0], size)
    return Graph(low.astype(np.int32), high.astype(np.int32))


def _edges_from_matrix(matrix: NDArray[np.int32]) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
    """Return candidate edges: to the nearest cities, and of a few disjoint spanning trees, which link clusters."""
    size = len(matrix)
    nearest = np.empty((size, min(_NEAREST, size - 1)), np.int32)
    trees = np.empty((size, _SPANNING_TREES), np.int32)
    matrix_edges(nearest, trees, matrix, np.empty((4, size), np.int32))
    others = np.hstack([nearest, trees])
    return np.repeat(np.arange(size), others.shape[1]), others.ravel()


def _edges_from_points(problem: TSP, rough: bool) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
    """Return candidate edges: to the nearest cities, and unless `rough` those of the Delaunay triangulation."""
    from scipy.spatial import Delaunay, KDTree, QhullError

    def jittered(points: NDArray[np.float64]) -> NDArray[np.float64]:
        # Grids are full of ties, which SciPy's versions may break differently.
        noise = streams.uniform(0, streams.CITIES, 0, points.size).reshape(points.shape)
        return (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0) + 1e-7 * noise

    assert problem.coordinates is not None
    points = jittered(problem.core.geometry.points)
    nearest = KDTree(points).query(points, min((_FEW_NEAREST if rough else _NEAREST) + 1, len(points)))[1]
    if rough:
        return np.repeat(np.arange(problem.size), nearest.shape[1]), nearest.ravel()
    plane = problem.coordinates if problem.coordinates.shape[1] > 1 else problem.core.geometry.points[:, :2]
    cities = np.arange(problem.size)
    try:
        starts, adjacent = Delaunay(jittered(plane)).vertex_neighbor_vertices
    except QhullError:  # Too flat to triangulate. A chain along the longest axis still joins all cities.
        chain = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        starts = np.arange(problem.size + 1)
        adjacent = np.roll(chain, 1)[np.argsort(chain)]
    firsts = np.concatenate([np.repeat(cities, nearest.shape[1]), np.repeat(cities, np.diff(starts))])
    return firsts, np.concatenate([nearest.ravel(), adjacent])
