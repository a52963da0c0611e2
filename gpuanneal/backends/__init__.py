"""Where steps run. Every backend gives the same bits."""

from __future__ import annotations

from gpuanneal import checks
from gpuanneal.backends.base import Backend, BackendError
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.native.threads import Threads

BACKENDS = ("auto", "cuda", "cpu", "reference", "emulator")


def choose_backend(name: str, threads: Threads) -> Backend:
    """The named backend. Only those that are asked for are imported, and only `cuda` touches a GPU."""
    if checks.choice("backend", name, BACKENDS) == "cpu":
        return CpuBackend(threads)
    if name == "reference":
        from gpuanneal.backends.reference import ReferenceBackend

        return ReferenceBackend()
    from gpuanneal.backends.gpu.launch import KernelBackend

    if name == "emulator":
        from gpuanneal.backends.gpu.emulator import EmulatedDevice

        return KernelBackend(EmulatedDevice())
    from gpuanneal.backends.gpu.cuda import CudaDevice, NoCudaError

    try:
        return KernelBackend(CudaDevice())
    except NoCudaError as error:
        if name == "cuda":
            raise
        fallback = CpuBackend(threads)
        fallback.reason += f"; not cuda, since {error.cause}"
        return fallback


__all__ = ["BACKENDS", "Backend", "BackendError", "choose_backend"]
