"""The KMC step for spins, with a replica in each vector lane.

Minimum, sum and prefix sum over the candidates are then plain loops. Each lane has its own problem,
size and β, so the lanes fill as well with many samples as with many replicas.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuanneal.backends.base import Plan, Step
from gpuanneal.backends.cpu import LANES, State
from gpuanneal.backends.cpu.rates import (
    boltzmann_factor,
    is_recorded,
    next_pause,
    partition_term,
    present_factor,
    steep_heat_bath,
    term_scales,
    weight,
)
from gpuanneal.models.spins import SpinTables
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import below, draw
from gpuanneal.native.simd import (
    convert,
    count_up,
    filled,
    gather,
    gather_at,
    item,
    lane_any,
    load,
    minimum,
    set_item,
    store,
    view,
    where,
)
from gpuanneal.streams import JUMP, SITE, STIR


class Lanes(NamedTuple):
    """A vector each. Lanes from `count` on repeat the last replica, and write nothing."""

    used: int
    rows: Any
    slots: Any
    problems: Any
    replicas: Any
    sizes: Any
    origins: Any  # Where each replica's words start.


class Scratch(NamedTuple):
    """Vectors, one for each candidate unless noted."""

    cells: Any  # [step % 8, candidate] -> where the candidate's word is
    deltas: Any
    factors: Any
    prefix: Any
    jumps: Any  # [step % 4]
    winners: Any  # One vector.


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
    rest = memory[11 * span :]
    scratch = Scratch(memory, memory[8 * span :], memory[9 * span :], memory[10 * span :], rest, rest[4 * LANES :])
    for start in range(0, len(rows), LANES):
        used = min(LANES, len(rows) - start)
        chosen = gather(rows, minimum(count_up(LANES), used - 1) + start)
        slots = gather(plan.slots, chosen)
        problems, replicas, sizes = (
            gather(plan.problems, slots),
            gather(plan.replicas, chosen),
            gather(plan.sizes, slots),
        )
        lanes = Lanes(used, rows[start:], slots, problems, replicas, sizes, chosen * state.cells.shape[1])
        _advance_lanes(state, tables, settings, plan, lanes, first, last, stage, scratch)


@inlined
def _advance_lanes(
    state: State,
    tables: SpinTables,
    settings: Step,
    plan: Plan,
    lanes: Lanes,
    first: int,
    last: int,
    stage: int,
    scratch: Scratch,
) -> None:
    span, resume = LANES * settings.candidates, first
    while resume < last:
        stage, pause = next_pause(plan, resume, last, stage)
        slope = gather(plan.slopes, lanes.slots * plan.slopes.shape[1] + stage)
        for step in range(resume, pause):
            if step & 7 == 0 or step == first:
                _draw_sites(plan, lanes, step >> 3, span, scratch.cells)
            if step & 3 == 0 or step == first:
                block = draw(plan.key0, plan.key1, JUMP, lanes.problems, lanes.replicas, step >> 2, 0)
                for word in range(4):
                    store(scratch.jumps, word * LANES, block[word])
            cells = scratch.cells[(step & 7) * span :]
            lowest = _flip_energies(state.cells, cells, settings, scratch.deltas)
            total = _prefix_of_weights(lowest, slope, settings, scratch)
            _choose(below(load(scratch.jumps, (step & 3) * LANES, LANES), total), span, scratch)
            _flip_winners(state, tables, plan, lanes, cells, span, scratch)
        if is_recorded(plan, pause):
            for row in lanes.rows[: lanes.used]:
                _record(state, row)
        resume = pause


@inlined
def _draw_sites(plan: Plan, lanes: Lanes, tick: int, span: int, cells: Any) -> None:
    for at in range(0, span, LANES):
        block = draw(plan.key0, plan.key1, SITE, lanes.problems, lanes.replicas, tick, at // LANES)
        for word in range(4):
            store(cells, 2 * word * span + at, lanes.origins + below(block[word], lanes.sizes))
            store(cells, (2 * word + 1) * span + at, lanes.origins + below(block[word] * STIR, lanes.sizes))


@inlined
def _flip_energies(words: Any, cells: Any, settings: Step, deltas: Any) -> Any:
    """Fill in each candidate's ΔE, and return the lowest."""
    lowest = filled(count_up(LANES), 0 if settings.stay else 0x7FFFFFFF)
    for at in range(0, LANES * settings.candidates, LANES):
        word = gather_at(words, cells, at, LANES)
        delta = word ^ (word << 31 >> 31)
        store(deltas, at, delta)
        lowest = minimum(lowest, delta)
    return lowest


@inlined
def _prefix_of_weights(lowest: Any, slope: Any, settings: Step, scratch: Scratch) -> Any:
    """Fill in the running sum of the weights, and return their total."""
    span, partition = LANES * settings.candidates, filled(lowest, 0)
    for at in range(0, span, LANES):
        boltzmann = boltzmann_factor(load(scratch.deltas, at, LANES), lowest, slope)
        store(scratch.factors, at, boltzmann)
        partition += partition_term(boltzmann, settings)
    here, steep = present_factor(lowest, slope)
    scales, total, any_steep = term_scales(partition, here, settings), filled(lowest, 0), lane_any(steep)
    for at in range(0, span, LANES):
        boltzmann = view(load(scratch.factors, at, LANES), np.float32)
        heat_bath = boltzmann / (boltzmann + here)
        if any_steep:
            heat_bath = where(steep, steep_heat_bath(load(scratch.deltas, at, LANES), slope), heat_bath)
        total += weight(heat_bath, boltzmann, scales)
        store(scratch.prefix, at, total)
    return total + weight(0.5, here, scales) if settings.stay else total


@inlined
def _choose(threshold: Any, span: int, scratch: Scratch) -> None:
    """Find where each lane's winner is among the candidates; `span` or more means that it stays."""
    beyond = filled(threshold, 0)
    for at in range(0, span, LANES):
        beyond += where(load(scratch.prefix, at, LANES) > threshold, -1, 0)
    store(scratch.winners, 0, count_up(LANES) + span + beyond * LANES)


@inlined
def _flip_winners(
    state: State, tables: SpinTables, plan: Plan, lanes: Lanes, cells: Any, span: int, scratch: Scratch
) -> None:
    words, width = state.cells, state.cells.shape[1]
    for index in range(lanes.used):
        winner = item(scratch.winners, index)
        if winner < span:
            row = item(lanes.rows, index)
            slot, cell, origin = item(plan.slots, row), item(cells, winner), row * width
            set_item(state.energies, row, item(state.energies, row) + item(scratch.deltas, winner))
            sign = 2 * (item(words, cell) & 1) - 1
            place = slot * (width + 1) + cell - origin
            start, stop = item(tables.row_starts, place), item(tables.row_starts, place + 1)
            if stop - start == item(plan.sizes, slot):
                for site in range(stop - start):
                    set_item(
                        words, origin + site, item(words, origin + site) + sign * item(tables.increments, start + site)
                    )
            else:
                for entry in range(start, stop):
                    other = origin + item(tables.sites, entry)
                    set_item(words, other, item(words, other) + sign * item(tables.increments, entry))


@inlined
def _record(state: State, row: int) -> None:
    if state.energies[row] < state.best_energies[row]:
        state.best_energies[row] = state.energies[row]
        words, best = state.cells[row], state.best_states[row]
        for site in range(len(words)):
            best[site] = 1 - 2 * (words[site] & 1)
