"""The CPU backend: Numba, vectorised and threaded."""

from __future__ import annotations

from gpuanneal.backends.base import METROPOLIS_SWEEP, Backend, Batch, Ensemble, Step
from gpuanneal.backends.cpu.ensemble import LEAST_SHARE, CpuEnsemble
from gpuanneal.backends.cpu.layouts import TourRows, WordRows
from gpuanneal.backends.cpu.packing import in_packs, mixed_bytes
from gpuanneal.backends.cpu.state import LANES
from gpuanneal.models import Model, SpinModel
from gpuanneal.native.threads import Threads


class CpuBackend(Backend):
    """`packing` overrides the choice of layout for sweeps, which never changes the bits."""

    name = "cpu"
    first_launch_candidates = LEAST_SHARE

    def __init__(self, threads: Threads, packing: bool | None = None) -> None:
        self.threads, self._packing = threads, packing
        self.reason = f"{threads.count} thread{'s' * (threads.count > 1)}"
        self.batch_bytes = min(max(2, threads.count) << 27, 1 << 32)  # Words are indexed by 32 bits.
        self.batch_replicas, self.saturating_replicas = 256 * threads.count, 2 * LANES * threads.count

    def batch_rows(self, step: Step) -> int:
        # Sweeps are so quick that a small batch would spend its time in Python.
        return self.batch_replicas * (8 if step.kind == METROPOLIS_SWEEP else 1)

    def replica_bytes(self, model: Model, step: Step) -> int:
        extra = mixed_bytes(model) if step.kind == METROPOLIS_SWEEP and isinstance(model, SpinModel) else 0
        return super().replica_bytes(model, step) + extra

    def start(self, batch: Batch) -> Ensemble:
        if batch.layout != "spins":
            return CpuEnsemble(batch, TourRows(batch), self.threads)
        packs = in_packs(batch, self._packing) if batch.step.kind == METROPOLIS_SWEEP else None
        return CpuEnsemble(batch, packs or WordRows(batch), self.threads)
