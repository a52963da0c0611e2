"""The KMC step for tours.

The lanes hold one replica's candidates, and not several replicas: a tour and its tables then stay in
the nearest caches, and a single replica runs at full speed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpuanneal.backends.base import Plan, Step
from gpuanneal.backends.cpu.rates import (
    boltzmann_factor,
    boltzmann_stay,
    heat_bath_stay,
    heat_bath_total,
    heat_bath_weight,
    is_recorded,
    next_pause,
    present_factor,
    takes_heat_bath,
)
from gpuanneal.backends.cpu.state import TOUR_LANES, Leg, Run, State
from gpuanneal.backends.cpu.tour_moves import Tour, distance, near_chain, near_move, uniform_moves
from gpuanneal.models.tour_cells import apply_move, city_at, pad
from gpuanneal.models.tours import NO_MOVE_DELTA, TourTables
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import draw, store_block
from gpuanneal.native.simd import (
    convert,
    count_up,
    filled,
    item,
    lane,
    lane_any,
    lane_min,
    lane_sum,
    load,
    minimum,
    store,
    view,
    where,
)
from gpuanneal.streams import JUMP, NEAR_MOVE, UNIFORM_MOVE

_NARROW = 8  # Lanes for what is not worth the full width.


class Scratch(NamedTuple):
    """A number for each candidate, `span` of them with the padding, unless noted."""

    span: int
    words: Any  # [step % 4, candidate]
    moves: Any  # [field, candidate]
    deltas: Any
    weights: Any
    jumps: Any  # [step % 4, step // 4 % 8]


class Address(NamedTuple):
    problem: int
    replica: int


@inlined
def _draw_near(
    tour: Tour, settings: Step, plan: Plan, address: Address, step: int, fresh: bool, scratch: Scratch
) -> None:
    span = scratch.span
    if step & 3 == 0 or fresh:
        index = count_up(_NARROW)
        for at in range(0, settings.candidates, _NARROW):
            block = draw(
                plan.key0, plan.key1, NEAR_MOVE, filled(index, address.problem), address.replica, step >> 2, index + at
            )
            store_block(scratch.words, at, span, block)
    for at in range(0, span, TOUR_LANES):
        delta, join, rejoin = near_chain(tour, load(scratch.words, (step & 3) * span + at, TOUR_LANES))
        store(scratch.deltas, at, delta)
        store(scratch.moves, at, join)
        store(scratch.moves, span + at, rejoin)


@inlined
def _near_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> Any:
    word = item(scratch.words, (step & 3) * scratch.span + winner)
    return near_move(tour.size, word, item(scratch.moves, winner), item(scratch.moves, scratch.span + winner))


@inlined
def _draw_uniform(
    tour: Tour, settings: Step, plan: Plan, address: Address, step: int, fresh: bool, scratch: Scratch
) -> None:
    for at in range(0, scratch.span, TOUR_LANES):
        index = count_up(TOUR_LANES) + at
        block = draw(plan.key0, plan.key1, UNIFORM_MOVE, filled(index, address.problem), address.replica, step, index)
        drawn = uniform_moves(tour, settings, index, block)
        store(scratch.deltas, at, drawn[0])
        store_block(scratch.moves, at, scratch.span, drawn[1:])


@inlined
def _uniform_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> Any:
    moves, span = scratch.moves[winner:], scratch.span
    return item(moves, 0), item(moves, span), item(moves, 2 * span), item(moves, 3 * span)


@inlined
def _choose(settings: Step, slope: Any, word: int, scratch: Scratch) -> int:
    """The winning candidate, or -1 to stay."""
    count, index = settings.candidates, count_up(_NARROW)
    lowest = filled(index, 0 if settings.stay else NO_MOVE_DELTA)
    for at in range(0, count, _NARROW):
        lowest = minimum(lowest, where(index < count - at, load(scratch.deltas, at, _NARROW), NO_MOVE_DELTA))
    lowest, total = filled(index, lane_min(lowest)), filled(index, 0)
    here, steep = present_factor(lowest, slope, settings)
    words, takes_first = view(filled(index, word), np.uint32), False
    if lane_any(takes_heat_bath(words, settings.most_heat_bath, settings)):
        for at in range(0, count, _NARROW):
            delta = load(scratch.deltas, at, _NARROW)
            weights = heat_bath_weight(
                boltzmann_factor(delta, lowest, slope, settings), delta, here, steep, slope, settings
            )
            total += _kept(weights, count - at, at, scratch)
        everything = lane_sum(total) + heat_bath_stay(here, settings)
        takes_first = lane_any(takes_heat_bath(words, heat_bath_total(everything, here, settings), settings))
    if not takes_first:
        total = filled(index, 0)
        for at in range(0, count, _NARROW):
            boltzmann = boltzmann_factor(load(scratch.deltas, at, _NARROW), lowest, slope, settings)
            total += _kept(convert(boltzmann, np.int32), count - at, at, scratch)
    staying = heat_bath_stay(here, settings) if takes_first else boltzmann_stay(here, settings)
    moving = lane_sum(total)
    threshold = (word & 0xFFFFFFFF) * (moving + lane(staying, 0)) >> 32
    if threshold >= moving:  # Most cold steps end here, with no need for the prefix sum.
        return -1
    winner, prefix = 0, item(scratch.weights, 0)
    while prefix <= threshold:
        winner += 1
        prefix += item(scratch.weights, winner)
    return winner


@inlined
def _kept(weights: Any, left: int, at: int, scratch: Scratch) -> Any:
    """Store some weights, with none for the lanes beyond the last candidate."""
    real = where(count_up(_NARROW) < left, weights, 0)
    store(scratch.weights, at, real)
    return real


@inlined
def _jump_word(plan: Plan, address: Address, step: int, fresh: bool, jumps: Any) -> int:
    if step & 31 == 0 or fresh:
        index = count_up(8)
        block = draw(
            plan.key0, plan.key1, JUMP, filled(index, address.problem), address.replica, step >> 5 << 3, 0, index
        )
        store_block(jumps, 0, 8, block)
    return int(item(jumps, 8 * (step & 3) + (step >> 2 & 7)))


@compiled
def _jump(tour: Tour, move: Any) -> None:
    cells = tour.cells
    for position in apply_move(cells, tour.positions, tour.size, move[0], move[1], move[2], move[3]):
        cells[2 * position + 3] = distance(tour, city_at(cells, position), city_at(cells, position + 1))
    pad(cells, tour.size)


@inlined
def _record(state: State, row: int, size: int) -> None:
    if state.energies[row] < state.best_energies[row]:
        state.best_energies[row] = state.energies[row]
        cells, best = state.cells[row], state.best_states[row]
        for position in range(size):
            best[position] = city_at(cells, position)


@inlined
def _tour(state: State, tables: TourTables, slot: int, size: int, row: int, spare: Any) -> Tour:
    cells, metric = state.cells[row], tables.metrics[slot]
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


def _advancer(draw_candidates: Any, winning_move: Any) -> Any:
    @compiled
    def advance(leg: Leg, run: Run, tables: TourTables, memory: Any) -> None:
        state, settings, plan, first, last = run.state, run.settings, run.plan, leg.first, leg.last
        span = -(-settings.candidates // TOUR_LANES) * TOUR_LANES
        scratch = Scratch(span, memory, memory[4 * span :], memory[8 * span :], memory[9 * span :], memory[10 * span :])
        for row in run.rows[leg.begin : leg.end]:
            slot, resume, stage = plan.slots[row], first, leg.stage
            tour = _tour(state, tables, slot, np.int64(plan.sizes[slot]), row, scratch.jumps[32:])
            address = Address(plan.problems[slot], plan.replicas[row])
            while resume < last:
                stage, pause = next_pause(plan, resume, last, stage)
                slope = plan.slopes[slot, stage]
                for step in range(resume, pause):
                    draw_candidates(tour, settings, plan, address, step, step == first, scratch)
                    winner = _choose(
                        settings, slope, _jump_word(plan, address, step, step == first, scratch.jumps), scratch
                    )
                    if winner >= 0 and item(scratch.deltas, winner) != NO_MOVE_DELTA:
                        state.energies[row] += item(scratch.deltas, winner)
                        _jump(tour, winning_move(tour, step, winner, scratch))
                if is_recorded(plan, pause):
                    _record(state, row, tour.size)
                resume = pause

    return advance


advance_near = _advancer(_draw_near, _near_winner)
advance_uniform = _advancer(_draw_uniform, _uniform_winner)
