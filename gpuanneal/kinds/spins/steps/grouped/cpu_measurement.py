"""The measurement of pairs of replicas for the grouped steps, with the same result as `steps.measurement`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.backends.steps import Measurement
from gpuanneal.kinds.spins.steps.grouped.cpu_context import COUNTS, LANES, GroupContext
from gpuanneal.kinds.spins.steps.grouped.cpu_counting import clear, count_links, count_members, count_set_bits
from gpuanneal.kinds.spins.steps.grouped.tables import WaveTables
from gpuanneal.kinds.spins.steps.measurement import add_measurement
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import Vector, convert, item, load, maximum, prefetch, set_item, store

# The scratch memory starts with `COUNTS` numbers for each of these. The powers are float64, and so take two.
_DOWN_A, _DOWN_B, _DIFFERING, _LINKS, _CLASS, _COSINE, _SINE, _POWERS, _, _END = range(0, 10 * COUNTS, COUNTS)
_WIDE = 2 * LANES


class MeasureTables(NamedTuple):
    """The arrays for measuring pairs of multispin-coded replicas.

    They are the plane waves of the overlap's Fourier transform, and the running sums and histogram of P(q) to add to.
    """

    settings: Measurement
    waves: WaveTables
    sums: NDArray[np.float64]
    histogram: NDArray[np.uint32]


@routine
def measure(todo: StepRange, context: GroupContext, tables: MeasureTables, memory: Ints) -> None:
    state = context.state
    cycle = context.cycle
    size = len(context.order.sites)
    differs = memory[_END:]
    for tile in range(todo.begin, todo.end):
        linked = context.counted_links[tile]
        for pair in range(0, state.spins.shape[1], 2 * cycle.set_size):
            for index in range(len(tables.settings.measured)):
                first = pair + item(tables.settings.measured, index)
                a = state.spins[tile, first]
                b = state.spins[tile, first + cycle.set_size]
                for at in range(0, size * LANES, LANES):
                    store(differs, at, load(a, at, LANES) ^ load(b, at, LANES))
                count_set_bits(memory[_DOWN_A:], a, size)
                count_set_bits(memory[_DOWN_B:], b, size)
                count_set_bits(memory[_DIFFERING:], differs, size)
                count_links(memory[_LINKS:], differs, context.end_offsets, linked)
                _wave_powers(tables.waves, differs, memory)
                _add_to_totals(context, tables, tile, pair, index, memory)


@inlined
def _wave_powers(waves: WaveTables, differs: Ints, memory: Ints) -> None:
    """Store in `memory` each sample's sum of squared Fourier amplitudes of the sites where two replicas differ.

    Sites with the same phase of a wave, such as a lattice plane, are counted together and then multiplied by it.
    """
    powers = memory[_POWERS:_END].view(np.float64)
    for at in range(COUNTS):
        powers[at] = 0
    for wave in range(len(waves.wave_starts) - 1):
        clear(memory[_COSINE:])
        clear(memory[_SINE:])
        for kind in range(item(waves.wave_starts, wave), item(waves.wave_starts, wave + 1)):
            start, stop = item(waves.class_starts, kind), item(waves.class_starts, kind + 1)
            count_members(memory[_CLASS:], differs, waves.members, start, stop)
            cosine = item(waves.values, 2 * kind)
            sine = item(waves.values, 2 * kind + 1)
            for at in range(0, COUNTS, _WIDE):
                count = load(memory, _CLASS + at, _WIDE)
                store(memory, _COSINE + at, load(memory, _COSINE + at, _WIDE) + count * cosine)
                store(memory, _SINE + at, load(memory, _SINE + at, _WIDE) + count * sine)
        for at in range(0, COUNTS, LANES):
            real = convert(load(memory, _COSINE + at, LANES), np.float64)
            imaginary = convert(load(memory, _SINE + at, LANES), np.float64)
            store(powers, at, load(powers, at, LANES) + real * real + imaginary * imaginary)


@inlined
def _add_to_totals(
    context: GroupContext, tables: MeasureTables, tile: int, pair: int, index: int, memory: Ints
) -> None:
    cycle = context.cycle
    size = len(context.order.sites)
    first = pair + item(tables.settings.measured, index)
    energies_a = context.state.energies[tile, first]
    energies_b = context.state.energies[tile, first + cycle.set_size]
    running = context.state.running[tile, first]
    powers = memory[_POWERS:_END].view(np.float64)
    places = len(tables.settings.measured)
    # A first pass asks for the cells of the histogram, which is too large to stay in the cache.
    rows, cells = memory[_CLASS:], memory[_COSINE:]
    for at in range(0, energies_a.size, LANES):
        pairs = _quotients(maximum(load(context.samples.first_rows[tile], at, LANES), 0) + pair, 1, 2 * cycle.set_size)
        store(rows, at, pairs * places + index)
        store(cells, at, _quotients(load(memory, _DIFFERING + at, LANES), tables.settings.bins, size + 1))
    for at in range(energies_a.size):
        prefetch(tables.histogram, item(rows, at) * tables.histogram.shape[1] + item(cells, at))
    for at in range(energies_a.size):
        if not item(running, at % LANES) >> at // LANES & 1:
            continue
        row = item(rows, at)
        moments = size - 2 * item(memory, _DOWN_A + at), size - 2 * item(memory, _DOWN_B + at)
        energies = item(energies_a, at), item(energies_b, at)
        overlap = size - 2 * item(memory, _DIFFERING + at)
        add_measurement(tables.sums[row], energies, moments, overlap, item(memory, _LINKS + at), item(powers, at))
        cell = row * tables.histogram.shape[1] + item(cells, at)
        set_item(tables.histogram, cell, item(tables.histogram, cell) + 1)


@inlined
def _quotients(numbers: Vector, factor: int, divisor: int) -> Vector:
    """Return `numbers` * `factor` // `divisor`. Floats are exact for this, and unlike integers they divide in SIMD."""
    return convert(convert(numbers, np.float64) * factor / divisor, np.int32)
