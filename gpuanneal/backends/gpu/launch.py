"""The backend that launches kernels, on a GPU or in the emulator."""

from __future__ import annotations

from collections.abc import Callable

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.gpu import column_blocks, replica_steps
from gpuanneal.backends.gpu.device import Device, Placement
from gpuanneal.backends.gpu.source import MAX_BLOCK
from gpuanneal.backends.protocol import Backend, Ensemble, StepTable, implementation
from gpuanneal.backends.steps import KmcStep, Step, StepKind
from gpuanneal.models import Model
from gpuanneal.streams import BLOCK_SIZE, GROUP_SIZE

_HOST_BYTES = 1 << 30  # A batch is put together on the host first.

# What chooses a batch's kernel, and loads the batch.
STEPS: StepTable[Callable[[Placement, Batch], Ensemble]] = {
    ("spins", StepKind.KMC): replica_steps.spin_kmc,
    ("spins", StepKind.BALANCED_KMC): replica_steps.balanced_kmc,
    ("spins", StepKind.FULL_KMC): replica_steps.spin_kmc,
    ("spins", StepKind.METROPOLIS): replica_steps.metropolis,
    ("spins", StepKind.MULTISPIN): column_blocks.multispin,
    ("spins", StepKind.SHARED_METROPOLIS): column_blocks.shared_metropolis,
    ("tours", StepKind.KMC): replica_steps.tour_kmc,
    ("tours", StepKind.FULL_KMC): replica_steps.tour_kmc,
}


class KernelBackend(Backend):
    """The CUDA kernels on one device. For the other arguments, see `Placement`."""

    def __init__(
        self, device: Device, block: int | None = None, in_shared: bool | None = None, packed: bool | None = None
    ) -> None:
        self.device = device
        self.name = device.name
        self.reason = device.description
        self.batch_bytes = min(device.free_bytes // 2, _HOST_BYTES)
        self.saturating_replicas = device.resident_blocks
        self.batch_replicas = max(64, 16 * device.resident_blocks)
        self._placement = Placement(device, block, in_shared, packed)

    def samples_at_once(self, step: Step) -> int:
        # Each group has a block of threads, and a quarter of the most that can run at once fills the device.
        return -(-self.device.resident_blocks * GROUP_SIZE // (4 * BLOCK_SIZE)) * BLOCK_SIZE

    def replica_bytes(self, model: Model, step: Step) -> int:
        if step.kind.is_grouped:
            return super().replica_bytes(model, step)
        spilled = step.candidates + MAX_BLOCK if isinstance(step, KmcStep) else 0
        return super().replica_bytes(model, step) + 4 * (spilled + model.size)

    def start(self, batch: Batch) -> Ensemble:
        return implementation(STEPS, batch)(self._placement, batch)
