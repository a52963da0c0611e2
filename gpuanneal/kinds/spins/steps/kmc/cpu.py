"""KMC for spins on the CPU. With a replica in each lane, minimum, sum and prefix sum are plain loops."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch, Plan
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.cpu.ensemble import CpuEnsemble
from gpuanneal.backends.cpu.layouts import Layout, kmc_settings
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
from gpuanneal.backends.cpu.state import LANES, Context, StepRange
from gpuanneal.backends.fixed import MAX_BARRED, NO_MOVE_DELTA
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import KmcStep
from gpuanneal.kinds.spins import spin_model as spins
from gpuanneal.kinds.spins.steps.flips import STIRS, Lanes, Scratch, WordRows, advancer, flip, flip_energy
from gpuanneal.kinds.spins.steps.kmc import cpu_one_replica
from gpuanneal.kinds.spins.steps.kmc.cpu_one_replica import one_by_one
from gpuanneal.native.compiler import inlined, routine, spliced
from gpuanneal.native.gather import gather, gather_at
from gpuanneal.native.philox import below, draw, store_block
from gpuanneal.native.simd import (
    Vector,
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

_FEWEST_LANES = 3 * LANES // 8  # Stepping a full vector takes about as long as this many replicas one by one.


class KmcTables(NamedTuple):
    """The couplings of a batch's models in CSR form, and whether the KMC step can look its rates up.

    If `level_bits` is not 0, each ΔE is a multiple of 2**level_bits, and there are so few values that one vector holds
    the rates of all of them.
    """

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]
    level_bits: int


def load_kmc(backend: CpuBackend, batch: Batch) -> Ensemble:
    threads = min(backend.threads.count, batch.row_count // batch.cycle.coupled_rows)
    fills_lanes = batch.row_count > _FEWEST_LANES * threads if backend.packed is None else backend.packed
    return CpuEnsemble(spin_kmc(batch, fills_lanes), batch, backend.threads)


def spin_kmc(batch: Batch, fills_lanes: bool) -> Layout:
    """Lay out a batch of spin replicas in memory for kinetic Monte Carlo, and choose the routine that advances it.

    Replicas share a SIMD vector if there are enough to fill it (`fills_lanes`), and otherwise run one by one.
    """
    if kmc_settings(batch).barred:
        return WordRows(batch, advance_barred, kmc_settings(batch).candidates)
    if not fills_lanes:
        return one_by_one(batch, cpu_one_replica.advance_one)
    layout = WordRows(batch, advance, kmc_settings(batch).candidates)
    layout.tables = KmcTables._make((*layout.tables, _table_bits(batch.models)))
    return layout


def _table_bits(models: Sequence[spins.SpinModel]) -> int:
    """Return k such that every ΔE is a multiple of 2**k, if one SIMD vector can hold the rates of all possible ΔE.

    The KMC step then looks its rates up. Otherwise return 0. Couplings of ±1 on a lattice give few enough values.
    """
    multiples = widest = 0
    for model in models:
        couplings = model.increments >> 2
        # A site's ΔE is ± twice its field with all spins up, less multiples of 4 J.
        up_fields = np.add.reduceat(couplings, model.row_starts[:-1]) + model.fields
        reach = np.add.reduceat(np.abs(couplings), model.row_starts[:-1]) + np.abs(model.fields)
        multiples |= 4 * int(np.bitwise_or.reduce(couplings)) | 2 * int(np.bitwise_or.reduce(up_fields))
        widest = max(widest, 4 * int(reach.max(initial=0)))
        if widest >= LANES * (multiples & -multiples) > 0:
            return 0
    return max((multiples & -multiples).bit_length() - 1, 0)


def kmc_with(flip: Callable[..., None], may_bar: bool) -> Callable[..., None]:
    """Build the compiled KMC routine for a model whose spins are flipped by `flip`.

    With `may_bar`, the routine can bar the most recent flips, as tabu search does. It then uses no table of rates.
    """
    level_bits_of = _no_levels if may_bar else _level_bits

    @spliced
    def take_step(
        context: Context, tables: Any, lanes: Lanes, scaled_beta: Vector, step: int, resumed: bool, scratch: Scratch
    ) -> Vector:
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
def _level_bits(tables: KmcTables) -> int:
    return int(tables.level_bits)


@inlined
def _no_levels(tables: object) -> int:
    return 0


@inlined
def _barred_energies(context: Context, lanes: Lanes, scratch: Scratch) -> Vector:
    """Store each candidate flip's ΔE in `scratch.deltas`, barring recent flips, and return each replica's lowest.

    As in tabu search, the most recently flipped sites cannot flip: their ΔE is `NO_MOVE_DELTA`. They are kept in the
    replica's entry of `clocks`, each as the site plus 1, so that 0 means none.
    """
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
def _bar(context: Context, lanes: Lanes, cells: Vector, moves: Vector) -> None:
    """Push the site that each replica has just flipped onto its tabu list, for the replicas that `moves` marks."""
    sites = cells - lanes.origins
    for index in range(lanes.used):
        if lane_bits(moves) >> index & 1:
            recent = context.state.clocks[lane(lanes.rows, index)].view(np.int32)
            for place in range(context.settings.barred - 1, 0, -1):
                recent[place] = recent[place - 1]
            recent[0] = lane(sites, index) + 1


_advance = kmc_with(flip, may_bar=False)


@routine
def advance(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps with a replica in each vector lane."""
    _advance(todo, context, tables, memory)


_advance_barred = kmc_with(flip, may_bar=True)


@routine
def advance_barred(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps in which the latest flips cannot be undone."""
    _advance_barred(todo, context, tables, memory)


@inlined
def draw_candidates(plan: Plan, lanes: Lanes, step: int, resumed: bool, scratch: Scratch) -> Vector:
    """Draw the candidate sites into `scratch.cells`, and return the random word that will choose among them."""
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
def flip_energies(words: Ints, lanes: Lanes, settings: KmcStep, scratch: Scratch) -> Vector:
    """Store each candidate flip's ΔE in `scratch.deltas`, and return the lowest for each replica of the SIMD vector."""
    lowest = filled(lanes.sizes, 0 if settings.stay else 0x7FFFFFFF)
    for at in range(0, scratch.span - LANES, 2 * LANES):  # In twos, since LLVM finds the body too long to unroll.
        lowest = minimum(lowest, minimum(_look_up(words, at, scratch), _look_up(words, at + LANES, scratch)))
    if scratch.span & LANES:
        lowest = minimum(lowest, _look_up(words, scratch.span - LANES, scratch))
    return lowest


@inlined
def _look_up(words: Ints, at: int, scratch: Scratch) -> Vector:
    delta = flip_energy(gather_at(words, scratch.cells, at, LANES))
    store(scratch.deltas, at, delta)
    return delta


@inlined
def _choose(
    lowest: Vector, scaled_beta: Vector, word: Vector, settings: KmcStep, level_bits: int, scratch: Scratch
) -> Vector:
    """Draw one candidate flip for each replica of the SIMD vector, in proportion to the KMC rates.

    Return its index in the scratch arrays; `scratch.span` or more means no move.
    """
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
def search(threshold: Vector, scratch: Scratch) -> Vector:
    """Return, for each lane, the index in `scratch.prefix` of the first prefix sum that exceeds `threshold`."""
    beyond = filled(threshold, 0)
    for at in range(0, scratch.span, LANES):
        beyond += where(load(scratch.prefix, at, LANES) > threshold, -1, 0)
    return count_up(LANES) + scratch.span + beyond * LANES
