"""A thread's share of a launch. Each chunk goes all the way before the next starts, and so stays in the cache."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled
from gpuanneal.native.invoke import invoke


@compiled
def run_cycles(calls: Any, cuts: Any, first: int, last: int, stage: int, period: int) -> None:
    """Advance some chunks of rows.

    `calls` has a row for each part of a cycle: its code, its slots and how often it is due.
    """
    for chunk in range(len(cuts) - 1):
        step = first
        while step < last:
            stop = min(last, step - step % period + period)
            for part in range(len(calls)):
                todo = (step, stop, stage, cuts[chunk], cuts[chunk + 1])
                due = part == 0 or stop % calls[part, 2] == 0
                if due and invoke(calls[part, 0], calls[part, 1], todo):
                    raise RuntimeError
            step = stop
