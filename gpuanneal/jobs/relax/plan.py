"""The plan of a relaxation: when it measures, and what."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.backends.cycle import Cycle
from gpuanneal.kinds.registry import kind_of, kind_of_class
from gpuanneal.kinds.spins.lattice import Lattice
from gpuanneal.problems.base import Problem
from gpuanneal.problems.spin_bits import bytes_of

_MOST_TIMES = 100_000


class DynamicsPlan(NamedTuple):
    """When and what `relax` measures: the temperatures, the measuring and waiting times, and the kind of problem.

    It adds no periodic operation between the steps, since the run simply pauses at each measuring time.
    """

    betas: NDArray[np.float64]
    times: tuple[int, ...]
    waiting_times: tuple[int, ...]
    problem_type: type[Problem]
    objective: str
    size: int
    lattice: Lattice | None
    keeps_spins: bool  # At each of the times, for a user's functions.
    keeps_ends: bool = False  # Whether finished replicas keep their final spins, so that the run can be lengthened.
    population: int = 1

    @property
    def has_spins(self) -> bool:
        return kind_of_class(self.problem_type).has_spins

    def check(self, problem: Problem) -> None:
        if (kind_of(problem).problem_type, problem.objective) != (self.problem_type, self.objective):
            raise ValueError(f"{problem.name} is not of the first problem's kind; relax each kind by itself")
        if self.has_spins and problem.size != self.size:
            raise ValueError(
                f"{problem.name} has {problem.size:,} spins, and the first sample has {self.size:,}; "
                "relax each size by itself"
            )

    def added_to(self, cycle: Cycle, steps: int, sweep_steps: int) -> Cycle:
        return cycle

    def replica_bytes(self, cycle: Cycle) -> int:
        numbers = 8 + len(self.waiting_times) + (self.lattice.side // 2 if self.lattice else 0)
        configurations = len(self.waiting_times) + 1 + len(self.times) * self.keeps_spins
        return 8 * numbers * len(self.times) + configurations * bytes_of(self.size)


def checked_times(name: str, times: float | Iterable[float], most: int = streams.MAX_STEPS) -> tuple[int, ...]:
    """Check the argument `name`, and return its distinct step counts in rising order. Whole floats are accepted."""
    if isinstance(times, str):
        raise TypeError(f"{name} must be whole numbers, not {times!r}")
    listed = [*times] if np.iterable(times) else [times]
    checks.whole(f"the number of {name}", len(listed), 0, _MOST_TIMES)
    whole = (int(time) if isinstance(time, float | np.floating) and time.is_integer() else time for time in listed)
    return tuple(sorted({checks.whole(f"each of {name}", time, 0, most) for time in whole}))
