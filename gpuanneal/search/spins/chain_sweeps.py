"""Metropolis sweeps of 32 chains in narrow lanes, with the local fields summed afresh."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import convert, count_up, filled, item, load, maximum, minimum, set_item, store, where
from gpuanneal.search.spins.chains import CHAINS, NOISE, ChainRows

_LONGEST_SUM = 120  # Of terms of ±1 that a byte holds.


@compiled
def sweep(spins: Any, rows: ChainRows, noise: Any, limits: Any, temperatures: Any, sweeps: int, draw: int) -> None:
    """So many sweeps at each temperature. `limits` gets the largest field against which a spin flips."""
    span = len(noise)
    most = np.float32(np.iinfo(spins.dtype).max)
    for temperature in temperatures:
        for level in range(len(rows.heats)):
            heat = np.float32(temperature * rows.heats[level])
            for at in range(0, span, CHAINS):
                store(limits, level * span + at, _like(minimum(load(noise, at, CHAINS) * heat, most), spins))
        for _ in range(sweeps):
            for site in range(len(rows.levels)):
                field = _field(spins, rows, site)
                own = load(spins, site * CHAINS, CHAINS)
                draw = (draw * 1664525 + 1013904223) & 0xFFFFFFFF
                limit = load(limits, item(rows.levels, site) * span + (draw * NOISE >> 32), CHAINS)
                store(spins, site * CHAINS, where(where(own < 0, 0 - field, field) > limit, own, 0 - own))


@inlined
def _like(numbers: Any, array: Any) -> Any:
    return convert(convert(numbers, np.int32), array.dtype.type)


@inlined
def _field(spins: Any, rows: ChainRows, site: int) -> Any:
    start = item(rows.starts, 2 * site)
    middle = item(rows.starts, 2 * site + 1)
    stop = item(rows.starts, 2 * site + 2)
    field = filled(load(spins, 0, CHAINS), 0)
    if spins.itemsize > 1:
        for entry in range(start, stop):
            field += load(spins, item(rows.others, entry), CHAINS) * item(rows.weights, entry)
        return field
    if stop - start <= _LONGEST_SUM:
        return _sum(spins, rows.others, start, middle) - _sum(spins, rows.others, middle, stop)
    wide = convert(field, np.int32)
    for first in range(start, stop, _LONGEST_SUM):
        last = min(first + _LONGEST_SUM, stop)
        cut = min(max(middle, first), last)
        wide += convert(_sum(spins, rows.others, first, cut) - _sum(spins, rows.others, cut, last), np.int32)
    return _like(minimum(maximum(wide, -127), 127), spins)


@inlined
def _sum(spins: Any, others: Any, start: int, stop: int) -> Any:
    total = filled(load(spins, 0, CHAINS), 0)
    entry = start
    while entry + 4 <= stop:
        total += (_spins_at(spins, others, entry) + _spins_at(spins, others, entry + 1)) + (
            _spins_at(spins, others, entry + 2) + _spins_at(spins, others, entry + 3)
        )
        entry += 4
    if (stop - start) & 2:
        total += _spins_at(spins, others, entry) + _spins_at(spins, others, entry + 1)
    if (stop - start) & 1:
        total += _spins_at(spins, others, stop - 1)
    return total


@inlined
def _spins_at(spins: Any, others: Any, entry: int) -> Any:
    return load(spins, item(others, entry), CHAINS)


@compiled
def measure(energies: Any, spins: Any, ends: Any, weights: Any) -> None:
    """Add to each chain's total the couplings whose spins differ, in stretches that 32 bits can sum."""
    for first in range(0, len(weights), 1024):
        total = filled(count_up(CHAINS), 0)
        for edge in range(first, min(first + 1024, len(weights))):
            differ = _spins_at(spins, ends, 2 * edge) != _spins_at(spins, ends, 2 * edge + 1)
            total = where(differ, total + item(weights, edge), total)
        store(energies, 0, load(energies, 0, CHAINS) + convert(total, np.int64))


@compiled
def copy_lanes(spins: Any, sources: Any, targets: Any) -> None:
    for site in range(0, spins.size, CHAINS):
        for pair in range(len(sources)):
            set_item(spins, site + item(targets, pair), item(spins, site + item(sources, pair)))


@compiled
def fill(rows: ChainRows, cursors: Any, lists: Any, others: Any, weights: Any) -> None:
    """Put each entry in its list."""
    for entry in range(len(lists)):
        place = item(cursors, item(lists, entry))
        set_item(cursors, item(lists, entry), place + 1)
        set_item(rows.others, place, item(others, entry))
        set_item(rows.weights, place, item(weights, entry))
