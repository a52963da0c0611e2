"""Greedy descent to a local minimum, by single spin flips with the exact couplings."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.state_lanes import STATE_LANES, put_in_lanes, spins_at
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import allocating_routine, inlined
from gpuanneal.native.simd import Vector, convert, filled, item, lane_bits, set_item, store, where
from gpuanneal.native.sums import add_exactly


@allocating_routine
def descend_spins(states: Spins, row_starts: Ints, sites: Ints, couplings: Floats, fields: Floats, abort: Ints) -> None:
    """Flip spins of `states` in place until no single flip lowers the energy, or `abort` is set.

    Several states descend together, one in each SIMD lane.
    """
    size = len(fields)
    lanes = np.empty((size, STATE_LANES), np.int8)
    unsure = np.empty(size, np.int8)  # The sites to visit: those with a neighbour that has flipped in any lane.
    for first in range(0, len(states), STATE_LANES):
        count = put_in_lanes(lanes, states, first)
        for site in range(size):
            unsure[site] = 1
        flipped = True
        while flipped and not abort[0]:
            flipped = False
            for site in range(size):
                if not item(unsure, site):
                    continue
                start = item(row_starts, site)
                stop = item(row_starts, site + 1)
                opposed = _opposes_field(lanes, site, sites, couplings, start, stop, item(fields, site))
                if lane_bits(opposed):
                    spins = spins_at(lanes, site)
                    store(lanes, site * STATE_LANES, where(opposed, 0 - spins, spins))
                    flipped = True
                    for entry in range(start, stop):
                        set_item(unsure, item(sites, entry), 1)
                set_item(unsure, site, 0)
        for lane in range(count):
            for site in range(size):
                set_item(states, (first + lane) * size + site, item(lanes, site * STATE_LANES + lane))


@inlined
def _opposes_field(
    lanes: Spins, site: int, sites: Ints, couplings: Floats, start: int, stop: int, field: float
) -> Vector:
    """Return a mask of the states (one in each SIMD lane) in which the spin at `site` opposes its local field."""
    spin = convert(spins_at(lanes, site), np.float64)
    total = filled(spin, field)
    reach = abs(field)
    for entry in range(start, stop):
        total += item(couplings, entry) * convert(spins_at(lanes, item(sites, entry)), np.float64)
        reach += abs(item(couplings, entry))
    doubt = 1e-15 * (stop - start) * reach  # A bound on the rounding error of the plain sum.
    if not lane_bits((total <= doubt) & (total >= -doubt)):
        return spin * total < 0
    total = filled(spin, field)
    error = filled(spin, 0.0)
    for entry in range(start, stop):
        term = item(couplings, entry) * convert(spins_at(lanes, item(sites, entry)), np.float64)
        total, error = add_exactly(total, error, term)
    # The margin exceeds the error of the compensated sum, so every flip is truly downhill and the descent ends.
    return spin * (total + error) < -1e-31 * (stop - start) * (stop - start) * reach
