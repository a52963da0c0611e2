"""Replica exchange as in `backends.reference`, and the recording of best states, for the grouped steps.

Each sample is one bit of a word, so a mask selects the samples whose spins are swapped or recorded.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.rates import exp2, leading_bits
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.fixed import CHANCE_ROUNDER, FAINTEST
from gpuanneal.kinds.spins.steps.grouped.cpu_context import LANES, GroupContext
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import (
    Vector,
    convert,
    filled,
    lane_any,
    load,
    maximum,
    minimum,
    store,
    where,
)
from gpuanneal.streams import EXCHANGE


@inlined
def _has_bit(words: Vector, bit: int) -> Vector:
    return words >> bit & 1 != 0


@routine
def record(todo: StepRange, context: GroupContext, _: int, memory: Ints) -> None:
    """Save the state of each running replica whose energy is its lowest so far."""
    state = context.state
    for tile in range(todo.begin, todo.end):
        for index in range(state.spins.shape[1]):
            running = load(state.running[tile], index * LANES, LANES)
            best_energies = state.best_energies[tile, index]
            better = filled(running, 0)
            for bit in range(len(best_energies)):
                energy = load(state.energies[tile, index], bit * LANES, LANES)
                best = load(best_energies, bit * LANES, LANES)
                is_better = (energy < best) & _has_bit(running, bit)
                store(best_energies, bit * LANES, where(is_better, energy, best))
                better |= where(is_better, 1 << bit, 0)
            if lane_any(better != 0):
                spins = state.spins[tile, index]
                kept = state.best_spins[tile, index]
                for at in range(0, spins.size, LANES):
                    old = load(kept, at, LANES)
                    store(kept, at, old ^ ((old ^ load(spins, at, LANES)) & better))


@inlined
def _exchange_where(taken: Vector, hot: NDArray[np.int64], cold: NDArray[np.int64], at: int) -> None:
    one = load(hot, at, LANES)
    other = load(cold, at, LANES)
    store(hot, at, where(taken, other, one))
    store(cold, at, where(taken, one, other))


@inlined
def _offer_swaps(context: GroupContext, tile: int, ladder: int, rung: int, cycle_number: int) -> None:
    """Offer each multispin-coded sample a replica exchange between the temperatures `rung` and `rung` + 1.

    `tile` selects the SIMD vector of samples, and `ladder` is the index in it of their hottest replica.
    """
    state = context.state
    plan = context.plan
    hot = ladder + rung
    energies = state.energies[tile]
    scaled_betas = context.samples.scaled_betas[tile]
    replicas = load(context.samples.replicas, tile * LANES, LANES) + ladder
    running = load(state.running[tile], hot * LANES, LANES)
    mask = filled(running, 0)
    for bit in range(energies.shape[1]):
        at = bit * LANES
        problems = load(context.samples.problems[tile], at, LANES)
        word = draw(plan.key0, plan.key1, EXCHANGE, problems, replicas, cycle_number, rung)[0]
        gap = convert(load(energies[hot + 1], at, LANES) - load(energies[hot], at, LANES), np.float32)
        exponent = (load(scaled_betas[rung + 1], at, LANES) - load(scaled_betas[rung], at, LANES)) * gap
        chance = exp2(maximum(minimum(exponent, 0.0), FAINTEST), CHANCE_ROUNDER)
        taken = (leading_bits(word) < convert(chance, np.int32)) & _has_bit(running, bit)
        _exchange_where(taken, energies[hot], energies[hot + 1], at)
        _exchange_where(taken, state.end_visits[tile, hot], state.end_visits[tile, hot + 1], at)
        swaps = load(state.swaps[tile, hot], at, LANES)
        store(state.swaps[tile, hot], at, where(taken, swaps + 1, swaps))
        mask |= where(taken, 1 << bit, 0)
    one = state.spins[tile, hot]
    other = state.spins[tile, hot + 1]
    for at in range(0, one.size, LANES):
        differing = (load(one, at, LANES) ^ load(other, at, LANES)) & mask
        store(one, at, load(one, at, LANES) ^ differing)
        store(other, at, load(other, at, LANES) ^ differing)


@routine
def swap(todo: StepRange, context: GroupContext, _: int, memory: Ints) -> None:
    """Offer replica exchanges between neighbouring temperatures in every ladder, for the even or the odd pairs.

    Also count the replicas' visits to the hottest and the coldest temperature, which give the round trips.
    """
    state = context.state
    rungs = context.cycle.set_size
    cycle_number = todo.last // context.cycle.swap_every
    for tile in range(todo.begin, todo.end):
        for ladder in range(0, state.spins.shape[1], rungs):
            for rung in range(cycle_number & 1, rungs - 1, 2):
                _offer_swaps(context, tile, ladder, rung, cycle_number)
            running = load(state.running[tile], ladder * LANES, LANES)
            hottest = state.end_visits[tile, ladder]
            coldest = state.end_visits[tile, ladder + rungs - 1]
            for bit in range(len(hottest)):
                is_running = convert(running >> bit & 1, np.int64)
                store(hottest, bit * LANES, load(hottest, bit * LANES, LANES) | is_running)
                visits = load(coldest, bit * LANES, LANES)
                store(coldest, bit * LANES, visits + (visits & is_running))
