"""The record in which `average` or `relax` returns the readings of some pairs, and its form in a run file."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.engine.active_batch import ActiveBatch
from gpuanneal.engine.saved_work import RecordFormat
from gpuanneal.engine.work_queue import Record
from gpuanneal.storage.tree import Tree

# In an average, arrays with a row for each pair of ladders, chains or populations, under their keys in a run file:
#   bins       [pair, temperature, bin, SUMS]     means over each logarithmic bin of time; the last is the later half
#   blocks     [pair, temperature, block, SUMS]   means over equal parts of that half
#   histogram  [pair, temperature, block, bin]    shares of the measurements
#   count      [pair, temperature]                measurements in that half
#   shift, offset, links, on_lattice, couplings   of the pair's sample; and `lost`, its coefficients that were too small
#   swap_rates, round_trips or log_z, families    with an axis for the pair's two members
#   configurations                               of a finished pair, if any are taken: see `configurations`
#   end_...                                      of a finished pair of ladders, on request: see `ends`
# What was never measured is NaN.
Readings = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementRecord(Record):
    """The measured data of consecutive replica pairs, as named arrays with a row for each pair. It may span samples."""

    readings: Readings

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


def _to_tree(record: MeasurementRecord) -> Tree:
    return {
        "number": record.number,
        "first": record.first,
        "count": record.count,
        "evaluations": record.evaluations,
        "readings": record.readings,
    }


def _from_tree(tree: Tree) -> MeasurementRecord:
    return MeasurementRecord(
        number=tree["number"],
        first=tree["first"],
        count=tree["count"],
        evaluations=tree["evaluations"],
        readings=tree["readings"],
    )


FORMAT = RecordFormat(
    to_tree=lambda records: [_to_tree(record) for record in records],
    from_tree=lambda trees: [_from_tree(tree) for tree in trees],
)
