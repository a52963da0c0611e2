"""The measurement of the energies, magnetisations and overlaps of two replicas."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.backends import fixed
from gpuanneal.backends.batch import Batch, Totals
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.state import PACK, Context, State, StepRange
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.kernel import uploaded
from gpuanneal.backends.gpu.replica_blocks import OperationLaunch
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.reference.replicas import Replicas
from gpuanneal.backends.steps import Measurement, Operation
from gpuanneal.kinds.spins.steps.flips import SpinReplica
from gpuanneal.native.compiler import Routine, compiled, inlined, routine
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


def reference_measurement(ensemble: Replicas, first: int, operation: Operation, steps: int) -> None:
    """Add the energies, magnetisations and overlap of two replicas to the running sums, at each chosen temperature.

    The replicas come from two consecutive sets, such as tempering ladders, which start at the index `first`.
    """
    places = operation.settings.measured
    for row, place in enumerate(places, first // (2 * ensemble.batch.cycle.set_size) * len(places)):
        a, b = ensemble.partners(first, place)
        _add(ensemble.totals, row, operation.settings, ensemble.replicas[a], ensemble.replicas[b])


def _add(totals: Totals, row: int, settings: Measurement, a: SpinReplica, b: SpinReplica) -> None:
    """Add the energies, magnetisations and overlaps of the replicas `a` and `b` to one `row` of the running sums.

    The sums are in the order of `fixed.SUMS`. The overlap is also counted in the histogram of P(q).
    """
    size, differs = a.model.size, a.spins != b.spins
    energies, moments = (a.energy(), b.energy()), (int(a.spins.sum()), int(b.spins.sum()))
    gap, overlap = float(energies[0] - energies[1]), float(size - 2 * differs.sum())
    links = np.count_nonzero(np.diff(differs[a.model.graph.edges]))
    waves = 0.0
    for wave in settings.waves:
        waves += float(wave[differs].sum()) * float(wave[differs].sum())
    squared = overlap * overlap
    linear = float(sum(energies)), gap, gap * gap, sum(moments), sum(map(abs, moments))
    m2 = [float(moment) * float(moment) for moment in moments]
    powers = m2[0] + m2[1], m2[0] * m2[0] + m2[1] * m2[1]
    totals.sums[row] += (*linear, squared, squared * squared, links, waves, *powers)
    totals.histogram[row, int(differs.sum()) * settings.bins // (size + 1)] += 1


# On the CPU, each SIMD lane measures one pair. The pairs in one vector must have the same graph.


class MeasureTables(NamedTuple):
    """The arrays for measuring pairs of replicas: the edges for the link overlap, and the sums and P(q) to add to."""

    settings: Measurement
    spans: NDArray[np.int64]  # [slot] -> where its graph's edges begin and end
    edges: NDArray[np.int32]
    sums: NDArray[np.float64]
    histogram: NDArray[np.uint32]


def cpu_measurement(
    batch: Batch, layout: Layout, operation: Operation, totals: Totals
) -> tuple[Routine, MeasureTables]:
    graphs = list(dict.fromkeys(model.graph for model in batch.models))
    ends = dict(zip(graphs, np.cumsum([graph.links for graph in graphs]).tolist(), strict=True))
    spans = np.array([(ends[model.graph] - model.graph.links, ends[model.graph]) for model in batch.models])
    return measure_pairs, MeasureTables(
        operation.settings, spans, np.concatenate([graph.edges for graph in graphs]), *totals
    )


@routine
def measure_pairs(todo: StepRange, context: Context, tables: MeasureTables, memory: Ints) -> None:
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
            _add_lanes(context, tables, slot, waiting, memory)
            waiting = 0
        slot = other
        total_row = first // (2 * set_size) * len(measured)
        for index in range(len(measured)):
            set_item(memory, _A + waiting, item(context.ladders.row_at, first + measured[index]))
            set_item(memory, _B + waiting, item(context.ladders.row_at, first + set_size + measured[index]))
            set_item(memory, _TOTAL_ROWS + waiting, total_row + index)
            waiting += 1
            if waiting == PACK:
                _add_lanes(context, tables, slot, waiting, memory)
                waiting = 0
    if waiting:
        _add_lanes(context, tables, slot, waiting, memory)


@compiled
def _add_lanes(context: Context, tables: MeasureTables, slot: int, count: int, memory: Ints) -> None:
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


# On a GPU. See `kernels/measure.cu`.


def measurement_arguments(device: Device, settings: Measurement) -> dict[str, Any]:
    """Upload and return the arguments of a kernel that measures pairs of replicas."""
    counts = {"places": len(settings.measured), "wave_count": len(settings.waves), "bins": settings.bins}
    return counts | uploaded(device, {"measured": settings.measured, "waves": settings.waves})


def gpu_measurement(device: Device, batch: Batch, operation: Operation) -> OperationLaunch:
    arguments = measurement_arguments(device, operation.settings)
    return OperationLaunch(Variant("measure"), arguments["places"], batch.width // 8, arguments)
