"""Metropolis sweeps of sparse graphs on the CPU, with a bit for each spin and 16 replicas (a pack) to a word."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch, Plan
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.cpu.ensemble import CpuEnsemble
from gpuanneal.backends.cpu.layouts import NONE, Layout
from gpuanneal.backends.cpu.rates import is_allowed, store_allowances
from gpuanneal.backends.cpu.schedule import Steps, walker
from gpuanneal.backends.cpu.state import PACK, Context, State, StepRange
from gpuanneal.backends.protocol import Ensemble
from gpuanneal.backends.steps import SweepStep
from gpuanneal.kinds.spins.coloured_graph import SpinGraph
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.metropolis.cpu import word_sweeps
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.gather import gather
from gpuanneal.native.philox import draw
from gpuanneal.native.simd import (
    Vector,
    bit_lanes,
    convert,
    count_up,
    filled,
    item,
    lane,
    lane_bits,
    load,
    set_item,
    store,
    trailing_zeros,
    view,
    where,
)
from gpuanneal.streams import RUN_SITES, SWEEP

# A pack recomputes every local field, whereas rows of words update them only after an accepted flip.
_LONGEST_MEAN_ROW = 160
_LEAST_FILL = 0.2
_GOOD_FILL = 0.8


class PackTables(NamedTuple):
    """The neighbour lists and couplings for sweeps of packs (16 replicas with a bit each), in the order of a sweep.

    In `values`, a site's own entry has twice its local field when all spins are up, and a neighbour's has 4 J. A pack
    whose replicas are of several samples is `mixed`, and has a value for each replica.
    """

    packs: NDArray[np.int64]  # [pack] -> where its starts, sites and values begin, mixed, and a common degree or 0
    starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    values: NDArray[np.int32]


class Pack(NamedTuple):
    """Up to 16 replicas swept together, with a bit for each in a site's word, and their graph and couplings."""

    cells: Ints
    starts: Ints
    sites: Ints
    values: Ints
    mixed: bool
    degree: int


@inlined
def _pack_of(state: State, tables: PackTables, row: int) -> Pack:
    index = np.uint32(state.origins[row]) // np.uint32(state.cells.shape[1])
    layout = tables.packs[index]
    return Pack(
        state.cells[index],
        tables.starts[layout[0] :],
        tables.sites[layout[1] :],
        tables.values[layout[2] :],
        layout[3] != 0,
        layout[4],
    )


class _Loaded(NamedTuple):
    """Up to 16 bit-packed replicas that are ready to sweep, with the indices of their temperatures and random streams.

    Each has a SIMD lane. Lanes that are not `moving` repeat the first that is.
    """

    pack: Pack
    moving: int  # A bit for each lane.
    size: int
    rows: Vector
    problems: Vector
    replicas: Vector
    first_betas: Vector
    memory: Ints


@inlined
def _load(context: Context, tables: PackTables, memory: Ints, place: int, end: int) -> tuple[_Loaded, int]:
    state = context.state
    plan = context.plan
    first = context.rows[place]
    moving = 0
    while place < end and state.origins[context.rows[place]] == state.origins[first]:
        moving = moving | state.bits[context.rows[place]]
        place = place + 1
    rows = where(bit_lanes(moving, PACK), count_up(PACK) + (first - trailing_zeros(moving)), first)
    slots = gather(plan.slots, rows)
    first_betas = slots * plan.scaled_betas.shape[1] + gather(context.ladders.rungs, rows)
    addresses = gather(plan.problems, slots), gather(plan.replicas, rows)
    size = plan.sizes[plan.slots[first]]
    return _Loaded(_pack_of(state, tables, first), moving, size, rows, *addresses, first_betas, memory), place


