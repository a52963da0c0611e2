"""Running routines side by side. They free the GIL, and plain threads are safe under fork."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from gpuanneal import checks

T = TypeVar("T")
R = TypeVar("R")


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """A pool that lasts as long as this object, in which the calling thread works too."""

    def __init__(self, count: int | None) -> None:
        self.count = available_cores() if count is None else checks.whole("threads", count, 1, 4096)
        self._pool = ThreadPoolExecutor(max(1, self.count - 1), "gpuanneal")

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """The results of `each`, in the order of the items."""
        results: dict[int, R] = {}
        self.each(lambda numbered: results.update({numbered[0]: work(numbered[1])}), enumerate(items))
        return [results[number] for number in sorted(results)]

    def each(self, work: Callable[[T], Any], items: Iterable[T]) -> None:
        """Call `work` on every item. A thread takes the next as soon as it is free."""
        waiting = deque(items)

        def drain() -> None:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                work(item)

        helpers = [self._pool.submit(drain) for _ in range(min(self.count, len(waiting)) - 1)]
        try:
            drain()
        finally:
            for helper in helpers:
                helper.result()
