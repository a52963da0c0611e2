"""Spin states side by side, so that one vector has a site of several."""

from __future__ import annotations

from typing import Any

from gpuanneal.kinds.spins.problem import STATE_LANES
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import filled, item, load, set_item, store


@inlined
def put_in_lanes(lanes: Any, states: Any, first: int) -> int:
    """Fill lanes[site, lane] from some rows, and return how many there were. The first one fills any other lanes."""
    count = min(STATE_LANES, len(states) - first)
    width = states.shape[1]
    for site in range(len(lanes)):
        store(lanes, site * STATE_LANES, filled(spins_at(lanes, site), item(states, first * width + site)))
    for lane in range(1, count):
        for site in range(len(lanes)):
            set_item(lanes, site * STATE_LANES + lane, item(states, (first + lane) * width + site))
    return count


@inlined
def spins_at(lanes: Any, site: int) -> Any:
    return load(lanes, site * STATE_LANES, STATE_LANES)
