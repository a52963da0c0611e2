"""Where steps run. Every backend gives the same bits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuanneal import checks
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.protocol import Backend, BackendError
from gpuanneal.backends.steps import Step
from gpuanneal.native.threads import Threads

BACKENDS = ("auto", "cuda", "cpu", "reference", "ptx", "emulator")


class Machine(NamedTuple):
    """A backend for each device that is in use, and the host's threads."""

    backends: list[Backend]
    threads: Threads

    def for_step(self, step: Step) -> Machine:
        """The machine on which a `step` runs. It has a backend for each worker that takes batches by itself."""
        return self._replace(backends=[worker for backend in self.backends for worker in backend.workers(step)])

    @property
    def name(self) -> str:
        return self.backends[0].name

    @property
    def side_by_side(self) -> int:
        """How many packs of chains fill all its devices."""
        return sum(backend.side_by_side for backend in self.backends)

    @property
    def reason(self) -> str:
        kinds = Counter(backend.reason for backend in self.backends)
        return "; ".join(f"{count} devices: " * (count > 1) + reason for reason, count in kinds.items())


def choose_machine(
    name: str | Backend,
    threads: Threads,
    devices: Any = None,
    why_not_a_gpu: Callable[[int], str | None] | None = None,
    only_first_gpu: bool = False,
) -> Machine:
    """The backend `name` on the given `devices`. By default it takes all, or with `only_first_gpu` the first.

    Only the backend that is asked for is imported, and only `cuda` touches a GPU. Before `auto` starts a GPU, it calls
    `why_not_a_gpu` with the number of threads, and takes the CPU if that gives a reason.
    """
    if isinstance(name, Backend):  # One that the caller has made, as for an estimate.
        return Machine([name], threads)
    devices = checked_devices(name, devices)
    if name == "cpu":
        return Machine([CpuBackend(threads)], threads)
    if name == "reference":
        from gpuanneal.backends.reference import ReferenceBackend

        return Machine([ReferenceBackend()], threads)
    from gpuanneal.backends.gpu.launch import KernelBackend

    if name == "emulator":
        from gpuanneal.backends.gpu.emulator import EmulatedDevice

        return Machine([KernelBackend(EmulatedDevice()) for _ in devices or (0,)], threads)
    if name == "ptx":
        from gpuanneal.backends.gpu.ptx.device import PtxDevice

        return Machine([KernelBackend(PtxDevice()) for _ in devices or (0,)], threads)
    from gpuanneal.backends.gpu.cuda import NoCudaError, check_installed

    try:
        check_installed()
        if name == "auto" and not devices and why_not_a_gpu and (cause := why_not_a_gpu(threads.count)):
            raise NoCudaError(cause)
        return Machine(_gpus(devices, only_first_gpu), threads)
    except NoCudaError as error:
        if name == "cuda" or devices:
            raise
        fallback = CpuBackend(threads)
        fallback.reason += f"; not cuda, since {error.cause}"
        return Machine([fallback], threads)


def _gpus(devices: tuple[int, ...] | None, only_first: bool) -> list[Backend]:
    """A backend for each GPU. Unless it was named, a GPU that does not work is left out, and the reason says so."""
    from gpuanneal.backends.gpu import cuda
    from gpuanneal.backends.gpu.launch import KernelBackend

    working = list[Backend]()
    faults = dict[int, cuda.NoCudaError]()
    for number in devices or range(cuda.visible_gpus())[: 1 if only_first else None]:
        try:
            working.append(KernelBackend(cuda.CudaDevice(number)))
        except cuda.NoCudaError as error:
            faults[number] = error
    if faults and (devices or not working):
        raise next(iter(faults.values()))
    working[-1].reason += "".join(f"; not GPU {number}, since {error.cause}" for number, error in faults.items())
    return working


def checked_devices(name: str, devices: Any) -> tuple[int, ...] | None:
    """Check a backend's `name` and its `devices`, and return the devices as numbers."""
    checks.choice("backend", name, BACKENDS)
    if devices is None:
        return None
    listed = devices if np.iterable(devices) and not isinstance(devices, str) else [devices]
    numbers = tuple(checks.whole("each of devices", number, 0, 1023) for number in listed)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"devices must name at least one GPU, and each only once, not {list(numbers)}")
    if name in ("cpu", "reference"):
        raise ValueError(f"devices are GPUs, and the backend {name} uses none")
    return numbers


def choose_backend(name: str, threads: Threads) -> Backend:
    """The backend of this name on the first device."""
    return choose_machine(name, threads).backends[0]


__all__ = ["BACKENDS", "Backend", "BackendError", "Machine", "checked_devices", "choose_backend", "choose_machine"]
