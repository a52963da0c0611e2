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
from gpuanneal.native.simd import convert, item, load, store

# The scratch memory starts with `COUNTS` numbers for each of these. The powers are float64, and so take two.
_DOWN_A, _DOWN_B, _DIFFERING, _LINKS, _CLASS, _COSINE, _SINE, _POWERS, _, _END = range(0, 10 * COUNTS, COUNTS)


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
                count_links(memory[_LINKS:], differs, context.order.ends, linked, linked[:0])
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
            for at in range(0, COUNTS, LANES):
                count = load(memory, _CLASS + at, LANES)
                store(memory, _COSINE + at, load(memory, _COSINE + at, LANES) + count * cosine)
                store(memory, _SINE + at, load(memory, _SINE + at, LANES) + count * sine)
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
    pair_rows = np.uint32(2 * cycle.set_size)
    for at in range(energies_a.size):
        if not item(running, at % LANES) >> at // LANES & 1:
            continue
        pair_number = np.int64(np.uint32(item(context.samples.first_rows[tile], at) + pair) // pair_rows)
        row = pair_number * len(tables.settings.measured) + index
        differing = item(memory, _DIFFERING + at)
        moments = size - 2 * item(memory, _DOWN_A + at), size - 2 * item(memory, _DOWN_B + at)
        energies = item(energies_a, at), item(energies_b, at)
        add_measurement(
            tables.sums[row], energies, moments, size - 2 * differing, item(memory, _LINKS + at), powers[at]
        )
        tables.histogram[row, np.uint32(differing * tables.settings.bins) // np.uint32(size + 1)] += 1
