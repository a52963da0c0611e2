"""The shared Metropolis sweep, with the result of `reference.grouped`, and its energies.

The spins are bits, as in the multispin step, and each sample's local field is summed afresh. A site is updated in
every layer in turn, so that its couplings are read from memory once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.cpu.grouped.context import BIT_UNIT, LANES, GroupContext
from gpuanneal.backends.cpu.grouped.sweeping import seed_of, stage_of
from gpuanneal.backends.cpu.rates import is_allowed, store_allowances
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.fixed import HESITANT
from gpuanneal.backends.grouped.tables import RealTables
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.simd import (
    convert,
    count_up,
    filled,
    item,
    load,
    store,
    where,
)
from gpuanneal.streams import RUN_SITES


@inlined
def _store_differences(differences: Any, spins: Any, own: Any, offsets: Any, start: int, stop: int) -> None:
    """Fill in a word for each term of a site: whether the spin is down, and whether each neighbour differs."""
    store(differences, 0, own)
    for entry in range(start, stop):
        store(differences, (entry - start + 1) * LANES, own ^ load(spins, item(offsets, entry), LANES))


@inlined
def _sums(differences: Any, first: int, stop: int, terms: Any, at: int, row_length: int, bit: int) -> Any:
    """For four bits, the sum of the terms whose words have that bit. Word i goes with the terms at + i rows."""
    a = b = c = d = filled(count_up(LANES), 0)
    for index in range(first, stop):
        word = load(differences, index * LANES, LANES) >> bit
        row = at + index * row_length
        a += (word << 31 >> 31) & load(terms, row, LANES)
        b += (word << 30 >> 31) & load(terms, row + LANES, LANES)
        c += (word << 29 >> 31) & load(terms, row + 2 * LANES, LANES)
        d += (word << 28 >> 31) & load(terms, row + 3 * LANES, LANES)
    return a, b, c, d


@inlined
def _flip(lost: Any, terms: Any, at: int, scaled_betas: Any, bit: int, allowed: Any) -> Any:
    delta = load(terms, at + bit * LANES, LANES) - lost
    return where(is_allowed(delta, load(scaled_betas, bit * LANES, LANES), allowed), -1, 0)


@inlined
def _flips(differences: Any, first: int, stop: int, terms: Any, row: int, scaled_betas: Any, allowed: Any) -> Any:
    """The bits that flip at the site whose terms start at a row."""
    bits = terms.shape[1]
    at = row * bits * LANES
    taken = filled(count_up(LANES), 0)
    for bit in range(bits - BIT_UNIT, -1, -BIT_UNIT):
        lost = _sums(differences, first, stop, terms, at + (bits + bit) * LANES, bits * LANES, bit)
        taken = taken + taken - _flip(lost[3], terms, at, scaled_betas, bit + 3, allowed)
        taken = taken + taken - _flip(lost[2], terms, at, scaled_betas, bit + 2, allowed)
        taken = taken + taken - _flip(lost[1], terms, at, scaled_betas, bit + 1, allowed)
        taken = taken + taken - _flip(lost[0], terms, at, scaled_betas, bit, allowed)
    return taken


@inlined
def _sweep_run(context: GroupContext, tables: RealTables, tile: int, stage: int, run: int, memory: Any) -> None:
    """Update a run in every layer. The memory has the layers' allowances, and after them room for a site's words."""
    order = context.order
    layers = context.state.spins[tile]
    rungs = context.cycle.set_size if context.cycle.swap_every else 1
    differences = memory[len(layers) * RUN_SITES * LANES :]
    first_position = item(order.run_starts, run)
    for position in range(first_position, item(order.run_starts, run + 1)):
        start = item(order.starts, position)
        stop = item(order.starts, position + 1)
        rung = 0
        for index in range(len(layers)):
            spins = layers[index]
            own = load(spins, position * LANES, LANES)
            _store_differences(differences, spins, own, context.offsets, start, stop)
            allowed = load(memory, (index * RUN_SITES + position - first_position) * LANES, LANES)
            scaled_betas = context.samples.scaled_betas[tile, stage + rung]
            first = 0 if tables.has_fields else 1
            row = start + 2 * position
            taken = _flips(differences, first, stop - start + 1, tables.terms[tile], row, scaled_betas, allowed)
            store(spins, position * LANES, own ^ (taken & load(context.state.running[tile], index * LANES, LANES)))
            rung = rung + 1 if rung + 1 < rungs else 0


@compiled
def sweep(todo: StepRange, context: GroupContext, tables: RealTables, memory: Any) -> None:
    run_starts = context.order.run_starts
    for tile in range(todo.begin, todo.end):
        stage = todo.stage
        for step in range(todo.first, todo.last):
            stage = stage_of(context, step, stage)
            for run in range(len(run_starts) - 1):
                sites = item(run_starts, run + 1) - item(run_starts, run)
                for index in range(context.state.spins.shape[1]):
                    seed = seed_of(context, tile, index, step, run)
                    store_allowances(memory[index * RUN_SITES * LANES :], LANES, sites, seed, HESITANT)
                _sweep_run(context, tables, tile, stage, run, memory)
        context.has_energies[tile] = 0


@inlined
def _add_half(energies: Any, bit: int, terms: Any) -> None:
    store(energies, bit * LANES, load(energies, bit * LANES, LANES) + convert(terms >> 1, np.int64))


@inlined
def _add_terms(energies: Any, differences: Any, first: int, stop: int, terms: Any, row: int) -> None:
    """Add half of some terms of the site whose terms start at a row, where their words have the bit."""
    bits = terms.shape[1]
    for bit in range(0, bits, BIT_UNIT):
        sums = _sums(differences, first, stop, terms, ((row + 1) * bits + bit) * LANES, bits * LANES, bit)
        _add_half(energies, bit, sums[0])
        _add_half(energies, bit + 1, sums[1])
        _add_half(energies, bit + 2, sums[2])
        _add_half(energies, bit + 3, sums[3])


@compiled
def update_energies(todo: StepRange, context: GroupContext, tables: RealTables, differences: Any) -> None:
    """Add to the energy with all spins up: 2 h for each down spin, and 2 J for each link whose spins differ."""
    state = context.state
    order = context.order
    for tile in range(todo.begin, todo.end):
        if context.has_energies[tile]:
            continue
        for index in range(state.spins.shape[1]):
            for at in range(0, state.energies.shape[2] * LANES, LANES):
                store(state.energies[tile, index], at, load(tables.up_energies[tile], at, LANES))
        for position in range(len(order.sites)):
            start = item(order.starts, position)
            later = item(order.later_starts, position)
            stop = item(order.starts, position + 1)
            if later == stop and not tables.has_fields:
                continue
            for index in range(state.spins.shape[1]):
                spins = state.spins[tile, index]
                energies = state.energies[tile, index]
                row = start + 2 * position
                _store_differences(
                    differences, spins, load(spins, position * LANES, LANES), context.offsets, start, stop
                )
                if tables.has_fields:
                    _add_terms(energies, differences, 0, 1, tables.terms[tile], row)
                if later < stop:
                    _add_terms(energies, differences, later - start + 1, stop - start + 1, tables.terms[tile], row)
        context.has_energies[tile] = 1
