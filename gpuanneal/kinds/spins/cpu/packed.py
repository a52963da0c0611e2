"""Metropolis sweeps on packs of replicas, with a bit for each spin. See `PackTables`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Plan
from gpuanneal.backends.cpu.rates import is_allowed, store_allowances
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import PACK, Context, State, StepRange
from gpuanneal.kinds.spins.cpu.tables import PackTables
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.gather import gather
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import (
    Vector,
    bit_lanes,
    convert,
    count_up,
    filled,
    item,
    lane,
    lane_bits,
    load,
    set_item,
    store,
    trailing_zeros,
    view,
    where,
)
from gpuanneal.streams import RUN_SITES, SWEEP


class Pack(NamedTuple):
    """Up to 16 replicas swept together, with a bit for each in a site's word, and their graph and couplings."""

    cells: Ints
    starts: Ints
    sites: Ints
    values: Ints
    mixed: bool
    degree: int


@inlined
def _pack_of(state: State, tables: PackTables, row: int) -> Pack:
    index = np.uint32(state.origins[row]) // np.uint32(state.cells.shape[1])
    layout = tables.packs[index]
    return Pack(
        state.cells[index],
        tables.starts[layout[0] :],
        tables.sites[layout[1] :],
        tables.values[layout[2] :],
        layout[3] != 0,
        layout[4],
    )


class _Loaded(NamedTuple):
    """Up to 16 bit-packed replicas that are ready to sweep, with the indices of their temperatures and random streams.

    Each has a SIMD lane. Lanes that are not `moving` repeat the first that is.
    """

    pack: Pack
    moving: int  # A bit for each lane.
    size: int
    rows: Vector
    problems: Vector
    replicas: Vector
    first_betas: Vector
    memory: Ints


@inlined
def _load(context: Context, tables: PackTables, memory: Ints, place: int, end: int) -> tuple[_Loaded, int]:
    state = context.state
    plan = context.plan
    first = context.rows[place]
    moving = 0
    while place < end and state.origins[context.rows[place]] == state.origins[first]:
        moving = moving | state.bits[context.rows[place]]
        place = place + 1
    rows = where(bit_lanes(moving, PACK), count_up(PACK) + (first - trailing_zeros(moving)), first)
    slots = gather(plan.slots, rows)
    first_betas = slots * plan.scaled_betas.shape[1] + gather(context.ladders.rungs, rows)
    addresses = gather(plan.problems, slots), gather(plan.replicas, rows)
    size = plan.sizes[plan.slots[first]]
    return _Loaded(_pack_of(state, tables, first), moving, size, rows, *addresses, first_betas, memory), place


