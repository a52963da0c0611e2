"""The flips with which the tabu search of spins runs on a polynomial.

Up to 64 spins, a term is a bit mask and a flip updates all sites at once. Any other polynomial has the flip of KMC.
"""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Ints, Longs
from gpuanneal.kinds.polynomials.flips import TermTables, flip_site
from gpuanneal.kinds.polynomials.polynomial_model import PolynomialModel, stack
from gpuanneal.kinds.spins.search.tabu import LANES, TabuSearch, Walks, tabu_search_with
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.bits import set_bits
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import Vector, bit_lanes, item, lane_bits, load, store, where

_MASK_BITS = 64
_BySite = tuple[Vector, Vector, Vector, Vector]  # A number for each of 64 sites.
# The start of each site's entries, and for each entry the mask of sites and the weight of its term.
_MaskTables = tuple[Ints, Longs, Ints]


def polynomial_tabu_search(model: PolynomialModel, flip_effort: float) -> TabuSearch:
    """Prepare the search of a `model`, whose flip in KMC takes an estimated `flip_effort` CPU seconds."""
    size = model.size
    has_masks = size <= _MASK_BITS and not model.is_binary
    words = np.zeros((1, _MASK_BITS if has_masks else size + -size % LANES), np.int32)
    model.encode(np.ones((1, size), np.int8), words, np.zeros(1, np.int64))
    if not has_masks:
        return TabuSearch(_search_terms, stack([model], size), words[0], size, flip_effort + 1e-9 * (25 + 0.15 * size))
    masks = np.add.reduceat(np.int64(1) << model.terms.members.astype(np.int64), model.terms.starts[:-1])
    tables = model.site_starts, masks[model.site_terms], model.weights[model.site_terms]
    return TabuSearch(_search_masks, tables, words[0], size, 1e-9 * (20 + 1.5 * len(model.site_terms) / size))


@inlined
def _flip_terms(words: Ints, width: int, site: int, tables: TermTables) -> None:
    flip_site(words, 0, site, tables, 0)


@inlined
def _flip_masks(words: Ints, width: int, site: int, tables: _MaskTables) -> None:
    """Flip the spin `site`. Each of the `words` is the ΔE of its site, plus 1 if the spin is down."""
    starts, masks, weights = tables
    by_site = load(words, 0, LANES), load(words, 16, LANES), load(words, 32, LANES), load(words, 48, LANES)
    down = 0
    for start in range(0, _MASK_BITS, LANES):
        down |= lane_bits(load(words, start, LANES) & 1 != 0) << start
    by_site = _added(by_site, 1 << site, 1 - 2 * (down >> site & 1))
    for entry in range(item(starts, site), item(starts, site + 1)):
        is_odd = set_bits(np.uint64(item(masks, entry) & down)) & 1
        by_site = _added(by_site, item(masks, entry), 4 * item(weights, entry) * (1 - 2 * is_odd))
    for part in range(len(by_site)):
        store(words, part * LANES, by_site[part])


@inlined
def _added(words: _BySite, sites: int, change: int) -> _BySite:
    """Return the `words` with `change` added at each site in the bit mask `sites`."""
    return (
        where(bit_lanes(sites, LANES), words[0] + change, words[0]),
        where(bit_lanes(sites >> 16, LANES), words[1] + change, words[1]),
        where(bit_lanes(sites >> 32, LANES), words[2] + change, words[2]),
        where(bit_lanes(sites >> 48, LANES), words[3] + change, words[3]),
    )


@inlined
def _unchanged(word: Vector) -> Vector:
    return word


_by_terms = tabu_search_with(_flip_terms)
_by_masks = tabu_search_with(_flip_masks, delta_of=_unchanged, fixed_width=_MASK_BITS)


@routine
def _search_terms(best: Spins, memory: Ints, tables: TermTables, walks: Walks) -> None:
    _by_terms(best, memory, tables, walks)


@routine
def _search_masks(best: Spins, memory: Ints, tables: _MaskTables, walks: Walks) -> None:
    _by_masks(best, memory, tables, walks)
