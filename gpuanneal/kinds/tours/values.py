"""Exact distances and lengths, compiled."""

from __future__ import annotations

from gpuanneal.arrays import Floats
from gpuanneal.kinds.spins.values import point_distance
from gpuanneal.kinds.tours.metrics import Geometry
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.sums import add_exactly


@inlined
def distance(geometry: Geometry, a: int, b: int) -> float:
    """Return the exact distance between cities `a` and `b`."""
    if len(geometry.matrix):
        return float(geometry.matrix[a, b])
    if a == b:
        return 0.0
    points = geometry.points
    dx = points[a, 0] - points[b, 0]
    dy = points[a, 1] - points[b, 1]
    dz = points[a, 2] - points[b, 2]
    return float(point_distance(geometry.norm, geometry.rounding, dx, dy, dz))


@routine
def tour_lengths(out: Floats, tours: Tours, geometry: Geometry) -> None:
    """Fill `out` with the length of each closed tour, by compensated summation."""
    for replica in range(len(tours)):
        total = 0.0
        error = 0.0
        for position in range(tours.shape[1]):
            edge = distance(geometry, tours[replica, position - 1], tours[replica, position])
            total, error = add_exactly(total, error, edge)
        out[replica] = total + error


@routine
def tabulate(matrix: Floats, geometry: Geometry) -> None:
    """Fill `matrix` with all exact distances."""
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = distance(geometry, a, b)


@routine
def row_sums(out: Floats, terms: Floats) -> None:
    """Fill `out` with the sum of each row of `terms`, by compensated summation."""
    for row in range(len(terms)):
        total = 0.0
        error = 0.0
        for term in terms[row]:
            total, error = add_exactly(total, error, term)
        out[row] = total + error
