"""The step for models with constraints on the CPU, and its layout in memory."""

from __future__ import annotations

from typing import Any

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.ensemble import in_layout
from gpuanneal.backends.cpu.layouts import NONE, Layout, scratch_for_choice
from gpuanneal.backends.cpu.state import State
from gpuanneal.backends.steps import StepKind
from gpuanneal.kinds.constrained import choice_kmc, stride_moves
from gpuanneal.kinds.constrained.penalties import loaded


class ConstrainedRows(Layout):
    """The CPU's memory layout for a batch of constrained models: one array row for each replica.

    A row holds the replica's variables and penalty weights. With choices it also holds the local fields and the
    constraint sums, which strides keep in `tables`.
    """

    def __init__(self, batch: Batch) -> None:
        self.routine = stride_moves.advance if batch.layout == "integers" else choice_kmc.advance
        cells, energies, self.tables = loaded(batch.models, batch.rows, batch.starts)
        self.state = State(cells, NONE[None], NONE, NONE, energies, *batch.first_best(energies))
        self.scratch = scratch_for_choice(batch)
        self._width = batch.width

    def states(self, best: bool, rows: slice) -> Ints:
        return (self.state.best_states if best else self.state.cells)[rows, : self._width].copy()


STEPS = {StepKind.KMC: in_layout(ConstrainedRows)}
OPERATIONS: dict[str, Any] = {}
