"""The quick first answer of `solve` for spins, which it has before any round starts.

The sweeps read the problem's list of pairs directly, which has i < j and is sorted. So no model is built, which for a
dense problem would take longer than all the sweeps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import allocating_routine, compiled
from gpuanneal.native.rng import word
from gpuanneal.native.simd import item, set_item

_COOLING_SWEEPS = 20
_MOST_SWEEPS = 1000
_FIRST_HEAT = 1.5  # In typical local fields.
_ROUNDING = 1e-14  # A flip must gain this share of a typical local field, so that the descent ends.


def quickly_annealed(problem: Ising, seed: int) -> Spins:
    """Return the local minimum at the end of a very short anneal."""
    return _cooled(problem, np.zeros(problem.size), _COOLING_SWEEPS, seed)


def descended(problem: Ising, state: Spins) -> Spins:
    """Return the local minimum that single flips lead to from `state`."""
    return _cooled(problem, state.astype(np.float64), 0, 0)


def _cooled(problem: Ising, spins: Floats, sweeps: int, seed: int) -> Spins:
    core = problem.core
    starts = np.searchsorted(core.rows, np.arange(problem.size + 1, dtype=core.rows.dtype))
    pairs = _Pairs(starts, core.columns, core.couplings)
    _cool_and_descend(spins, pairs, problem.fields, sweeps, np.array([seed], np.uint64))
    return spins.astype(np.int8)


class _Pairs(NamedTuple):
    """The couplings of site i to later sites, at the entries from `starts[i]` to `starts[i + 1]`."""

    starts: NDArray[np.int64]
    columns: Ints
    couplings: Floats


@allocating_routine
def _cool_and_descend(spins: Floats, pairs: _Pairs, fields: Floats, sweeps: int, rng: NDArray[np.uint64]) -> None:
    """Draw the `spins` that are 0, cool all in a few `sweeps`, and sweep on until no flip lowers the energy."""
    typical = np.empty(len(fields), np.float64)
    from_earlier = np.empty(len(fields), np.float64)
    _fill_typical_fields(typical, from_earlier, pairs, fields)
    for site in range(len(spins)):
        spins[site] = spins[site] or 1.0 - 2 * (word(rng) & 1)
    for sweep in range(_MOST_SWEEPS):
        heat = _FIRST_HEAT * max(sweeps - sweep, 0) / _COOLING_SWEEPS
        for site in range(len(spins)):
            from_earlier[site] = fields[site]
        if not _sweep(spins, pairs, from_earlier, typical, heat, rng) and not heat:
            break


@compiled
def _fill_typical_fields(typical: Floats, counts: Floats, pairs: _Pairs, fields: Floats) -> None:
    """Estimate the size of each site's local field in a random state."""
    for site in range(len(typical)):
        typical[site] = abs(fields[site])
        counts[site] = 1 + pairs.starts[site + 1] - pairs.starts[site]
    for site in range(len(typical)):
        total = typical[site]
        for entry in range(pairs.starts[site], pairs.starts[site + 1]):
            other, size = item(pairs.columns, entry), abs(item(pairs.couplings, entry))
            total += size
            set_item(typical, other, item(typical, other) + size)
            set_item(counts, other, item(counts, other) + 1)
        typical[site] = total / np.sqrt(counts[site])


@compiled
def _sweep(
    spins: Floats, pairs: _Pairs, from_earlier: Floats, typical: Floats, heat: float, rng: NDArray[np.uint64]
) -> bool:
    """Sweep the `spins` once at the temperature `heat`, and return whether any flipped.

    Each pair is stored only under its earlier site. So each site adds its part of the later sites' local fields to
    `from_earlier`, which must start as the external fields.
    """
    has_flipped = False
    for site in range(len(spins)):
        start, stop = item(pairs.starts, site), item(pairs.starts, site + 1)
        field = item(from_earlier, site)
        for entry in range(start, stop):
            field += item(pairs.couplings, entry) * item(spins, item(pairs.columns, entry))
        spin = item(spins, site)
        flips = spin * field < item(typical, site) * (heat * word(rng) / 2**32 - _ROUNDING)
        spin = -spin if flips else spin
        has_flipped |= flips
        set_item(spins, site, spin)
        for entry in range(start, stop):
            other = item(pairs.columns, entry)
            set_item(from_earlier, other, item(from_earlier, other) + spin * item(pairs.couplings, entry))
    return has_flipped
