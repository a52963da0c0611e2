"""Tabu search on the words of a polynomial, compiled."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.kinds.polynomials.flips import encode_one, flip_site
from gpuanneal.kinds.polynomials.tables import TermTables
from gpuanneal.kinds.spins.cpu.lanes import copy_spins, flip_energy
from gpuanneal.kinds.spins.search.arrays import TABU_LANES
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.numba_internals import trailing_zeros
from gpuanneal.native.rng import draw_below, word
from gpuanneal.native.simd import count_up, filled, lane_bits, lane_min, load, minimum, store, where

_NEVER = 0x7FFFFFFF


@compiled
def search(
    best: Any, tables: TermTables, steps: int, length: int, seed: int, scratch: Any, rng: Any, abort: Any
) -> None:
    """Take `steps` steps in walks of some `length` from random states, and leave the best state in `best`.

    A step flips the best site that was not flipped lately, or one that gives the walk a new best.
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
def _best_open_site(words: Any, free_at: Any, costs: Any, step: int, record: int, drawn: int) -> int:
    """Of those that tie, it is the first from a random place on."""
    width = len(words)
    least = filled(count_up(TABU_LANES), _NEVER)
    for start in range(0, width, TABU_LANES):
        own = flip_energy(load(words, start, TABU_LANES))
        own = where((load(free_at, start, TABU_LANES) <= step) | (own < record), own, _NEVER)
        store(costs, start, own)
        least = minimum(least, own)
    lowest = lane_min(least)
    place = drawn * width >> 32
    start = place - place % TABU_LANES
    ties = lane_bits(load(costs, start, TABU_LANES) == lowest) & -1 << place % TABU_LANES
    while not ties:
        start = 0 if start + TABU_LANES == width else start + TABU_LANES
        ties = lane_bits(load(costs, start, TABU_LANES) == lowest)
    return int(start + trailing_zeros(ties))
