"""The part of a job's output that the engine reads."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The output of some consecutive replicas. Each job has a subclass with its own arrays."""

    number: int  # Of the problem.
    first: int  # The first replica.
    count: int
    evaluations: int
    reached: bool = False  # Whether they met a target, so that the problem's later replicas are not needed.

    @property
    def key(self) -> tuple[int, int]:
        """What puts records in order."""
        return self.number, self.first
