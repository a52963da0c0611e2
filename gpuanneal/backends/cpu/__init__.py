"""The CPU backend: Numba, vectorised and threaded.

Each kind of problem has a module `cpu` with two tables. An entry of `STEPS` takes the backend and a batch, and returns
an `Ensemble`. An entry of `OPERATIONS` takes the batch, its layout, the operation and the totals, and returns a routine
with its tables.
"""

from __future__ import annotations

from gpuanneal import limits
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.runner import LEAST_TASK
from gpuanneal.backends.cpu.state import LANES
from gpuanneal.backends.protocol import Backend, Ensemble, step_of
from gpuanneal.backends.steps import Step, StepKind
from gpuanneal.native.threads import Threads
from gpuanneal.problems.model_protocol import Model

_WORKER_BYTES = 1 << 30  # For one block of samples.


class CpuBackend(Backend):
    """The processor's cores. `packed` overrides the choice of layout for spins, which never changes the bits."""

    name = "cpu"
    first_launch_candidates = LEAST_TASK

    def __init__(self, threads: Threads, packed: bool | None = None) -> None:
        self.threads = threads
        self.reason = f"{threads.count} thread{'s' * (threads.count > 1)}"
        self.batch_bytes = min(max(2, threads.count) << 27, 1 << 32)  # Words are indexed by 32 bits.
        self.batch_replicas = 256 * threads.count
        self.saturating_replicas = 2 * LANES * threads.count
        self.side_by_side = threads.count
        self.packed = packed

    def workers(self, step: Step) -> list[Backend]:
        """Return one backend for each thread in multispin and shared Metropolis sweeps, or else just this backend.

        A batch of those fills one SIMD vector, which threads cannot share. One thread prepares a batch while others
        sweep.
        """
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
        if step.kind == StepKind.METROPOLIS:
            needed += getattr(model, "mixed_pack_bytes", 0)
        return needed

    def start(self, batch: Batch) -> Ensemble:
        return step_of(batch.kind.cpu(), batch.step)(self, batch)
