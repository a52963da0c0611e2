"""The multispin-coded sweep and its energies, with the same result as `reference.py`.

A bond is broken (unsatisfied) if the XOR of its two spin bits and its sign bit is set. Bitwise adders count a site's
broken bonds for all samples at once. One random word for each lane decides how many broken bonds a flip needs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.fixed import GIBBS
from gpuanneal.kinds.spins.shared_graph import WAVEFRONT_SWEEPS
from gpuanneal.kinds.spins.steps.grouped.cpu_context import (
    CHUNK,
    COUNTS,
    LANES,
    GroupContext,
    exchanged_halves,
    load_tile,
)
from gpuanneal.kinds.spins.steps.grouped.cpu_counting import count_broken, count_set_bits, full_adder
from gpuanneal.kinds.spins.steps.grouped.tables import MultispinTables
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import Block, continued, draw, store_block
from gpuanneal.native.simd import (
    Vector,
    convert,
    filled,
    item,
    load,
    prefetch,
    store,
    view,
    where,
)
from gpuanneal.native.ternary import majority, parity
from gpuanneal.streams import GROUP_SWEEP

Count: TypeAlias = tuple[Vector, ...]  # The binary digits of a number for each sample, from the lowest up.

BOTH = 2 * LANES  # The lanes of two layers.
VISITS_AT_ONCE = CHUNK // 8  # Their seeds are drawn together, and take eight vectors each of the scratch memory.
_CACHED_SITES = 1 << 15  # The signs of a larger graph come from memory, and so are worth prefetching.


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


class Pair(NamedTuple):
    """Two layers that are swept side by side. The last of an odd number has no other."""

    one: Layer
    other: Layer
    has_other: bool


@inlined
def _layer(
    context: GroupContext, tables: MultispinTables, tile: int, index: int, stage: int, is_heat_bath: bool
) -> Layer:
    rung = index % context.cycle.set_size if context.cycle.swap_every else 0
    return Layer(
        context.state.spins[tile, index],
        load(context.state.running[tile], index * LANES, LANES),
        context.order.starts,
        context.offsets,
        tables.entry_negative[tile],
        tables.entry_linked[tile],
        tables.thresholds[stage + rung],
        is_heat_bath,
    )


@inlined
def _pair(
    context: GroupContext, tables: MultispinTables, tile: int, first: int, last: int, stage: int, is_heat_bath: bool
) -> Pair:
    one = _layer(context, tables, tile, first, stage, is_heat_bath)
    return Pair(one, _layer(context, tables, tile, last, stage, is_heat_bath), last != first)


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
        """Load the thresholds for 0 to 8 broken bonds. Beyond the degree, they repeat."""
        like, table = layer.running, layer.thresholds
        few = filled(like, item(table, 0)), filled(like, item(table, 2)), filled(like, item(table, 4))
        some = filled(like, item(table, 6)), filled(like, item(table, 8)), filled(like, item(table, 2 * min(5, degree)))
        many = filled(like, item(table, 2 * min(6, degree))), filled(like, item(table, 2 * min(7, degree)))
        return (*few, *some, *many, filled(like, item(table, 2 * degree)))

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
        return has_enough(total((low0, high0), (low1, high1), (low2, high2)), word, thresholds, degree)

    return prepare, flips


@inlined
def total(first: Count, second: Count, third: Count) -> Count:
    """Add three counts of two binary digits, whose sum is at most 8."""
    ones, carry = full_adder(first[0], second[0], third[0])
    twos, fours = full_adder(first[1], second[1], carry)
    carry = twos & third[1]
    return ones, twos ^ third[1], fours | carry, fours & carry


@inlined
def pivots(word: Vector, thresholds: tuple[Vector, ...]) -> tuple[Vector, Vector, Vector]:
    """Return the three of the first seven `thresholds` with which a bisection compares `word`."""
    t0, t1, t2, t3, t4, t5, t6, _, _ = thresholds
    under_four = word < t3
    middle = where(under_four, t1, t5)
    return t3, middle, where(word < middle, where(under_four, t0, t4), where(under_four, t2, t6))


@inlined
def has_enough(broken: Count, word: Vector, thresholds: tuple[Vector, ...], degree: int) -> Vector:
    """Return the bits of the samples that have enough `broken` bonds to flip with the random `word`.

    A word that allows a flip with some number of broken bonds allows it with more. Bisection finds the binary digits of
    the least number, and the counts are compared with it from the lowest digit up.
    """
    ones, twos, fours, eights = broken
    first, middle, last = pivots(word, thresholds)
    every = filled(ones, -1)
    taken = where(word < last, every, ones)
    taken = majority(taken, twos, where(word < middle, every, 0))
    taken = majority(taken, fours, where(word < first, every, 0))
    if degree == 8:
        taken = where(word < thresholds[7], taken, 0) | where(word < thresholds[8], eights, 0)
    return taken


@inlined
def _allows(word: Vector, threshold: Vector) -> Vector:
    return where(word < threshold, -1, 0)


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


def _sweeper(prepare: Callable[[Layer], object], flips: Callable[..., Vector], degree: int) -> Callable[..., None]:
    """Build the compiled routine of multispin sweeps, from two functions that decide which spins flip.

    `prepare(layer)` runs once for every few runs of a layer (one replica of many samples). `flips` is given its
    result, and returns the bits of the samples that flip at one site. The `degree` is 0 if it is not unrolled.
    """

    @inlined
    def flipped(layer: Layer, prepared: object, position: int, word: Vector) -> Vector:
        down = load(layer.spins, position * LANES, LANES)
        return down ^ (flips(layer, prepared, position, down, view(word, np.int32)) & layer.running)

    @inlined
    def update(pair: Pair, prepared: tuple[object, object], position: int, word: Vector, other_word: Vector) -> None:
        spins = flipped(pair.one, prepared[0], position, word)
        if pair.has_other:  # No store comes between the two layers, so that they share the loads of the couplings.
            store(pair.other.spins, position * LANES, flipped(pair.other, prepared[1], position, other_word))
        store(pair.one.spins, position * LANES, spins)

    @inlined
    def sweep_pair(pair: Pair, run_starts: Ints, visits: Ints, sweeps: int, seeds: Ints, prefetches: bool) -> None:
        """Make the `visits`, which are rows of (sweep, run), as far as they belong to the first `sweeps` sweeps."""
        prepared = prepare(pair.one), prepare(pair.other)
        for visit in range(len(visits)):
            if item(visits, 2 * visit) >= sweeps:
                continue
            one, other = _seed(seeds, 8 * visit * LANES), _seed(seeds, (8 * visit + 1) * LANES)
            run = item(visits, 2 * visit + 1)
            position, stop = item(run_starts, run), item(run_starts, run + 1)
            ahead = item(run_starts, item(visits, 2 * min(visit + 1, len(visits) - 1) + 1)) - position
            while position < stop:
                if prefetches:  # The signs of two sites of the next visit take `degree` cache lines.
                    for line in range(degree):
                        prefetch(pair.one.negative, (position + ahead) * degree * LANES + line * BOTH)
                one, other = continued(one), continued(other)
                update(pair, prepared, position, one[3], other[3])
                if position + 1 == stop:
                    break
                update(pair, prepared, position + 1, exchanged_halves(one[3]), exchanged_halves(other[3]))
                position += 2

    @inlined
    def sweep(context: GroupContext, tables: MultispinTables, loaded: tuple[int, Ints], steps: Steps) -> None:
        tile, seeds = loaded
        run_starts = context.order.run_starts
        layers = context.state.spins.shape[1]
        is_heat_bath = tables.acceptance == GIBBS
        for index in range(0, layers, 2):  # Two layers take all their sweeps while they are in the cache.
            last = min(index + 1, layers - 1)
            for step in range(steps.first, steps.last, WAVEFRONT_SWEEPS):
                for start in range(0, len(context.wavefront), VISITS_AT_ONCE):
                    visits, sweeps = context.wavefront[start : start + VISITS_AT_ONCE], steps.last - step
                    draw_seeds(context, tile, index, step, visits, sweeps, seeds)
                    # The usual case of an average gets constants, and so a loop with no branches.
                    if last > index and not is_heat_bath:
                        pair = _pair(context, tables, tile, index, index + 1, steps.stage, np.bool_(False))
                        sweep_pair(pair, run_starts, visits, sweeps, seeds, np.bool_(False))
                    else:
                        pair = _pair(context, tables, tile, index, last, steps.stage, is_heat_bath)
                        sweep_pair(pair, run_starts, visits, sweeps, seeds, len(pair.one.spins) > _CACHED_SITES)

    return walker(load_tile, sweep)


@inlined
def draw_seeds(context: GroupContext, tile: int, index: int, step: int, visits: Ints, sweeps: int, seeds: Ints) -> None:
    """Store `seed_of` the `visits` to the `sweeps` sweeps from `step` on, as [visit, word, layer, lane].

    The layer `index` and the next are drawn in one wide vector.
    """
    for layer in range(2):
        store(seeds, layer * LANES, load(context.samples.groups, tile * LANES, LANES))
        store(seeds, BOTH + layer * LANES, load(context.samples.replicas, tile * LANES, LANES) + (index + layer))
    groups, replicas = load(seeds, 0, BOTH), load(seeds, BOTH, BOTH)
    for visit in range(len(visits)):
        sweep, run = item(visits, 2 * visit), item(visits, 2 * visit + 1)
        if sweep < sweeps:
            block = draw(context.plan.key0, context.plan.key1, GROUP_SWEEP, groups, replicas, step + sweep, run)
            store_block(seeds, 4 * visit * BOTH, BOTH, block)


@inlined
def _seed(seeds: Ints, at: int) -> Block:
    a, b = view(load(seeds, at, LANES), np.uint32), view(load(seeds, at + BOTH, LANES), np.uint32)
    c, d = view(load(seeds, at + 2 * BOTH, LANES), np.uint32), view(load(seeds, at + 3 * BOTH, LANES), np.uint32)
    return a, b, c, d


_sweep_4 = _sweeper(*_unrolled(4), 4)


@routine
def sweep_4(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a graph with 4 neighbours a site."""
    _sweep_4(todo, context, tables, memory)


_sweep_6 = _sweeper(*_unrolled(6), 6)


@routine
def sweep_6(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a graph with 6 neighbours a site."""
    _sweep_6(todo, context, tables, memory)


_sweep_8 = _sweeper(*_unrolled(8), 8)


@routine
def sweep_8(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a graph with 8 neighbours a site."""
    _sweep_8(todo, context, tables, memory)


_sweep_any = _sweeper(_no_preparation, _any_flips, 0)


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
            count_broken(broken, spins, context.end_offsets, context.counted_links[tile], tables.negative[tile])
            count_set_bits(down, spins, len(spins) if tables.field else 0)
            for at in range(0, state.energies.shape[2] * LANES, LANES):
                energy = load(tables.least_energies[tile], at, LANES)
                energy += convert(load(broken, at, LANES), np.int64) * (2 * tables.coupling)
                energy += convert(load(down, at, LANES), np.int64) * (2 * tables.field)
                store(state.energies[tile, index], at, energy)
        context.has_energies[tile] = 1
