"""What `average` and `relax` share in measuring: the checks of their samples, and the records of replica pairs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.saved_work import RecordFormat
from gpuanneal.engine.work_queue import Record
from gpuanneal.kinds.measuring import Readings, SampleSet
from gpuanneal.kinds.registry import kind_of
from gpuanneal.problems.base import Problem
from gpuanneal.storage import fields
from gpuanneal.storage.fields import NOT_STORED

FEWEST_UNITS = 16  # An error bar needs at least this many independent pairs or blocks.

UserFunction = Callable[..., ArrayLike]  # It takes a sample and some of its states.
UserFunctions = Mapping[str, UserFunction | None]  # A function is None if only its name was read from a run file.


def sample_set(problems: Sequence[Problem]) -> SampleSet | None:
    """Survey `problems` as disorder samples. Return None if the first one's kind has no observables."""
    set_type = kind_of(problems[0]).sample_set_type()
    return set_type(problems) if set_type else None


def is_alone(problems: Sequence[Problem], part: range | None) -> bool:
    """Return whether there is only one sample, so that errors are thermal. A `part` always counts as one of many."""
    return part is None and len(problems) == 1


def checked_part(part: object, seed: int | None, problems: Sequence[Problem]) -> range | None:
    """Check `part`, the numbers of those `problems` that one task of a job array is to run."""
    if part is None:
        return None
    if not isinstance(part, range):
        raise TypeError(f"part must be a range, such as range(100, 200), not {part!r}")
    if part.step != 1 or not 0 <= part.start < part.stop <= len(problems):
        raise ValueError(f"part must be consecutive numbers among the {len(problems):,} samples, not {part}")
    if seed is None:
        raise ValueError("the parts of a study need one seed, so give it")
    return part


def checked_functions(observe: object) -> UserFunctions:
    """Check the argument `observe`, and return a copy of its functions."""
    if not isinstance(observe, Mapping | None):
        raise TypeError(f"observe must be a dict from names to functions, not {observe!r}")
    for name, function in (observe or {}).items():
        if not isinstance(name, str) or not (function is None or callable(function)):
            raise TypeError(f"observe must be a dict from names to functions, not from {name!r} to {function!r}")
    return dict(observe or {})


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementRecord(Record):
    """The measured data of consecutive replica pairs, as named arrays with a row for each pair. It may span samples."""

    readings: Readings
    reached: Annotated[bool, NOT_STORED] = False  # A measurement has no target.

    def _fields_of(self, start: int, stop: int) -> dict[str, Any]:
        each = self.count // len(next(iter(self.readings.values())))
        return {"readings": {key: values[start // each : stop // each] for key, values in self.readings.items()}}


def records_of(active: ActiveBatch, readings: Readings, pair_rows: int) -> list[MeasurementRecord]:
    """Split a batch's measured arrays `readings` into a record for each stretch of consecutive replica pairs.

    The pairs may have gaps between them if the run was resumed or spread over workers. `pair_rows` is the number of
    spin configurations that one pair simulates, over all its temperatures or population members.
    """
    setup, batch = active.setup, active.batch
    pair_replicas = setup.coupled_replicas()
    pair_evaluations = active.step * pair_rows * batch.step.evaluations(batch.width)
    counts = np.array([len(replica_range.replicas) // pair_replicas for replica_range in active.ranges])
    origins = np.array([(replica_range.number, replica_range.replicas.start) for replica_range in active.ranges])
    numbers, firsts = origins.repeat(counts, axis=0).T
    firsts += (np.arange(len(firsts)) - (np.cumsum(counts) - counts).repeat(counts)) * pair_replicas
    gaps = np.flatnonzero(np.diff(numbers * setup.replicas + firsts) != pair_replicas) + 1
    return [
        MeasurementRecord(
            number=int(numbers[start]),
            first=int(firsts[start]),
            count=(stop - start) * pair_replicas,
            evaluations=(stop - start) * pair_evaluations,
            readings={key: values[start:stop] for key, values in readings.items()},
        )
        for start, stop in itertools.pairwise([0, *gaps.tolist(), len(numbers)])
    ]


FORMAT = RecordFormat(
    to_tree=lambda records: [fields.to_tree(record) for record in records],
    from_tree=lambda trees: [fields.from_tree(MeasurementRecord, tree) for tree in trees],
)
