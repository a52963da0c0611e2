"""Telling which answers in a run file before format version 4 were never searched.

A search that ran out of time could leave a state that only stood in for an answer, such as the cities in their order.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuanneal.jobs.solve.state import SearchState
from gpuanneal.results.problem_result import ProblemResult


def is_placeholder(answer: ProblemResult, fresh: SearchState) -> bool:
    """Return whether a saved `answer` is only a placeholder, so that its problem should be searched again on resuming.

    It is one if time ran out before its first round ended, and it is worse than the quick first descent of the `fresh`
    search.
    """
    if answer.stopped != "time-limit" or (answer.run_values is not None and len(answer.run_values)):
        return False
    fresh.control.time_limit = 0.0  # A search with no limit may skip its descent.
    fresh.descend_first()
    descended = fresh.problem._reported(np.array([fresh.best]))
    return not len(answer.best_values) or bool(fresh.sign * descended[0] < fresh.sign * answer.best_values[0])


def by_replica(joined: ProblemResult) -> list[ProblemResult]:
    """Split the result of several replicas into one for each. It does not say which had whole rounds."""
    return [
        replace(joined, best_values=value, final_values=value, _best_states=state, _final_states=state, run_values=None)
        for value, state in zip(joined.best_values[:, None], joined._best_states[:, None], strict=True)
    ]
