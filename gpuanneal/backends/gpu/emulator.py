"""The unmodified kernels on the CPU, through the system's C++ compiler. See `kernels/emulator/`."""

from __future__ import annotations

import ctypes
import functools
import itertools
import math
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import cache, stopwatch
from gpuanneal.backends.gpu import source
from gpuanneal.backends.gpu.device import Launcher
from gpuanneal.backends.protocol import BackendError

_FLAGS = ("-std=c++17", "-O1", "-ffp-contract=off", "-fno-strict-aliasing", "-fPIC", "-fvisibility=hidden")


class EmulatedDevice:
    """A device that runs the kernels on the CPU.

    `order_seed` shuffles the order in which threads run, unless it is 0. `flags` go to the compiler.
    """

    name = "emulator"
    shared_limit = 99 * 1024
    free_bytes = 256 << 20
    capacity = math.inf  # The bytes that can really be allocated. Tests lower it to imitate a crowded GPU.
    resident_blocks = 1

    def __init__(self, order_seed: int = 1, architecture: int = 80, flags: Sequence[str] = ()) -> None:
        compiler = find_compiler()
        self.description = f"the CUDA kernels on the CPU, through {Path(compiler[0]).name}; for testing, and slow"
        macros = (f"-D__CUDA_ARCH__={architecture}0", f"-DSHARED_LIMIT={self.shared_limit}")
        self._command = (*compiler, *_FLAGS, *macros, *flags)
        self._order_seeds = itertools.count(order_seed, 1000) if order_seed else itertools.repeat(0)
        self._held: dict[int, int] = {}  # The size of each live array.

    def upload(self, array: NDArray[Any]) -> Any:
        if sum(self._held.copy().values()) + array.nbytes > self.capacity:
            raise MemoryError(f"the emulated device has no room for {array.nbytes:,} more bytes")
        copy = np.array(array, order="C")
        self._held[id(copy)] = copy.nbytes
        weakref.finalize(copy, self._held.pop, id(copy))
        return copy

    def download(self, array: Any, rows: slice) -> NDArray[Any]:
        return np.array(array[rows])

    def wait(self) -> None:
        """A launch has ended by the time it returns."""

    def on_stream(self, number: int) -> EmulatedDevice:
        return self

    def launcher(self, variant: source.Variant, shared_bytes: int) -> Launcher:
        seen: set[Path] = set()
        before, after = (source.joined(source.FOLDER / "emulator" / name, seen) for name in ("cuda.h", "launch.h"))
        library = _library(
            f"{before}\n{source.kernel_source(variant)}\n#define KERNEL {variant.kernel}\n{after}", self._command
        )
        parameters = library.parameter_types().decode().split()

        def launch(blocks: int, threads: int, arguments: Sequence[Any]) -> None:
            if (given := [type_code(argument) for argument in arguments]) != parameters:
                raise BackendError(f"{variant} takes {' '.join(parameters)}, but was given {' '.join(given)}")
            values = [np.array(item.ctypes.data if isinstance(item, np.ndarray) else item) for item in arguments]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            if error := library.launch(blocks, threads, shared_bytes, next(self._order_seeds) % 2**31, pointers):
                raise BackendError(f"{variant} failed in the emulator: {error.decode()}")

        return launch


def type_code(argument: Any) -> str:
    """A kernel argument's type, such as "i4" for an int32 and "*f8" for an array of float64."""
    if not isinstance(argument, np.ndarray | np.generic):
        return type(argument).__name__
    return "*" * isinstance(argument, np.ndarray) + argument.dtype.str[1:]


def find_compiler() -> list[str]:
    """The command in CXX, or the first of the usual ones that exists."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["c++"], ["g++"], ["clang++"]]:
        if shutil.which(command[0]):
            return command
    missing = f"CXX names {chosen[0]}, which was not found" if chosen else "no C++ compiler was found"
    raise BackendError(f"the emulator cannot run, since {missing}. Install g++ or clang++, or set CXX.")


@functools.cache
def _library(code: str, command: tuple[str, ...]) -> Any:
    with stopwatch.compiling(), tempfile.TemporaryDirectory(prefix="gpuanneal-") as folder:
        runtime = Path(folder, "runtime.o")
        path = Path(folder, "kernel.so")
        shared = f"#define MAX_BLOCK {source.MAX_BLOCK}\n{source.joined(source.FOLDER / 'emulator' / 'runtime.cpp')}"
        _compile(command, shared, runtime, ["-c"])
        _compile(command, code, path, ["-shared", str(runtime)], shared)
        library = ctypes.CDLL(str(path))
    library.parameter_types.restype = library.launch.restype = ctypes.c_char_p
    return library


def _compile(command: tuple[str, ...], code: str, path: Path, options: list[str], linked: str = "") -> None:
    """Make a file, through the cache. `linked` is the source of any object file among the options."""

    def build() -> bytes:
        arguments = [*command, *options, "-x", "c++", "-", "-o", str(path)]
        # In a session of its own, so that Ctrl-C interrupts the run and does not make it fail.
        done = subprocess.run(arguments, input=code.encode(), capture_output=True, start_new_session=True)
        if done.returncode:
            raise BackendError(f"{command[0]} could not compile a kernel:\n{done.stderr.decode(errors='replace')}")
        return path.read_bytes()

    compiler = os.stat(shutil.which(command[0]) or command[0])
    recipe = code, linked, command, compiler.st_mtime, platform.machine()
    path.write_bytes(cache.cached("emulator", repr(recipe), build))
