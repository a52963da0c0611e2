"""The arrays that the grouped steps work on. Those that differ between tiles have the tile first and the lane last."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.fixed import GIBBS, HESITANT
from gpuanneal.backends.steps import SweepStep
from gpuanneal.kinds.spins.steps.grouped.columns import Columns
from gpuanneal.streams import group_of

Words = NDArray[np.int32]

COLUMN_BIT_UNIT = 8  # On a GPU, the samples whose local fields one thread sums together.
UNROLLED_DEGREES = (4, 6, 8)

# The hesitant rule takes a flip with this times Metropolis's chance. Were it 1, a sweep in fixed order would flip
# a spin that costs nothing every time, and would not be ergodic.
_HESITANT_SHARE = 15 / 16


class GroupState(NamedTuple):
    """The arrays that multispin and shared Metropolis runs change: spins, energies, best states and swap counts.

    The numbers are [tile, layer, bit, lane]: the tile, bit and SIMD lane select a sample, and the layer its replica.
    """

    spins: Words  # [tile, layer, position, lane]
    best_spins: Words
    running: Words  # [tile, layer, lane]
    energies: NDArray[np.int64]  # The sweeps do not keep these up to date.
    best_energies: NDArray[np.int64]
    swaps: NDArray[np.int64]
    end_visits: NDArray[np.int64]


class SampleTables(NamedTuple):
    """The samples' random streams, temperatures and non-zero bonds, for multispin and shared Metropolis sweeps."""

    groups: NDArray[np.int32]  # [tile, lane]
    replicas: NDArray[np.int32]  # [tile, lane]: the number of layer 0 in the random streams
    problems: NDArray[np.int32]  # [tile, bit, lane]
    first_rows: NDArray[np.int32]  # [tile, bit, lane]
    scaled_betas: NDArray[np.float32]  # [tile, stage or rung, bit, lane]
    linked: Words  # [tile, link, lane]: whether the sample's coupling is not zero


class WaveTables(NamedTuple):
    """The plane waves at which the overlap's Fourier transform is measured.

    For each wave, the positions with the same cosine and sine form a class, such as a plane of a lattice.
    """

    wave_starts: NDArray[np.int32]  # [cosine] -> class
    class_starts: NDArray[np.int32]  # [class] -> member
    members: NDArray[np.int32]  # Positions.
    values: NDArray[np.int32]  # [class] -> cosine, sine


class MultispinTables(NamedTuple):
    """The couplings of the multispin step. Its energy is `least_energies` + 2 J broken bonds + 2 h down spins."""

    coupling: int
    field: int
    acceptance: int
    thresholds: NDArray[np.int32]  # See `flip_thresholds`.
    least_energies: NDArray[np.int64]  # [tile, bit, lane]
    negative: Words  # [tile, link, lane]
    entry_negative: Words  # [tile, entry, lane]
    entry_linked: Words  # The same, or empty if the degree is unrolled.
    # [position]: whether each neighbour of the next site follows that of this site. Only `cpu_narrow` has them.
    is_parallel: NDArray[np.int8] = np.zeros(0, np.int8)


def acceptance_of(batch: Batch) -> int:
    """Return the code of the acceptance rule of a batch's sweeps, such as Metropolis or heat bath."""
    assert isinstance(batch.step, SweepStep)
    return batch.step.acceptance


def first_state(batch: Batch, columns: Columns) -> GroupState:
    """Build the initial multispin-coded spins, best states and swap counts of `batch`.

    Unless the batch is restored from a checkpoint, the caller must still set the best energies.
    """
    spins = columns.packed_starts(batch)
    ladders = batch.first_ladders()
    unknown = np.zeros(batch.row_count, np.int64)
    return GroupState(
        spins=spins,
        best_spins=columns.packed_spins(batch.restored.best_states) if batch.restored else spins.copy(),
        running=columns.packed_flags(np.arange(batch.row_count, dtype=np.int32)),
        energies=columns.packed_values(unknown),
        best_energies=columns.packed_values(batch.restored.best_energies if batch.restored else unknown + 2**62),
        swaps=columns.packed_values(ladders.swaps),
        end_visits=columns.packed_values(ladders.end_visits),
    )


def _linked(batch: Batch, columns: Columns) -> Words:
    """Return a multispin-coded word for each bond, in which a sample's bit is set if its coupling is not zero.

    The result is [tile, bond, lane], where the tile and the SIMD lane select a group of samples. If no coupling is
    zero, it is a view that repeats one bond.
    """
    links = columns.graph.links
    if min(model.links for model in batch.models) == links:
        return np.broadcast_to(columns.used_words()[:, None], (columns.tiles, links, columns.lanes))
    return columns.link_words([model.linked for model in batch.models])


def sample_tables(batch: Batch, columns: Columns) -> SampleTables:
    plan = batch.plan
    problems = plan.problems[columns.slots]
    return SampleTables(
        groups=columns.tiled(group_of(problems[:, 0])),
        replicas=columns.tiled(plan.replicas[np.maximum(columns.first_rows[:, 0], 0)]),
        problems=columns.tiled(problems),
        first_rows=columns.tiled(columns.first_rows.astype(np.int32)),
        scaled_betas=columns.tiled(plan.scaled_betas[columns.slots].swapaxes(1, 2)),
        linked=_linked(batch, columns),
    )


