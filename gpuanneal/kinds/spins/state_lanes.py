"""Spin states transposed into SIMD lanes, so that one vector holds the same site of several states."""

from __future__ import annotations

from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import Vector, filled, item, load, set_item, store

STATE_LANES = 16  # Compiled loops take this many states at a time.


@inlined
def put_in_lanes(lanes: Spins, states: Spins, first: int) -> int:
    """Copy up to `STATE_LANES` `states`, from the row `first` on, into lanes[site, lane], and return how many.

    Any lanes that are left over repeat the first state.
    """
    count = min(STATE_LANES, len(states) - first)
    width = states.shape[1]
    for site in range(len(lanes)):
        store(lanes, site * STATE_LANES, filled(spins_at(lanes, site), item(states, first * width + site)))
    for lane in range(1, count):
        for site in range(len(lanes)):
            set_item(lanes, site * STATE_LANES + lane, item(states, (first + lane) * width + site))
    return count


@inlined
def spins_at(lanes: Spins, site: int) -> Vector:
    """Load the spin at `site` of every lane."""
    return load(lanes, site * STATE_LANES, STATE_LANES)
