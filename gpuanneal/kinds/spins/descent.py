"""Single flips, for as long as one lowers the energy."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.kinds.spins.problem import STATE_LANES
from gpuanneal.kinds.spins.state_lanes import put_in_lanes, spins_at
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import convert, filled, item, lane_bits, set_item, store, where
from gpuanneal.native.sums import add_exactly


@compiled
def descend_spins(
    states: Any, lanes: Any, row_starts: Any, sites: Any, couplings: Any, fields: Any, unsure: Any, abort: Any
) -> None:
    """Sweep the rows in place, several side by side, over the sites whose neighbours have changed in any."""
    size = len(lanes)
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
def _opposes_field(lanes: Any, site: int, sites: Any, couplings: Any, start: int, stop: int, field: float) -> Any:
    own = convert(spins_at(lanes, site), np.float64)
    total = filled(own, field)
    reach = abs(field)
    for entry in range(start, stop):
        total += item(couplings, entry) * convert(spins_at(lanes, item(sites, entry)), np.float64)
        reach += abs(item(couplings, entry))
    doubt = 1e-15 * (stop - start) * reach  # More than the plain sum can be off.
    if not lane_bits((total <= doubt) & (total >= -doubt)):
        return own * total < 0
    total = filled(own, field)
    error = filled(own, 0.0)
    for entry in range(start, stop):
        term = item(couplings, entry) * convert(spins_at(lanes, item(sites, entry)), np.float64)
        total, error = add_exactly(total, error, term)
    # Beyond what even the compensated sum could get wrong, so every flip is downhill and the descent ends.
    return own * (total + error) < -1e-31 * (stop - start) * (stop - start) * reach
