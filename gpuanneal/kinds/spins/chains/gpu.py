"""The chains on a device, with a block for each pack. One launch takes the sweeps and the selections between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cycle import SELECTION
from gpuanneal.backends.gpu.device import Placement
from gpuanneal.backends.gpu.kernel import Kernel, plan_arguments, uploaded
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.backends.protocol import HostEnsemble
from gpuanneal.kinds.spins.chains.model import ChainTables, noise, quench_shares, stack
from gpuanneal.methods.chains import CHAINS, QUENCH


def _interleaved(tables: ChainTables) -> tuple[NDArray[np.int32], NDArray[Any], NDArray[Any]]:
    """Each site's first entry, the neighbours and the weights. Entry k of a site is 32 k places after its first."""
    starts = np.maximum.accumulate(tables.starts[:, ::2], axis=1)  # The padding of a smaller model has no entries.
    degrees = np.diff(starts, axis=1)
    slots, width = degrees.shape
    longest = np.pad(degrees, [(0, 0), (0, -width % 32)]).reshape(slots, -1, 32).max(axis=2)
    ends = 32 * np.cumsum(longest, axis=1)
    origins = ((ends - 32 * longest).repeat(32, axis=1)[:, :width] + np.arange(width) % 32).astype(np.int32)
    others, weights = (np.zeros((slots, ends.max()), array.dtype) for array in (tables.others, tables.weights))
    for slot, count in enumerate(starts[:, -1].tolist()):
        places = (origins[slot] - 32 * starts[slot, :-1].astype(np.int64)).repeat(degrees[slot]) + 32 * np.arange(count)
        others[slot, places], weights[slot, places] = tables.others[slot, :count], tables.weights[slot, :count]
    return origins, others, weights


class ChainBlocks(HostEnsemble):
    """A site of a pack is one word, in which a chain's bit is set if its spin is down."""

    def __init__(self, placement: Placement, batch: Batch) -> None:
        super().__init__(batch)
        self._device = device = placement.device
        by_site = (batch.starts < 0).reshape(-1, CHAINS, batch.width).transpose(0, 2, 1)
        words = np.ascontiguousarray(np.packbits(by_site, axis=2, bitorder="little")).view(np.uint32)[..., 0]
        tables = stack(batch.models)
        row_origins, others, weights = _interleaved(tables)
        tables = tables._replace(others=others, weights=weights)
        selection = batch.cycle.find(SELECTION)
        in_shared = placement.shares(noise().nbytes + 8 * batch.width)
        variant = Variant("ising_chains", in_shared=in_shared, is_narrow=batch.models[0].spin_type == np.int8)
        arrays = {
            "words": words,
            "spill": np.zeros(words.size * (not variant.in_shared), np.uint32),
            "energies": np.zeros(batch.row_count, np.int64),
            "row_origins": row_origins,
            "noise": noise(),
            "quench_shares": quench_shares(),
        }
        self._arguments = plan_arguments(device, batch) | uploaded(device, arrays | tables._asdict())
        self._arguments |= {
            "entries": tables.others.shape[1],
            "level_count": tables.heats.shape[1],
            "edges": tables.edge_weights.shape[1],
            "noise_count": len(noise()),
            "quench_count": len(QUENCH),
            "select_every": selection.every,
            "selects_until": selection.settings,
        }
        self._kernel = Kernel(device, variant, noise().nbytes + 8 * batch.width * in_shared, self._arguments)
        self._block = placement.even_block_for(max(int(own.tables.class_ends[0]) for own in batch.models))
        self.advance(np.arange(batch.row_count, dtype=np.int32), 0, 0)  # Every launch ends by summing the energies.

    def advance(self, rows: NDArray[np.int32], first: int, last: int, measuring: bool = False) -> None:
        listed = self._device.upload(rows[::CHAINS].copy())
        self._kernel(len(listed), self._block, first=first, last=last, stage=self.batch.stage_at(first), rows=listed)
        self._device.wait()

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._device.download(self._arguments["energies"], slice(None))

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        words = self._device.download(self._arguments["words"], slice(None))
        bits = np.unpackbits(words[..., None].view(np.uint8), axis=2, bitorder="little").view(np.int8)
        return (1 - 2 * bits.transpose(0, 2, 1).reshape(-1, self.batch.width))[rows]

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        raise NotImplementedError("chains are selected within their packs, and never resampled")
