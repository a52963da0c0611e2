"""The multispin-coded sweep and its energies, with the same result as `reference.py`.

A bond is broken (unsatisfied) if the XOR of its two spin bits and its sign bit is set. Bitwise adders count a site's
broken bonds for all samples at once. One random word for each lane decides how many broken bonds a flip needs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.fixed import GIBBS
from gpuanneal.kinds.spins.steps.grouped.cpu_context import (
    COUNTS,
    LANES,
    GroupContext,
    exchanged_halves,
    load_tile,
    seed_of,
)
from gpuanneal.kinds.spins.steps.grouped.cpu_counting import count_links, count_set_bits, full_adder
from gpuanneal.kinds.spins.steps.grouped.tables import MultispinTables
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import continued, store_block
from gpuanneal.native.simd import (
    Vector,
    convert,
    filled,
    item,
    load,
    store,
    view,
    where,
)
from gpuanneal.native.ternary import majority, parity

_LAYERS_TOGETHER = 4  # These take all their sweeps while they are in the cache, and share each run's couplings.


class Layer(NamedTuple):
    """The multispin-coded spins of one replica of many samples, with the bonds and thresholds that its sweep reads."""

    spins: Ints
    running: Vector
    starts: Ints
    offsets: Ints
    negative: Ints
    linked: Ints
    thresholds: Ints  # [spin is down, level]
    is_heat_bath: bool


@inlined
def _bond(layer: Layer, entry: int, down: Vector) -> Vector:
    """Return the bits of the samples in which the bond `entry` is broken, for a site with the spins `down`."""
    return parity(
        load(layer.negative, entry * LANES, LANES), down, load(layer.spins, item(layer.offsets, entry), LANES)
    )


@inlined
def _three_bonds(layer: Layer, entry: int, down: Vector) -> tuple[Vector, Vector]:
    """Count the broken bonds among three from `entry` on, and return the low and the high bit of the count."""
    return full_adder(_bond(layer, entry, down), _bond(layer, entry + 1, down), _bond(layer, entry + 2, down))


def _unrolled(degree: int) -> tuple[Callable[[Layer], tuple[Vector, ...]], Callable[..., Vector]]:
    """Build the two functions that decide a multispin sweep's flips, with the loop over neighbours unrolled.

    They are `prepare` and `flips` of `_sweeper`, for a graph of one even `degree` with no zero coupling and no field.
    """

    @inlined
    def prepare(layer: Layer) -> tuple[Vector, ...]:
        """Load the thresholds for 0 to 4 broken bonds. The Metropolis rate is constant from half the degree on."""
        like, table = layer.running, layer.thresholds
        fewest = filled(like, item(table, 0)), filled(like, item(table, 2)), filled(like, item(table, 4))
        return (*fewest, filled(like, item(table, min(6, degree))), filled(like, item(table, min(8, degree))))

    @inlined
    def flips(layer: Layer, thresholds: tuple[Vector, ...], position: int, down: Vector, word: Vector) -> Vector:
        entry = position * degree
        low0, high0 = _three_bonds(layer, entry, down)
        low1 = high1 = low2 = high2 = filled(down, 0)
        if degree == 4:
            low1 = _bond(layer, entry + 3, down)
        else:
            low1, high1 = _three_bonds(layer, entry + 3, down)
        if degree == 6 and not layer.is_heat_bath:
            # Three broken bonds are enough, of which the word may stand in for one or two.
            needs_two = (word < thresholds[2]) & (word >= thresholds[1])
            lows = where(needs_two, low0 & low1, low0 | low1)
            taken = where(word < thresholds[2], high0 | high1 | lows, majority(high0, high1, lows))
            return (taken | _allows(word, thresholds[0])) & _allows(word, thresholds[3])
        if degree == 8:
            low2, high2 = full_adder(_bond(layer, entry + 6, down), _bond(layer, entry + 7, down), low2)
        ones, carry = full_adder(low0, low1, low2)
        twos, fours = full_adder(high0, high1, high2)
        twos, fours, eights = twos ^ carry, fours | (twos & carry), fours & twos & carry
        # A word that allows a flip with some number of broken bonds allows it with more.
        under_two = _allows(word, thresholds[0]) | (ones & _allows(word, thresholds[1]))
        under_four = _allows(word, thresholds[2]) | (ones & _allows(word, thresholds[3]))
        taken = under_two | (twos & under_four) | (fours & _allows(word, thresholds[4 if degree == 8 else 3]))
        if layer.is_heat_bath:  # Its chance goes on rising with the broken bonds.
            from_four = _allows_with(layer, word, 4)
            if degree == 4:
                taken |= twos & ones & _allows_with(layer, word, 3)
            else:
                from_four |= (ones & _allows_with(layer, word, 5)) | (twos & _allows_with(layer, word, 6))
            if degree == 8:
                from_four |= (twos & ones & _allows_with(layer, word, 7)) | (eights & _allows_with(layer, word, 8))
            taken |= fours & from_four
        return taken

    return prepare, flips


@inlined
def _allows(word: Vector, threshold: Vector) -> Vector:
    return where(word < threshold, -1, 0)


@inlined
def _allows_with(layer: Layer, word: Vector, broken: int) -> Vector:
    """Return all ones in the SIMD lanes whose random `word` accepts the flip of a spin with this many `broken` bonds.

    It is valid only if all spins have the same degree and there is no field.
    """
    return _allows(word, item(layer.thresholds, 2 * broken))


@inlined
def _no_preparation(layer: Layer) -> int:
    return 0


@inlined
def _any_flips(layer: Layer, _: int, position: int, down: Vector, word: Vector) -> Vector:
    """Decide the flip of one site in all multispin-coded samples, and return a bit for each sample that flips.

    `position` is the site's place in the sweep, and `word` is random. It allows any degree, a field and zero couplings.
    """
    start = item(layer.starts, position)
    stop = item(layer.starts, position + 1)
    p0 = p1 = p2 = p3 = p4 = filled(down, 0)  # The bits of the level: 2 for a broken bond, and 1 for a zero.
    for entry in range(start, stop):
        linked = load(layer.linked, entry * LANES, LANES)
        p0, carry = p0 ^ linked ^ -1, (p0 & (linked ^ -1)) | (_bond(layer, entry, down) & linked)
        p1, carry = p1 ^ carry, p1 & carry
        p2, carry = p2 ^ carry, p2 & carry
        p3, p4 = p3 ^ carry, p4 | (p3 & carry)
    levels = layer.thresholds.shape[1]
    lowest = levels // 2 - (stop - start)
    if_up = if_down = filled(down, 2 * (stop - start) + 1)  # The least level that the word allows.
    for level in range(lowest, levels - lowest):
        if_up += _allows(word, item(layer.thresholds, level))
        if_down += _allows(word, item(layer.thresholds, levels + level))
    reaches = _reaches(filled(down, -1), p0, 0, down, if_up, if_down)
    reaches = _reaches(reaches, p1, 1, down, if_up, if_down)
    reaches = _reaches(reaches, p2, 2, down, if_up, if_down)
    reaches = _reaches(reaches, p3, 3, down, if_up, if_down)
    return _reaches(reaches, p4, 4, down, if_up, if_down)


@inlined
def _reaches(so_far: Vector, has: Vector, bit: int, down: Vector, if_up: Vector, if_down: Vector) -> Vector:
    """Compare one more `bit` of two multispin-coded numbers, to find the samples with enough broken bonds to flip.

    A sample's level is twice its broken bonds plus its zero couplings, and `has` is this bit of it. The level needed is
    `if_up` or `if_down`, by the sample's spin. `so_far` is the result for the lower bits.
    """
    needs = (if_up << 31 - bit >> 31) ^ (down & ((if_up ^ if_down) << 31 - bit >> 31))
    return (has & so_far) | ((has | so_far) & (needs ^ -1))


def _sweeper(prepare: Callable[[Layer], object], flips: Callable[..., Vector]) -> Callable[..., None]:
    """Build the compiled routine of multispin sweeps, from two functions that decide which spins flip.

    `prepare(layer)` runs once for each run of sites in a layer (one replica of many samples). `flips` is given its
    result, and returns the bits of the samples that flip at one site.
    """

    @inlined
    def update(layer: Layer, prepared: object, position: int, word: Vector) -> None:
        down = load(layer.spins, position * LANES, LANES)
        taken = flips(layer, prepared, position, down, view(word, np.int32))
        store(layer.spins, position * LANES, down ^ (taken & layer.running))

    @inlined
    def sweep_run(layer: Layer, position: int, stop: int, seeds: Ints, at: int) -> None:
        prepared = prepare(layer)
        state = _word(seeds, at), _word(seeds, at + LANES), _word(seeds, at + 2 * LANES), _word(seeds, at + 3 * LANES)
        while position + 1 < stop:
            state = continued(state)
            update(layer, prepared, position, state[3])
            update(layer, prepared, position + 1, exchanged_halves(state[3]))
            position += 2
        if position < stop:
            update(layer, prepared, position, continued(state)[3])

    @inlined
    def sweep(context: GroupContext, tables: MultispinTables, loaded: tuple[int, Ints], steps: Steps) -> None:
        tile, seeds = loaded
        state = context.state
        order = context.order
        rungs = context.cycle.set_size if context.cycle.swap_every else 1
        for first in range(0, state.spins.shape[1], _LAYERS_TOGETHER):
            last = min(first + _LAYERS_TOGETHER, state.spins.shape[1])
            first_rung = first % rungs
            for step in range(steps.first, steps.last):
                for run in range(len(order.run_starts) - 1):
                    for index in range(first, last):
                        store_block(seeds, 4 * index * LANES, LANES, seed_of(context, tile, index, step, run))
                    start, stop = item(order.run_starts, run), item(order.run_starts, run + 1)
                    rung = first_rung
                    for index in range(first, last):
                        layer = Layer(
                            state.spins[tile, index],
                            load(state.running[tile], index * LANES, LANES),
                            order.starts,
                            context.offsets,
                            tables.entry_negative[tile],
                            tables.entry_linked[tile],
                            tables.thresholds[steps.stage + rung],
                            tables.acceptance == GIBBS,
                        )
                        sweep_run(layer, start, stop, seeds, 4 * index * LANES)
                        rung = rung + 1 if rung + 1 < rungs else 0

    return walker(load_tile, sweep)


@inlined
def _word(seeds: Ints, at: int) -> Vector:
    return view(load(seeds, at, LANES), np.uint32)


_sweep_4 = _sweeper(*_unrolled(4))


@routine
def sweep_4(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a graph with 4 neighbours a site."""
    _sweep_4(todo, context, tables, memory)


