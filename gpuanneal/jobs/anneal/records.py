"""The record in which `anneal` returns the output of some replicas, and its form in a run file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.engine.saved_work import RecordFormat
from gpuanneal.engine.work_queue import Record
from gpuanneal.storage.tree import Tree, columns, rows_of

# The arrays of a `ProblemResult` that are put together from records. Files keep them under these public names.
ARRAYS = (
    *("best_values", "best_states", "final_values", "final_states", "trace"),
    *("times", "time_averages", "trace_times", "swap_rates", "round_trips", "free_energy", "families"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class AnnealRecord(Record):
    """Some replicas' part of a `ProblemResult`, with the states as the user will see them."""

    is_final: bool  # Whether they have had all their steps and their polish.
    warning: str | None
    name: str
    size: int
    objective: str
    steps: int
    betas: NDArray[np.float64]
    arrays: dict[str, NDArray[Any]]  # Those of `ARRAYS` that the method gives.

    def _fields_of(self, start: int, stop: int) -> dict[str, Any]:
        """Return the fields of this record with its per-replica arrays sliced to replicas `start` to `stop`.

        A record of population annealing is never split, so the first axis of every array here runs over replicas.
        """
        arrays = {key: values[start:stop] for key, values in self.arrays.items()}
        return {"arrays": arrays, "warning": None if start else self.warning}


def _to_row(record: AnnealRecord) -> Tree:
    return {
        "number": record.number,
        "first": record.first,
        "count": record.count,
        "evaluations": record.evaluations,
        "reached": record.reached,
        "whole": record.is_final,
        "warning": record.warning,
        "name": record.name,
        "size": record.size,
        "objective": record.objective,
        "steps": record.steps,
        "betas": record.betas,
        **record.arrays,
    }


def _from_row(row: Tree) -> AnnealRecord:
    return AnnealRecord(
        number=row["number"],
        first=row["first"],
        count=row["count"],
        evaluations=row["evaluations"],
        reached=row["reached"],
        is_final=row["whole"],
        warning=row.get("warning"),
        name=row["name"],
        size=row["size"],
        objective=row["objective"],
        steps=row["steps"],
        betas=row["betas"],
        arrays={key: row[key] for key in ARRAYS if row.get(key) is not None},
    )


FORMAT = RecordFormat(
    to_tree=lambda records: columns([_to_row(record) for record in records]),
    from_tree=lambda table: [_from_row(row) for row in rows_of(table)],
)
