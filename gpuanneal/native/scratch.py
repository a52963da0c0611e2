"""Threads with scratch memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Generic, TypeVar

from gpuanneal.native.threads import Threads

T = TypeVar("T")


class ScratchPool(Generic[T]):
    """Threads with scratch memory, which is made when a thread finds none idle.

    No result may depend on what was left in it.
    """

    def __init__(self, threads: Threads, new_scratch: Callable[[], T]) -> None:
        self.threads = threads
        self._new_scratch = new_scratch
        self._idle = list[T]()

    def run_parts(self, count: int, work: Callable[[int, int, T], None], most: int = 1 << 30) -> None:
        """Call `work(first, last, scratch)` on parts of range(count), which shrink so that threads end together."""
        cuts = [0]
        ways = self.threads.count
        while cuts[-1] < count:
            left = count - cuts[-1]
            cuts.append(cuts[-1] + min(most, left, max(-(-left // (2 * ways - 1)), count // (6 * ways))))

        def run(part: tuple[int, int]) -> None:
            try:
                scratch = self._idle.pop()
            except IndexError:
                scratch = self._new_scratch()
            work(*part, scratch)
            self._idle.append(scratch)

        self.threads.each(run, itertools.pairwise(cuts))