@inlined
def _sweep(context: Context, tables: PackTables, loaded: _Loaded, steps: Steps) -> None:
    pack, moving, size, rows, problems, replicas, first_betas, memory = loaded
    plan = context.plan
    scaled_beta = gather(plan.scaled_betas, first_betas + steps.stage)
    change = convert(filled(rows, 0), np.int64)
    for step in range(steps.first, steps.last):
        for start in range(0, size, RUN_SITES):
            stop = min(start + RUN_SITES, size)
            block = draw(plan.key0, plan.key1, SWEEP, problems, replicas, step, start // RUN_SITES)
            store_allowances(memory, PACK, stop - start, block, context.settings.acceptance)
            change += _chunk(pack, start, stop, scaled_beta, moving, memory)
    for index in range(PACK):
        if moving >> index & 1:
            context.state.energies[lane(rows, index)] += lane(change, index)


@inlined
def _chunk(pack: Pack, start: int, stop: int, scaled_beta: Vector, moving: int, draws: Ints) -> Vector:
    """Sweep the sites from `start` to `stop` in 16 bit-packed replicas, and return each one's change of energy.

    It calls `_update` with a constant for the commonest degrees, so that the loop over the neighbours is unrolled.
    """
    if pack.mixed:
        if pack.degree == 6:
            return _update(pack, True, 6, start, stop, scaled_beta, moving, draws)
        return _update(pack, True, 0, start, stop, scaled_beta, moving, draws)
    if pack.degree == 6:
        return _update(pack, False, 6, start, stop, scaled_beta, moving, draws)
    if pack.degree == 4:
        return _update(pack, False, 4, start, stop, scaled_beta, moving, draws)
    return _update(pack, False, 0, start, stop, scaled_beta, moving, draws)


@inlined
def _update(
    pack: Pack, mixed: bool, degree: int, start: int, stop: int, scaled_beta: Vector, moving: int, draws: Ints
) -> Vector:
    """Offer a Metropolis flip at the sites from `start` to `stop` of the sweep, in 16 bit-packed replicas at once.

    Return each replica's change of energy. `draws` has the random thresholds, and `moving` a bit for each active
    replica.
    """
    # Two 32-bit sums are cheaper than one in 64-bit lanes: that of ΔE modulo 2**32, and that of its upper 16 bits.
    wrapped = upper = filled(count_up(PACK), 0)
    entry = item(pack.starts, start)
    starts = pack.starts[start:]
    for index in range(stop - start):
        count = degree if degree else item(starts, index + 1) - entry - 1
        site = item(pack.sites, entry)
        field = _twice_field(pack, mixed, entry, count)
        down = item(pack.cells, site)
        delta = where(bit_lanes(down, PACK), 0 - field, field)
        taken = is_allowed(delta, scaled_beta, load(draws, index * PACK, PACK))
        set_item(pack.cells, site, down ^ (lane_bits(taken) & moving))
        wrapped = where(taken, wrapped + delta, wrapped)
        upper = where(taken, upper + (delta >> 16), upper)
        entry += count + 1
    return (convert(upper, np.int64) << 16) + convert(view(wrapped - (upper << 16), np.uint32), np.int64)


@inlined
def _twice_field(pack: Pack, mixed: bool, entry: int, count: int) -> Vector:
    field = _value(pack, mixed, entry)
    for other in range(entry + 1, entry + 1 + count):
        down = bit_lanes(item(pack.cells, item(pack.sites, other)), PACK)
        field = where(down, field - _value(pack, mixed, other), field)
    return field


@inlined
def _value(pack: Pack, mixed: bool, entry: int) -> Vector:
    return load(pack.values, entry * PACK, PACK) if mixed else filled(count_up(PACK), item(pack.values, entry))


@inlined
def _record(context: Context, tables: PackTables, loaded: _Loaded) -> None:
    state = context.state
    better = 0
    for index in range(PACK):
        row = lane(loaded.rows, index)
        if loaded.moving >> index & 1 and state.energies[row] < state.best_energies[row]:
            state.best_energies[row] = state.energies[row]
            better = better | 1 << index
    if better:
        origin = state.origins[lane(loaded.rows, 0)]
        for cell in range(origin, origin + state.cells.shape[1]):
            kept = item(state.best_states, cell) & ~better
            set_item(state.best_states, cell, kept | item(state.cells, cell) & better)


_advance = walker(_load, _sweep, _record)


@routine
def advance(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take Metropolis sweeps of replicas that keep a bit for each spin."""
    _advance(todo, context, tables, memory)


@routine
def pack(state: State, tables: PackTables, plan: Plan, starts: Spins, fields: Ints) -> None:
    """Store the ±1 states `starts` as bits in `state.cells`, which must be zero, and compute their energies.

    `fields` has the external fields of all the batch's models, one model after another.
    """
    width = state.cells.shape[1]
    slot = 0
    slot_fields = fields
    for row in range(len(starts)):
        origin = state.origins[row]
        shift = trailing_zeros(state.bits[row])
        for site in range(width):
            set_item(state.cells, origin + site, item(state.cells, origin + site) | (starts[row, site] < 0) << shift)
    twice = convert(count_up(PACK), np.int64)
    for row in range(len(starts)):
        if plan.slots[row] != slot:
            slot, slot_fields = slot + 1, slot_fields[plan.sizes[slot] :]
        if state.bits[row] == 1:
            row_pack = _pack_of(state, tables, row)
            twice = filled(twice, 0)
            for position in range(plan.sizes[slot]):
                entry = item(row_pack.starts, position)
                field = (
                    _twice_field(row_pack, row_pack.mixed, entry, item(row_pack.starts, position + 1) - entry - 1) >> 1
                )
                down = bit_lanes(item(row_pack.cells, item(row_pack.sites, entry)), PACK)
                twice += convert(where(down, field, 0 - field), np.int64)
        total = lane(twice, trailing_zeros(state.bits[row]))
        for site in range(plan.sizes[slot]):
            total -= item(slot_fields, site) * item(starts, row * width + site)
        state.energies[row] = total >> 1


@routine
def copy(state: State, sources: Ints, targets: Ints) -> None:
    """Copy the bit-packed spins of each replica in `sources` to the matching replica in `targets`."""
    cells = state.cells
    width = state.cells.shape[1]
    for index in range(len(sources)):
        source = state.origins[sources[index]]
        target = state.origins[targets[index]]
        probe = state.bits[sources[index]]
        bit = state.bits[targets[index]]
        whole = width - width % PACK
        for site in range(0, whole, PACK):
            old = load(cells, target + site, PACK)
            store(cells, target + site, where(load(cells, source + site, PACK) & probe != 0, old | bit, old & ~bit))
        for site in range(whole, width):
            one = item(cells, target + site)
            set_item(cells, target + site, one | bit if item(cells, source + site) & probe else one & ~bit)
