"""The compiled loop behind `tables.real_tables`."""

from __future__ import annotations

from gpuanneal.arrays import Ints
from gpuanneal.native.compiler import routine
from gpuanneal.native.simd import item, set_item


@routine
def fill_terms(
    terms: Ints, slots: Ints, couplings: Ints, fields: Ints, sites: Ints, starts: Ints, entry_links: Ints
) -> None:
    """Fill the table `terms` from which the shared Metropolis sweep sums each ΔE.

    Each site has a row for its ΔE when all spins are up, one for 4 h, and one for 4 J to each neighbour. terms[tile,
    row, place] belongs to the sample slots[tile, place], where a tile is the samples of one SIMD vector.
    """
    width = slots.shape[1]
    for tile in range(len(slots)):
        for position in range(len(sites)):
            start = item(starts, position)
            first = (tile * terms.shape[1] + start + 2 * position) * width
            for place in range(width):
                slot = item(slots, tile * width + place)
                total = item(fields, slot * len(sites) + item(sites, position)) if len(fields) else 0
                set_item(terms, first + width + place, 4 * total)
                for entry in range(start, item(starts, position + 1)):
                    coupling = item(couplings, slot * couplings.shape[1] + item(entry_links, entry))
                    set_item(terms, first + (2 + entry - start) * width + place, 4 * coupling)
                    total += coupling
                set_item(terms, first + place, 2 * total)
