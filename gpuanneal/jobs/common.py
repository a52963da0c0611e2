"""What the jobs share: checking their arguments, and warnings."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpuanneal import checks, streams
from gpuanneal.driver.setup import Setup, checked_problem
from gpuanneal.methods import Method
from gpuanneal.models import Model
from gpuanneal.problems import Problem

_MOST_WARNINGS = 3


def listed_problems(problems: Any, method: Method) -> Sequence[Problem]:
    """A lazy sequence stays lazy, and its problems are checked as they are made."""
    if isinstance(problems, str | bytes | np.ndarray | dict) or not isinstance(problems, Iterable):
        problems = [problems]
    if isinstance(problems, list | tuple) or not isinstance(problems, Sequence):
        problems = [checked_problem(problem, method) for problem in problems]
    checks.whole("the number of problems", len(problems), 1, streams.MAX_PROBLEMS)
    listed: Sequence[Problem] = problems
    return listed


def checked_limit(time_limit: Any, progress: Any) -> float | None:
    """The time limit, once it and the progress function have passed."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of one number, not {progress!r}")
    return None if time_limit is None else checks.real("time_limit", time_limit, 0)


def models_of(setup: Setup, ready: dict[int, Model]) -> Iterator[tuple[int, Model]]:
    """Every model in turn, made now unless it is ready."""
    for number in range(len(setup.problems)):
        yield number, ready.pop(number) if number in ready else setup.model(number)


def warn(of_problems: list[str], *others: str, depth: int = 0) -> None:
    """As from the caller of the job, which is so many calls above this one's."""
    shown = of_problems[:_MOST_WARNINGS]
    if len(of_problems) > len(shown):
        shown.append(f"the same goes for {len(of_problems) - len(shown):,} more problems")
    for message in (*shown, *others):
        warnings.warn(message, RuntimeWarning, stacklevel=3 + depth)
