"""Saving an ensemble's arrays under their keys in a run file, and restoring a batch from them.

Compiled code trusts its indices, so all that came from a file is checked here.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch, Ladders, Restored, Totals
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.engine.snapshot import PACKED_STATES, Arrays, BatchSnapshot, inconsistent
from gpuanneal.problems import spin_bits


def arrays_of(ensemble: Ensemble) -> Arrays:
    """Return copies of all the arrays of `ensemble`, by their keys in a run file."""
    ladders = ensemble.ladders()
    return {
        "states": ensemble.states(False, slice(None)),
        "best_states": ensemble.states(True, slice(None)),
        "best_energies": ensemble.energies(best=True),
        "clocks": ensemble.clocks(),
        "rungs": ladders.rungs,
        "swaps": ladders.swaps,
        "turns": ladders.end_visits,
        "sums": ensemble.sums(),
        "histogram": ensemble.histogram(),
    }


def restored(batch: Batch, snapshot: BatchSnapshot) -> Batch:
    """Return `batch` set to resume from `snapshot`, with the saved states, best states and accumulated statistics."""
    if not snapshot.arrays:
        return batch
    if not 0 <= snapshot.step <= batch.plan.steps:
        raise inconsistent("steps_done")
    blank = batch.first_totals()
    rest = Restored(
        best_states=_states(batch, snapshot, "best_states"),
        best_energies=snapshot.restore("best_energies", np.zeros(batch.row_count, np.int64)),
        clocks=snapshot.restore("clocks", batch.first_clocks()),
        ladders=_ladders(batch, snapshot),
        totals=Totals(snapshot.restore("sums", blank.sums), snapshot.restore("histogram", blank.histogram)),
    )
    if PACKED_STATES in snapshot.arrays:
        bits = snapshot.restore(PACKED_STATES, np.zeros((batch.row_count, spin_bits.bytes_of(batch.width)), np.uint8))
        return replace(batch, given_starts=spin_bits.unpacked(bits, batch.width), restored=rest)
    return replace(batch, given_starts=_states(batch, snapshot, "states"), restored=rest)


def _states(batch: Batch, snapshot: BatchSnapshot, key: str) -> NDArray[Any]:
    states = snapshot.restore(key, batch.starts)
    for model, rows in zip(batch.models, batch.rows, strict=True):
        states[rows, model.size :] = 0
        if not model.are_states(states[rows, : model.size]):
            raise inconsistent("states")
    return states


def _ladders(batch: Batch, snapshot: BatchSnapshot) -> Ladders:
    fresh = batch.first_ladders()
    rungs = snapshot.restore("rungs", fresh.rungs)
    first_rows = fresh.row_at - fresh.rungs
    row_at = (first_rows + rungs.reshape(-1, batch.cycle.rungs).argsort(axis=1).ravel()).astype(np.int32)
    if (rungs[row_at] != fresh.rungs).any() or (batch.step.kind.is_grouped and (rungs != fresh.rungs).any()):
        raise inconsistent("rungs")
    return Ladders(rungs, row_at, snapshot.restore("swaps", fresh.swaps), snapshot.restore("turns", fresh.end_visits))


def running_rows(batch: Batch, snapshot: BatchSnapshot) -> NDArray[np.bool_]:
    """Read from `snapshot` the mask of the rows (each one replica at one temperature) that still take steps.

    Raise an error if rows that interact, such as those of one tempering ladder, are not all running or all stopped.
    """
    running = snapshot.restore("running", np.ones(batch.row_count, bool))
    coupled = batch.cycle.coupled_rows
    if len(running) % coupled or (running != running[::coupled].repeat(coupled)).any():
        raise inconsistent("running")
    return running
