"""The tabu search of `tabu.py` for up to 64 spins, compiled. A term is a bit mask, and every ΔE stays in a register.

The weights are multiples of 64, so that the low bits of a key can hold its site.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.bits import set_bits
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.rng import word
from gpuanneal.native.simd import Vector, bit_lanes, count_up, filled, item, lane_min, minimum, where

_LANES = 16
_NEVER = 0x7FFFFFFF
_BySite = tuple[Vector, Vector, Vector, Vector]  # A number for each of 64 sites.


@inlined
def _added(costs: _BySite, sites: int, change: int) -> _BySite:
    """Return the `costs` with `change` added at each site in the bit mask `sites`."""
    return (
        where(bit_lanes(sites, _LANES), costs[0] + change, costs[0]),
        where(bit_lanes(sites >> 16, _LANES), costs[1] + change, costs[1]),
        where(bit_lanes(sites >> 32, _LANES), costs[2] + change, costs[2]),
        where(bit_lanes(sites >> 48, _LANES), costs[3] + change, costs[3]),
    )


@inlined
def _value(masks: Longs, weights: Ints, entry: int, down: int) -> int:
    odd = set_bits(np.uint64(item(masks, entry) & down)) & 1
    return int(item(weights, entry) * (1 - 2 * odd))


@inlined
def _keys(costs: Vector, free_at: Vector, first: int, step: int, record: int, turn: int) -> Vector:
    """Return a sort key for the 16 sites from `first`: the ΔE, with the site rotated by `turn` in its low 6 bits.

    The random `turn` breaks ties. A tabu site gets `_NEVER`, unless its ΔE is below `record`.
    """
    return where((free_at <= step) | (costs < record), costs + (count_up(_LANES) + (first + turn) & 63), _NEVER)


@routine
def search(
    best: Spins,
    tables: tuple[Ints, Longs, Ints],
    steps: int,
    length: int,
    seed: int,
    scratch: Ints,
    rng: NDArray[np.uint64],
    abort: Ints,
) -> None:
    """Run tabu search as `tabu.search` does, and leave the best state in `best`.

    `tables` holds the start of each site's entries, and for each entry its term's mask of sites and its weight.
    """
    starts, masks, weights = tables
    size = len(best)
    rng[0] = np.uint64(seed)
    zero = filled(count_up(_LANES), 0)
    lowest, best_down = 1 << 62, 0
    for _ in range(max(1, steps // length)):
        if abort[0] and lowest < 1 << 62:
            break
        down = word(rng) << 32 | word(rng)
        costs = zero, zero, zero, zero
        free_at = _added(costs, -2 << size - 1, _NEVER)
        energy = 0
        for site in range(size):
            for entry in range(starts[site], starts[site + 1]):
                if not item(masks, entry) & (1 << site) - 1:  # A term is counted at its first site.
                    value = _value(masks, weights, entry, down)
                    energy += value
                    costs = _added(costs, item(masks, entry), -2 * value)
        of_walk = energy
        for step in range(min(steps, length) + 1):
            if energy < lowest:
                lowest, best_down = energy, down
            drawn = word(rng)
            record, turn = max(of_walk - energy, -_NEVER), drawn & 63
            low = minimum(
                _keys(costs[0], free_at[0], 0, step, record, turn), _keys(costs[1], free_at[1], 16, step, record, turn)
            )
            high = minimum(
                _keys(costs[2], free_at[2], 32, step, record, turn), _keys(costs[3], free_at[3], 48, step, record, turn)
            )
            key = lane_min(minimum(low, high))
            site = key - turn & 63
            energy += key & -64
            of_walk = min(of_walk, energy)
            for entry in range(item(starts, site), item(starts, site + 1)):
                costs = _added(costs, item(masks, entry), 4 * _value(masks, weights, entry, down))
            down ^= 1 << site
            free = step + 2 + size // 16 + (drawn * (2 + size // 5) >> 32)
            free_at = (
                where(count_up(_LANES) == site, free, free_at[0]),
                where(count_up(_LANES) == site - 16, free, free_at[1]),
                where(count_up(_LANES) == site - 32, free, free_at[2]),
                where(count_up(_LANES) == site - 48, free, free_at[3]),
            )
    for site in range(size):
        best[site] = 1 - 2 * (best_down >> site & 1)
