"""Exact objective values, compiled. Sums carry their rounding error along and are rounded once."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.kinds.spins.problem import STATE_LANES
from gpuanneal.kinds.spins.state_lanes import put_in_lanes, spins_at
from gpuanneal.kinds.tours.metrics import separation
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import convert, count_up, filled, item, lane
from gpuanneal.native.sums import add_exactly

point_distance = compiled(separation)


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
