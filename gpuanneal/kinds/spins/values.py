"""Compiled evaluation of the objective with the exact coefficients, by compensated summation."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.state_lanes import STATE_LANES, put_in_lanes, spins_at
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.tours.metrics import separation
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.simd import Vector, convert, count_up, filled, item, lane
from gpuanneal.native.sums import add_exactly

point_distance = compiled(separation)


@inlined
def _factor(form: int, first: Vector, second: Vector) -> Vector:
    """Return what multiplies the coefficient of two spins: in an Ising energy (`form` 0), a QUBO (1) or a cut (2)."""
    if form == 0:
        return convert(0 - first * second, np.float64)
    return convert((first + 1) * (second + 1) >> 2 if form == 1 else (1 - first * second) >> 1, np.float64)


@routine
def quadratic_values(
    out: Floats,
    states: Spins,
    lanes: Spins,
    form: int,
    rows: Ints,
    columns: Ints,
    quadratic: Floats,
    linear: Floats,
    constant: float,
) -> None:
    """Write to `out` the objective of each row of `states`, which are ±1. `lanes` is scratch memory."""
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
