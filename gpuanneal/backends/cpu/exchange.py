"""One round of replica exchange, as in `reference.exchange`. Each lane takes a pair of rungs, from any ladder."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.cpu.rates import exp2, leading_bits
from gpuanneal.backends.cpu.state import PACK, Context, StepRange
from gpuanneal.backends.fixed import CHANCE_ROUNDER, FAINTEST
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import convert, item, lane_bits, load, maximum, minimum, set_item, trailing_zeros
from gpuanneal.streams import EXCHANGE

# The offsets of the vectors in the scratch memory.
_FIRSTS, _RUNGS, _PROBLEMS, _REPLICAS, _EXPONENTS = range(0, 5 * PACK, PACK)


@routine
def swap(todo: StepRange, context: Context, _: int, memory: NDArray[np.int32]) -> None:
    plan = context.plan
    ladders = context.ladders
    energies = context.state.energies
    set_size = context.cycle.set_size
    cycle_number = todo.last // context.cycle.swap_every
    waiting = 0
    exponents = memory[_EXPONENTS:].view(np.float32)
    for place in range(todo.begin, todo.end, set_size):
        first = item(context.rows, place)
        slot = item(plan.slots, first)
        for rung in range(cycle_number & 1, set_size - 1, 2):
            hot = item(ladders.row_at, first + rung)
            cold = item(ladders.row_at, first + rung + 1)
            steeper = item(plan.scaled_betas, slot * set_size + rung + 1) - item(
                plan.scaled_betas, slot * set_size + rung
            )
            set_item(exponents, waiting, steeper * np.float32(item(energies, cold) - item(energies, hot)))
            set_item(memory, _FIRSTS + waiting, first)
            set_item(memory, _RUNGS + waiting, rung)
            set_item(memory, _PROBLEMS + waiting, item(plan.problems, slot))
            set_item(memory, _REPLICAS + waiting, item(plan.replicas, first))
            waiting += 1
            if waiting == PACK:
                _decide(context, cycle_number, waiting, memory, exponents)
                waiting = 0
    if waiting:
        _decide(context, cycle_number, waiting, memory, exponents)
    for place in range(todo.begin, todo.end, set_size):
        first = item(context.rows, place)
        ladders.end_visits[ladders.row_at[first]] |= 1
        ladders.end_visits[ladders.row_at[first + set_size - 1]] += (
            ladders.end_visits[ladders.row_at[first + set_size - 1]] & 1
        )


@inlined
def _decide(
    context: Context, cycle_number: int, count: int, memory: NDArray[np.int32], exponents: NDArray[np.float32]
) -> None:
    """Apply the Metropolis test to the `count` swaps queued in `memory`, and make those that pass."""
    problems = load(memory, _PROBLEMS, PACK)
    replicas = load(memory, _REPLICAS, PACK)
    rungs = load(memory, _RUNGS, PACK)
    word = draw(context.plan.key0, context.plan.key1, EXCHANGE, problems, replicas, cycle_number, rungs)[0]
    ladders = context.ladders
    chance = exp2(maximum(minimum(load(exponents, 0, PACK), 0.0), FAINTEST), CHANCE_ROUNDER)
    taken = lane_bits(leading_bits(word) < convert(chance, np.int32)) & ((1 << count) - 1)
    while taken:
        index = trailing_zeros(taken)
        taken &= taken - 1
        rung = item(memory, _RUNGS + index)
        place = item(memory, _FIRSTS + index) + rung
        hot = item(ladders.row_at, place)
        cold = item(ladders.row_at, place + 1)
        set_item(ladders.row_at, place, cold)
        set_item(ladders.row_at, place + 1, hot)
        set_item(ladders.rungs, cold, rung)
        set_item(ladders.rungs, hot, rung + 1)
        set_item(ladders.swaps, place, item(ladders.swaps, place) + 1)
