"""The CPU's loop over the stages of a schedule. `follow_schedule` in `kernels/steps.cuh` is the GPU's version."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.native.compiler import inlined, spliced


class Steps(NamedTuple):
    """The Monte Carlo steps from `first` to `last`, which are all in one `stage` (one temperature of the schedule)."""

    first: int
    last: int
    stage: int
    resumed_at: int  # The first step of the call. Random words that serve several steps must be drawn again there.


@inlined
def _no_record(context: object, tables: object, replicas: object) -> None:
    """Record nothing. This is for steps that keep no best states, or leave them to an operation."""


def walker(
    load: Callable[..., tuple[object, int]], take_steps: Callable[..., None], record: Callable[..., None] = _no_record
) -> Callable[..., None]:
    """Build the compiled routine that takes replicas through a range of steps of the temperature schedule.

    `load(context, tables, memory, place, end)` returns the replicas that step together from one place in the list of
    rows, and the next place. `take_steps(context, tables, replicas, steps)` advances them. `record(context, tables,
    replicas)` saves the state of each replica that has reached its lowest energy so far.
    """

    @spliced
    def advance(todo: StepRange, context: Any, tables: object, memory: NDArray[np.int32]) -> None:
        plan = context.plan
        place = todo.begin
        while place < todo.end:
            replicas, place = load(context, tables, memory, place, todo.end)
            step = todo.first
            stage = todo.stage
            while step < todo.last:
                while plan.stage_ends[stage] <= step:
                    stage += 1
                pause = min(todo.last, plan.stage_ends[stage], (step | plan.record_mask) + 1)
                take_steps(context, tables, replicas, Steps(step, pause, stage, todo.first))
                if pause & plan.record_mask == 0 or pause == plan.steps:
                    record(context, tables, replicas)
                step = pause

    return advance
