"""The warnings about a result that has no feasible state, or is not in equilibrium."""

from __future__ import annotations

from collections.abc import Iterable

from gpuanneal.results.data import AveragesData
from gpuanneal.results.problem_result import ProblemResult

_MOST_NAMED = 10


class InfeasibleWarning(RuntimeWarning):
    """The warning that a result has no answer."""


def infeasible_in_words(problems: Iterable[ProblemResult]) -> list[str]:
    """Return a message for each of the `problems` for which no feasible state was found."""
    return [_in_words(problem) for problem in problems if problem.feasible is False]


def _in_words(problem: ProblemResult) -> str:
    cause = "no route was found that avoids the missing roads"
    if rows := problem.broken_rows:
        more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
        names = ", ".join(map(repr, rows[:_MOST_NAMED]))
        cause = f"no feasible state was found; the nearest breaks the row{'s' * (len(rows) > 1)} {names}{more}"
    verdict = "There is none" if problem._is_proven else "There may be none, or it may need more time"
    return f"{problem.name}: {cause}. {verdict}"


class EquilibrationWarning(UserWarning):
    """The warning that an average was to reach equilibrium, and did not."""


def failures_in_words(result: object) -> list[str]:
    """Return a message for each average in `result` that doubled its steps and never passed the checks."""
    runs = [run for run in (result if isinstance(result, list) else [result]) if isinstance(run, AveragesData)]
    return [
        f"the checks of equilibration never passed for {run.size:,} spins, in {run.settings['steps']:,} "
        f"{run.settings['method']._mover._steps_word}: {run.advice[0]}"
        for run in runs
        if run.doubling in ("max-steps", "hopeless") and run.advice
    ]
