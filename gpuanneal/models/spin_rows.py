"""Compiled loops behind `SpinModel`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined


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
def encode(words: Any, energies: Any, states: Any, row_starts: Any, sites: Any, increments: Any, fields: Any) -> None:
    """Each replica's words and energy, from its spins."""
    for replica in range(len(states)):
        spins = states[replica]
        twice_energy = 0
        for site in range(len(fields)):
            total = 0
            for entry in range(np.uint64(row_starts[site]), np.uint64(row_starts[site + 1])):
                total += (increments[entry] >> 2) * spins[np.uint32(sites[entry])]
            words[replica, site] = 2 * (total + fields[site]) - (spins[site] < 0)
            twice_energy -= spins[site] * (total + 2 * fields[site])
        energies[replica] = twice_energy >> 1
