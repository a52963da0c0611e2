"""The small runs with which `verify` tests a kind's steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from gpuanneal.methods import KMC, Method

MOST_SHARED = "the most shared memory"

# Counts of candidates that give each shape of block: one warp, several, and several candidates a thread.
KMC_METHODS = (KMC(1000, 32), KMC(0, 7, stay=False), KMC(1, 70), KMC(30, 300, stay=False))


class Case(NamedTuple):
    """One test run: a few replicas of each of the `models`, at both extreme and ordinary temperatures."""

    name: str
    models: Sequence[Any]
    method: Method
    replicas: int = 2
    steps: int = 48
    measured: bool = False


class Cases(Protocol):
    """The functions of a kind's `cases` module."""

    def cases(self, seed: int) -> Iterator[Case]:
        """Yield the runs that are compared with the reference backend."""

    def large_cases(self, seed: int, sizes: dict[str, int], rows: int) -> Iterator[Case]:
        """Yield the runs that are compared with the CPU backend, since the reference would be too slow.

        `sizes` maps each place in a device's memory to a state size, in words, that lands there. The size under
        `MOST_SHARED` fills a block's shared memory. `rows` is more replicas than the device runs at once.
        """
