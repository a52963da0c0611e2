"""Loading a batch onto a device and launching its kernel, one block for each replica."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Backend, Batch, Ensemble, Step, spins_of
from gpuanneal.backends.gpu.source import MAX_BLOCK, Variant
from gpuanneal.models import Model, spins, tours

# Takes the numbers of blocks and threads, and the arguments: device arrays and NumPy scalars.
Launcher = Callable[[int, int, Sequence[Any]], None]

_STATIC_SHARED = 256  # At least what any kernel declares for itself.
_HOST_BYTES = 1 << 30  # A batch is put together on the host first.


class Device(Protocol):
    """All that differs between a GPU and the emulator."""

    name: str
    description: str
    shared_limit: int  # The most bytes of shared memory that a block may use.
    free_bytes: int
    resident_blocks: int  # How many blocks can run at once.

    def upload(self, array: NDArray[Any]) -> Any: ...

    def download(self, array: Any, rows: slice) -> NDArray[Any]: ...

    def launcher(self, variant: Variant, shared_bytes: int) -> Launcher:
        """Compile a kernel. The function returned launches it, and waits for it to end."""


class KernelBackend(Backend):
    """`block` and `in_shared` override the choice of block size and memory, which never change the bits."""

    def __init__(self, device: Device, block: int | None = None, in_shared: bool | None = None) -> None:
        self.device, self._block, self._in_shared = device, block, in_shared
        self.name, self.reason = device.name, device.description
        self.batch_bytes = min(device.free_bytes // 2, _HOST_BYTES)
        self.saturating_replicas = device.resident_blocks
        self.batch_replicas = max(64, 16 * device.resident_blocks)

    def replica_bytes(self, model: Model, step: Step) -> int:
        return super().replica_bytes(model, step) + 4 * (step.candidates + MAX_BLOCK)

    def start(self, batch: Batch) -> Ensemble:
        # Beside a thread for each candidate, there should be enough to make a big move in a few turns.
        touched = max(model.longest_row for model in batch.models) if batch.layout == "spins" else batch.width // 32
        wanted = max(batch.step.candidates, min(touched // 8, 128))
        block = self._block or min(MAX_BLOCK, -(-wanted // 32) * 32)
        shape = "MANY_CANDIDATES" if batch.step.candidates > block else "ONE_WARP" if block == 32 else "SEVERAL_WARPS"
        fits = 4 * batch.width + _STATIC_SHARED <= self.device.shared_limit and batch.width <= 1 << 16
        in_shared = fits and self._in_shared is not False
        if batch.layout == "spins":
            variant = Variant("ising_kmc", shape, in_shared)
        else:
            variant = Variant("tour_kmc", shape, in_shared, batch.step.near, batch.layout == "points")
        return _Blocks(self.device, batch, variant, block)


class _Blocks(Ensemble):
    def __init__(self, device: Device, batch: Batch, variant: Variant, block: int) -> None:
        self._device, self._batch, self._block = device, batch, block
        self._launch = device.launcher(variant, 4 * batch.width if variant.in_shared else 0)
        step, plan = batch.step, batch.plan
        upload: Callable[[Any], Any] = device.upload
        self._best_states = upload(batch.starts)
        if batch.layout == "spins":
            words, energies = batch.encoded_spins()
            self._states = upload(words)
            own = [self._states, self._best_states, *map(upload, spins.stack(batch.models, batch.width))]
        else:
            positions, edges = batch.indexed_tours()
            self._states, energies = upload(batch.starts), edges.sum(axis=1, dtype=np.int64)
            tables = map(upload, tours.stack(batch.models, batch.width))
            own = [
                self._states,
                upload(positions),
                self._best_states,
                *tables,
                np.int32(step.swaps),
                np.int32(step.reversals),
            ]
        self._energies, self._best_energies = upload(energies), upload(energies)
        spilled = -(-step.candidates // block) * block if step.candidates > block else 0
        # CuPy checks neither the number nor the types of arguments, so every scalar has its width.
        self._arguments = [
            *map(np.int32, (batch.width, step.candidates, step.stay)),
            *map(np.float32, (step.lam, step.most_heat_bath, step.unit, step.rounder)),
            *map(np.uint32, (plan.key0, plan.key1)),
            np.int64(plan.steps),
            np.uint32(plan.record_mask),
            np.int32(len(plan.stage_ends)),
            *map(upload, (plan.stage_ends, plan.slopes, plan.sizes, plan.problems, plan.slots, plan.replicas)),
            self._energies,
            self._best_energies,
            upload(np.zeros(len(energies) * spilled, np.int32)),
            *own,
        ]

    def advance(self, rows: NDArray[np.int32], first: int, last: int) -> None:
        span = [np.int64(first), np.int64(last), np.int32(self._batch.stage_at(first)), self._device.upload(rows)]
        self._launch(len(rows), self._block, span + self._arguments)

    def energies(self, best: bool) -> NDArray[np.int64]:
        return self._device.download(self._best_energies if best else self._energies, slice(None))

    def states(self, best: bool, rows: slice) -> NDArray[Any]:
        states = self._device.download(self._best_states if best else self._states, rows)
        return spins_of(states) if self._batch.layout == "spins" and not best else states
