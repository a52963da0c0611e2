"""Threads that wait for more work, since starting one takes as long as a tiny job."""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable

_PATIENCE = 0.5  # Seconds. A thread that gets no work for so long ends.

_lock = threading.Lock()
_idle: list[queue.SimpleQueue[Callable[[], Callable[[], None]]]] = []


def run_in_background(work: Callable[[], Callable[[], None]]) -> None:
    """Run `work` in a daemon thread. It returns a function to call once the thread is free again."""
    with _lock:
        if _idle:
            _idle.pop().put(work)
            return
    inbox: queue.SimpleQueue[Callable[[], Callable[[], None]]] = queue.SimpleQueue()
    inbox.put(work)
    threading.Thread(target=_serve, args=(inbox,), name="gpuanneal", daemon=True).start()


def _serve(inbox: queue.SimpleQueue[Callable[[], Callable[[], None]]]) -> None:
    while True:
        try:
            announce = inbox.get(timeout=_PATIENCE)()
        except queue.Empty:
            with _lock:
                if inbox in _idle:
                    _idle.remove(inbox)
                    return
            continue
        with _lock:
            _idle.append(inbox)
        announce()


def _forget() -> None:
    """A forked child has none of its parent's threads."""
    global _lock
    _lock = threading.Lock()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
