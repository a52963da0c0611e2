"""The KMC step for spins. With a replica in each lane, minimum, sum and prefix sum are plain loops."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.batch import Plan
from gpuanneal.backends.cpu.rates import (
    boltzmann_factor,
    boltzmann_stay,
    heat_bath_bound,
    heat_bath_stay,
    heat_bath_total,
    heat_bath_weight,
    present_factor,
    takes_heat_bath,
)
from gpuanneal.backends.cpu.state import LANES, Context
from gpuanneal.backends.fixed import MAX_BARRED, NO_MOVE_DELTA
from gpuanneal.backends.steps import KmcStep
from gpuanneal.kinds.spins.cpu.lanes import STIRS, Lanes, Scratch, advancer, flip, flip_energy
from gpuanneal.native.compiler import inlined
from gpuanneal.native.gather import gather, gather_at
from gpuanneal.native.philox import below, draw, store_block
from gpuanneal.native.simd import (
    convert,
    count_up,
    filled,
    lane,
    lane_any,
    lane_bits,
    load,
    minimum,
    permuted,
    store,
    view,
    where,
)
from gpuanneal.streams import JUMP, SITE


def kmc_with(flip: Any, may_bar: bool) -> Any:
    """The routine of the step, for a model with this `flip`. One that `may_bar` flips has no table of rates."""
    level_bits_of = _no_levels if may_bar else _level_bits

    @inlined
    def take_step(
        context: Context, tables: Any, lanes: Lanes, scaled_beta: Any, step: int, resumed: bool, scratch: Scratch
    ) -> Any:
        words = context.state.cells
        word = draw_candidates(context.plan, lanes, step, resumed, scratch)
        if may_bar and context.settings.barred:
            lowest = _barred_energies(context, lanes, scratch)
        else:
            lowest = flip_energies(words, lanes, context.settings, scratch)
        winners = _choose(lowest, scaled_beta, word, context.settings, level_bits_of(tables), scratch)
        moves = winners < scratch.span
        winners = where(moves, winners, count_up(LANES))
        cells, deltas = gather(scratch.cells, winners), gather(scratch.deltas, winners)
        if may_bar and context.settings.barred:
            moves &= deltas != NO_MOVE_DELTA
            _bar(context, lanes, cells, moves)
        flip(words, tables, lanes, cells, moves, scratch)
        return where(moves, deltas, 0)

    return advancer(take_step)


@inlined
def _level_bits(tables: Any) -> int:
    return int(tables.level_bits)


@inlined
def _no_levels(tables: Any) -> int:
    return 0


@inlined
def _barred_energies(context: Context, lanes: Lanes, scratch: Scratch) -> Any:
    """As `flip_energies`, but the last few flips are no moves. A row keeps each as its site plus 1."""
    recent = context.state.clocks[0].view(np.int32)
    places, before = MAX_BARRED * lanes.rows, lanes.origins - 1
    first, second = before + gather(recent, places), before + gather(recent, places + 1)
    third, fourth = before + gather(recent, places + 2), before + gather(recent, places + 3)
    lowest = filled(lanes.sizes, 0 if context.settings.stay else NO_MOVE_DELTA)
    for at in range(0, scratch.span, LANES):
        cells = load(scratch.cells, at, LANES)
        is_barred = (cells == first) | (cells == second) | (cells == third) | (cells == fourth)
        delta = where(is_barred, NO_MOVE_DELTA, flip_energy(gather(context.state.cells, cells)))
        store(scratch.deltas, at, delta)
        lowest = minimum(lowest, delta)
    return lowest


@inlined
def _bar(context: Context, lanes: Lanes, cells: Any, moves: Any) -> None:
    sites = cells - lanes.origins
    for index in range(lanes.used):
        if lane_bits(moves) >> index & 1:
            recent = context.state.clocks[lane(lanes.rows, index)].view(np.int32)
            for place in range(context.settings.barred - 1, 0, -1):
                recent[place] = recent[place - 1]
            recent[0] = lane(sites, index) + 1


advance = kmc_with(flip, may_bar=False)
advance_barred = kmc_with(flip, may_bar=True)


@inlined
def draw_candidates(plan: Plan, lanes: Lanes, step: int, resumed: bool, scratch: Scratch) -> Any:
    """Fill in each candidate's cell, and return the jump's word."""
    if step & 15 == 0 or resumed:
        for at in range(0, scratch.span, LANES):
            block = draw(plan.key0, plan.key1, SITE, lanes.problems, lanes.replicas, step >> 4, at // LANES)
            store_block(scratch.random, at, scratch.span, block)
    if step & 3 == 0 or resumed:
        store_block(
            scratch.jumps, 0, LANES, draw(plan.key0, plan.key1, JUMP, lanes.problems, lanes.replicas, step >> 2, 0)
        )
    drawn = (step >> 2 & 3) * scratch.span
    stir = STIRS[step & 3]
    for at in range(0, scratch.span, LANES):
        store(scratch.cells, at, lanes.origins + below(load(scratch.random, drawn + at, LANES) * stir, lanes.sizes))
    return view(load(scratch.jumps, (step & 3) * LANES, LANES), np.uint32)


@inlined
def flip_energies(words: Any, lanes: Lanes, settings: KmcStep, scratch: Scratch) -> Any:
    """Fill in each candidate's ΔE, and return the lowest."""
    lowest = filled(lanes.sizes, 0 if settings.stay else 0x7FFFFFFF)
    for at in range(0, scratch.span - LANES, 2 * LANES):  # In twos, since LLVM finds the body too long to unroll.
        lowest = minimum(lowest, minimum(_look_up(words, at, scratch), _look_up(words, at + LANES, scratch)))
    if scratch.span & LANES:
        lowest = minimum(lowest, _look_up(words, scratch.span - LANES, scratch))
    return lowest


