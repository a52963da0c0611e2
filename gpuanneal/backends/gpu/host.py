"""What the devices that run kernels on the CPU have in common: their memory, and the system's compilers."""

from __future__ import annotations

import math
import os
import platform
import shlex
import shutil
import subprocess
import time
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpuanneal import cache
from gpuanneal.backends.gpu.device import DeviceArray, Mark
from gpuanneal.backends.protocol import BackendError

_ALIGNMENT = 256  # That of CUDA's allocations.
_JUNK = 0x5A5A5A5A  # It stands for whatever a GPU's memory held before.

Self = TypeVar("Self", bound="HostDevice")

# Each language's environment variable, and its usual compilers.
_COMPILERS = {"C": ("CC", "cc", "gcc", "clang"), "C++": ("CXX", "c++", "g++", "clang++")}


class HostDevice:
    """A device whose arrays are NumPy's. A launch has ended by the time it returns."""

    shared_limit = 99 * 1024
    free_bytes = 256 << 20
    capacity = math.inf  # The bytes that can really be allocated. Tests lower it to imitate a crowded GPU.
    multiprocessors = 1
    resident_blocks = 1

    def __init__(self) -> None:
        self._held: dict[int, int] = {}  # The size of each live array.

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        if sum(self._held.copy().values()) + array.nbytes > self.capacity:
            raise MemoryError(f"the emulated device has no room for {array.nbytes:,} more bytes")
        copy = self._allocated(array)
        copy[...] = array
        self._held[id(copy)] = copy.nbytes
        weakref.finalize(copy, self._held.pop, id(copy))
        return copy

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self.upload(np.full(shape, _JUNK).astype(dtype))

    def _allocated(self, like: NDArray[Any]) -> NDArray[Any]:
        """Allocate an array like `like` that is aligned as on a GPU, with a gap between it and any other."""
        memory = np.empty(like.nbytes + 2 * _ALIGNMENT, np.uint8)
        return np.ndarray(like.shape, like.dtype, memory, -memory.ctypes.data % _ALIGNMENT)

    def download(self, array: DeviceArray, rows: slice) -> NDArray[Any]:
        return np.array(array[rows])

    def wait(self) -> None:
        """Return at once, since launches on the host are synchronous."""

    def mark(self) -> Mark:
        now = time.perf_counter()
        return lambda: now

    def on_stream(self: Self, number: int) -> Self:
        return self


def find_compiler(language: str, backend: str) -> list[str]:
    """Return the command in CC or CXX, or else the first usual compiler of `language` that exists.

    If there is none, the error names the `backend` that needs it.
    """
    variable, *usual = _COMPILERS[language]
    chosen = shlex.split(os.environ.get(variable, ""))
    for command in [chosen] if chosen else [[name] for name in usual]:
        if shutil.which(command[0]):
            return command
    missing = f"{variable} names {chosen[0]}, which was not found" if chosen else f"no {language} compiler was found"
    raise BackendError(f"{backend} cannot run, since {missing}. Install {usual[1]} or {usual[2]}, or set {variable}.")


def compile_to(path: Path, command: Sequence[str], code: str, options: Sequence[str], linked: str = "") -> None:
    """Compile `code` to `path`, through the cache. The `options` must read the source from standard input ("-").

    `linked` is the source of any object files among the options, and is part of the cache's key.
    """

    def build() -> bytes:
        # In its own process group, so that Ctrl-C interrupts the run and does not make it fail.
        arguments = [*command, *options, "-o", str(path)]
        done = subprocess.run(arguments, input=code.encode(), capture_output=True, start_new_session=True)
        if done.returncode:
            raise BackendError(f"{command[0]} could not compile a kernel:\n{done.stderr.decode(errors='replace')}")
        return path.read_bytes()

    compiler = os.stat(shutil.which(command[0]) or command[0])
    recipe = code, linked, tuple(command), compiler.st_mtime, platform.machine()
    path.write_bytes(cache.cached("emulator", repr(recipe), build))
