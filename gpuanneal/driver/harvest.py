"""The exact, polished answers of `anneal`, as they come in."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.driver.setup import Setup
from gpuanneal.models import Model
from gpuanneal.polish import polished
from gpuanneal.problems import Problem
from gpuanneal.problems.generate import Glasses
from gpuanneal.result import ProblemResult

ENDINGS = ("finished", "target", "time-limit", "interrupted")  # A later one overrides an earlier.


@dataclass
class Part:
    """Consecutive replicas of one problem, with the states as the user will see them."""

    stopped: str
    steps: int
    betas: NDArray[np.float64]
    evaluations: int
    best: tuple[NDArray[np.float64], NDArray[Any]]  # Replaced as one, since another thread may be reading.
    final: tuple[NDArray[np.float64], NDArray[Any]]
    trace: NDArray[np.float64]
    of_method: dict[str, NDArray[Any]] = field(default_factory=dict)  # Further fields of a `ProblemResult`.


def measured(model: Model, states: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """The exact values of some states, and a copy of them in the problem's own terms."""
    return model.problem._values(states), np.array(model.problem._external(states))


def keep_better(
    part: Part, model: Model, other: tuple[NDArray[np.float64], NDArray[Any]], or_equal: bool = False
) -> None:
    """Let the exact values decide, which the fixed-point energies follow only to within rounding."""
    gain = model.sign * (part.best[0] - other[0])
    better = gain >= 0 if or_equal else gain > 0
    if better.any():
        part.best = np.where(better, other[0], part.best[0]), np.where(better[:, None], other[1], part.best[1])


def polish(part: Part, model: Model, hurry: NDArray[np.int32]) -> None:
    """Descend from each best state."""
    states = part.best[1]
    internal = np.where(states == 0, np.int8(-1), states) if model.layout == "spins" else states
    keep_better(part, model, measured(model, polished(model, internal, hurry)), or_equal=True)


class Harvest:
    """The parts gathered so far. They can be read at any moment."""

    def __init__(self) -> None:
        self.parts: dict[int, list[Part]] = defaultdict(list)
        self.labels: dict[int, tuple[str, int, str]] = {}
        self.warnings: list[str] = []

    def evaluations(self) -> int:
        return sum(part.evaluations for parts in list(self.parts.values()) for part in list(parts))

    def result(self, setup: Setup, number: int, cut_short: str) -> ProblemResult:
        """One problem's result. `cut_short` is the ending of one that lacks replicas, with no target to explain it."""
        parts = list(self.parts.get(number, ()))
        if not parts:
            return not_started(setup.problems, number, cut_short, bool(setup.trace))
        name, size, objective = self.labels[number]
        best_values, best_states = map(_joined, zip(*(part.best for part in parts), strict=True))
        final_values, final_states = map(_joined, zip(*(part.final for part in parts), strict=True))
        stopped = max((part.stopped for part in parts), key=ENDINGS.index)
        return ProblemResult(
            name=name,
            size=size,
            objective=objective,
            stopped=cut_short if stopped == "finished" and len(best_values) < setup.replicas else stopped,
            steps=parts[0].steps,
            betas=parts[0].betas,
            best_values=best_values,
            best_states=best_states,
            final_values=final_values,
            final_states=final_states,
            trace_steps=setup.trace_steps(parts[0].steps) if setup.trace else None,
            trace=_joined(tuple(part.trace for part in parts)) if setup.trace else None,
            **{name: _joined(tuple(p.of_method[name] for p in parts if p.of_method)) for name in parts[0].of_method},
        )


def not_started(problems: Sequence[Problem], number: int, stopped: str, trace: bool = False) -> ProblemResult:
    """There can be very many of these, and Ctrl-C waits for them."""
    name, size, objective = _label(problems, number)
    nothing = _nothing(size, objective, trace)
    return ProblemResult(name=name, size=size, objective=objective, stopped=stopped, steps=0, **nothing)


@functools.lru_cache(maxsize=16)
def _nothing(size: int, objective: str, trace: bool) -> dict[str, Any]:
    """The arrays of a problem that never started."""
    values, states = np.zeros(0), np.zeros((0, size), np.int32 if objective == "length" else np.int8)
    traces = {"trace_steps": np.zeros(1, np.int64), "trace": np.zeros((0, 1))} if trace else {}
    arrays = dict.fromkeys(("betas", "best_values", "final_values"), values)
    return {**arrays, "best_states": states, "final_states": states, **traces}


def _joined(blocks: tuple[NDArray[Any], ...]) -> Any:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def _label(problems: Sequence[Problem], number: int) -> tuple[str, int, str]:
    if isinstance(problems, Glasses):
        return problems.describe(number)
    problem = problems[number]
    return problem.name, problem.size, problem.objective
