"""One round of swaps, as in `reference.exchange`. The lanes take pairs of rungs, from any of the ladders."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gpuanneal.backends.cpu.rates import exp2, leading_bits
from gpuanneal.backends.cpu.state import PACK, Leg, Run
from gpuanneal.backends.fixed import CHANCE_ROUNDER, FAINTEST
from gpuanneal.native.compiler import compiled, inlined
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import convert, item, lane_bits, load, maximum, minimum, set_item
from gpuanneal.streams import EXCHANGE

# The scratch memory has a vector of each.
_FIRSTS, _RUNGS, _PROBLEMS, _REPLICAS, _EXPONENTS = range(0, 5 * PACK, PACK)


@compiled
def swap(leg: Leg, run: Run, _: int, memory: Any) -> None:
    plan, ladders, energies, team = run.plan, run.ladders, run.state.energies, run.rounds.team
    round_, waiting, exponents = leg.last // run.rounds.swap_every, 0, memory[_EXPONENTS:].view(np.float32)
    for place in range(leg.begin, leg.end, team):
        first = item(run.rows, place)
        slot = item(plan.slots, first)
        for rung in range(round_ & 1, team - 1, 2):
            hot, cold = item(ladders.holders, first + rung), item(ladders.holders, first + rung + 1)
            steeper = item(plan.slopes, slot * team + rung + 1) - item(plan.slopes, slot * team + rung)
            set_item(exponents, waiting, steeper * np.float32(item(energies, cold) - item(energies, hot)))
            set_item(memory, _FIRSTS + waiting, first)
            set_item(memory, _RUNGS + waiting, rung)
            set_item(memory, _PROBLEMS + waiting, item(plan.problems, slot))
            set_item(memory, _REPLICAS + waiting, item(plan.replicas, first))
            waiting += 1
            if waiting == PACK:
                _decide(run, round_, waiting, memory, exponents)
                waiting = 0
    if waiting:
        _decide(run, round_, waiting, memory, exponents)
    for place in range(leg.begin, leg.end, team):
        first = item(run.rows, place)
        ladders.turns[ladders.holders[first]] |= 1
        ladders.turns[ladders.holders[first + team - 1]] += ladders.turns[ladders.holders[first + team - 1]] & 1


@inlined
def _decide(run: Run, round_: int, count: int, memory: Any, exponents: Any) -> None:
    problems, replicas, rungs = load(memory, _PROBLEMS, PACK), load(memory, _REPLICAS, PACK), load(memory, _RUNGS, PACK)
    word, ladders = draw(run.plan.key0, run.plan.key1, EXCHANGE, problems, replicas, round_, rungs)[0], run.ladders
    chance = exp2(maximum(minimum(load(exponents, 0, PACK), 0.0), FAINTEST), CHANCE_ROUNDER)
    taken = lane_bits(leading_bits(word) < convert(chance, np.int32)) & ((1 << count) - 1)
    while taken:
        index = trailing_zeros(taken)
        taken &= taken - 1
        rung = item(memory, _RUNGS + index)
        place = item(memory, _FIRSTS + index) + rung
        hot, cold = item(ladders.holders, place), item(ladders.holders, place + 1)
        set_item(ladders.holders, place, cold)
        set_item(ladders.holders, place + 1, hot)
        set_item(ladders.rungs, cold, rung)
        set_item(ladders.rungs, hot, rung + 1)
        set_item(ladders.swaps, place, item(ladders.swaps, place) + 1)
