"""The layout for sweeps of sparse graphs: a bit for each spin, and sixteen replicas to a word."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.layouts import NONE, Layout
from gpuanneal.backends.cpu.state import PACK, State
from gpuanneal.backends.steps import SweepStep
from gpuanneal.kinds.spins.cpu import packed
from gpuanneal.kinds.spins.cpu.layouts import word_sweeps
from gpuanneal.kinds.spins.cpu.tables import PackTables
from gpuanneal.kinds.spins.graph import SpinGraph
from gpuanneal.kinds.spins.model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.streams import RUN_SITES

# A pack recomputes every local field, whereas rows of words update them only after an accepted flip.
_LONGEST_MEAN_ROW = 160
_LEAST_FILL = 0.2
_GOOD_FILL = 0.8


def packed_sweeps(batch: Batch) -> Layout:
    """Lay out `batch` for Metropolis sweeps with a bit for each spin and 16 replicas to a word, if that is possible.

    Otherwise, as for sweeps in random order, each spin has a word that also stores its local field.
    """
    return _Packs(batch, _chunk_ends(batch)) if _can_be_packed(batch) else word_sweeps(batch)


def faster_sweeps(batch: Batch) -> Layout:
    """Lay out `batch` in whichever of two ways should make its Metropolis sweeps faster.

    Sparse graphs with enough replicas get a bit for each spin, with 16 replicas to a word. Otherwise each spin has a
    word that also stores its local field.
    """
    if not _can_be_packed(batch):
        return word_sweeps(batch)
    ends = _chunk_ends(batch)
    packs = int((-(-np.diff(ends) // PACK)).sum())
    sparse = all(2 * model.graph.links <= _LONGEST_MEAN_ROW * model.size for model in batch.models)
    # A few replicas of one graph leave lanes idle in either layout.
    filled = packs == 1 or batch.row_count >= _LEAST_FILL * PACK * packs
    return _Packs(batch, ends) if sparse and filled else word_sweeps(batch)


def _can_be_packed(batch: Batch) -> bool:
    assert isinstance(batch.step, SweepStep)
    return batch.width > 0 and not batch.step.random_order


def _chunk_ends(batch: Batch) -> list[int]:
    """Cut a batch's replicas into chunks that threads can run independently, and return the boundaries, starting at 0.

    A chunk takes replicas of one graph until they nearly fill a whole number of packs, which hold 16 each.
    """
    unit = batch.cycle.coupled_rows
    ends = [0]
    for slot, (model, rows) in enumerate(zip(batch.models, batch.rows, strict=True)):
        if ends[-1] < rows.start and not (model.graph is batch.models[slot - 1].graph and model.mixed_pack_bytes):
            ends.append(rows.start)
        for end in range(rows.start + unit, rows.stop + 1, unit):
            count = end - ends[-1]
            good = count >= _GOOD_FILL * (count + -count % PACK)
            if good and (-count % PACK < unit or (end == rows.stop and unit > 2)):
                ends.append(end)
    return ends if ends[-1] == batch.row_count else [*ends, batch.row_count]


class _Packs(Layout):
    """The CPU layout for sweeps of sparse graphs, in which a site's word has a spin bit for each of 16 replicas."""

    routine = staticmethod(packed.advance)
    scratch = PACK * RUN_SITES
    is_packed = True

    def __init__(self, batch: Batch, ends: list[int]) -> None:
        members = [range(row, min(row + PACK, b)) for a, b in itertools.pairwise(ends) for row in range(a, b, PACK)]
        counts = [len(rows) for rows in members]
        self._chunks = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
        self._packs = np.repeat(np.arange(len(members), dtype=np.int32), counts)
        self._lanes = np.concatenate([np.arange(count, dtype=np.int32) for count in counts])
        self.tables = _tables(batch, members)
        cells, best_cells = np.zeros((2, len(members), batch.width), np.int32)
        energies, best_energies = np.zeros((2, batch.row_count), np.int64)
        origins = self._packs * np.int32(batch.width)
        bits = np.int32(1) << self._lanes
        self.state = State(cells, NONE[None], origins, bits, energies, best_cells, best_energies)
        fields = np.concatenate([model.fields for model in batch.models])
        packed.pack(self.state, self.tables, batch.plan, batch.starts, fields)
        if batch.restored:
            best = self.state._replace(cells=best_cells, energies=best_energies)
            packed.pack(best, self.tables, batch.plan, batch.restored.best_states, fields)
        else:
            best_cells[:] = cells
            best_energies[:] = energies

    def chunks(self, rows: NDArray[np.int32]) -> NDArray[np.int64]:
        return np.append(np.flatnonzero(np.diff(self._chunks[rows], prepend=-1)), len(rows))

    def states(self, best: bool, rows: slice) -> Spins:
        cells = (self.state.best_states if best else self.state.cells).astype(np.uint16)[self._packs[rows]]
        return 1 - 2 * (cells & self.state.bits[rows, None].astype(np.uint16) != 0).view(np.int8)

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        packed.copy(self.state, sources, targets)


def _tables(batch: Batch, members: list[range]) -> PackTables:
    starts: list[NDArray[np.int32]] = []
    sites: list[NDArray[np.int32]] = []
    values: list[NDArray[np.int32]] = []
    ends = dict.fromkeys(("starts", "sites", "values"), 0)

    def add(name: str, table: list[NDArray[np.int32]], block: NDArray[np.int32]) -> int:
        table.append(block)
        ends[name] += len(block)
        return ends[name] - len(block)

    slot_values = [_values(model) for model in batch.models]
    graphs: dict[SpinGraph, tuple[int, int, int]] = {}
    alone: dict[int, int] = {}
    packs = []
    for rows in members:
        slots = batch.plan.slots[rows.start : rows.stop].tolist()
        model = batch.models[slots[0]]
        mixed = slots[0] != slots[-1]
        if model.graph not in graphs:
            row_starts, entries = model.graph.sweep_rows
            lengths = np.diff(row_starts)
            degree = int(lengths[0]) - 1 if (lengths == lengths[0]).all() else 0
            graphs[model.graph] = add("starts", starts, row_starts), add("sites", sites, model.sites[entries]), degree
        if mixed:
            place = add(
                "values", values, np.column_stack([slot_values[slot] for slot in (slots * PACK)[:PACK]]).ravel()
            )
        elif (place := alone.get(slots[0], -1)) < 0:
            place = alone[slots[0]] = add("values", values, slot_values[slots[0]])
        packs.append((*graphs[model.graph][:2], place, mixed, graphs[model.graph][2]))
    return PackTables(np.array(packs, np.int64), *map(np.concatenate, (starts, sites, values)))


def _values(model: SpinModel) -> NDArray[np.int32]:
    starts, entries = model.graph.sweep_rows
    values = model.increments[entries]
    values[starts[:-1]] = 2 * (np.add.reduceat(values >> 2, starts[:-1]) + model.fields[model.graph.order])
    return values
