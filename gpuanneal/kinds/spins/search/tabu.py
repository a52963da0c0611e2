"""Tabu search over single flips of spins. A problem supplies only its flip, and the one for a dense graph is here.

A step makes the best flip that is not tabu. A tabu flip is allowed too if it gives the walk its lowest energy so far
(aspiration). The search works on a 32-bit word for each site. The word's lowest bit is set if the spin is down, and the
other bits encode the ΔE of its flip, which is even.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.kinds.spins.spin_model import FIELD_BITS
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.flips import copy_spins, flip_energy
from gpuanneal.native.compiler import Routine, inlined, routine
from gpuanneal.native.rng import word
from gpuanneal.native.simd import Vector, count_up, filled, item, lane_min, load, minimum, store, where
from gpuanneal.problems.model_protocol import shift_for

LANES = 16
_NEVER = 0x7FFFFFFF


class Walks(NamedTuple):
    """The settings of one search: `restarts` walks of `length` steps, each from a random state."""

    restarts: int
    length: int
    rng: NDArray[np.uint64]
    abort: Ints


class TabuSearch:
    """Tabu search on one problem of `size` spins.

    `search` is a routine made with `tabu_search_with`, and `tables` are what its flip reads. `words` encode the state
    with all spins up, padded with zeros to whole vectors. `step_effort` is the estimated CPU seconds of a step.
    """

    def __init__(self, search: Routine, tables: object, words: Ints, size: int, step_effort: float) -> None:
        self._search = search
        self._tables = tables
        self._size = size
        self._memory = np.append(words, np.full_like(words, _NEVER))  # The padding stays tabu for ever.
        self.step_effort = step_effort

    def best_of(self, effort: float, walk_length: int, seed: int, abort: Ints) -> Spins:
        """Run walks of `walk_length` steps from random states until `effort` is spent, and return the best state."""
        steps = max(1, round(effort / self.step_effort))
        walks = Walks(max(1, steps // walk_length), min(steps, walk_length), np.array([seed], np.uint64), abort)
        self._search(best := np.empty(self._size, np.int8), aligned(self._memory), self._tables, walks)
        return best


def tabu_search_with(
    flip: Callable[..., None], delta_of: Callable[..., Vector] = flip_energy, fixed_width: int = 0
) -> Callable[..., None]:
    """Build the compiled search for one form of problem.

    Args:
        flip: `(words, width, site, tables)` flips a spin, and updates the first `width` words.
        delta_of: Decodes a word, or a vector of words, to a ΔE. Its lowest bit is ignored.
        fixed_width: The number of words, if that is always the same. They then pass from the flip to the choice of the
            next one in registers.
    """

    @inlined
    def best_flip(memory: Ints, width: int, step: int, tabu: tuple[int, int], record: int, first: int) -> int:
        """Return the site with the least ΔE among those that are not tabu, or whose ΔE is below `record`.

        The last flip's site and the step at which it is free again are in `tabu`. They are stored here, since a load
        of a vector would stall after a store to one of its lanes. Ties go to the next site from `first`, cyclically.
        """
        last_site, last_free_at = tabu
        site_mask = _mask_for(width)
        least = filled(count_up(LANES), _NEVER)
        for start in range(0, width, LANES):
            sites = count_up(LANES) + start
            deltas = delta_of(load(memory, start, LANES))
            free_at = where(sites == last_site, last_free_at, load(memory, width + start, LANES))
            store(memory, width + start, free_at)
            keys = (deltas & ~site_mask) | ((sites - first) & site_mask)
            least = minimum(least, where((free_at <= step) | (deltas < record), keys, _NEVER))
        return int((lane_min(least) + first) & site_mask)

    @inlined
    def search(best: Spins, memory: Ints, tables: object, walks: Walks) -> None:
        """Take the `walks`, and leave their best state in `best`.

        `memory` has the words, and then the step from which each site may flip again.
        """
        size, width = len(best), fixed_width or len(memory) // 2
        least_tenure, tenures = 1 + min(size, 256) // 16, 2 + min(size, 256) // 5
        energy, lowest = 0, 1 << 62  # Energies are counted from the state with all spins up.
        for _ in range(walks.restarts):
            for site in range(size):  # Flipping each spin with probability 1/2 gives a random state.
                memory[width + site] = 0
                if word(walks.rng) & 1:
                    energy += delta_of(item(memory, site)) & -2
                    flip(memory, width, site, tables)
            site, lowest_of_walk = 0, 1 << 62
            for step in range(walks.length):
                drawn = word(walks.rng)
                energy += delta_of(item(memory, site)) & -2
                lowest_of_walk = min(lowest_of_walk, energy)
                flip(memory, width, site, tables)
                tenure = min(least_tenure + (drawn * tenures >> 32), size - 1)
                record = max(lowest_of_walk - energy, -_NEVER)
                site = best_flip(memory, width, step, (site, step + tenure), record, (drawn & 0xFFFF) * size >> 16)
                if energy < lowest:
                    lowest = energy
                    copy_spins(memory[:size], best)
                if walks.abort[0]:
                    return

    return search


@inlined
def _mask_for(count: int) -> int:
    """Return the least mask of low bits that can hold any index below `count`, which is at most 65,536."""
    mask = count - 1
    for shift in (1, 2, 4, 8):
        mask |= mask >> shift
    return mask


def dense_tabu_search(couplings: Floats) -> TabuSearch:
    """Prepare the search of E = -Σ w s_a s_b, where the w of each pair is in the symmetric matrix `couplings`."""
    size = len(couplings)
    reach = np.abs(couplings).cumsum(axis=1)[:, -1].max()  # A cumulative sum adds in one order on every machine.
    weights = np.zeros((size, size + -size % LANES), np.int32)
    weights[:, :size] = np.rint(couplings * math.ldexp(1, shift_for(reach, FIELD_BITS)))
    rising = 4 * weights + np.eye(*weights.shape, dtype=np.int32)  # The diagonal clears the spin's own bit.
    changes = aligned(np.stack([-rising, rising], axis=1))
    return TabuSearch(_search_dense, changes, 2 * weights.sum(axis=0, dtype=np.int32), size, 1e-9 * (22 + 0.12 * size))


@inlined
def _flip_dense(words: Ints, width: int, site: int, changes: Ints) -> None:
    """Add to the `words` the row `changes[site, is_down]`, which is what the flip of that spin does to them."""
    row = (2 * site + (item(words, site) & 1)) * width
    for start in range(0, width, LANES):
        store(words, start, load(words, start, LANES) + load(changes, row + start, LANES))


_dense = tabu_search_with(_flip_dense)


@routine
def _search_dense(best: Spins, memory: Ints, changes: Ints, walks: Walks) -> None:
    _dense(best, memory, changes, walks)
