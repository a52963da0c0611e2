"""The multispin-coded sweep of a few samples on a regular graph, with the same result as `cpu_multispin`.

If no group has more than eight samples, a byte holds a word's spins. A site's cell is the bytes of two layers, and a
vector is the cells of two consecutive sites, as [site, layer, lane]. Those sites have one colour, and share a random
word, of which each compares its own leading half with the thresholds. The whole word is needed only in a tie.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.kinds.spins.shared_graph import WAVEFRONT_SWEEPS
from gpuanneal.kinds.spins.steps.grouped.columns import Columns
from gpuanneal.kinds.spins.steps.grouped.cpu_context import CHUNK, LANES, GroupContext, exchanged_halves, load_tile
from gpuanneal.kinds.spins.steps.grouped.cpu_counting import full_adder
from gpuanneal.kinds.spins.steps.grouped.cpu_multispin import (
    BOTH,
    VISITS_AT_ONCE,
    Count,
    draw_seeds,
    has_enough,
    pivots,
    total,
)
from gpuanneal.kinds.spins.steps.grouped.tables import MultispinTables
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.philox import continued
from gpuanneal.native.simd import Vector, convert, count_up, filled, item, lane_any, load, shuffler, store, view, where
from gpuanneal.native.ternary import parity

BITS = 8
_WIDE = 2 * BOTH  # The lanes of two layers at two sites.
# The scratch memory has the seeds, the thresholds as [broken bonds, layer, lane], their leading halves, and the cells.
_THRESHOLDS = CHUNK * LANES
_LEADING = _THRESHOLDS + 9 * BOTH
_CELLS = _LEADING + 9 * BOTH

_joined_eights, _joined_sixteens = shuffler(range(BOTH)), shuffler(range(_WIDE))
_first_layer, _second_layer = shuffler(range(LANES)), shuffler(range(LANES, BOTH))
_by_site = shuffler([*range(1, _WIDE, 2), *range(0, _WIDE, 2)])
_even_twice, _odd_twice = shuffler([0, 0, 2, 2]), shuffler([1, 1, 3, 3])


def narrowed(tables: MultispinTables, columns: Columns) -> MultispinTables:
    """Return `tables` with the layout of this sweep.

    The signs become [tile, neighbour // 2, position, neighbour % 2, lane], as bytes and with one spare position.
    """
    size, degree = columns.graph.size, columns.graph.degree
    signs = np.zeros((columns.tiles, degree // 2, size + 1, BOTH), np.int8)
    signs[:, :, :size] = tables.entry_negative.reshape(columns.tiles, size, degree // 2, BOTH).swapaxes(1, 2)
    gaps = np.diff(columns.graph.order.neighbours.reshape(size, degree), axis=0)
    is_parallel = np.append((gaps == 1).all(axis=1), True)  # The last site must not read the next one's neighbours.
    return tables._replace(
        entry_negative=signs.reshape(*signs.shape[:2], -1).view(np.int32), is_parallel=is_parallel.view(np.int8)
    )


def scratch_size(columns: Columns) -> int:
    return _CELLS + (columns.graph.size + 1) * BOTH // 4


class Pair(NamedTuple):
    """The cells of two layers, with what their sweep reads."""

    cells: NDArray[np.int16]
    running: Vector
    offsets: Ints
    is_parallel: NDArray[np.int8]
    negative: Ints
    memory: Ints


@inlined
def _cell(one: Ints, other: Ints, at: int) -> Vector:
    return convert(_joined_eights(load(one, at, LANES), load(other, at, LANES)), np.int8)


@inlined
def _leading_halves(word: Vector) -> Vector:
    """Return the leading 16 bits of the random words of two sites, which are `word` and its `exchanged_halves`."""
    halves = view(word, np.int16)
    return _by_site(halves, halves)


@inlined
def _threshold(memory: Ints, broken: int) -> Vector:
    both = load(memory, _THRESHOLDS + broken * BOTH, BOTH)
    return _joined_sixteens(both, both)


@inlined
def _leading_threshold(memory: Ints, broken: int) -> Vector:
    return view(load(memory, _LEADING + broken * BOTH, BOTH), np.int16)


def _all_nine(threshold: Callable[[Ints, int], Vector]) -> Callable[[Ints], tuple[Vector, ...]]:
    @inlined
    def thresholds(memory: Ints) -> tuple[Vector, ...]:
        zero: Any = np.int64(0)  # Numba would compile `threshold` again for each literal.
        few = threshold(memory, zero), threshold(memory, zero + 1), threshold(memory, zero + 2)
        some = threshold(memory, zero + 3), threshold(memory, zero + 4), threshold(memory, zero + 5)
        return (*few, *some, threshold(memory, zero + 6), threshold(memory, zero + 7), threshold(memory, zero + 8))

    return thresholds


_thresholds, _leading_thresholds = _all_nine(_threshold), _all_nine(_leading_threshold)


@inlined
def _neighbours(pair: Pair, entry: int, degree: int, is_parallel: bool) -> Vector:
    """Load the cells of the neighbour `entry` of one site, and of the same neighbour of the next site."""
    at = item(pair.offsets, entry)
    if is_parallel:
        return view(load(pair.cells, at, BOTH), np.int8)
    second = load(pair.cells, item(pair.offsets, entry + degree), LANES)
    return view(_joined_eights(load(pair.cells, at, LANES), second), np.int8)


def _sweeper(degree: int) -> Callable[..., None]:
    """Build the compiled routine of sweeps of a graph of one even `degree`, with no zero coupling and no field."""

    @inlined
    def two_bonds(pair: Pair, position: int, couple: int, down: Vector, is_parallel: bool) -> tuple[Vector, Vector]:
        """Find the samples with a broken bond to the neighbours 2 `couple` and 2 `couple` + 1 of two sites."""
        entry = position * degree + 2 * couple
        signs = view(load(pair.negative, couple * pair.negative.shape[1] + 4 * position, LANES), np.int64)
        one = parity(view(_even_twice(signs, signs), np.int8), down, _neighbours(pair, entry, degree, is_parallel))
        other = _neighbours(pair, entry + 1, degree, is_parallel)
        return one, parity(view(_odd_twice(signs, signs), np.int8), down, other)

    @inlined
    def broken_bonds(pair: Pair, position: int, down: Vector, is_parallel: bool) -> Count:
        none, first = filled(down, 0), np.int64(0)
        a, b = two_bonds(pair, position, first, down, is_parallel)
        c, d = two_bonds(pair, position, first + 1, down, is_parallel)
        e, f = two_bonds(pair, position, first + 2, down, is_parallel) if degree > 4 else (none, none)
        g, h = two_bonds(pair, position, first + 3, down, is_parallel) if degree > 6 else (none, none)
        second = full_adder(d, e, f) if degree > 4 else (d, none)
        return total(full_adder(a, b, c), second, (g ^ h, g & h))

    @inlined
    def update(pair: Pair, leading: tuple[Vector, ...], position: int, word: Vector, half: Vector) -> None:
        """Offer flips to the two sites from `position` on. `half` has the leading halves of their random words."""
        down = view(load(pair.cells, position * LANES, BOTH), np.int8)
        if item(pair.is_parallel, position):  # Constants give each branch straight code.
            broken = broken_bonds(pair, position, down, np.bool_(True))
        else:
            broken = broken_bonds(pair, position, down, np.bool_(False))
        taken = has_enough(broken, half, leading, degree)
        first, middle, last = pivots(half, leading)
        is_tied = (half == middle) | (half == last)
        # With six neighbours, the first pivot is for a flip that costs nothing. It is then either 0, whose lower half
        # cannot matter, or equal to the next pivot.
        if degree != 6:
            is_tied |= half == first
        if degree == 8:
            is_tied |= (half == leading[7]) | (half == leading[8])
        if lane_any(is_tied):
            whole = view(_joined_sixteens(word, exchanged_halves(word)), np.int32)
            taken = has_enough(broken, whole, _thresholds(pair.memory), degree)
        store(pair.cells, position * LANES, view(down ^ (taken & pair.running), np.int16))

    @inlined
    def sweep_pair(pair: Pair, run_starts: Ints, visits: Ints, sweeps: int) -> None:
        """Make the `visits`, which are rows of (sweep, run), as far as they belong to the first `sweeps` sweeps."""
        leading = _leading_thresholds(pair.memory)
        for visit in range(len(visits)):
            if item(visits, 2 * visit) >= sweeps:
                continue
            state = continued(_seed(pair.memory, 4 * visit * BOTH))
            run = item(visits, 2 * visit + 1)
            position, stop = item(run_starts, run), item(run_starts, run + 1)
            beyond = load(pair.cells, stop * LANES, LANES)  # A run of odd length overwrites this cell.
            half = _leading_halves(state[3])
            while position < stop:
                following = continued(state)  # The processor prepares the next word while it waits for this one.
                next_half = _leading_halves(following[3])
                update(pair, leading, position, state[3], half)
                state, half = following, next_half
                position += 2
            store(pair.cells, stop * LANES, beyond)

    @inlined
    def sweep(context: GroupContext, tables: MultispinTables, loaded: tuple[int, Ints], steps: Steps) -> None:
        tile, memory = loaded
        spins, running = context.state.spins[tile], context.state.running[tile]
        cells = memory[_CELLS:].view(np.int16)
        for index in range(0, len(spins), 2):
            last = min(index + 1, len(spins) - 1)  # The last of an odd number of layers is paired with a copy.
            one, other = spins[index], spins[last]
            _store_thresholds(context, tables, steps.stage, index, last, memory)
            for at in range(0, one.size, LANES):
                store(cells, at, view(_cell(one, other, at), np.int16))
            moving = _cell(running[index], running[last], 0)
            moving = _joined_sixteens(moving, moving)
            pair = Pair(cells, moving, context.offsets, tables.is_parallel, tables.entry_negative[tile], memory)
            for step in range(steps.first, steps.last, WAVEFRONT_SWEEPS):
                for start in range(0, len(context.wavefront), VISITS_AT_ONCE):
                    visits, sweeps = context.wavefront[start : start + VISITS_AT_ONCE], steps.last - step
                    draw_seeds(context, tile, index, step, visits, sweeps, memory)
                    sweep_pair(pair, context.order.run_starts, visits, sweeps)
            for at in range(0, one.size, LANES):
                words = convert(view(load(cells, at, LANES), np.uint8), np.int32)
                store(other, at, _second_layer(words, words))
                store(one, at, _first_layer(words, words))

    return walker(load_tile, sweep)


@inlined
def _store_thresholds(
    context: GroupContext, tables: MultispinTables, stage: int, first: int, last: int, memory: Ints
) -> None:
    rungs = context.cycle.set_size if context.cycle.swap_every else 1
    levels = tables.thresholds.shape[2]
    for broken in range(9):  # Beyond the degree, the thresholds repeat.
        level = min(2 * broken, levels - 1)
        one = item(tables.thresholds, 2 * levels * (stage + first % rungs) + level)
        other = item(tables.thresholds, 2 * levels * (stage + last % rungs) + level)
        both = where(count_up(BOTH) < LANES, one, other)
        store(memory, _THRESHOLDS + broken * BOTH, both)
        store(memory, _LEADING + broken * BOTH, view(convert(_joined_sixteens(both, both) >> 16, np.int16), np.int32))


@inlined
def _seed(seeds: Ints, at: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = view(load(seeds, at, BOTH), np.uint32), view(load(seeds, at + BOTH, BOTH), np.uint32)
    return a, b, view(load(seeds, at + 2 * BOTH, BOTH), np.uint32), view(load(seeds, at + 3 * BOTH, BOTH), np.uint32)


_sweep_4, _sweep_6, _sweep_8 = _sweeper(4), _sweeper(6), _sweeper(8)


@routine
def sweep_4(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a few samples with 4 neighbours a site."""
    _sweep_4(todo, context, tables, memory)


@routine
def sweep_6(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a few samples with 6 neighbours a site."""
    _sweep_6(todo, context, tables, memory)


@routine
def sweep_8(todo: StepRange, context: GroupContext, tables: object, memory: Ints) -> None:
    """Take multispin sweeps of a few samples with 8 neighbours a site."""
    _sweep_8(todo, context, tables, memory)


SWEEPS = {4: sweep_4, 6: sweep_6, 8: sweep_8}
