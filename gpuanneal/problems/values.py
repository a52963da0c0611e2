"""Exact objective values, compiled. Sums carry their rounding error along and are rounded once."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import convert, count_up, filled, item, lane
from gpuanneal.problems.ising import STATE_LANES
from gpuanneal.problems.metrics import Geometry, separation
from gpuanneal.problems.state_lanes import put_in_lanes, spins_at

point_distance = compiled(separation)


@inlined
def add_exactly(total: Any, error: Any, term: Any) -> tuple[Any, Any]:
    """The rounded sum, and `error` plus what the rounding dropped."""
    rounded = total + term
    taken = rounded - total
    return rounded, error + ((total - (rounded - taken)) + (term - taken))


@inlined
def _factor(form: int, first: Any, second: Any) -> Any:
    """What multiplies a pair's coefficient in an Ising energy, a QUBO and a cut."""
    if form == 0:
        return convert(0 - first * second, np.float64)
    return convert((first + 1) * (second + 1) >> 2 if form == 1 else (1 - first * second) >> 1, np.float64)


@compiled
def quadratic_values(
    out: Any, states: Any, lanes: Any, form: int, rows: Any, columns: Any, quadratic: Any, linear: Any, constant: float
) -> None:
    """The objective of each row of ±1."""
    error = convert(count_up(STATE_LANES), np.float64)
    for first in range(0, len(states), STATE_LANES):
        count = put_in_lanes(lanes, states, first)
        total = filled(error, constant)
        error = filled(error, 0.0)
        for edge in range(len(rows)):
            one = convert(spins_at(lanes, item(rows, edge)), np.int32)
            other = convert(spins_at(lanes, item(columns, edge)), np.int32)
            total, error = add_exactly(total, error, item(quadratic, edge) * _factor(form, one, other))
        for site in range(len(linear)):
            if item(linear, site):
                one = convert(spins_at(lanes, site), np.int32)
                total, error = add_exactly(total, error, item(linear, site) * _factor(form, one, filled(one, 1)))
        for place in range(count):
            out[first + place] = lane(total + error, place)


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


@compiled
def tabulate(matrix: Any, geometry: Geometry) -> None:
    """All distances."""
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = distance(geometry, a, b)


@compiled
def row_sums(out: Any, terms: Any) -> None:
    for row in range(len(terms)):
        total = 0.0
        error = 0.0
        for term in terms[row]:
            total, error = add_exactly(total, error, term)
        out[row] = total + error
