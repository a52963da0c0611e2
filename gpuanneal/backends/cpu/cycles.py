"""A thread's share of a launch. Each chunk goes all the way before the next starts, and so stays in the cache."""

from __future__ import annotations

from typing import Any

from gpuanneal.native.compiler import compiled
from gpuanneal.native.invoke import invoke


@compiled
def run_cycles(calls: Any, cuts: Any, first: int, last: int, stage: int, period: int) -> None:
    """Advance some chunks of rows. `calls` has a row for each `Part`: its code, its slots, and when it is due."""
    for chunk in range(len(cuts) - 1):
        step = first
        while True:
            stop = min(last, step - step % period + period)
            todo = (step, stop, stage, cuts[chunk], cuts[chunk + 1])
            for part in range(len(calls)):
                is_due = stop % calls[part, 2] == 0 or stop == calls[part, 3]
                if is_due and invoke(calls[part, 0], calls[part, 1], todo):
                    raise RuntimeError
            step = stop
            if step == last:
                break
