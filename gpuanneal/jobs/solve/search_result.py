"""Conversion of a problem's search into its result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpuanneal.jobs.solve.search_state import SearchState
from gpuanneal.kinds.registry import describe
from gpuanneal.problems.base import MAXIMISED
from gpuanneal.problems.precision import rounding_of
from gpuanneal.results.problem_result import STOP_REASONS, ProblemResult, not_started

_NO_BETAS = np.zeros(0)
_ROUNDING_OF_KNOWN = 1e-12  # Of a known value without its constant. It may come from a less careful sum.


def problem_result(search: SearchState, known: float | None) -> ProblemResult:
    """Build the result of `search` so far, with its gap to the `known` value if there is one."""
    problem = search.problem
    stopped = search.ending or "finished"
    run_values = list(search.run_values)
    if not search.control.interrupted:
        search.kept.complete()
        for state in search.kept.states[:1]:
            search.offer(state)
    best = search.best_with_reserve() if search.control.interrupted else search.found
    if best is None:
        return not_started(describe([problem], 0), stopped)
    run_values = run_values or [best.value] * search.is_proven  # A proof counts as a run.
    internal = search.kept.led_by(best.state)
    core = problem.core
    states = core.external(internal)
    values = core.reported(np.array([best.value, *(core.values(internal[1:]) if len(internal) > 1 else ())]))
    history = np.array(best.history)
    is_feasible = bool(np.isfinite(values[0]))
    return ProblemResult(
        name=problem.name,
        size=problem.size,
        objective=problem.objective,
        stopped=stopped,
        steps=0,
        labels=problem.labels,
        broken_rows=() if is_feasible else core.broken_by(states[0]),
        _is_proven=search.is_proven,
        _route_notes=core.route_notes,
        betas=_NO_BETAS,
        best_values=values,
        _best_states=states,
        final_values=values,
        _final_states=states,
        run_values=core.reported(np.array(run_values)),
        hits=sum(not search.beats(best.value, other) for other in run_values) * is_feasible,
        bound=best.value if search.is_proven and is_feasible else search.mip.bound,
        found_by=("highs" if best.value == search.mip.value else "annealer") if is_feasible else None,
        _is_proven_by_highs=search.mip.is_proof,
        history=history[np.isfinite(core.reported(history[:, 1]))],
        gap=_gap(search, best.value, known) if known and is_feasible else None,
    )


def _gap(search: SearchState, value: float, known: float) -> float:
    """Return the share by which a value is worse than a known one, or 0 if they differ only by rounding."""
    is_equal = abs(value - known) <= rounding_of(known, search.constant, _ROUNDING_OF_KNOWN)
    return 0.0 if is_equal else search.sign * (value - known) / abs(known)


def of_replicas(searches: list[ProblemResult], ending: str) -> ProblemResult:
    """Join the results of one problem's `searches` into one, with a row for each.

    `ending` is "finished", or else the reason why some searches are missing.
    """
    stopped = max([ending, *(search.stopped for search in searches)], key=STOP_REASONS.index)
    started = [search for search in searches if len(search.best_values)]
    if not started:
        return replace(searches[0], stopped=stopped)
    values = np.concatenate([search.best_values for search in started])
    states = np.concatenate([search._best_states for search in started])
    winner = started[int(values.argmax() if started[0].objective in MAXIMISED else values.argmin())]
    best = winner.best_values[0]
    return replace(
        winner,
        stopped=stopped,
        best_values=values,
        _best_states=states,
        final_values=values,
        _final_states=states,
        run_values=values,
        hits=int(np.count_nonzero(np.abs(values - best) <= rounding_of(best))) if winner.feasible else 0,
        _is_proven=any(search._is_proven for search in started),
    )
