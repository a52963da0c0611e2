"""Calls into Numba functions whose machine code is cached on disk.

Importing Numba and loading one function from its own cache takes about a second, and that cache
misses a change in another file. So Numba is imported only to compile. The object code is kept under
a digest of every source file that it came from, and is called through ctypes, which frees the GIL.
"""

from __future__ import annotations

import ctypes
import functools
import os
import re
import struct
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import cache, stopwatch
from gpuanneal.native.environment import check_machine, compiler_facts, processor

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (gpuanneal[\w.]*) import (\w+(?:, \w+)*)?", re.MULTILINE)
# Numba's own calling convention: status = function(&result, &exception, argument).
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Word = ctypes.c_int64 * 1
_FLOATS = (float, np.floating)
# In NumPy's C interface an array's address follows the object's header. `array.ctypes.data` takes five times as long.
_DATA_OFFSET = object.__basicsize__
_pointer_at = ctypes.c_ssize_t.from_address
# There, code and constants are put in one block of memory, so that short addresses reach.
_IS_X86_LINUX = sys.platform == "linux" and os.uname().machine == "x86_64"
_engines: list[Any] = []  # Machine code lives only as long as the engine that loaded it.


class Bound(NamedTuple):
    """The address of a routine's code, its arguments as 64-bit words, and the objects that those point into."""

    entry: int
    slots: NDArray[np.int64]
    arguments: tuple[Any, ...]


class Routine:
    """A function of a Numba module, named without importing that module.

    Arguments are ints, floats, C-contiguous arrays and named tuples of those. The function allocates
    nothing, and puts its results in arrays.
    """

    def __init__(self, module: str, function: str) -> None:
        self.module = module
        self.function = function
        self._entries: dict[Any, Any] = {}

    def __call__(self, *arguments: Any) -> None:
        entry, slots = self._prepare(arguments)
        if entry(_Word(), _Word(), struct.pack(f"{len(slots)}q", *slots)) > 0:
            raise RuntimeError(f"{self.module}.{self.function} raised an exception")

    def bind(self, *arguments: Any) -> Bound:
        """The routine with its arguments, for other routines to call. See `native.invoke`."""
        entry, slots = self._prepare(arguments)
        return Bound(ctypes.cast(entry, ctypes.c_void_p).value or 0, np.array(slots, np.int64), arguments)

    def _prepare(self, arguments: tuple[Any, ...]) -> tuple[Any, list[int]]:
        slots: list[int] = []
        shape = _flatten(arguments, slots)
        if shape not in self._entries:
            with stopwatch.compiling():
                if shape not in self._entries:
                    self._entries[shape] = self._link(shape, arguments)
        return self._entries[shape], slots

    def _link(self, shape: Any, arguments: tuple[Any, ...]) -> Any:
        import llvmlite.binding as llvm

        check_machine()

        def build() -> bytes:
            from gpuanneal.native import compiler

            return compiler.object_code(self.module, self.function, arguments, target_machine())

        sources = sorted(_sources(self.module) | _sources("gpuanneal.native.compiler"))
        recipe = (self.module, shape, compiler_facts(), sources)
        symbol, _, code = cache.cached(self.function, repr(recipe), build).partition(b"\0")
        machine = target_machine()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=_IS_X86_LINUX or None)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return _ENTRY(engine.get_function_address(symbol.decode()))


def target_machine() -> Any:
    """A new LLVM description of this processor."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    # The usual model loads the address of each constant first, even inside a loop.
    model = {"codemodel": "small", "reloc": "pic"} if _IS_X86_LINUX else {"codemodel": "jitdefault"}
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True, **model)


def register_lanes() -> int:
    """How many 32-bit numbers to treat as one vector on this processor."""
    return 16 if "+avx512f" in processor()[1] else 8


def _flatten(values: tuple[Any, ...], slots: list[int]) -> Any:
    """Append the values' 64-bit words to `slots`, and return a description of their types."""
    kinds: list[Any] = [getattr(values, "_fields", None)]
    for value in values:
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("a routine takes only C-contiguous arrays")
            slots.append(_pointer_at(id(value) + _DATA_OFFSET).value)
            slots += value.shape
            kinds.append((value.dtype.char, value.ndim))
        elif isinstance(value, tuple):
            kinds.append(_flatten(value, slots))
        elif isinstance(value, _FLOATS):
            slots += struct.unpack("q", struct.pack("d", value))
            kinds.append("float")
        else:
            slots.append(int(value))
            kinds.append("int")
    return tuple(kinds)


@functools.cache
def _source(module: str) -> str:
    """The top package counts as empty: it only gathers the public names, and would bring in every file."""
    path = _ROOT.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() and "." in module else path.with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


def _sources(module: str) -> set[str]:
    """The text of a module and of every module of ours that it imports, however indirectly."""
    seen = set()
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            for parent, names in _IMPORT.findall(_source(name)):
                waiting += [parent, *(f"{parent}.{child}" for child in names.split(", "))]
    return {_source(name) for name in seen}