def wave_tables(batch: Batch, columns: Columns) -> WaveTables:
    waves = batch.cycle.measurement.waves
    wave_starts = [0]
    sizes, members, values = [np.zeros(1, np.int64)], [np.zeros(0, np.int64)], [np.zeros((0, 2), np.int32)]
    for wave in range(0, len(waves), 2):
        pairs = np.ascontiguousarray(waves[wave : wave + 2, columns.graph.order.sites].T)
        keys, classes, counts = np.unique(pairs.view(np.int64).ravel(), return_inverse=True, return_counts=True)
        wave_starts.append(wave_starts[-1] + len(keys))
        sizes.append(counts)
        members.append(np.argsort(classes, kind="stable"))
        values.append(keys.view(np.int32).reshape(-1, 2))
    return WaveTables(
        wave_starts=np.array(wave_starts, np.int32),
        class_starts=np.cumsum(np.concatenate(sizes), dtype=np.int32),
        members=np.concatenate(members).astype(np.int32),
        values=np.concatenate(values),
    )


def unrolled_degree(batch: Batch) -> int:
    """Return the degree that all spins share, if it is one of `UNROLLED_DEGREES` and there is no field; else 0."""
    graph = batch.models[0].shared
    is_full = 2 * min(model.links for model in batch.models) == graph.degree * graph.size
    return int(graph.degree) if is_full and not graph.field and graph.degree in UNROLLED_DEGREES else 0


def flip_thresholds(
    scaled_betas: NDArray[np.float32], coupling: int, field: int, degree: int, acceptance: int
) -> NDArray[np.int32]:
    """Return the thresholds as [β, spin is down, level]. A spin flips if its random word, as int32, is below its one.

    A spin's level is the graph's greatest `degree`, plus the number of its broken bonds, minus the number of its
    satisfied ones. The thresholds rise with the level.
    """
    deltas = 2 * coupling * (degree - np.arange(2 * degree + 1)) + np.array([[2 * field], [-2 * field]])
    factors = portable.exp(-np.clip(scaled_betas.astype(np.float64)[:, None, None] * deltas, -64, 64) * portable.LN2)
    if acceptance == GIBBS:
        chances = factors / (1 + factors)
    else:
        chances = np.minimum(factors, 1) * (_HESITANT_SHARE if acceptance == HESITANT else 1)
    words = np.rint(np.ldexp(np.maximum.accumulate(chances, axis=2), 32))
    return (np.minimum(words, 2**32 - 1) - 2**31).astype(np.int32)


def multispin_tables(batch: Batch, columns: Columns) -> MultispinTables:
    graph = columns.graph
    coupling = round(math.ldexp(graph.magnitude or 0, batch.models[0].shift))
    field = int(batch.models[0].fields[0])
    least_energies = -coupling * np.array([model.links for model in batch.models], np.int64) - field * graph.size
    negative = columns.link_words([model.stored.negative for model in batch.models])
    if unrolled_degree(batch):
        entry_linked = np.zeros((columns.tiles, 0, columns.lanes), np.int32)
    else:
        entry_linked = columns.by_entry(_linked(batch, columns))
    return MultispinTables(
        coupling=coupling,
        field=field,
        acceptance=acceptance_of(batch),
        thresholds=flip_thresholds(batch.plan.scaled_betas[0], coupling, field, graph.degree, acceptance_of(batch)),
        least_energies=columns.tiled(least_energies[columns.slots]),
        negative=negative,
        entry_negative=columns.by_entry(negative),
        entry_linked=entry_linked,
    )


class Coefficients(NamedTuple):
    """The fixed-point couplings and fields of a batch's samples, and their energies with all spins up.

    The tables of the shared Metropolis sweep are built from them.
    """

    couplings: NDArray[np.int32]  # [slot, link]
    fields: NDArray[np.int32]  # [slot, site], or empty if all are zero
    up_energies: NDArray[np.int64]  # [tile, bit, lane]

    @classmethod
    def of(cls, batch: Batch, columns: Columns) -> Coefficients:
        couplings = np.array([model.couplings for model in batch.models])
        up_energies = -couplings.sum(axis=1, dtype=np.int64)
        fields = np.zeros((0, batch.width), np.int32)
        if columns.graph.field != 0 and (stacked := np.array([model.fields for model in batch.models])).any():
            fields = stacked
            up_energies -= fields.sum(axis=1, dtype=np.int64)
        return cls(couplings, fields, columns.tiled(up_energies[columns.slots]))


def terms_shape(columns: Columns) -> tuple[int, ...]:
    """Return the shape of the table that `kernels/shared_terms.cu` fills."""
    return columns.tiles, 2 * (columns.graph.links + columns.graph.size), columns.bits, columns.lanes
