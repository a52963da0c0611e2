"""Short Metropolis anneals of a merged problem, a state in each vector lane.

They take microseconds, far less than a GPU launch, so they run on the host. They need not sample the Boltzmann
distribution, so their random numbers are just consecutive entries of one small table.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.search.weighted_graph import Graph
from gpuanneal.native.compiler import compiled, inlined, routine
from gpuanneal.native.rng import word
from gpuanneal.native.simd import (
    Vector,
    bit_lanes,
    convert,
    count_up,
    filled,
    item,
    lane_bits,
    load,
    set_item,
    store,
    where,
)
from gpuanneal.native.sorting import sort

LANES = 16  # States of a merged problem that are annealed together. It is the same on every processor.
NOISE = 1 << 12  # Places in the table of exponential variates.

_WIDEST = 1e25  # Weights are kept within this factor of a typical field, so that float32 holds their sums.
_MOST_DESCENTS = 20


class Rows(NamedTuple):
    """A graph in CSR form, for sweeps. A spin's place is its index in `Graph.spins`."""

    places: Ints  # [spin]
    starts: Ints
    others: Ints  # LANES times the neighbour's place.
    weights: NDArray[np.float32]
    values: NDArray[np.float32]  # [place, lane]: ±1
    sample: NDArray[np.float64]

    @classmethod
    def with_capacity(cls, spins: int, edges: int) -> Rows:
        (places, starts) = np.zeros((2, spins + 2), np.int32)
        values = np.zeros((spins + 1) * LANES, np.float32)
        aligned = values[-values.ctypes.data % 64 // 4 :]
        return cls(
            places, starts, np.zeros(2 * edges, np.int32), np.zeros(2 * edges, np.float32), aligned, np.zeros(15)
        )


class QuenchSettings(NamedTuple):
    """The settings of the short anneal in genetic renormalisation, on a problem whose spins are merged into blocks."""

    noise: NDArray[np.float32]
    heat: NDArray[np.float32]  # [lane]: the first temperature, in units of a typical local field
    sweeps: int
    kept: int  # This many of the best lanes are the parents of the next level.


@routine
def lay_out(graph: Graph, rows: Rows) -> None:
    """Fill the CSR `rows` from `graph`, with weights in units of a typical local field, estimated from a few edges."""
    spins = graph.counts[0]
    edges = graph.counts[1]
    starts = rows.starts
    for place in range(spins + 2):
        set_item(starts, place, 0)
    for place in range(spins):
        set_item(rows.places, item(graph.spins, place), place)
    for half in range(2 * edges):
        place = item(rows.places, item(graph.ends, half)) + 2
        set_item(starts, place, item(starts, place) + 1)
    for place in range(spins):
        set_item(starts, place + 2, item(starts, place + 2) + item(starts, place + 1))
    for index in range(len(rows.sample)):
        rows.sample[index] = abs(graph.weights[(2 * index + 1) * edges // (2 * len(rows.sample))])
    sort(rows.sample, len(rows.sample))
    unit = rows.sample[len(rows.sample) * 2 // 3] * np.sqrt(2 * edges / spins)
    for edge in range(edges):
        weight = min(max(item(graph.weights, edge) / unit, -_WIDEST), _WIDEST)
        weight = weight if abs(weight) > 1 / _WIDEST else 0.0
        a = item(rows.places, item(graph.ends, 2 * edge))
        b = item(rows.places, item(graph.ends, 2 * edge + 1))
        _place(rows, a, b, weight)
        _place(rows, b, a, weight)


@inlined
def _place(rows: Rows, place: int, other: int, weight: float) -> None:
    entry = item(rows.starts, place + 1)
    set_item(rows.starts, place + 1, entry + 1)
    set_item(rows.others, entry, other * LANES)
    set_item(rows.weights, entry, weight)


@compiled
def quench(
    graph: Graph,
    rows: Rows,
    values: NDArray[np.float32],
    settings: QuenchSettings,
    cells: Ints,
    rng: NDArray[np.uint64],
) -> None:
    """Anneal 16 states at once in place: cool each linearly from its `settings.heat` to zero, then descend.

    `cells` has a word for each spin, with a bit for each state.
    """
    spins = graph.counts[0]
    one = filled(load(settings.heat, 0, LANES), 1)
    for place in range(spins):
        store(values, place * LANES, where(bit_lanes(item(cells, item(graph.spins, place)), LANES), 0 - one, one))
    for sweep in range(settings.sweeps + _MOST_DESCENTS):
        heat = load(settings.heat, 0, LANES) * (max(settings.sweeps - sweep, 0) / (settings.sweeps + 1))
        if not _sweep(rows, values, spins, heat, settings.noise, word(rng)) and sweep >= settings.sweeps:
            break
    for place in range(spins):
        set_item(cells, item(graph.spins, place), lane_bits(load(values, place * LANES, LANES) < 0))


@inlined
def _sweep(
    rows: Rows, values: NDArray[np.float32], spins: int, heat: Vector, noise: NDArray[np.float32], draw: int
) -> int:
    """Make one Metropolis sweep of 16 states at the temperatures `heat`. Return a bit mask of those that changed."""
    flipped = 0
    entry = 0
    for place in range(spins):
        field = filled(heat, 0)
        for other in range(entry, item(rows.starts, place + 1)):
            field += load(values, item(rows.others, other), LANES) * item(rows.weights, other)
        entry = item(rows.starts, place + 1)
        spin = load(values, place * LANES, LANES)
        draw = (draw * 1664525 + 1013904223) & 0xFFFFFFFF
        flips = spin * field < heat * load(noise, draw * NOISE >> 32, LANES)
        store(values, place * LANES, where(flips, 0 - spin, spin))
        flipped |= lane_bits(flips)
    return flipped


@compiled
def measure(graph: Graph, cells: Ints, energies: Floats) -> None:
    """Store in `energies` the total |weight| of the unsatisfied edges of each state, which is a bit of `cells`.

    That is half the energy plus a constant. All its terms are positive, so no precision is lost to cancellation.
    """
    total = convert(filled(count_up(LANES), 0), np.float64)
    for edge in range(graph.counts[1]):
        weight = item(graph.weights, edge)
        differing = item(cells, item(graph.ends, 2 * edge)) ^ item(cells, item(graph.ends, 2 * edge + 1))
        total = where(bit_lanes(differing ^ -np.int64(weight < 0), LANES), total + abs(weight), total)
    store(energies, 0, total)
