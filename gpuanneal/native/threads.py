"""Parallel loops and background tasks on plain threads, which are safe under fork. Compiled routines release the GIL.

Threads are kept between tasks, since starting one takes as long as a tiny job. They are daemons, unlike those of
`ThreadPoolExecutor`, so that they never hold up the exit of a program.
"""

from __future__ import annotations

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import TypeVar

from gpuanneal import checks

T = TypeVar("T")
R = TypeVar("R")


_PATIENCE = 0.5  # Seconds. A thread that gets no work for so long ends.

_lock = threading.Lock()
_idle: list[queue.SimpleQueue[Background]] = []


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """A budget of `count` threads, the calling one included. Concurrent callers share the other `count` - 1."""

    def __init__(self, count: int | None) -> None:
        self.count = available_cores() if count is None else checks.whole("threads", count, 1, 4096)
        self._others = threading.Semaphore(self.count - 1)

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Call `work` on every item in parallel, and return the results in the order of the items."""
        results: dict[int, R] = {}
        self.each(lambda numbered: results.update({numbered[0]: work(numbered[1])}), enumerate(items))
        return [results[number] for number in sorted(results)]

    def each(self, work: Callable[[T], object], items: Iterable[T]) -> None:
        """Call `work` on every item in parallel. A thread takes the next item as soon as it is free."""
        waiting = deque(items)

        def drain() -> None:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                work(item)

        def help_out() -> None:
            with self._others:
                drain()

        helpers = [Background(help_out).start() for _ in range(min(self.count, len(waiting)) - 1)]
        try:
            drain()
        finally:
            for helper in helpers:
                helper.wait()
        for helper in helpers:
            helper.raise_its_error()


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
