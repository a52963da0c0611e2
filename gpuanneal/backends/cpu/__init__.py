"""The CPU backend: Numba, vectorised and threaded."""

from __future__ import annotations

from collections.abc import Callable

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu import layouts, packing
from gpuanneal.backends.cpu.ensemble import LEAST_TASK, CpuEnsemble
from gpuanneal.backends.cpu.state import LANES
from gpuanneal.backends.protocol import Backend, Ensemble, StepTable, implementation
from gpuanneal.backends.steps import Step, StepKind, SweepStep
from gpuanneal.models import Model, SpinModel
from gpuanneal.native.threads import Threads

# What lays a batch out in memory, with the routine that steps it.
STEPS: StepTable[Callable[[Batch], layouts.Layout]] = {
    ("spins", StepKind.KMC): layouts.spin_kmc,
    ("spins", StepKind.BALANCED_KMC): layouts.balanced_kmc,
    ("spins", StepKind.FULL_KMC): layouts.all_flips,
    ("spins", StepKind.METROPOLIS): packing.faster_sweeps,
    ("tours", StepKind.KMC): layouts.tour_kmc,
    ("tours", StepKind.FULL_KMC): layouts.all_swaps,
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
            self._steps["spins", StepKind.METROPOLIS] = packing.packed_sweeps if packed else layouts.word_sweeps

    def batch_rows(self, step: Step) -> int:
        # Sweeps are so quick that a small batch would spend its time in Python.
        return self.batch_replicas * (8 if isinstance(step, SweepStep) else 1)

    def replica_bytes(self, model: Model, step: Step) -> int:
        needed = super().replica_bytes(model, step)
        if step.kind == StepKind.METROPOLIS and isinstance(model, SpinModel):
            needed += packing.mixed_bytes(model)
        return needed

    def start(self, batch: Batch) -> Ensemble:
        return CpuEnsemble(batch, implementation(self._steps, batch)(batch), self.threads)
