"""The one loop in which the CPU walks a schedule. `follow_schedule` in `kernels/steps.cuh` is its twin."""

from __future__ import annotations

from typing import Any, NamedTuple

from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.native.compiler import compiled, inlined


class Steps(NamedTuple):
    """The steps from `first` to `last`, which are all in one `stage`."""

    first: int
    last: int
    stage: int
    resumed_at: int  # The first step of the call. Random words that serve several steps must be drawn again there.


@inlined
def _no_record(context: Any, tables: Any, replicas: Any) -> None:
    """For a step that keeps no best states, or has them recorded by an operation."""


def walker(load: Any, take_steps: Any, record: Any = _no_record) -> Any:
    """The routine that advances a `StepRange`, made from three inlined functions of a context and its tables.

    `load(context, tables, memory, place, end)` returns the replicas that step together from one place in the list of
    rows, and the next place. `take_steps(context, tables, replicas, steps)` advances them. `record(context, tables,
    replicas)` keeps the state of each that is at its best so far.
    """

    @compiled
    def advance(todo: StepRange, context: Any, tables: Any, memory: Any) -> None:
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