@inlined
def _sweep(context: Context, tables: PackTables, loaded: _Loaded, steps: Steps) -> None:
    pack, moving, size, rows, problems, replicas, first_betas, memory = loaded
    plan = context.plan
    scaled_beta = gather(plan.scaled_betas, first_betas + steps.stage)
    change = convert(filled(rows, 0), np.int64)
    for step in range(steps.first, steps.last):
        for start in range(0, size, RUN_SITES):
            stop = min(start + RUN_SITES, size)
            block = draw(plan.key0, plan.key1, SWEEP, problems, replicas, step, start // RUN_SITES)
            store_allowances(memory, PACK, stop - start, block, context.settings.acceptance)
            change += _chunk(pack, start, stop, scaled_beta, moving, memory)
    for index in range(PACK):
        if moving >> index & 1:
            context.state.energies[lane(rows, index)] += lane(change, index)


@inlined
def _chunk(pack: Pack, start: int, stop: int, scaled_beta: Vector, moving: int, draws: Ints) -> Vector:
    """Sweep the sites from `start` to `stop` in 16 bit-packed replicas, and return each one's change of energy.

    It calls `_update` with a constant for the commonest degrees, so that the loop over the neighbours is unrolled.
    """
    if pack.mixed:
        if pack.degree == 6:
            return _update(pack, True, 6, start, stop, scaled_beta, moving, draws)
        return _update(pack, True, 0, start, stop, scaled_beta, moving, draws)
    if pack.degree == 6:
        return _update(pack, False, 6, start, stop, scaled_beta, moving, draws)
    if pack.degree == 4:
        return _update(pack, False, 4, start, stop, scaled_beta, moving, draws)
    return _update(pack, False, 0, start, stop, scaled_beta, moving, draws)


@inlined
def _update(
    pack: Pack, mixed: bool, degree: int, start: int, stop: int, scaled_beta: Vector, moving: int, draws: Ints
) -> Vector:
    """Offer a Metropolis flip at the sites from `start` to `stop` of the sweep, in 16 bit-packed replicas at once.

    Return each replica's change of energy. `draws` has the random thresholds, and `moving` a bit for each active
    replica.
    """
    # Two 32-bit sums are cheaper than one in 64-bit lanes: that of ΔE modulo 2**32, and that of its upper 16 bits.
    wrapped = upper = filled(count_up(PACK), 0)
    entry = item(pack.starts, start)
    starts = pack.starts[start:]
    for index in range(stop - start):
        count = degree if degree else item(starts, index + 1) - entry - 1
        site = item(pack.sites, entry)
        field = _twice_field(pack, mixed, entry, count)
        down = item(pack.cells, site)
        delta = where(bit_lanes(down, PACK), 0 - field, field)
        taken = is_allowed(delta, scaled_beta, load(draws, index * PACK, PACK))
        set_item(pack.cells, site, down ^ (lane_bits(taken) & moving))
        wrapped = where(taken, wrapped + delta, wrapped)
        upper = where(taken, upper + (delta >> 16), upper)
        entry += count + 1
    return (convert(upper, np.int64) << 16) + convert(view(wrapped - (upper << 16), np.uint32), np.int64)


@inlined
def _twice_field(pack: Pack, mixed: bool, entry: int, count: int) -> Vector:
    field = _entry_value(pack, mixed, entry)
    for other in range(entry + 1, entry + 1 + count):
        down = bit_lanes(item(pack.cells, item(pack.sites, other)), PACK)
        field = where(down, field - _entry_value(pack, mixed, other), field)
    return field


@inlined
def _entry_value(pack: Pack, mixed: bool, entry: int) -> Vector:
    return load(pack.values, entry * PACK, PACK) if mixed else filled(count_up(PACK), item(pack.values, entry))


@inlined
def _record(context: Context, tables: PackTables, loaded: _Loaded) -> None:
    state = context.state
    better = 0
    for index in range(PACK):
        row = lane(loaded.rows, index)
        if loaded.moving >> index & 1 and state.energies[row] < state.best_energies[row]:
            state.best_energies[row] = state.energies[row]
            better = better | 1 << index
    if better:
        origin = state.origins[lane(loaded.rows, 0)]
        for cell in range(origin, origin + state.cells.shape[1]):
            kept = item(state.best_states, cell) & ~better
            set_item(state.best_states, cell, kept | item(state.cells, cell) & better)


_sweep_packs = walker(_load, _sweep, _record)


@routine
def sweep_packs(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take Metropolis sweeps of replicas that keep a bit for each spin."""
    _sweep_packs(todo, context, tables, memory)


@routine
def _pack_states(state: State, tables: PackTables, plan: Plan, starts: Spins, fields: Ints) -> None:
    """Store the ±1 states `starts` as bits in `state.cells`, which must be zero, and compute their energies.

    `fields` has the external fields of all the batch's models, one model after another.
    """
    width = state.cells.shape[1]
    slot = 0
    slot_fields = fields
    for row in range(len(starts)):
        origin = state.origins[row]
        shift = trailing_zeros(state.bits[row])
        for site in range(width):
            set_item(state.cells, origin + site, item(state.cells, origin + site) | (starts[row, site] < 0) << shift)
    twice = convert(count_up(PACK), np.int64)
    for row in range(len(starts)):
        if plan.slots[row] != slot:
            slot, slot_fields = slot + 1, slot_fields[plan.sizes[slot] :]
        if state.bits[row] == 1:
            row_pack = _pack_of(state, tables, row)
            twice = filled(twice, 0)
            for position in range(plan.sizes[slot]):
                entry = item(row_pack.starts, position)
                field = (
                    _twice_field(row_pack, row_pack.mixed, entry, item(row_pack.starts, position + 1) - entry - 1) >> 1
                )
                down = bit_lanes(item(row_pack.cells, item(row_pack.sites, entry)), PACK)
                twice += convert(where(down, field, 0 - field), np.int64)
        total = lane(twice, trailing_zeros(state.bits[row]))
        for site in range(plan.sizes[slot]):
            total -= item(slot_fields, site) * item(starts, row * width + site)
        state.energies[row] = total >> 1


@routine
def _copy_replicas(state: State, sources: Ints, targets: Ints) -> None:
    """Copy the bit-packed spins of each replica in `sources` to the matching replica in `targets`."""
    cells = state.cells
    width = state.cells.shape[1]
    for index in range(len(sources)):
        source = state.origins[sources[index]]
        target = state.origins[targets[index]]
        probe = state.bits[sources[index]]
        bit = state.bits[targets[index]]
        whole = width - width % PACK
        for site in range(0, whole, PACK):
            old = load(cells, target + site, PACK)
            store(cells, target + site, where(load(cells, source + site, PACK) & probe != 0, old | bit, old & ~bit))
        for site in range(whole, width):
            one = item(cells, target + site)
            set_item(cells, target + site, one | bit if item(cells, source + site) & probe else one & ~bit)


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

    routine = staticmethod(sweep_packs)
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
        _pack_states(self.state, self.tables, batch.plan, batch.starts, fields)
        if batch.restored:
            best = self.state._replace(cells=best_cells, energies=best_energies)
            _pack_states(best, self.tables, batch.plan, batch.restored.best_states, fields)
        else:
            best_cells[:] = cells
            best_energies[:] = energies

    def chunks(self, rows: NDArray[np.int32]) -> NDArray[np.int64]:
        return np.append(np.flatnonzero(np.diff(self._chunks[rows], prepend=-1)), len(rows))

    def states(self, best: bool, rows: slice) -> Spins:
        cells = (self.state.best_states if best else self.state.cells).astype(np.uint16)[self._packs[rows]]
        return 1 - 2 * (cells & self.state.bits[rows, None].astype(np.uint16) != 0).view(np.int8)

    def copy(self, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> None:
        _copy_replicas(self.state, sources, targets)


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


def load_metropolis(backend: CpuBackend, batch: Batch) -> Ensemble:
    lay_out = {None: faster_sweeps, True: packed_sweeps, False: word_sweeps}[backend.packed]
    return CpuEnsemble(lay_out(batch), batch, backend.threads)
