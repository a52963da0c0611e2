"""Reusable background threads. They are kept between tasks, since starting one takes as long as a tiny job."""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable

_PATIENCE = 0.5  # Seconds. A thread that gets no work for so long ends.

_lock = threading.Lock()
_idle: list[queue.SimpleQueue[Background]] = []


class Background:
    """A task that runs `work` in a daemon thread. At most one other thread may wait for it."""

    def __init__(self, work: Callable[[], object]) -> None:
        self.has_ended = False
        self._work = work
        self._error: BaseException | None = None
        self._running = threading.Lock()
        self._running.acquire()

    def start(self) -> Background:
        with _lock:
            if _idle:
                _idle.pop().put(self)
                return self
        inbox: queue.SimpleQueue[Background] = queue.SimpleQueue()
        inbox.put(self)
        threading.Thread(target=_serve, args=(inbox,), name="gpuanneal", daemon=True).start()
        return self

    def wait(self, seconds: float = -1) -> bool:
        """Wait for the task to end, for at most `seconds` if that is given. Return whether it has ended."""
        return self.has_ended or self._running.acquire(timeout=seconds)

    def raise_its_error(self) -> None:
        """Raise the exception that ended the task, if there was one."""
        if self._error:
            raise self._error

    def _run(self, inbox: queue.SimpleQueue[Background]) -> None:
        try:
            self._work()
        except BaseException as error:
            self._error = error
        with _lock:  # The thread is free before anyone hears of the end, so that the next work finds it.
            _idle.append(inbox)
        self.has_ended = True
        self._running.release()


def _serve(inbox: queue.SimpleQueue[Background]) -> None:
    while True:
        try:
            inbox.get(timeout=_PATIENCE)._run(inbox)  # noqa: SLF001
        except queue.Empty:
            with _lock:
                if inbox in _idle:
                    _idle.remove(inbox)
                    return


def _forget() -> None:
    """Empty the list of idle threads after a fork, since the child has none of them."""
    global _lock
    _lock = threading.Lock()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
