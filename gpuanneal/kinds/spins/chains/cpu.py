"""The chains on the CPU. The 32 chains of a pack are the lanes of one SIMD vector."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Totals
from gpuanneal.backends.cpu.layouts import NONE, Layout
from gpuanneal.backends.cpu.runner import aligned
from gpuanneal.backends.cpu.state import State
from gpuanneal.backends.cycle import Operation
from gpuanneal.kinds.spins.chains import sweeps
from gpuanneal.kinds.spins.chains.model import noise, quench_shares, stack
from gpuanneal.kinds.spins.chains.sweeps import Packs, measure_packs
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.methods.chains import CHAINS
from gpuanneal.native.compiler import Routine


class ChainPacks(Layout):
    """The CPU memory layout in which each site has the spins of 32 replicas (a pack) side by side, for SIMD sweeps.

    Energies are computed only on request.
    """

    routine = staticmethod(sweeps.advance)
    chunk_rows = CHAINS

    def __init__(self, batch: Batch) -> None:
        self._slots = batch.plan.slots
        by_site = batch.starts.reshape(-1, CHAINS, batch.width).transpose(0, 2, 1)
        spins = aligned(by_site.astype(batch.models[0].spin_type, copy=False)).reshape(len(by_site), -1)
        self.tables = Packs(spins, stack(batch.models), noise(), quench_shares(), 0)
        no_energies = np.zeros(0, np.int64)
        self.state = State(NONE[None], NONE[None], NONE, NONE, no_energies, NONE[None], no_energies)
        # The energies of a selection, the limits of the flips, and a selection's copy of the pack.
        lanes = self.tables.models.heats.shape[1] * len(noise()) + spins.shape[1]
        self.scratch = 2 * CHAINS + lanes * spins.itemsize // 4

    def energies(self, best: bool) -> NDArray[np.int64]:
        measure_packs(energies := np.zeros(len(self._slots), np.int64), self.tables, self._slots)
        return energies

    def states(self, best: bool, rows: slice) -> Spins:
        by_chain = self.tables.spins.reshape(len(self.tables.spins), -1, CHAINS).transpose(0, 2, 1)
        return by_chain.astype(np.int8, order="C").reshape(len(self._slots), -1)[rows]


def selection(batch: Batch, layout: Layout, operation: Operation, totals: Totals) -> tuple[Routine, Packs]:
    return sweeps.select, layout.tables._replace(selects_until=operation.settings)
