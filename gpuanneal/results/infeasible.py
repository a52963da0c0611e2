"""What to say of a problem for which nothing feasible was found."""

from __future__ import annotations

from collections.abc import Iterable

from gpuanneal.results.problem import ProblemResult


class InfeasibleWarning(RuntimeWarning):
    """The warning that a result has no answer."""


def infeasible_in_words(problems: Iterable[ProblemResult]) -> list[str]:
    """A message for each such problem."""
    return [
        f"{problem.name}: no route was found that avoids the missing roads. There may be none, or it may need more time"
        for problem in problems
        if problem.feasible is False
    ]