@inlined
def _look_up(words: Any, at: int, scratch: Scratch) -> Any:
    delta = flip_energy(gather_at(words, scratch.cells, at, LANES))
    store(scratch.deltas, at, delta)
    return delta


@inlined
def _choose(lowest: Any, scaled_beta: Any, word: Any, settings: KmcStep, level_bits: int, scratch: Scratch) -> Any:
    """Where each lane's winner is among the candidates; `span` or more means that it stays."""
    here, steep = present_factor(lowest, scaled_beta, settings)
    total = filled(lowest, 0)
    if level_bits and not lane_any(scaled_beta != lane(scaled_beta, 0)):
        weights = convert(boltzmann_factor(count_up(LANES) << level_bits, total, scaled_beta, settings), np.int32)
        for at in range(0, scratch.span, LANES):
            total += permuted(weights, load(scratch.deltas, at, LANES) - lowest >> level_bits)
            store(scratch.prefix, at, total)
    else:
        for at in range(0, scratch.span, LANES):
            total += convert(boltzmann_factor(load(scratch.deltas, at, LANES), lowest, scaled_beta, settings), np.int32)
            store(scratch.prefix, at, total)
    winners = search(below(word, total + boltzmann_stay(here, settings)), scratch)
    if lane_any(takes_heat_bath(word, heat_bath_bound(total, here, settings), settings)):
        total = filled(lowest, 0)
        for at in range(0, scratch.span, LANES):
            boltzmann = boltzmann_factor(load(scratch.deltas, at, LANES), lowest, scaled_beta, settings)
            total += heat_bath_weight(boltzmann, load(scratch.deltas, at, LANES), here, steep, scaled_beta, settings)
            store(scratch.prefix, at, total)
        total += heat_bath_stay(here, settings)
        taken = takes_heat_bath(word, heat_bath_total(total, here, settings), settings)
        if lane_any(taken):
            winners = where(taken, search(below(word, total), scratch), winners)
    return winners


@inlined
def search(threshold: Any, scratch: Scratch) -> Any:
    """Where each lane's prefix sum first passes its threshold."""
    beyond = filled(threshold, 0)
    for at in range(0, scratch.span, LANES):
        beyond += where(load(scratch.prefix, at, LANES) > threshold, -1, 0)
    return count_up(LANES) + scratch.span + beyond * LANES
