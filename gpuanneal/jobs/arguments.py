"""Checking the arguments that the jobs share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpuanneal import checks, streams
from gpuanneal.methods import Method, checked_problem
from gpuanneal.problems import Problem
from gpuanneal.problems.adapters import hint_for


def listed_problems(problems: Any, method: Method | None = None) -> Sequence[Problem]:
    """The problems as a sequence. A lazy one stays lazy, and its problems are checked as they are made."""
    if (
        isinstance(problems, str | bytes | np.ndarray | dict)
        or not isinstance(problems, Iterable)
        or hint_for(problems)
    ):
        problems = [problems]
    if isinstance(problems, list | tuple) or not isinstance(problems, Sequence):
        problems = [checked_problem(problem, method) for problem in problems]
    checks.whole("the number of problems", len(problems), 1, streams.MAX_PROBLEMS)
    listed: Sequence[Problem] = problems
    return listed


def checked_limit(time_limit: Any) -> float | None:
    """A time limit in seconds, or None."""
    return None if time_limit is None else checks.real("time_limit", time_limit, 0)
