"""The KMC steps for tours on the CPU: near moves, the paper's uniform moves, and every swap."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch, Plan
from gpuanneal.backends.cpu.choice import Address, Scratch, draw_words
from gpuanneal.backends.cpu.ensemble import in_layout
from gpuanneal.backends.cpu.kmc import kmc_walker
from gpuanneal.backends.cpu.layouts import NONE, Layout, kmc_settings, scratch_for_choice
from gpuanneal.backends.cpu.state import CANDIDATE_LANES, Context, State, StepRange
from gpuanneal.backends.fixed import NO_MOVE_DELTA
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.kinds.tours import tour_model as tours
from gpuanneal.kinds.tours.cpu_moves import Tour, distance, swap_energies, uniform_moves
from gpuanneal.kinds.tours.cpu_near_moves import near_chains, near_move
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.kinds.tours.tour_cells import SWAP, MoveTuple, apply_move, city_at, pad
from gpuanneal.kinds.tours.tour_model import TourTables
from gpuanneal.native.compiler import Routine, inlined, routine
from gpuanneal.native.philox import draw, store_block
from gpuanneal.native.simd import count_up, filled, item, store
from gpuanneal.streams import NEAR_MOVE, UNIFORM_MOVE


@inlined
def _draw_near(tour: Tour, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch) -> None:
    span = scratch.span
    words = draw_words(context.plan, address, NEAR_MOVE, step, resumed, context.settings.candidates, scratch)
    joins = scratch.moves
    near_chains(tour, scratch.words, words, context.settings.candidates, scratch.deltas, joins, joins[span:])


@inlined
def _near_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> MoveTuple:
    word = item(scratch.words, (step & 3) * scratch.span + winner)
    return near_move(tour.size, word, item(scratch.moves, winner), item(scratch.moves, scratch.span + winner))


@inlined
def _draw_uniform(tour: Tour, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch) -> None:
    _fill_uniform(tour, context.settings, context.plan, address, step, 0, scratch)


@inlined
def _fill_uniform(
    tour: Tour, settings: KmcStep, plan: Plan, address: Address, step: int, first: int, scratch: Scratch
) -> None:
    for at in range(first, settings.candidates, CANDIDATE_LANES):
        index = count_up(CANDIDATE_LANES) + at
        block = draw(plan.key0, plan.key1, UNIFORM_MOVE, filled(index, address.problem), address.replica, step, index)
        drawn = uniform_moves(tour, settings, index, block)
        store(scratch.deltas, at, drawn[0])
        store_block(scratch.moves, at, scratch.span, drawn[1:])


@inlined
def _uniform_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> MoveTuple:
    moves = scratch.moves[winner:]
    span = scratch.span
    return item(moves, 0), item(moves, span), item(moves, 2 * span), item(moves, 3 * span)


@inlined
def _draw_full(tour: Tour, context: Context, address: Address, step: int, resumed: bool, scratch: Scratch) -> None:
    swap_energies(tour, context.settings.swaps, scratch.deltas)
    _fill_uniform(tour, context.settings, context.plan, address, step, context.settings.swaps, scratch)


@inlined
def _full_winner(tour: Tour, step: int, winner: int, scratch: Scratch) -> Any:
    if winner < tour.size * (tour.size - 1) // 2:
        return np.int64(SWAP), winner % tour.size, 1 + winner // tour.size, np.int64(0)
    return _uniform_winner(tour, step, winner, scratch)


def _applier(winning_move: Callable[[Tour, int, int, Scratch], MoveTuple]) -> Callable[[Tour, int, int, Scratch], int]:
    """Make the `apply` function of `kmc_walker`, given `winning_move`, which decodes the chosen candidate."""

    @inlined
    def apply(tour: Tour, step: int, winner: int, scratch: Scratch) -> int:
        delta = item(scratch.deltas, winner)
        if delta == NO_MOVE_DELTA:
            return 0
        move = winning_move(tour, step, winner, scratch)
        cells = tour.cells
        for position in apply_move(cells, tour.positions, tour.size, move[0], move[1], move[2], move[3]):
            cells[2 * position + 3] = distance(tour, city_at(cells, position), city_at(cells, position + 1))
        pad(cells, tour.size)
        return delta

    return apply


@inlined
def _record(tour: Tour, best: Tours) -> None:
    for position in range(tour.size):
        best[position] = city_at(tour.cells, position)


@inlined
def _load(context: Context, tables: TourTables, slot: int, row: int, scratch: Scratch) -> Tour:
    size: Any = np.int64(context.plan.sizes[slot])
    cells = context.state.cells[row]
    metric = tables.metrics[slot]
    pad(cells, size)
    distances = tables.matrices[slot], tables.points[slot], metric[0], metric[1], tables.scales[slot]
    return Tour(size, cells, context.state.positions[row], tables.neighbours[slot], *distances, scratch.jumps[32:])


_advance_near = kmc_walker(_load, _draw_near, _applier(_near_winner), _record)


@routine
def advance_near(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps whose moves join near cities."""
    _advance_near(todo, context, tables, memory)


