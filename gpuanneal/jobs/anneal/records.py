"""The record in which `anneal` returns the output of some replicas, and its form in a run file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.engine.saved_work import RecordFormat
from gpuanneal.engine.work_queue import Record
from gpuanneal.results.problem_result import ProblemResult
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
    saved = read(row, {"count": int, **{key: of_results[key] for key in ("size", "betas", *ARRAYS)}})
    return fields.from_tree(AnnealRecord, row, arrays={key: saved[key] for key in ARRAYS if saved[key] is not None})


FORMAT = RecordFormat(
    to_tree=lambda records: columns([fields.to_tree(record) | record.arrays for record in records]),
    from_tree=lambda table: [_from_row(row) for row in rows_of(table)],
)
