"""A map in fixed point, and the moves on its tours.

A move cuts the tour into three segments. The first starts at position `start` and has `first` cities,
the next has `second` cities, and the third has the rest. The first two change places, and `kind` says
which of the three is also turned round, if any. That covers every transport, and a reversal is the
case of an empty second segment. Two more kinds are the swap of two cities and no move at all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.models.neighbours import NEIGHBOURS, neighbourhood
from gpuanneal.models.scale import DISTANCE_BITS, shift_for
from gpuanneal.native.routine import Routine
from gpuanneal.problems import TSP
from gpuanneal.problems.metrics import GREAT_CIRCLE, UNROUNDED, XRAY1, separation

# Kinds of move. A swap exchanges the cities at `start` and `start + first`.
TURN_FIRST, TURN_SECOND, TURN_THIRD, TURN_NONE, SWAP, NO_MOVE = range(6)
NO_MOVE_DELTA = 1 << 30  # Above any real ΔE, so a draw that gives no move has the lowest rate.
# Out of 16 `near` draws, the first so many are reversals, and those from this one on are transports
# that go on from the far side of the second cut.
REVERSAL_DRAWS, FIRST_ONWARD_DRAW = 2, 9

_MATRIX_LIMIT = 2048  # Beyond this a table of all distances is too big to be worth its memory.
_JOINING_BUDGET = 1 << 24  # Distances to compute for all of a map's greedy tours.

_fill_matrix = Routine("gpuanneal.models.tour_graph", "fill_matrix")
_join_paths = Routine("gpuanneal.models.tour_graph", "join_paths")
_index = Routine("gpuanneal.models.tour_graph", "index")


class TourTables(NamedTuple):
    """Distances and neighbours of several models, a slot for each. One of the first two is empty."""

    matrices: NDArray[np.int32]  # [slot, city, city]
    points: NDArray[np.float64]  # [slot, city, axis]
    metrics: NDArray[np.int32]  # [slot] -> norm, rounding
    scales: NDArray[np.float64]  # [slot]
    neighbours: NDArray[np.int32]  # [slot, city, rank] -> city, distance


class TourModel:
    """Integer distances and near neighbours. A length is about `energy / 2**shift`."""

    sign, constant = 1, 0.0

    def __init__(self, problem: TSP, random_start: bool, tabled: bool = True, rough: bool = False) -> None:
        """A small map gets a table of all its distances, unless `tabled` is false. For `rough`, see `neighbourhood`."""
        self.problem, self.size, self.geometry = problem, problem.size, problem._geometry
        self.moves_exist = self.size > 3
        self._random_start = random_start
        self.shift = shift_for(self._longest(), DISTANCE_BITS)
        self.scale = math.ldexp(1, self.shift)
        side = self.size if (tabled and self.size <= _MATRIX_LIMIT) or len(self.geometry.matrix) else 0
        self.matrix = np.empty((side, side), np.int32)
        _fill_matrix(self.matrix, self.geometry, self.scale)
        self.ranked, self._paths, self._tree_edges = neighbourhood(problem, self.matrix, self.distance, rough)
        self.neighbours = np.ascontiguousarray(self.ranked[:, :NEIGHBOURS])
        self._greedy_tours: dict[int, NDArray[np.int32]] = {}
        self.rounding_error = self.size / 2

    def _longest(self) -> float:
        """A bound on the distances that matter. In fixed point, any that are far longer are cut short."""
        matrix, points, norm, rounding = self.geometry
        if len(matrix):
            return _longest_useful(matrix)
        extent = np.ptp(points, axis=0)
        if norm == GREAT_CIRCLE or norm >= XRAY1:  # These wrap round, so the corners need not be farthest.
            return 20040.0 if norm == GREAT_CIRCLE else 100 * float(extent.max()) + 1
        return float(separation(norm, rounding, *extent))

    def _exact_distance(self, a: Any, b: Any) -> Any:
        matrix, points, norm, rounding = self.geometry
        if len(matrix):
            return matrix[a, b]
        return np.where(a == b, 0.0, separation(norm, rounding, *np.moveaxis(points[a] - points[b], -1, 0)))

    def distance(self, a: Any, b: Any) -> Any:
        """The fixed-point distances between two arrays of cities."""
        if len(self.matrix):
            return self.matrix[a, b].astype(np.int64)
        return (self._exact_distance(a, b) * self.scale + 0.5).astype(np.int64)

    @property
    def layout(self) -> str:
        """Models of one layout can share a batch."""
        return "matrix" if len(self.matrix) else "points"

    @property
    def bytes(self) -> int:
        """Memory for the model and its copy in a batch's tables."""
        return 2 * self.matrix.nbytes + 320 * self.size

    @property
    def replica_bytes(self) -> int:
        """Memory for a running replica."""
        return 24 * self.size

    def warnings(self) -> list[str]:
        """What a user should know about the rounding."""
        cities, ranks = np.nonzero(self.neighbours[..., 1] == 0)
        others, name, points = self.neighbours[cities, ranks, 0], self.problem.name, self.geometry.points
        if lost := len(set(cities[self._exact_distance(cities, others) > 0].tolist())):
            return [
                f"{name}: {lost:,} cities have neighbours too close, beside the longest distance, for the fixed-point "
                "steps to tell from 0; the polish and the reported lengths are exact"
            ]
        if self.geometry.rounding != UNROUNDED and 2 * (points[cities] != points[others]).any(axis=1).sum() > self.size:
            return [
                f"{name}: its metric {self.problem.metric} rounds many distances to 0; consider the metric euclidean"
            ]
        return []

    def default_steps(self) -> int:
        """Steps for a run whose length the user left open, before rounding."""
        return max(1000, min(500 * self.size, max(4_000_000, 50 * self.size)))

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        """In units of the spanning tree's mean edge. A short run starts cold, so as to keep its greedy start."""
        edges = self._tree_edges[self._tree_edges > 0]
        if not edges.size:
            return 1.0, 1.0
        mean, median = int(edges.sum()) / len(edges) / self.scale, int(edges[len(edges) // 2]) / self.scale
        hot = 45 / math.sqrt(max(evaluations, 1) / self.size)
        return min(max(hot, 0.35), 5.0) / mean, 14.0 / min(
            mean, 1.5 * median
        )  # A few long edges must not keep it warm.

    def random_states(self, seed: int, problem: int, replicas: range) -> NDArray[Any]:
        """Uniformly random tours, or greedy ones whose paths are joined from a random first city."""
        if self._random_start:
            keys = streams.words(seed, streams.START, problem, replicas, 2 * self.size).view(np.uint64)
            return np.argsort(keys, axis=1, kind="stable").astype(np.int32)
        ends = self._paths.ends
        choices = max(1, min(len(ends), _JOINING_BUDGET // len(ends) ** 2))
        picks = streams.words(seed, streams.START, problem, replicas, 1)[:, 0] % choices
        return np.array([self._greedy_tour(int(ends[pick * len(ends) // choices])) for pick in picks.tolist()])

    def _greedy_tour(self, first: int) -> NDArray[np.int32]:
        if first not in self._greedy_tours:
            tour = np.empty(self.size, np.int32)
            _join_paths(tour, self._paths._replace(ends=self._paths.ends.copy()), first, self.geometry)
            self._greedy_tours[first] = tour
        return self._greedy_tours[first]

    def index(self, tours: NDArray[np.int32], positions: NDArray[np.int32], edges: NDArray[np.int32]) -> None:
        """Fill in the positions and edge lengths of some tours, whose rows may be wider than the model."""
        _index(positions, edges, tours, self.geometry, self.scale)


def _longest_useful(matrix: NDArray[np.float64]) -> float:
    """An entry such as 1e12, which forbids an edge, must not use up the precision of all the others."""
    longest = float(matrix.max())
    if longest <= 1024 * matrix.min(axis=1, where=matrix > 0, initial=longest).sum():
        return longest
    from scipy.sparse.csgraph import minimum_spanning_tree

    shift = shift_for(longest, 1000)  # SciPy takes tiny entries for missing edges.
    return min(longest, 4 * math.ldexp(math.fsum(minimum_spanning_tree(np.ldexp(matrix, shift)).data), -shift))


def stack(models: Sequence[TourModel], width: int) -> TourTables:
    """The tables of a batch."""
    side = width if models[0].layout == "matrix" else 0
    tables = TourTables(
        np.zeros((len(models), side, side), np.int32),
        np.zeros((len(models), width - side, 3)),
        np.array([model.geometry[2:] for model in models], np.int32),
        np.array([model.scale for model in models]),
        np.zeros((len(models), width, NEIGHBOURS, 2), np.int32),
    )
    for slot, model in enumerate(models):
        tables.neighbours[slot, : len(model.neighbours)] = model.neighbours
        if side:
            tables.matrices[slot, : model.size, : model.size] = model.matrix
        else:
            tables.points[slot, : model.size] = model.geometry.points
    return tables