_advance_uniform = kmc_walker(_load, _draw_uniform, _applier(_uniform_winner), _record)


@routine
def advance_uniform(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take KMC steps whose moves are drawn uniformly, as in the paper."""
    _advance_uniform(todo, context, tables, memory)


_advance_full = kmc_walker(_load, _draw_full, _applier(_full_winner), _record, timed=True)


@routine
def advance_full(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take steps of full KMC, in which every move is a candidate."""
    _advance_full(todo, context, tables, memory)


class TourRows(Layout):
    """The CPU's memory layout for a batch of tours: an array row of city, edge length, city, ... for each replica.

    A copy of the last pair comes before, and one of the first after. In a long run on one map, the cities are numbered
    along a tour, so that the distances between near ones share cache lines.
    """

    def __init__(self, batch: Batch, routine: Routine) -> None:
        positions, edges = tours.indexed(batch.models, batch.rows, batch.starts)
        energies = edges.sum(axis=1, dtype=np.int64)
        best_states, best_energies = batch.first_best(energies)
        self.tables = tours.stack(batch.models, batch.width)
        self._cities = None  # If the cities are renumbered, the original number of each.
        starts = batch.starts
        is_long = len(starts) * batch.plan.steps > batch.width**2
        if is_long and len(batch.models) == 1 and batch.layout == "matrix":
            self._cities = cities = starts[0].copy()
            numbers = positions[0].copy()
            starts, best_states, positions = numbers[starts], numbers[best_states], positions.take(cities, axis=1)
            self.tables.matrices[0] = self.tables.matrices[0][cities].take(cities, axis=1)
            self.tables.neighbours[0] = self.tables.neighbours[0][cities]
            self.tables.neighbours[..., 0] = numbers[self.tables.neighbours[..., 0]]
        cells = np.zeros((len(edges), 2 * batch.width + 4), np.int32)
        cells[:, 2:-2:2] = starts
        cells[:, 3:-2:2] = edges
        self.state = State(cells, positions, NONE, NONE, energies, best_states, best_energies)
        self.routine = routine
        self.scratch = scratch_for_choice(batch)

    def states(self, best: bool, rows: slice) -> Tours:
        held = self.state.best_states[rows] if best else self.state.cells[rows, 2:-2:2]
        return held.copy() if self._cities is None else self._cities[held]


def tour_kmc(batch: Batch) -> Layout:
    return TourRows(batch, advance_near if kmc_settings(batch).near else advance_uniform)


def all_swaps(batch: Batch) -> Layout:
    return TourRows(batch, advance_full)


STEPS = {StepKind.KMC: in_layout(tour_kmc), StepKind.FULL_KMC: in_layout(all_swaps)}
OPERATIONS: dict[str, Any] = {}
