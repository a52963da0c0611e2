"""The KMC step for spins, with a replica in each vector lane.

Minimum, sum and prefix sum over the candidates are then plain loops. Each lane has its own problem,
size and β, so the lanes fill as well with many samples as with many replicas.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpuanneal.backends.base import Plan, Step
from gpuanneal.backends.cpu import LANES, State
from gpuanneal.backends.cpu.rates import (
    boltzmann_factor,
    boltzmann_stay,
    heat_bath_bound,
    heat_bath_stay,
    heat_bath_total,
    heat_bath_weight,
    is_recorded,
    next_pause,
    present_factor,
    takes_heat_bath,
)
from gpuanneal.models.spins import SpinTables
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import below, draw, store_block
from gpuanneal.native.simd import (
    convert,
    count_up,
    filled,
    gather,
    gather_at,
    gather_pairs,
    item,
    lane,
    lane_any,
    lane_bits,
    load,
    minimum,
    prefetch,
    set_item,
    store,
    view,
    where,
)
from gpuanneal.streams import JUMP, SITE, STIR

_STIRS = (1, STIR, STIR**2 % 2**32, STIR**3 % 2**32)


class Lanes(NamedTuple):
    """A vector each. Lanes from `used` on repeat the last replica, and write nothing."""

    used: int
    slots: Any
    problems: Any
    replicas: Any
    sizes: Any
    origins: Any  # Where each replica's words start.


class Scratch(NamedTuple):
    """Vectors, one for each candidate unless noted. `span` is the length of such an array."""

    span: int
    random: Any  # [step // 4 % 4, candidate]
    cells: Any  # Where the candidate's word is.
    deltas: Any
    factors: Any
    prefix: Any
    jumps: Any  # [step % 4]
    flips: Any  # [field of a Flip]


@compiled
def advance(
    state: State,
    tables: SpinTables,
    settings: Step,
    plan: Plan,
    rows: Any,
    first: int,
    last: int,
    stage: int,
    memory: Any,
) -> None:
    """Take the rows from step `first`, which is in `stage`, to step `last`."""
    span = LANES * settings.candidates
    each, rest = (memory[4 * span :], memory[5 * span :], memory[6 * span :], memory[7 * span :]), memory[8 * span :]
    scratch = Scratch(span, memory, *each, rest, rest[4 * LANES :])
    for start in range(0, len(rows), LANES):
        own = rows[start : start + LANES]
        chosen = gather(own, minimum(count_up(LANES), len(own) - 1))
        slots = gather(plan.slots, chosen)
        problems, replicas, sizes = (
            gather(plan.problems, slots),
            gather(plan.replicas, chosen),
            gather(plan.sizes, slots),
        )
        lanes = Lanes(len(own), slots, problems, replicas, sizes, chosen * state.cells.shape[1])
        step, present = first, stage
        while step < last:
            present, pause = next_pause(plan, step, last, present)
            slope, change = (
                gather(plan.slopes, slots * plan.slopes.shape[1] + present),
                convert(filled(slots, 0), np.int64),
            )
            while step < pause:
                _draw(plan, lanes, step, step == first, scratch)
                lowest = _flip_energies(state.cells, lanes, step, settings, scratch)
                winners = _choose(
                    lowest, slope, view(load(scratch.jumps, (step & 3) * LANES, LANES), np.uint32), settings, scratch
                )
                change += convert(_flip(state.cells, tables, lanes, winners, scratch), np.int64)
                step += 1
            for index in range(len(own)):
                state.energies[own[index]] += lane(change, index)
                if is_recorded(plan, step):
                    _record(state, own[index])


@inlined
def _draw(plan: Plan, lanes: Lanes, step: int, resumed: bool, scratch: Scratch) -> None:
    if step & 15 == 0 or resumed:
        for at in range(0, scratch.span, LANES):
            block = draw(plan.key0, plan.key1, SITE, lanes.problems, lanes.replicas, step >> 4, at // LANES)
            store_block(scratch.random, at, scratch.span, block)
    if step & 3 == 0 or resumed:
        store_block(
            scratch.jumps, 0, LANES, draw(plan.key0, plan.key1, JUMP, lanes.problems, lanes.replicas, step >> 2, 0)
        )


@inlined
def _flip_energies(words: Any, lanes: Lanes, step: int, settings: Step, scratch: Scratch) -> Any:
    """Fill in each candidate's cell and ΔE, and return the lowest."""
    drawn, stir = (step >> 2 & 3) * scratch.span, _STIRS[step & 3]
    for at in range(0, scratch.span, LANES):
        store(scratch.cells, at, lanes.origins + below(load(scratch.random, drawn + at, LANES) * stir, lanes.sizes))
    lowest = filled(lanes.sizes, 0 if settings.stay else 0x7FFFFFFF)
    for at in range(0, scratch.span - LANES, 2 * LANES):  # In twos, since LLVM finds the body too long to unroll.
        lowest = minimum(lowest, minimum(_look_up(words, at, scratch), _look_up(words, at + LANES, scratch)))
    if scratch.span & LANES:
        lowest = minimum(lowest, _look_up(words, scratch.span - LANES, scratch))
    return lowest


