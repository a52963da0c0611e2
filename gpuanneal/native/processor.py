"""The processor that Numba compiles for."""

from __future__ import annotations

import functools
import logging
import os
import platform

import llvmlite.binding as llvm

log = logging.getLogger("gpuanneal")


@functools.cache
def processor() -> tuple[str, str]:
    """Return LLVM's name for the processor, and its list of features."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every platform.
        return llvm.get_host_cpu_name(), ""


def register_lanes() -> int:
    """Return the number of 32-bit lanes to use in a vector on this processor."""
    return 16 if "+avx512f" in processor()[1] else 8


@functools.cache
def warn_if_slow() -> None:
    """Log a warning, once, if this processor must emulate fused multiply-adds."""
    if platform.machine().lower() in ("x86_64", "amd64") and "-fma" in processor()[1].split(","):
        log.warning(
            "this processor has no FMA instructions, so the same bits can take over 100 times as long; "
            "in a virtual machine, pass the host's processor through"
        )
