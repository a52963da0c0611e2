"""Tabu search on the words of a polynomial, compiled."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.polynomials.flips import encode_one, flip_site
from gpuanneal.kinds.polynomials.tables import TermTables
from gpuanneal.kinds.spins.cpu.lanes import copy_spins, flip_energy
from gpuanneal.kinds.spins.search.arrays import TABU_LANES
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import count_up, filled, lane_bits, lane_min, load, minimum, store, trailing_zeros, where

_NEVER = 0x7FFFFFFF


@routine
def search(
    best: Spins,
    tables: TermTables,
    steps: int,
    length: int,
    seed: int,
    scratch: Ints,
    rng: NDArray[np.uint64],
    abort: Ints,
) -> None:
    """Take `steps` steps of tabu search, restarting every `length` steps, and leave the best state in `best`.

    A step makes the best flip that is not tabu. A tabu flip is allowed if it gives the walk a new best (aspiration).
    """
    size = len(best)
    words, free_at, costs = scratch[0], scratch[1], scratch[2]
    rng[0] = np.uint64(seed)
    lowest = 1 << 62
    for _ in range(max(1, steps // length)):
        for site in range(len(words)):
            words[site] = 0
            costs[site] = 1 - 2 * (word(rng) & 1)
            free_at[site] = 0 if site < size else _NEVER
        energy = encode_one(words, costs[:size], tables.packed[:-1], tables.are_bits[0])
        of_walk = energy
        for step in range(min(steps, length) + 1):
            if energy < lowest:
                lowest = energy
                copy_spins(words[:size], best)
            if abort[0]:
                return
            site = _best_open_site(words, free_at, costs, step, max(of_walk - energy, -_NEVER), word(rng))
            energy += flip_energy(words[site])
            of_walk = min(of_walk, energy)
            flip_site(words, 0, site, tables, 0)
            free_at[site] = step + 2 + min(size, 256) // 16 + draw_below(rng, 2 + min(size, 256) // 5)


@inlined
def _best_open_site(words: Ints, free_at: Ints, costs: Ints, step: int, record: int, drawn: int) -> int:
    """Return the allowed site with the least ΔE. Ties go to the first one from a place chosen by the word `drawn`."""
    width = len(words)
    least = filled(count_up(TABU_LANES), _NEVER)
    for start in range(0, width, TABU_LANES):
        deltas = flip_energy(load(words, start, TABU_LANES))
        deltas = where((load(free_at, start, TABU_LANES) <= step) | (deltas < record), deltas, _NEVER)
        store(costs, start, deltas)
        least = minimum(least, deltas)
    lowest = lane_min(least)
    place = drawn * width >> 32
    start = place - place % TABU_LANES
    ties = lane_bits(load(costs, start, TABU_LANES) == lowest) & -1 << place % TABU_LANES
    while not ties:
        start = 0 if start + TABU_LANES == width else start + TABU_LANES
        ties = lane_bits(load(costs, start, TABU_LANES) == lowest)
    return int(start + trailing_zeros(ties))