@inlined
def _look_up(words: Any, at: int, scratch: Scratch) -> Any:
    word = gather_at(words, scratch.cells, at, LANES)
    delta = word ^ (word << 31 >> 31)
    store(scratch.deltas, at, delta)
    return delta


@inlined
def _choose(lowest: Any, slope: Any, word: Any, settings: Step, scratch: Scratch) -> Any:
    """Where each lane's winner is among the candidates; `span` or more means that it stays."""
    here, steep = present_factor(lowest, slope, settings)
    total = filled(lowest, 0)
    for at in range(0, scratch.span, LANES):
        boltzmann = boltzmann_factor(load(scratch.deltas, at, LANES), lowest, slope, settings)
        total += convert(boltzmann, np.int32)
        store(scratch.factors, at, boltzmann)
        store(scratch.prefix, at, total)
    winners = _search(below(word, total + boltzmann_stay(here, settings)), scratch)
    if lane_any(takes_heat_bath(word, heat_bath_bound(total, here, settings), settings)):
        total = filled(lowest, 0)
        for at in range(0, scratch.span, LANES):
            boltzmann = view(load(scratch.factors, at, LANES), np.float32)
            total += heat_bath_weight(boltzmann, load(scratch.deltas, at, LANES), here, steep, slope, settings)
            store(scratch.prefix, at, total)
        total += heat_bath_stay(here, settings)
        taken = takes_heat_bath(word, heat_bath_total(total, here, settings), settings)
        if lane_any(taken):
            winners = where(taken, _search(below(word, total), scratch), winners)
    return winners


@inlined
def _search(threshold: Any, scratch: Scratch) -> Any:
    """Where each lane's prefix sum first passes its threshold."""
    beyond = filled(threshold, 0)
    for at in range(0, scratch.span, LANES):
        beyond += where(load(scratch.prefix, at, LANES) > threshold, -1, 0)
    return count_up(LANES) + scratch.span + beyond * LANES


@inlined
def _flip(words: Any, tables: SpinTables, lanes: Lanes, winners: Any, scratch: Scratch) -> Any:
    """Flip the winners, and return their ΔE.

    All lanes look up their rows first, so that the cache misses overlap.
    """
    moves = (winners < scratch.span) & (count_up(LANES) < lanes.used)
    winners = where(moves, winners, count_up(LANES))
    cells = gather(scratch.cells, winners)
    starts, stops = gather_pairs(tables.row_starts, lanes.slots * tables.row_starts.shape[1] + cells - lanes.origins)
    flips = scratch.flips
    store_block(flips, 0, LANES, (starts, stops, cells, lanes.origins))
    store(flips, 4 * LANES, lanes.sizes)
    for index in range(LANES):
        prefetch(tables.sites, item(flips, index))
        prefetch(tables.increments, item(flips, index))
    waiting = lane_bits(moves)
    while waiting:
        index = trailing_zeros(waiting)
        waiting &= waiting - 1
        start, stop, origin = item(flips, index), item(flips, LANES + index), item(flips, 3 * LANES + index)
        sign = 2 * (item(words, item(flips, 2 * LANES + index)) & 1) - 1
        if stop - start == item(flips, 4 * LANES + index):
            for site in range(stop - start):
                set_item(
                    words, origin + site, item(words, origin + site) + sign * item(tables.increments, start + site)
                )
        else:
            for entry in range(start, stop):
                other = origin + item(tables.sites, entry)
                set_item(words, other, item(words, other) + sign * item(tables.increments, entry))
    return where(moves, gather(scratch.deltas, winners), 0)


@inlined
def _record(state: State, row: int) -> None:
    if state.energies[row] < state.best_energies[row]:
        state.best_energies[row] = state.energies[row]
        words, best = state.cells[row], state.best_states[row]
        for site in range(len(words)):
            best[site] = 1 - 2 * (words[site] & 1)
