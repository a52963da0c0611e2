"""How `resume` lets a run of `average` or `relax` grow to more samples or more steps.

A job turns the `Goal` into the settings of a larger run, with the samples from `with_more_samples`. That run copies the
smaller one's measurements, and `GrowingRun.take_over` queues the work that is left.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gpuanneal import checks, streams
from gpuanneal.engine.snapshot import Arrays, BatchSnapshot, Span
from gpuanneal.engine.work_queue import PendingWork, QueuedBatch, WorkQueue
from gpuanneal.jobs.measuring import FORMAT, UserFunctions
from gpuanneal.jobs.run import BatchRun, R
from gpuanneal.problems.base import Problem
from gpuanneal.problems.generated import Generated


class Goal(NamedTuple):
    """How far a run is to grow. The fields are the arguments of `average` and `resume` with these names."""

    steps: int | None = None
    samples: int | None = None
    until_equilibrated: bool = False
    max_steps: int | None = None

    def checked(self) -> Goal:
        limits = {"steps": streams.MAX_STEPS, "samples": streams.MAX_PROBLEMS, "max_steps": streams.MAX_STEPS}
        given = {name: most for name, most in limits.items() if getattr(self, name) is not None}
        numbers: dict[str, Any] = {name: checks.whole(name, getattr(self, name), 1, given[name]) for name in given}
        if not checks.flag("until_equilibrated", self.until_equilibrated) and self.max_steps is not None:
            raise ValueError("max_steps goes with until_equilibrated")
        return self._replace(**numbers, until_equilibrated=bool(self.until_equilibrated))


class GrowingRun(BatchRun[R]):
    """A run that measures pairs of replicas, and that can continue a finished run with fewer samples or steps."""

    outcome = "average"
    record_format = FORMAT

    def take_over(self, samples: int, steps: int, final_states: Mapping[range, Arrays]) -> None:
        """Queue the work that is left after a finished run of the first `samples` samples, with `steps` steps.

        The later samples start from the beginning. Each entry of `final_states` becomes a batch that goes on from
        `steps`. Its key has the batch's replicas, numbered through all samples, and its value has their snapshot.
        """
        assert self.setup.steps is not None
        replicas = self.setup.replicas
        added = self.setup.numbers[samples:]
        unstarted = [(added.start * replicas, added.stop * replicas)] if added else []
        batches = [
            QueuedBatch(BatchSnapshot(_spans(positions, replicas), steps, arrays), done=steps / self.setup.steps)
            for positions, arrays in final_states.items()
        ]
        self.queue = WorkQueue(self.setup, self.queue.collect, PendingWork(unstarted, batches))


def _spans(positions: range, replicas: int) -> tuple[Span, ...]:
    """Cut consecutive `positions` of replicas into a span of whole pairs for each sample, which has `replicas`."""
    start, stop = positions.start, positions.stop
    numbers = range(start // replicas, -(-stop // replicas))
    return tuple(Span(n, max(start - n * replicas, 0), min(stop - n * replicas, replicas), 2) for n in numbers)


def with_more_samples(
    problems: Sequence[Problem], part: range | None, samples: int, name: str
) -> tuple[Sequence[Problem], range | None]:
    """Return the problems and the part of a run that has grown to `samples` samples, generating more if needed.

    `problems` and `part` are those of the smaller run, which errors call `name`.
    """
    if part is not None:
        part = range(part.start, part.start + samples)
    count = part.stop if part else samples
    if count <= len(problems):
        return problems, part
    if not (isinstance(problems, Generated) and problems.are_alike):
        raise ValueError(f"{name} has {len(problems):,} samples that were not generated, so there are no more")
    return problems.resized(count), part


def with_functions(saved: dict[str, Any], functions: UserFunctions) -> dict[str, Any]:
    """Return the settings `saved` with the user's `observe` functions put back, since a run file has only names."""
    observe = {name: functions.get(name) for name in saved.get("observe", {})}
    return saved | {"observe": observe} if observe else saved


def check_functions(saved: dict[str, Any], name: str) -> None:
    """Refuse to continue the run `name` if its settings `saved` still lack one of the user's `observe` functions."""
    if missing := [key for key, function in saved.get("observe", {}).items() if function is None]:
        raise ValueError(
            f"{name} measures {', '.join(missing)} by functions that are not at hand; give them in observe"
        )
