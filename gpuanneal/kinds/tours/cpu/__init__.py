"""The steps for tours on the CPU, and their layout in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.ensemble import in_layout
from gpuanneal.backends.cpu.layouts import NONE, Layout, kmc_settings, scratch_for_choice
from gpuanneal.backends.cpu.state import State
from gpuanneal.backends.steps import StepKind
from gpuanneal.kinds.tours import model as tours
from gpuanneal.kinds.tours.cpu.kmc import advance_full, advance_near, advance_uniform
from gpuanneal.kinds.tours.routes import Tours
from gpuanneal.native.compiler import Routine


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
