"""The layout with a row of words for each replica, and the steps that use it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.layouts import NONE, Layout, kmc_settings, scratch_for_choice
from gpuanneal.backends.cpu.state import LANES, State
from gpuanneal.kinds.spins import model as spins
from gpuanneal.kinds.spins.cpu import balanced, kmc, metropolis, one_replica
from gpuanneal.kinds.spins.cpu.kmc import advance_barred
from gpuanneal.kinds.spins.cpu.one_replica import advance_full
from gpuanneal.kinds.spins.cpu.tables import KmcTables, SweepTables
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import Routine
from gpuanneal.streams import RUN_SITES


class WordRows(Layout):
    """The CPU memory layout in which each replica has a 32-bit word for each site, with its spin and local field.

    Replicas of any models can share a SIMD vector.
    """

    def __init__(self, batch: Batch, routine: Routine, candidates: int, tables: Any = None) -> None:
        cells, energies = spins.encoded(batch.models, batch.rows, batch.starts)
        origins = np.arange(len(cells), dtype=np.int32) * np.int32(batch.width)
        self.state = State(cells, NONE[None], origins, np.ones_like(origins), energies, *batch.first_best(energies))
        self.routine = routine
        self.tables = tables or spins.stack(batch.models, batch.width)
        self.scratch = LANES * (8 * candidates + 16 + RUN_SITES)
        coupled = batch.cycle.coupled_rows
        counts = range(coupled, max(coupled, 4 * LANES) + 1, coupled)
        self.chunk_rows = min(counts, key=lambda rows: -rows % LANES / rows)  # It leaves the fewest lanes idle.

    def states(self, best: bool, rows: slice) -> Spins:
        return self.state.best_states[rows].copy() if best else spins.spins_of(self.state.cells[rows])


def spin_kmc(batch: Batch, fills_lanes: bool) -> Layout:
    """Lay out a batch of spin replicas in memory for kinetic Monte Carlo, and choose the routine that advances it.

    Replicas share a SIMD vector if there are enough to fill it (`fills_lanes`), and otherwise run one by one.
    """
    if kmc_settings(batch).barred:
        return WordRows(batch, advance_barred, kmc_settings(batch).candidates)
    if not fills_lanes:
        return _one_by_one(batch, one_replica.advance)
    layout = WordRows(batch, kmc.advance, kmc_settings(batch).candidates)
    layout.tables = KmcTables._make((*layout.tables, _level_bits(batch.models)))
    return layout


def _level_bits(models: Sequence[spins.SpinModel]) -> int:
    """Return k such that every ΔE is a multiple of 2**k, if one SIMD vector can hold the rates of all possible ΔE.

    The KMC step then looks its rates up. Otherwise return 0. Couplings of ±1 on a lattice give few enough values.
    """
    multiples = widest = 0
    for model in models:
        couplings = model.increments >> 2
        # A site's ΔE is ± twice its field with all spins up, less multiples of 4 J.
        up_fields = np.add.reduceat(couplings, model.row_starts[:-1]) + model.fields
        reach = np.add.reduceat(np.abs(couplings), model.row_starts[:-1]) + np.abs(model.fields)
        multiples |= 4 * int(np.bitwise_or.reduce(couplings)) | 2 * int(np.bitwise_or.reduce(up_fields))
        widest = max(widest, 4 * int(reach.max(initial=0)))
        if widest >= LANES * (multiples & -multiples) > 0:
            return 0
    return max((multiples & -multiples).bit_length() - 1, 0)


def balanced_kmc(batch: Batch) -> Layout:
    return WordRows(batch, balanced.advance, kmc_settings(batch).candidates)


def all_flips(batch: Batch) -> Layout:
    return _one_by_one(batch, advance_full)


def _one_by_one(batch: Batch, routine: Routine) -> Layout:
    layout = WordRows(batch, routine, candidates=0)
    layout.scratch = scratch_for_choice(batch)
    layout.chunk_rows = batch.cycle.coupled_rows
    return layout


def word_sweeps(batch: Batch) -> Layout:
    layout = WordRows(batch, metropolis.advance, candidates=0)
    orders = spins.padded([model.graph.order for model in batch.models], batch.width)
    layout.tables = SweepTables._make((*layout.tables, orders))
    return layout
