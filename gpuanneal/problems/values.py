"""Exact objective values, compiled. Sums carry their rounding error along and are rounded once."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import item
from gpuanneal.problems.metrics import Geometry, separation

point_distance = compiled(separation)


@inlined
def add_exactly(total: float, error: float, term: float) -> tuple[float, float]:
    """The rounded sum, and `error` plus what the rounding dropped."""
    rounded = total + term
    taken = rounded - total
    return rounded, error + ((total - (rounded - taken)) + (term - taken))


@inlined
def _factor(form: int, first: int, second: int) -> int:
    """What multiplies a pair's coefficient in an Ising energy, a QUBO and a cut."""
    if form == 0:
        return -first * second
    return (first + 1) * (second + 1) >> 2 if form == 1 else (1 - first * second) >> 1


@compiled
def quadratic_values(
    out: Any, states: Any, form: int, rows: Any, columns: Any, quadratic: Any, linear: Any, constant: float
) -> None:
    """The objective of each row of ±1."""
    for replica in range(len(states)):
        spins = states[replica]
        total = constant
        error = 0.0
        for edge in range(len(rows)):
            term = quadratic[edge] * _factor(form, item(spins, item(rows, edge)), item(spins, item(columns, edge)))
            total, error = add_exactly(total, error, term)
        for site in range(len(linear)):
            total, error = add_exactly(total, error, linear[site] * _factor(form, spins[site], 1))
        out[replica] = total + error


@inlined
def distance(geometry: Geometry, a: int, b: int) -> float:
    """The distance between two cities in the problem's own metric."""
    if len(geometry.matrix):
        return float(geometry.matrix[a, b])
    if a == b:
        return 0.0
    points = geometry.points
    dx = points[a, 0] - points[b, 0]
    dy = points[a, 1] - points[b, 1]
    dz = points[a, 2] - points[b, 2]
    return float(point_distance(geometry.norm, geometry.rounding, dx, dy, dz))


@compiled
def tour_lengths(out: Any, tours: Any, geometry: Geometry) -> None:
    """The length of each row's closed tour."""
    for replica in range(len(tours)):
        total = 0.0
        error = 0.0
        for position in range(tours.shape[1]):
            edge = distance(geometry, tours[replica, position - 1], tours[replica, position])
            total, error = add_exactly(total, error, edge)
        out[replica] = total + error
