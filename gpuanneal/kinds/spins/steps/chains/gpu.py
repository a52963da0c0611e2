"""The chains on a device, with a block for each pack. One launch takes the sweeps and the selections between them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, StepTables
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import Kernel, plan_arguments, uploaded
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.protocol import HostEnsemble
from gpuanneal.backends.steps import SELECTION
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.chains.chain_model import NOISE_ROW, ChainTables, noise, quench_shares, stack
from gpuanneal.kinds.spins.steps.grouped.columns import pack_signs, unpack_signs
from gpuanneal.methods.chains import CHAINS, QUENCH

_WARP = 32


def _rows(tables: ChainTables, is_narrow: bool) -> dict[str, NDArray[np.int32]]:
    """Rearrange the neighbour lists so that a GPU warp reads them in coalesced loads of four words (`quads`).

    `site_rows` has each site's first quad, number of quads, total |weight| and temperature factor. With `is_narrow` all
    weights are ±1, and a quad holds four neighbours instead of two. See `kernels/ising_chains.cu`.
    """
    starts = np.maximum.accumulate(tables.starts[:, ::2], axis=1)  # The padding of a smaller model has no entries.
    degrees = np.diff(starts, axis=1)
    slots, width = degrees.shape
    in_a_quad = 4 if is_narrow else 2
    counts = -(-degrees // in_a_quad)
    longest = np.pad(counts, [(0, 0), (0, -width % _WARP)]).reshape(slots, -1, _WARP).max(axis=2)
    origins = _WARP * (longest.cumsum().reshape(slots, -1) - longest)
    firsts = origins.repeat(_WARP, axis=1)[:, :width] + np.arange(width) % _WARP
    quads = np.zeros((_WARP * longest.sum(), in_a_quad, 4 // in_a_quad), np.int32)
    totals = np.zeros((slots, width), np.float32)
    for slot, count in enumerate(starts[:, -1].tolist()):
        linked = np.flatnonzero(degrees[slot])
        quads[firsts[slot, linked] + _WARP * (counts[slot, linked] - 1), :, 0] = linked[:, None]
        owners = np.arange(width).repeat(degrees[slot])
        quad, place = np.divmod(np.arange(count) - starts[slot, owners], in_a_quad)
        others, weights = tables.others[slot, :count] // CHAINS, tables.weights[slot, :count]
        entries = np.where(weights < 0, ~others, others)[:, None] if is_narrow else np.column_stack([others, weights])
        quads[firsts[slot, owners] + _WARP * quad, place] = entries
        totals[slot] = np.bincount(owners, np.abs(weights), width)
    heats = np.take_along_axis(tables.heats, tables.levels, axis=1)
    site_rows = np.stack([firsts, counts, totals.view(np.int32), heats.view(np.int32)], axis=2)
    return {"site_rows": site_rows.astype(np.int32), "quads": quads}


def _is_narrow(batch: Batch) -> bool:
    """Return whether to launch the variant that counts broken bonds. The other one can run any batch."""
    return bool(batch.models[0].is_narrow)


class ChainBlocks(HostEnsemble):
    """A batch of the annealer of `solve` on a GPU, whose replicas (chains) are multispin-coded in packs of 32.

    A site of a pack is one word, with a set bit for each down spin.
    """

    def __init__(self, placement: Placement, batch: Batch) -> None:
        super().__init__(batch)
        self._device = device = placement.device
        self._firsts = batch.width * np.arange(batch.row_count, dtype=np.int64).reshape(-1, CHAINS)  # Of each chain.
        words = np.zeros((len(self._firsts), batch.width), np.uint32)
        pack_signs(words.view(np.int32), np.ascontiguousarray(batch.starts).reshape(-1), self._firsts)
        tables = stack(batch.models)
        is_narrow = _is_narrow(batch)
        selection = batch.cycle.find(SELECTION)
        variant = Variant("ising_chains", is_narrow=is_narrow)
        arrays = {
            "words": words,
            "copies": np.zeros_like(words),
            "energies": np.zeros(batch.row_count, np.int64),
            **{name: getattr(tables, name) for name in ("key", "replaced", "class_ends", "ends", "edge_weights")},
            "noise": noise().reshape(-1, NOISE_ROW).T.ravel(),
            "quench_shares": quench_shares(),
        }
        self._arguments = plan_arguments(device, batch) | uploaded(device, arrays | _rows(tables, is_narrow))
        self._arguments |= {
            "edges": tables.edge_weights.shape[1],
            "noise_count": len(noise()),
            "quench_count": len(QUENCH),
            "select_every": selection.every,
            "selects_until": selection.settings,
        }
        self._kernel = Kernel(device, variant, noise().nbytes, self._arguments)
        self._block = placement.even_block_for(max(int(model.tables.class_ends[0]) for model in batch.models))
        self.advance(np.arange(batch.row_count, dtype=np.int32), 0, 0)  # Every launch ends by summing the energies.

    @property
    def kind_tables(self) -> StepTables:
        return self.batch.kind.gpu()

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        listed = self._device.upload(rows[::CHAINS].copy())
        self._kernel(len(listed), self._block, first=first, last=last, stage=self.batch.stage_at(first), rows=listed)
        self._device.wait()

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._device.download(self._arguments["energies"], slice(None))

    def states(self, best: bool, rows: slice) -> Spins:
        words = self._device.download(self._arguments["words"], slice(None))
        states = np.empty((self.batch.row_count, self.batch.width), np.int8)
        unpack_signs(words.view(np.int32), states.reshape(-1), self._firsts)
        return states[rows]

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        raise NotImplementedError("chains are selected within their packs, and never resampled")
