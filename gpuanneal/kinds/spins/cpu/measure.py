"""The measurement of pairs of replicas, with the same result as `reference.measure`.

Each SIMD lane measures one pair. The pairs in one vector must have the same graph.
"""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats, Ints
from gpuanneal.backends import fixed
from gpuanneal.backends.cpu.state import PACK, Context, State, StepRange
from gpuanneal.kinds.spins.cpu.tables import MeasureTables
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.gather import gather
from gpuanneal.native.simd import (
    Vector,
    bit_lanes,
    count_up,
    filled,
    item,
    lane,
    lane_bits,
    load,
    minimum,
    set_item,
    trailing_zeros,
    where,
)

# Offsets in the scratch memory. Each part is one vector, but the last has a word for each site, with a bit a lane.
_A = 0
_B = PACK
_TOTAL_ROWS = 2 * PACK
_POWERS = 3 * PACK
_DIFFERS = 5 * PACK


@routine
def measure(todo: StepRange, context: Context, tables: MeasureTables, memory: Ints) -> None:
    set_size = context.cycle.set_size
    measured = tables.settings.measured
    waiting = 0
    slot = 0
    for place in range(todo.begin, todo.end, 2 * set_size):
        first = item(context.rows, place)
        other = item(context.plan.slots, first)
        if waiting and (tables.spans[other, 0], tables.spans[other, 1]) != (
            tables.spans[slot, 0],
            tables.spans[slot, 1],
        ):
            _add(context, tables, slot, waiting, memory)
            waiting = 0
        slot = other
        total_row = first // (2 * set_size) * len(measured)
        for index in range(len(measured)):
            set_item(memory, _A + waiting, item(context.ladders.row_at, first + measured[index]))
            set_item(memory, _B + waiting, item(context.ladders.row_at, first + set_size + measured[index]))
            set_item(memory, _TOTAL_ROWS + waiting, total_row + index)
            waiting += 1
            if waiting == PACK:
                _add(context, tables, slot, waiting, memory)
                waiting = 0
    if waiting:
        _add(context, tables, slot, waiting, memory)


@compiled
def _add(context: Context, tables: MeasureTables, slot: int, count: int, memory: Ints) -> None:
    """Measure `count` pairs of replicas at once, and add their energies, magnetisations and overlaps to the sums.

    `memory` lists the pairs, one for each SIMD lane. All samples of a measured batch have the same size.
    """
    size = context.state.cells.shape[1]
    differs = memory[_DIFFERS:]
    lanes = minimum(count_up(PACK), count - 1)
    for site in range(size):
        set_item(differs, site, 0)
    a = gather(memory, lanes + _A)
    b = gather(memory, lanes + _B)
    down_a = _mark_down(context.state, a, differs)
    down_b = _mark_down(context.state, b, differs)
    differing = links = filled(a, 0)
    for site in range(size):
        differing = where(bit_lanes(item(differs, site), PACK), differing + 1, differing)
    for edge in range(tables.spans[slot, 0], tables.spans[slot, 1]):
        broken = item(differs, item(tables.edges, 2 * edge)) ^ item(differs, item(tables.edges, 2 * edge + 1))
        links = where(bit_lanes(broken, PACK), links + 1, links)
    powers = memory[_POWERS:_DIFFERS].view(np.float64)
    _wave_powers(tables.settings.waves, differs, powers)
    for index in range(count):
        total_row = item(memory, _TOTAL_ROWS + index)
        energies = context.state.energies
        both = item(energies, lane(a, index)), item(energies, lane(b, index))
        moments = size - 2 * lane(down_a, index), size - 2 * lane(down_b, index)
        overlap = size - 2 * lane(differing, index)
        add_measurement(tables.sums[total_row], both, moments, overlap, lane(links, index), powers[index])
        tables.histogram[total_row, lane(differing, index) * tables.settings.bins // (size + 1)] += 1


@inlined
def add_measurement(
    sums: Floats, energies: tuple[int, int], moments: tuple[int, int], overlap: int, links: int, power: float
) -> None:
    """Add the observables of one pair of replicas to a row of `sums`.

    `moments` are their total magnetisations and `overlap` is Σ s_a s_b. `links` counts the links with just one end at
    which the replicas differ, and `power` is the sum of the squared Fourier amplitudes of the differing sites.
    """
    gap = float(energies[0] - energies[1])
    squared = float(overlap) * float(overlap)
    sums[fixed.SUM_ENERGY] += energies[0] + energies[1]
    sums[fixed.SUM_GAP] += gap
    sums[fixed.SUM_GAP2] += gap * gap
    sums[fixed.SUM_MOMENT] += moments[0] + moments[1]
    sums[fixed.SUM_ABS_MOMENT] += abs(moments[0]) + abs(moments[1])
    sums[fixed.SUM_Q2] += squared
    sums[fixed.SUM_Q4] += squared * squared
    sums[fixed.SUM_LINKS] += links
    sums[fixed.SUM_WAVES] += power
    of_a = float(moments[0]) * float(moments[0])
    of_b = float(moments[1]) * float(moments[1])
    sums[fixed.SUM_MOMENT2] += of_a + of_b
    sums[fixed.SUM_MOMENT4] += of_a * of_a + of_b * of_b


@inlined
def _mark_down(state: State, rows: Vector, differs: Ints) -> Vector:
    """XOR the spins of the replicas `rows` into `differs`, a bit for each replica, and count each one's down spins.

    Two calls so mark the sites at which two replicas differ. Replicas packed into the same words take one pass.
    """
    origins = gather(state.origins, rows)
    bits = gather(state.bits, rows)
    waiting = (1 << PACK) - 1
    count = filled(rows, 0)
    while waiting:
        origin = lane(origins, trailing_zeros(waiting))
        probes = where(origins == origin, bits, 0)
        waiting &= ~lane_bits(origins == origin)
        for site in range(state.cells.shape[1]):
            down = probes & item(state.cells, origin + site) != 0
            count = where(down, count + 1, count)
            set_item(differs, site, item(differs, site) ^ lane_bits(down))
    return count


@inlined
def _wave_powers(waves: Ints, differs: Ints, powers: Floats) -> None:
    """Store in `powers` the sum of squared Fourier amplitudes of the sites at which each pair of replicas differs.

    `differs` has a bit for each pair at each site. `waves` alternates cosines and sines.
    """
    size = waves.shape[1]
    for index in range(PACK):
        powers[index] = 0
    for wave in range(0, len(waves), 2):
        cosine = sine = filled(load(differs, 0, PACK), 0)
        for site in range(size):
            here = bit_lanes(item(differs, site), PACK)
            cosine = where(here, cosine + item(waves, wave * size + site), cosine)
            sine = where(here, sine + item(waves, (wave + 1) * size + site), sine)
        for index in range(PACK):
            powers[index] += float(lane(cosine, index)) * float(lane(cosine, index))
            powers[index] += float(lane(sine, index)) * float(lane(sine, index))
