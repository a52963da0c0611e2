"""Compiled code kept between runs. A cache that is missing, damaged or read-only costs time only."""

from __future__ import annotations

import contextlib
import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_CHECKSUM_BYTES = 32
_LONGEST_WAIT = 60.0


def folder() -> Path:
    """Where compiled code is kept."""
    if chosen := os.environ.get("GPUANNEAL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpuanneal"


def cached(label: str, recipe: str, build: Callable[[], bytes]) -> bytes:
    """The result of `build`, which must depend on nothing that `recipe` leaves out."""
    path = folder() / f"{label}-{hashlib.sha256(recipe.encode()).hexdigest()[:32]}"
    if (code := _stored(path)) is not None:
        return code
    with _turn_at(path):
        if (code := _stored(path)) is None:
            _store(path, code := build())
    return code


def _stored(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        code = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == stored[:_CHECKSUM_BYTES]:
            return code
    return None


def _store(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        draft = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}")
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _turn_at(path: Path) -> Iterator[None]:
    """Of many workers that start together, one compiles and the others wait, though not for ever."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            lock = path.with_name(f"{path.name}.lock")
            file, deadline = stack.enter_context(lock.open("a")), time.monotonic() + _LONGEST_WAIT
            stack.callback(_remove, lock)
            while time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
