"""Compiled code kept between runs. A cache that is missing, damaged or read-only costs time only."""

from __future__ import annotations

import contextlib
import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path

_CHECKSUM_BYTES = 32


def folder() -> Path:
    """Where compiled code is kept."""
    if chosen := os.environ.get("GPUANNEAL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpuanneal"


def cached(label: str, recipe: str, build: Callable[[], bytes]) -> bytes:
    """The result of `build`, which must depend on nothing that `recipe` leaves out."""
    path = folder() / f"{label}-{hashlib.sha256(recipe.encode()).hexdigest()[:32]}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        code = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == stored[:_CHECKSUM_BYTES]:
            return code
    code = build()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        draft = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}")
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return code
