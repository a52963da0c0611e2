"""Compiled loops that lay out the rows of couplings."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.kinds.spins.problem import STATE_LANES
from gpuanneal.kinds.spins.state_lanes import put_in_lanes, spins_at
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import convert, count_up, filled, item, lane, set_item


@compiled
def link(
    row_starts: Any,
    sites: Any,
    values: Any,
    own: Any,
    reach: Any,
    spread: Any,
    rows: Any,
    columns: Any,
    couplings: Any,
    fields: Any,
) -> None:
    """Fill the rows from sorted pairs.

    Also gives each site's own place in its row, the largest size that its local field can reach,
    and the field's root mean square over random states.
    """
    size = len(own)
    for site in range(size):
        own[site] = row_starts[site]
    for edge in range(len(rows)):
        _place(row_starts, sites, values, own, rows[edge], columns[edge], couplings[edge])
        _place(row_starts, sites, values, own, columns[edge], rows[edge], couplings[edge])
    for site in range(size):
        start = row_starts[site]
        stop = row_starts[site + 1]
        if stop - start == size:
            for other in range(size):
                sites[start + other] = other
            own[site] = start + site
        else:
            sites[own[site]] = site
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
def _place(row_starts: Any, sites: Any, values: Any, free: Any, site: int, other: int, value: float) -> None:
    full = row_starts[site + 1] - row_starts[site] == len(free)
    entry = row_starts[site] + other if full else free[site]
    sites[entry] = other
    values[entry] = value
    free[site] += 1


@compiled
def colour(colours: Any, taken_by: Any, row_starts: Any, sites: Any, linked: Any) -> None:
    """Give each site in turn the first colour that none of its earlier neighbours has."""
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


@compiled
def fill_lists(listed_sites: Any, listed_weights: Any, cursors: Any, lists: Any, sites: Any, weights: Any) -> None:
    """Append each entry to its list. `cursors` has the next free place of each list."""
    for entry in range(len(lists)):
        place = item(cursors, item(lists, entry))
        set_item(cursors, item(lists, entry), place + 1)
        set_item(listed_sites, place, item(sites, entry))
        set_item(listed_weights, place, item(weights, entry))


@compiled
def encode(
    words: Any, energies: Any, states: Any, lanes: Any, row_starts: Any, sites: Any, increments: Any, fields: Any
) -> None:
    """Each replica's words and energy, from its spins."""
    for first in range(0, len(states), STATE_LANES):
        count = put_in_lanes(lanes, states, first)
        twice_energy = filled(convert(count_up(STATE_LANES), np.int64), 0)
        for site in range(len(fields)):
            own = convert(spins_at(lanes, site), np.int32)
            field = filled(own, item(fields, site))
            for entry in range(item(row_starts, site), item(row_starts, site + 1)):
                field += (item(increments, entry) >> 2) * convert(spins_at(lanes, item(sites, entry)), np.int32)
            twice_energy -= convert(own * (field + item(fields, site)), np.int64)
            word = 2 * field + (own >> 1)
            for place in range(STATE_LANES):
                if place < count:
                    set_item(words, (first + place) * words.shape[1] + site, lane(word, place))
        for place in range(count):
            energies[first + place] = lane(twice_energy, place) >> 1
