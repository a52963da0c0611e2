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
from gpuanneal.kinds.spins.chains.model import noise, quench_shares, stack
from gpuanneal.methods.chains import CHAINS, QUENCH


class ChainBlocks(HostEnsemble):
    """A site of a pack is one word, in which a chain's bit is set if its spin is down."""

    def __init__(self, placement: Placement, batch: Batch) -> None:
        super().__init__(batch)
        self._device = device = placement.device
        by_site = (batch.starts < 0).reshape(-1, CHAINS, batch.width).transpose(0, 2, 1)
        words = np.ascontiguousarray(np.packbits(by_site, axis=2, bitorder="little")).view(np.uint32)[..., 0]
        tables = stack(batch.models)
        selection = batch.cycle.find(SELECTION)
        variant = Variant("ising_chains", in_shared=placement.shares(8 * batch.width))
        arrays = {
            "words": words,
            "spill": np.zeros(words.size * (not variant.in_shared), np.uint32),
            "energies": np.zeros(len(batch.starts), np.int64),
            "noise": noise(),
            "quench_shares": quench_shares(),
        }
        self._arguments = plan_arguments(device, batch) | uploaded(device, arrays | tables._asdict())
        self._arguments |= {
            "entries": tables.others.shape[1],
            "level_count": tables.heats.shape[1],
            "most": np.iinfo(batch.models[0].spin_type).max,
            "quench_count": len(QUENCH),
            "select_every": selection.every,
            "selects_until": selection.settings,
        }
        self._kernel = Kernel(device, variant, 8 * batch.width * variant.in_shared, self._arguments)
        self._block = placement.even_block_for(max(int(model.tables.class_ends[0]) for model in batch.models))
        self.advance(np.arange(len(batch.starts), dtype=np.int32), 0, 0)  # Every launch ends by summing the energies.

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
