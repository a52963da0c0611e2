"""The records in which `anneal` returns the output of some replicas: how they are stored, and joined into results."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.engine.saved_work import RecordFormat
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.work_queue import Record
from gpuanneal.kinds.registry import describe
from gpuanneal.results.problem_result import OBJECTIVES, ProblemResult, not_started, with_places
from gpuanneal.storage import fields
from gpuanneal.storage.fields import NOT_STORED, Axes, Key
from gpuanneal.storage.rules import read
from gpuanneal.storage.tree import Tree, columns, rows_of

# The arrays of a `ProblemResult` that are put together from records. Files keep them under these public names.
ARRAYS = (
    *("best_values", "best_states", "final_values", "final_states", "trace"),
    *("times", "time_averages", "trace_times", "swap_rates", "round_trips", "free_energy", "families"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class AnnealRecord(Record):
    """Some replicas' part of a `ProblemResult`, with the states as the user will see them."""

    is_final: Annotated[bool, Key("whole")]  # Whether they have had all their steps and their polish.
    warning: str | None
    name: str
    size: int
    objective: str
    steps: int
    betas: Annotated[Floats, Axes("stages")]
    arrays: Annotated[dict[str, NDArray[Any]], NOT_STORED]  # Those of `ARRAYS` that the method gives.

    def _fields_of(self, start: int, stop: int) -> dict[str, Any]:
        """Return the fields of this record with its per-replica arrays sliced to replicas `start` to `stop`.

        A record of population annealing is never split, so the first axis of every array here runs over replicas.
        """
        arrays = {key: values[start:stop] for key, values in self.arrays.items()}
        return {"arrays": arrays, "warning": None if start else self.warning}


def _from_row(row: Tree) -> AnnealRecord:
    """Check a `row` of a run file, whose arrays stand beside the other fields, and rebuild the record."""
    of_results = fields.rules_of(ProblemResult)
    rules = {key: of_results[key] for key in ("size", "betas", *ARRAYS)}
    saved = read(row, {"count": int, "objective": OBJECTIVES, **rules})
    return fields.from_tree(AnnealRecord, row, arrays={key: saved[key] for key in ARRAYS if saved[key] is not None})


FORMAT = RecordFormat(
    to_tree=lambda records: columns([fields.to_tree(record) | record.arrays for record in records]),
    from_tree=lambda table: [_from_row(row) for row in rows_of(table)],
)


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
