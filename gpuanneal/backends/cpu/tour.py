"""The KMC step for tours.

The lanes hold one replica's candidates, and not several replicas: a tour and its tables then stay in
the nearest caches, and a single replica runs at full speed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.batch import Plan
from gpuanneal.backends.cpu.choice import Address, Scratch, advance_clock, choose, draw_words, jump_word, scratch_in
from gpuanneal.backends.cpu.near_moves import near_chains, near_move
from gpuanneal.backends.cpu.rates import (
    is_recorded,
    next_pause,
)
from gpuanneal.backends.cpu.state import TOUR_LANES, Context, State, StepRange
from gpuanneal.backends.cpu.tour_moves import Tour, distance, swap_energies, uniform_moves
from gpuanneal.backends.steps import KmcStep
from gpuanneal.models.tour_cells import apply_move, city_at, pad
from gpuanneal.models.tours import NO_MOVE_DELTA, SWAP, TourTables
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import draw, store_block
from gpuanneal.native.simd import (
    count_up,
    filled,
    item,
    store,
)
from gpuanneal.streams import NEAR_MOVE, UNIFORM_MOVE


@inlined
def _draw_near(
    tour: Tour, settings: KmcStep, plan: Plan, address: Address, step: int, fresh: bool, scratch: Scratch
) -> None:
    span = scratch.span
    words = draw_words(plan, address, NEAR_MOVE, step, fresh, settings.candidates, scratch)
    joins = scratch.moves
    near_chains(tour, scratch.words, words, settings.candidates, scratch.deltas, joins, joins[span:])


@inlined
def _near_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> Any:
    word = item(scratch.words, (step & 3) * scratch.span + winner)
    return near_move(tour.size, word, item(scratch.moves, winner), item(scratch.moves, scratch.span + winner))


@inlined
def _draw_uniform(
    tour: Tour, settings: KmcStep, plan: Plan, address: Address, step: int, fresh: bool, scratch: Scratch
) -> None:
    _fill_uniform(tour, settings, plan, address, step, 0, scratch)


@inlined
def _fill_uniform(
    tour: Tour, settings: KmcStep, plan: Plan, address: Address, step: int, first: int, scratch: Scratch
) -> None:
    for at in range(first, settings.candidates, TOUR_LANES):
        index = count_up(TOUR_LANES) + at
        block = draw(plan.key0, plan.key1, UNIFORM_MOVE, filled(index, address.problem), address.replica, step, index)
        drawn = uniform_moves(tour, settings, index, block)
        store(scratch.deltas, at, drawn[0])
        store_block(scratch.moves, at, scratch.span, drawn[1:])


@inlined
def _uniform_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> Any:
    moves = scratch.moves[winner:]
    span = scratch.span
    return item(moves, 0), item(moves, span), item(moves, 2 * span), item(moves, 3 * span)


@inlined
def _draw_full(
    tour: Tour, settings: KmcStep, plan: Plan, address: Address, step: int, _: bool, scratch: Scratch
) -> None:
    swap_energies(tour, settings.swaps, scratch.deltas)
    _fill_uniform(tour, settings, plan, address, step, settings.swaps, scratch)


@inlined
def _full_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> Any:
    if winner < tour.size * (tour.size - 1) // 2:
        return np.int64(SWAP), winner % tour.size, 1 + winner // tour.size, np.int64(0)
    return _uniform_winner(tour, step, winner, scratch)


@inlined
def _jump(tour: Tour, move: Any) -> None:
    cells = tour.cells
    for position in apply_move(cells, tour.positions, tour.size, move[0], move[1], move[2], move[3]):
        cells[2 * position + 3] = distance(tour, city_at(cells, position), city_at(cells, position + 1))
    pad(cells, tour.size)


@inlined
def _record(state: State, row: int, size: int) -> None:
    if state.energies[row] < state.best_energies[row]:
        state.best_energies[row] = state.energies[row]
        cells = state.cells[row]
        best = state.best_states[row]
        for position in range(size):
            best[position] = city_at(cells, position)


@inlined
def _tour(state: State, tables: TourTables, slot: int, size: int, row: int, spare: Any) -> Tour:
    cells = state.cells[row]
    metric = tables.metrics[slot]
    pad(cells, size)
    map_ = (
        tables.neighbours[slot],
        tables.matrices[slot],
        tables.points[slot],
        metric[0],
        metric[1],
        tables.scales[slot],
    )
    return Tour(size, cells, state.positions[row], *map_, spare)


def _advancer(draw_candidates: Any, winning_move: Any, timed: bool = False) -> Any:
    @compiled
    def advance(todo: StepRange, context: Context, tables: TourTables, memory: Any) -> None:
        state = context.state
        settings = context.settings
        plan = context.plan
        first = todo.first
        last = todo.last
        # The uniform moves of full KMC start where the swaps end, and so may overhang by a vector.
        scratch = scratch_in(memory, settings.candidates + (TOUR_LANES if timed else 0))
        for row in context.rows[todo.begin : todo.end]:
            slot = plan.slots[row]
            resume = first
            stage = todo.stage
            tour = _tour(state, tables, slot, np.int64(plan.sizes[slot]), row, scratch.jumps[32:])
            address = Address(plan.problems[slot], plan.replicas[row])
            while resume < last:
                stage, pause = next_pause(plan, resume, last, stage)
                scaled_beta = plan.scaled_betas[slot, stage]
                for step in range(resume, pause):
                    draw_candidates(tour, settings, plan, address, step, step == first, scratch)
                    word = jump_word(plan, address, step, step == first, scratch.jumps)
                    winner, rate = choose(settings, scaled_beta, word, scratch, timed)
                    if timed:
                        advance_clock(state.clocks[row], plan, address, step, rate, state.energies[row])
                    if winner >= 0 and item(scratch.deltas, winner) != NO_MOVE_DELTA:
                        state.energies[row] += item(scratch.deltas, winner)
                        _jump(tour, winning_move(tour, step, winner, scratch))
                if is_recorded(plan, pause):
                    _record(state, row, tour.size)
                resume = pause

    return advance


advance_near = _advancer(_draw_near, _near_winner)
advance_uniform = _advancer(_draw_uniform, _uniform_winner)
advance_full = _advancer(_draw_full, _full_winner, timed=True)
