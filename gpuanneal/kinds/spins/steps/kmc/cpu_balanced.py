"""The balanced KMC step (a tilted proposal with a Metropolis-Hastings test), exactly as in `reference_balanced`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.layouts import Layout, kmc_settings
from gpuanneal.backends.cpu.rates import boltzmann_factor, exp2, leading_bits, present_factor
from gpuanneal.backends.cpu.state import LANES, Context, StepRange
from gpuanneal.backends.fixed import BALANCED_TOTAL, CHANCE_ROUNDER, FAINTEST
from gpuanneal.backends.steps import KmcStep
from gpuanneal.kinds.spins.steps.flips import Lanes, Scratch, WordRows, advancer, flip
from gpuanneal.kinds.spins.steps.kmc.cpu import draw_candidates, flip_energies, search
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.gather import gather
from gpuanneal.native.philox import below, draw, store_block
from gpuanneal.native.simd import (
    Vector,
    convert,
    count_up,
    filled,
    lane_any,
    load,
    maximum,
    minimum,
    store,
    view,
    where,
)
from gpuanneal.streams import ACCEPT


def balanced_kmc(batch: Batch) -> Layout:
    return WordRows(batch, advance, kmc_settings(batch).candidates)


@inlined
def _balanced_step(
    context: Context, tables: Any, lanes: Lanes, scaled_beta: Vector, step: int, resumed: bool, scratch: Scratch
) -> Vector:
    """Take one Metropolis-Hastings step in each replica of a SIMD vector, and return their changes of energy.

    A flip is proposed from some random candidates in proportion to its KMC rate, and is then accepted or undone.
    """
    words = context.state.cells
    plan = context.plan
    accepts = scratch.flips[5 * LANES :]
    word = draw_candidates(plan, lanes, step, resumed, scratch)
    if step & 3 == 0 or resumed:
        store_block(accepts, 0, LANES, draw(plan.key0, plan.key1, ACCEPT, lanes.problems, lanes.replicas, step >> 2, 0))
    total = _weigh(words, lanes, scaled_beta, context.settings, scratch)
    winners = search(below(word, total), scratch)
    moves = winners < scratch.span
    if not lane_any(moves):
        return filled(total, 0)
    winners = where(moves, winners, count_up(LANES))
    cells = gather(scratch.cells, winners)
    delta = gather(scratch.deltas, winners)
    there = _share(winners, total, scratch)
    flip(words, tables, lanes, cells, moves, scratch)

    back = _share(winners, _weigh(words, lanes, scaled_beta, context.settings, scratch), scratch)
    exponent = minimum(maximum(convert(0 - delta, np.float32) * scaled_beta, FAINTEST), -FAINTEST)
    chance = convert(minimum(back / there * exp2(exponent, CHANCE_ROUNDER), 2.0**30), np.int32)
    drawn = leading_bits(view(load(accepts, (step & 3) * LANES, LANES), np.uint32))
    flip(words, tables, lanes, cells, moves & (drawn >= chance), scratch)
    return where(moves & (drawn < chance), delta, 0)


_advance = advancer(_balanced_step)


@routine
def advance(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take steps of KMC with detailed balance."""
    _advance(todo, context, tables, memory)


@inlined
def _share(winners: Vector, total: Vector, scratch: Scratch) -> Vector:
    """Return the probability of proposing each replica's chosen flip (`winners`): its weight over the `total`."""
    return convert(gather(scratch.factors, winners), np.float32) / convert(total, np.float32)


@compiled
def _weigh(words: Ints, lanes: Lanes, scaled_beta: Vector, settings: KmcStep, scratch: Scratch) -> Vector:
    """Compute the proposal weight of each candidate flip from its KMC rate, and return each replica's total weight.

    The weights go to `scratch.factors`, and their prefix sums to `scratch.prefix`.
    """
    lowest = flip_energies(words, lanes, settings, scratch)
    zero = filled(lowest, 0)
    staying = -1 if settings.stay else 0
    here = boltzmann_factor(zero, minimum(lowest, 0), scaled_beta, settings)
    partition = convert(here, np.int32) & staying
    for at in range(0, scratch.span, LANES):
        boltzmann = boltzmann_factor(load(scratch.deltas, at, LANES), lowest, scaled_beta, settings)
        store(scratch.factors, at, boltzmann)
        partition += convert(boltzmann, np.int32)
    scale = BALANCED_TOTAL / (filled(scaled_beta, settings.lam) + settings.most_heat_bath)
    heat = scale * settings.unit
    tilt = scale * settings.lam / convert(partition, np.float32)
    total = zero
    for at in range(0, scratch.span, LANES):
        boltzmann = view(load(scratch.factors, at, LANES), np.float32)
        weight = _weight(load(scratch.deltas, at, LANES), boltzmann, heat, tilt, scaled_beta, settings)
        total += weight
        store(scratch.factors, at, weight)
        store(scratch.prefix, at, total)
    return total + (_weight(zero, here, heat, tilt, scaled_beta, settings) & staying)


@inlined
def _weight(
    delta: Vector, boltzmann: Vector, heat: Vector, tilt: Vector, scaled_beta: Vector, settings: KmcStep
) -> Vector:
    growth = present_factor(delta, scaled_beta, settings)[0]
    return convert(heat / (settings.unit + growth) + tilt * boltzmann, np.int32) + 1
