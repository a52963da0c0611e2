"""The CPU backend: Numba, vectorised and threaded."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from gpuanneal import limits
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu import layouts, packing
from gpuanneal.backends.cpu.ensemble import CpuEnsemble
from gpuanneal.backends.cpu.grouped import ensemble as grouped
from gpuanneal.backends.cpu.runner import LEAST_TASK
from gpuanneal.backends.cpu.state import LANES
from gpuanneal.backends.protocol import Backend, Ensemble, StepTable, implementation
from gpuanneal.backends.steps import Step, StepKind
from gpuanneal.models import Model, SpinModel
from gpuanneal.native.threads import Threads

_WORKER_BYTES = 1 << 30  # For one block of samples.

# What loads a batch.
STEPS: StepTable[Callable[[Batch, Threads], Ensemble]] = {
    ("spins", StepKind.KMC): partial(CpuEnsemble, layouts.spin_kmc),
    ("spins", StepKind.BALANCED_KMC): partial(CpuEnsemble, layouts.balanced_kmc),
    ("spins", StepKind.FULL_KMC): partial(CpuEnsemble, layouts.all_flips),
    ("spins", StepKind.METROPOLIS): partial(CpuEnsemble, packing.faster_sweeps),
    ("spins", StepKind.MULTISPIN): grouped.CpuGroupEnsemble,
    ("spins", StepKind.SHARED_METROPOLIS): grouped.CpuGroupEnsemble,
    ("tours", StepKind.KMC): partial(CpuEnsemble, layouts.tour_kmc),
    ("tours", StepKind.FULL_KMC): partial(CpuEnsemble, layouts.all_swaps),
    ("constrained models", StepKind.KMC): partial(CpuEnsemble, layouts.ChoiceRows),
}


class CpuBackend(Backend):
    """The processor's cores. `packed` overrides the choice of layout for Metropolis, which never changes the bits."""

    name = "cpu"
    first_launch_candidates = LEAST_TASK

    def __init__(self, threads: Threads, packed: bool | None = None) -> None:
        self.threads = threads
        self.reason = f"{threads.count} thread{'s' * (threads.count > 1)}"
        self.batch_bytes = min(max(2, threads.count) << 27, 1 << 32)  # Words are indexed by 32 bits.
        self.batch_replicas = 256 * threads.count
        self.saturating_replicas = 2 * LANES * threads.count
        self._steps = dict(STEPS)
        if packed is not None:
            lay_out = packing.packed_sweeps if packed else layouts.word_sweeps
            self._steps["spins", StepKind.METROPOLIS] = partial(CpuEnsemble, lay_out)

    def workers(self, step: Step) -> list[Backend]:
        """Under a grouped step a batch is one tile, so each thread has its own. One prepares while others sweep."""
        if not step.kind.is_grouped:
            return [self]
        worker = CpuBackend(Threads(1))
        worker.batch_bytes = min(_WORKER_BYTES, (limits.memory() or 1 << 62) // (4 * self.threads.count))
        return [worker] * self.threads.count

    def batch_size(self, step: Step) -> int:
        # Sweeps are so quick that a small batch would spend its time in Python.
        return super().batch_size(step) * (8 if step.kind == StepKind.METROPOLIS else 1)

    def replica_bytes(self, model: Model, step: Step) -> int:
        needed = super().replica_bytes(model, step)
        if step.kind == StepKind.METROPOLIS and isinstance(model, SpinModel):
            needed += packing.mixed_bytes(model)
        return needed

    def compile_ahead(self, batch: Batch) -> None:
        if batch.step.kind.is_grouped:
            grouped.compile_for(batch)

    def start(self, batch: Batch) -> Ensemble:
        return implementation(self._steps, batch)(batch, self.threads)
