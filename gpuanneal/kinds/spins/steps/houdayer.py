"""Houdayer's cluster move between two replicas."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch, Totals
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.state import PACK, Context, StepRange
from gpuanneal.backends.gpu.device import Device
from gpuanneal.backends.gpu.replica_blocks import OperationLaunch
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.reference import philox
from gpuanneal.backends.reference.replicas import Replicas
from gpuanneal.backends.steps import Operation
from gpuanneal.kinds.spins import spin_model as spins
from gpuanneal.kinds.spins.steps.flips import SpinReplica
from gpuanneal.native.compiler import Routine, inlined, routine
from gpuanneal.native.philox import below, draw
from gpuanneal.native.simd import count_up, filled, item, lane, set_item
from gpuanneal.streams import CLUSTER


def reference_cluster_moves(ensemble: Replicas, first: int, operation: Operation, steps: int) -> None:
    """Make a Houdayer cluster move at each temperature of the two tempering ladders from the replica `first` on."""
    words = ensemble.replicas[first].stream.draw(CLUSTER, steps // operation.every, ensemble.batch.cycle.set_size)[0]
    for rung, word in enumerate(words):
        a, b = ensemble.partners(first, rung)
        gain = cluster_move(ensemble.replicas[a], ensemble.replicas[b], word)
        ensemble.present_energies[[a, b]] += gain, -gain


def cluster_move(a: SpinReplica, b: SpinReplica, word: int) -> int:
    """Flip, in both replicas, one connected cluster of sites at which they differ. Return the change of a's energy.

    The cluster grows from the first differing site at or after the one that the random `word` picks. The energy of `b`
    changes by the opposite amount and the same sites still differ, so the move is always accepted.
    """
    differing = np.flatnonzero(a.spins != b.spins)
    if not differing.size:
        return 0
    cluster = [differing[np.argmin((differing - philox.below(word, a.model.size)) % a.model.size)]]
    left = set(differing) - {cluster[0]}
    for site in cluster:
        found = left.intersection(a.neighbours(site))
        left -= found
        cluster.extend(found)
    before = a.energy()
    a.spins[cluster] *= -1
    b.spins[cluster] *= -1
    return a.energy() - before


# On the CPU, where the spins are words or packed bits.


class ClusterTables(NamedTuple):
    """The couplings and fields that Houdayer's move reads."""

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]
    fields: NDArray[np.int32]  # [slot, site]
    packed: bool


def cpu_cluster_moves(
    batch: Batch, layout: Layout, operation: Operation, totals: Totals
) -> tuple[Routine, ClusterTables]:
    fields = spins.padded([model.fields for model in batch.models], batch.width)
    return move_clusters, ClusterTables(*spins.stack(batch.models, batch.width), fields, layout.is_packed)


class _Spins(NamedTuple):
    """One replica's spins. A spin is down if cells.flat[origin + site] has `bit` set."""

    cells: Ints
    origin: int
    bit: int


@routine
def move_clusters(todo: StepRange, context: Context, tables: ClusterTables, memory: Ints) -> None:
    """Make one Houdayer cluster move between the two replicas at each temperature of each pair of ladders."""
    plan = context.plan
    state = context.state
    set_size = context.cycle.set_size
    cycle_number = todo.last // context.cycle.swap_every
    for place in range(todo.begin, todo.end, 2 * set_size):
        first = context.rows[place]
        slot = plan.slots[first]
        problem = filled(count_up(PACK), plan.problems[slot])
        for start in range(0, set_size, PACK):
            block = draw(
                plan.key0, plan.key1, CLUSTER, problem, plan.replicas[first], cycle_number, count_up(PACK) + start
            )
            sites = below(block[0], plan.sizes[slot])
            for rung in range(start, min(start + PACK, set_size)):
                a = context.ladders.row_at[first + rung]
                b = context.ladders.row_at[first + set_size + rung]
                one = _Spins(state.cells, item(state.origins, a), item(state.bits, a))
                other = _Spins(state.cells, item(state.origins, b), item(state.bits, b))
                gain = _move(one, other, tables, slot, item(plan.sizes, slot), lane(sites, rung - start), memory)
                state.energies[a] += gain
                state.energies[b] -= gain


@inlined
def _spin(spins: _Spins, site: int) -> int:
    return -1 if item(spins.cells, spins.origin + site) & spins.bit else 1


@inlined
def _flip(spins: _Spins, tables: ClusterTables, starts: Ints, site: int) -> None:
    if tables.packed:
        set_item(spins.cells, spins.origin + site, item(spins.cells, spins.origin + site) ^ spins.bit)
        return
    sign = -_spin(spins, site)
    for entry in range(item(starts, site), item(starts, site + 1)):
        cell = spins.origin + item(tables.sites, entry)
        set_item(spins.cells, cell, item(spins.cells, cell) + sign * item(tables.increments, entry))


@inlined
def _move(a: _Spins, b: _Spins, tables: ClusterTables, slot: int, size: int, start: int, memory: Ints) -> int:
    """Flip one cluster of differing sites in `a` and `b`, and return the change of a's energy.

    The cluster grows from the first differing site at or after `start`. Its breadth-first search does not branch on
    spins, since the processor could not predict such branches.
    """
    starts = tables.row_starts[slot]
    fields = tables.fields[slot]
    cluster = memory
    waiting = memory[size + 1 :]
    shared = memory[2 * size + 1 :]
    for site in range(size):
        one = _spin(a, site)
        other = _spin(b, site)
        set_item(waiting, site, one != other)
        set_item(shared, site, one if one == other else 0)
    site = start
    while not item(waiting, site):
        site = site + 1 if site + 1 < size else 0
        if site == start:
            return 0
    cluster[0] = site
    waiting[site] = 0
    done = 0
    grown = 1
    gain = 0
    while done < grown:
        site = item(cluster, done)
        done = done + 1
        field = item(fields, site)  # Only links that leave the cluster count. They end where a and b agree.
        for entry in range(item(starts, site), item(starts, site + 1)):
            other = item(tables.sites, entry)
            coupling = item(tables.increments, entry) >> 2
            joins = item(waiting, other) & (coupling != 0)
            field += coupling * item(shared, other)
            set_item(cluster, grown, other)
            set_item(waiting, other, item(waiting, other) - joins)
            grown += joins
        gain += 2 * _spin(a, site) * field
        _flip(a, tables, starts, site)
        _flip(b, tables, starts, site)
    return gain


# On a GPU. See `kernels/houdayer.cu`.


def gpu_cluster_moves(device: Device, batch: Batch, operation: Operation) -> OperationLaunch:
    scratch = device.upload(np.zeros(batch.starts.shape, np.int32))
    return OperationLaunch(Variant("houdayer"), batch.cycle.set_size, batch.width // 8, {"scratch": scratch})
