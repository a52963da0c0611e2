"""A user's starting states."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.kinds.registry import checked_problem
from gpuanneal.methods import Method
from gpuanneal.problems.base import Problem
from gpuanneal.results.result import Result

Starts = list[NDArray[Any] | None]  # For each problem: one internal state, a table of them, or None.

_NOTED_ROWS = 4
_FEWEST_NOTED = 24  # Sites. A smaller state can be the same by chance, and so can one whose sites are all alike.

# The seed of each recent anneal, and a hash of some of the states that it gave.
_recent: deque[tuple[int, set[int]]] = deque(maxlen=64)


def checked(problems: Sequence[Problem], method: Method, start: Any, seed: int) -> Starts:
    """The states in a list with an entry for each problem."""
    if not hasattr(start, "__len__") or len(start) != len(problems):
        raise ValueError(f"start must have an entry for each of the {len(problems)} problems")
    found: Starts = []
    for number, states in enumerate(start):
        name = "start" if len(problems) == 1 else f"start[{number}]"
        rows = None if states is None else checked_problem(problems[number], method)._internal(name, states)
        found.append(rows[0] if rows is not None and np.ndim(states) == 1 else rows)
    if found[0] is not None and _hash_of(np.atleast_2d(start[0])[0]) in _hashes_from(seed):
        message = (
            f"start comes from a run with the same seed, {seed}, so this one repeats its random numbers; give another"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=5)
    return found


def for_samples(problems: Sequence[Problem], method: Method, start: Any, seed: int) -> Starts | None:
    """The same, from what may also be one state for all problems, or the states of the only one."""
    if start is None:
        return None
    if not hasattr(start, "__len__") or not len(start):
        raise TypeError(f"start must be a state, or have an entry for each problem, not {start!r}")
    if np.isscalar(start[0]):
        return checked(problems[:1] if isinstance(problems, list) else [problems[0]], method, [start], seed) * len(
            problems
        )
    is_table = len(problems) == 1 and len(start) > 1
    return checked(problems, method, [start] if is_table else start, seed)


def as_given(problems: Sequence[Problem], starts: Sequence[NDArray[Any] | None]) -> Any:
    """Checked states as the user has them: a list, or one state if all problems share that."""
    if starts[0] is not None and starts[0].ndim == 1 and all(own is starts[0] for own in starts):
        return external(problems[0], starts[0])
    return [None if own is None else external(problems[number], own) for number, own in enumerate(starts)]


def external(problem: Problem, states: NDArray[Any]) -> NDArray[Any]:
    """One internal state or a table of them, as the user has it."""
    return problem._external(np.atleast_2d(states)).reshape(*states.shape[:-1], problem.size)


def replicas_for(given: int | None, starts: Sequence[NDArray[Any] | None] | None, default: int) -> int:
    """The number of replicas, which any tables of states must have as their rows."""
    rows = [len(states) for states in starts or () if states is not None and states.ndim == 2]
    count = checks.whole("replicas", (rows or [default])[0] if given is None else given, 1, streams.MAX_REPLICAS)
    for other in rows:
        if other != count:
            raise ValueError(f"start has {other} rows, but there are {count} replicas")
    return count


def note(result: Result) -> None:
    """Remember where an anneal's states came from, so that a run which starts from them can be warned of its seed."""
    first = result.problems[0]
    if result.job == "anneal" and first.state is not None and first.steps and first.size >= _FEWEST_NOTED:
        states = first.state, *first.best_states[:_NOTED_ROWS], *first.final_states[:_NOTED_ROWS]
        _recent.append((result.seed, {_hash_of(state) for state in states if np.ptp(state)}))


def _hashes_from(seed: int) -> set[int]:
    return set().union(*(hashes for own, hashes in list(_recent) if own == seed))


def _hash_of(state: Any) -> int:
    return hash(np.asarray(state, np.int64).tobytes())
