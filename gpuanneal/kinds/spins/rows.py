"""Compiled loops that build the CSR rows of a model's couplings, colour its graph, and encode its replicas."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.state_lanes import STATE_LANES, put_in_lanes, spins_at
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import convert, count_up, filled, item, lane, set_item


@routine
def link(
    row_starts: Ints,
    sites: Ints,
    values: Floats,
    diagonal: Ints,
    reach: Floats,
    spread: Floats,
    rows: Ints,
    columns: Ints,
    couplings: Floats,
    fields: Floats,
) -> None:
    """Fill the CSR arrays `sites` and `values` from the sorted pairs (`rows`, `columns`) and their `couplings`.

    Three more outputs have an entry for each site. `diagonal` is the index of the site's own entry, `reach` is the
    largest size that its local field can have, and `spread` is that field's root mean square over random states.
    """
    size = len(diagonal)
    for site in range(size):
        diagonal[site] = row_starts[site]
    for edge in range(len(rows)):
        _place(row_starts, sites, values, diagonal, rows[edge], columns[edge], couplings[edge])
        _place(row_starts, sites, values, diagonal, columns[edge], rows[edge], couplings[edge])
    for site in range(size):
        start = row_starts[site]
        stop = row_starts[site + 1]
        if stop - start == size:
            for other in range(size):
                sites[start + other] = other
            diagonal[site] = start + site
        else:
            sites[diagonal[site]] = site
        total = abs(fields[site])
        for entry in range(start, stop):
            total += abs(values[entry])
        inverse = 1 / total if total > 1e-300 else 0.0  # Squares are taken of ratios, which cannot overflow.
        squares = (fields[site] * inverse) * (fields[site] * inverse)
        for entry in range(start, stop):
            squares += (values[entry] * inverse) * (values[entry] * inverse)
        reach[site] = total
        spread[site] = total * np.sqrt(squares)


@inlined
def _place(row_starts: Ints, sites: Ints, values: Floats, free: Ints, site: int, other: int, value: float) -> None:
    full = row_starts[site + 1] - row_starts[site] == len(free)
    entry = row_starts[site] + other if full else free[site]
    sites[entry] = other
    values[entry] = value
    free[site] += 1


@routine
def colour(colours: Ints, taken_by: Ints, row_starts: Ints, sites: Ints, linked: NDArray[np.int8]) -> None:
    """Colour the graph greedily: give each site the first colour that none of its earlier neighbours has."""
    for choice in range(len(taken_by)):
        taken_by[choice] = -1
    for site in range(len(colours)):
        for entry in range(row_starts[site], row_starts[site + 1]):
            if linked[entry] and sites[entry] < site:
                taken_by[colours[sites[entry]]] = site
        choice = 0
        while taken_by[choice] == site:
            choice += 1
        colours[site] = choice


@routine
def fill_lists(
    listed_sites: Ints, listed_weights: NDArray[np.int16], cursors: Ints, lists: Ints, sites: Ints, weights: Floats
) -> None:
    """Append each entry's site and weight to the list that `lists` names. `cursors` has each list's next free place."""
    for entry in range(len(lists)):
        place = item(cursors, item(lists, entry))
        set_item(cursors, item(lists, entry), place + 1)
        set_item(listed_sites, place, item(sites, entry))
        set_item(listed_weights, place, item(weights, entry))


@routine
def encode(
    words: Ints,
    energies: NDArray[np.int64],
    states: Spins,
    lanes: Spins,
    row_starts: Ints,
    sites: Ints,
    increments: Ints,
    fields: Ints,
) -> None:
    """Fill `words` with each site's spin and local field, and `energies` with each replica's energy, from `states`.

    `lanes` is scratch memory.
    """
    for first in range(0, len(states), STATE_LANES):
        count = put_in_lanes(lanes, states, first)
        twice_energy = filled(convert(count_up(STATE_LANES), np.int64), 0)
        for site in range(len(fields)):
            spin = convert(spins_at(lanes, site), np.int32)
            field = filled(spin, item(fields, site))
            for entry in range(item(row_starts, site), item(row_starts, site + 1)):
                field += (item(increments, entry) >> 2) * convert(spins_at(lanes, item(sites, entry)), np.int32)
            twice_energy -= convert(spin * (field + item(fields, site)), np.int64)
            word = 2 * field + (spin >> 1)
            for place in range(STATE_LANES):
                if place < count:
                    set_item(words, (first + place) * words.shape[1] + site, lane(word, place))
        for place in range(count):
            energies[first + place] = lane(twice_energy, place) >> 1
