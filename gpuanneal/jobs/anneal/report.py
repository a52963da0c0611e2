"""Assembly of the records of `anneal` into a result for each problem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuanneal.engine.setup import Setup
from gpuanneal.jobs.anneal.records import ARRAYS, AnnealRecord
from gpuanneal.kinds.registry import describe
from gpuanneal.results.problem_result import ProblemResult, not_started, with_places


def by_problem(records: Iterable[AnnealRecord]) -> dict[int, list[AnnealRecord]]:
    """Group `records` by problem, in replica order, and drop those after the first that reached the target."""
    found: dict[int, list[AnnealRecord]] = defaultdict(list)
    for record in sorted(records, key=lambda record: record.key):
        earlier = found[record.number]
        if not (earlier and earlier[-1].reached):
            earlier.append(record)
    return dict(found)


def problem_result(setup: Setup, number: int, records: list[AnnealRecord], cut_short: str) -> ProblemResult:
    """Build the result of problem `number`. Its ending is `cut_short` if replicas are missing or unfinished.

    Replicas after the first one that reached the target are not needed, and do not count as missing.
    """
    about = describe(setup.problems, number)  # Labels stay with the problems, and never travel with a record.
    if not records:
        return not_started(about, cut_short, bool(setup.trace))
    first = records[0]
    last = records[-1]
    needed = last.first + last.count if last.reached else setup.replicas
    is_complete = all(record.is_final for record in records) and sum(record.count for record in records) == needed
    arrays: dict[str, Any] = {}
    for name in ARRAYS:
        if blocks := [record.arrays[name] for record in records if name in record.arrays]:
            arrays[name] = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    arrays |= {
        name: about.reported(arrays[name]) for name in ("best_values", "final_values", "trace") if name in arrays
    }
    broken: tuple[str, ...] = ()
    if not np.isfinite(arrays["best_values"]).any():
        problem = setup.problems[number]
        graded = np.concatenate([record.arrays["best_values"] for record in records])
        broken = problem.core.broken_by(arrays["best_states"][(problem.core.sign * graded).argmin()])
    ending = "target" if last.reached else "finished"
    result = ProblemResult(
        name=first.name,
        size=first.size,
        objective=first.objective,
        steps=first.steps,
        betas=first.betas,
        labels=about.labels,
        broken_rows=broken,
        _route_notes=about.route_notes,
        stopped=ending if is_complete else cut_short,
        trace_steps=setup.trace_steps(first.steps) if setup.trace else None,
        _best_states=arrays.pop("best_states"),
        _final_states=arrays.pop("final_states"),
        **arrays,
    )
    return with_places(result, setup.problems, number)
