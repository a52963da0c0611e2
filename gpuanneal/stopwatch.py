"""The clock behind `seconds` and time limits. It stands still while code is being compiled."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Iterator

_compiler = threading.RLock()
_paused: tuple[float, float | None] = (0.0, None)  # The total so far, and when the present pause began.


def now() -> float:
    """Seconds from some fixed moment."""
    total, since = _paused
    return (time.perf_counter() if since is None else since) - total


def paused_seconds() -> float:
    """For how long the clock has stood still in all."""
    total, since = _paused
    return total if since is None else total + time.perf_counter() - since


def is_paused() -> bool:
    """Whether something is being compiled."""
    return _paused[1] is not None


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock. One thread compiles at a time."""
    global _paused
    with _compiler:
        total, outer = _paused
        began = time.perf_counter()
        _paused = total, began if outer is None else outer
        try:
            yield
        finally:
            if outer is None:
                _paused = total + time.perf_counter() - began, None


if hasattr(os, "register_at_fork"):  # A child must not inherit the lock from a thread that it lacks.
    os.register_at_fork(before=_compiler.acquire, after_in_parent=_compiler.release, after_in_child=_compiler.release)