_sweep_6 = _sweeper(*_unrolled(6))


@routine
def sweep_6(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a graph with 6 neighbours a site."""
    _sweep_6(todo, context, tables, memory)


_sweep_8 = _sweeper(*_unrolled(8))


@routine
def sweep_8(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a graph with 8 neighbours a site."""
    _sweep_8(todo, context, tables, memory)


_sweep_any = _sweeper(_no_preparation, _any_flips)


@routine
def sweep_any(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of any graph."""
    _sweep_any(todo, context, tables, memory)


@routine
def update_energies(todo: StepRange, context: GroupContext, tables: MultispinTables, memory: Ints) -> None:
    """Recompute the energies of the multispin-coded replicas by counting their broken bonds and down spins.

    A tile (one SIMD vector of samples) is skipped if its energies are up to date.
    """
    state = context.state
    broken = memory
    down = memory[COUNTS:]
    for tile in range(todo.begin, todo.end):
        if context.has_energies[tile]:
            continue
        for index in range(state.spins.shape[1]):
            spins = state.spins[tile, index]
            count_links(broken, spins, context.order.ends, context.counted_links[tile], tables.negative[tile])
            count_set_bits(down, spins, len(spins) if tables.field else 0)
            for at in range(0, state.energies.shape[2] * LANES, LANES):
                energy = load(tables.least_energies[tile], at, LANES)
                energy += convert(load(broken, at, LANES), np.int64) * (2 * tables.coupling)
                energy += convert(load(down, at, LANES), np.int64) * (2 * tables.field)
                store(state.energies[tile, index], at, energy)
        context.has_energies[tile] = 1
