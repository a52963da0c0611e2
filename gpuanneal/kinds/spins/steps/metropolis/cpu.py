"""Metropolis sweeps on rows of words, which cost little more than the flips that are taken.

This suits dense graphs, a random order, and a few replicas each of many different graphs. `cpu_packed` is for the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu.layouts import Layout
from gpuanneal.backends.cpu.rates import is_allowed, store_allowances
from gpuanneal.backends.cpu.state import LANES, Context, StepRange
from gpuanneal.backends.steps import SweepStep
from gpuanneal.kinds.spins import spin_model as spins
from gpuanneal.kinds.spins.steps.flips import Lanes, Scratch, WordRows, advancer, flip, flip_energy
from gpuanneal.native.compiler import inlined, routine, spliced
from gpuanneal.native.gather import gather
from gpuanneal.native.philox import below, draw
from gpuanneal.native.simd import Vector, convert, filled, lane_any, load, where
from gpuanneal.streams import RUN_SITES, SWEEP, SWEEP_SITE


class SweepTables(NamedTuple):
    """The couplings of a batch's models in CSR form, and the order in which a sweep visits each model's sites."""

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]
    orders: NDArray[np.int32]


def word_sweeps(batch: Batch) -> Layout:
    layout = WordRows(batch, sweep_words, candidates=0)
    orders = spins.padded([model.graph.order for model in batch.models], batch.width)
    layout.tables = SweepTables._make((*layout.tables, orders))
    return layout


def sweeps_with(flip: Callable[..., None]) -> Callable[..., None]:
    """Build the compiled Metropolis routine for a model with this `flip`, whose tables have the sweep's `orders`."""

    @spliced
    def sweep(
        context: Context, tables: Any, lanes: Lanes, scaled_beta: Vector, step: int, _: bool, scratch: Scratch
    ) -> Vector:
        plan = context.plan
        words = context.state.cells
        width = tables.orders.shape[1]
        change = convert(filled(lanes.slots, 0), np.int64)
        allowances = scratch.flips[5 * LANES :]
        for position in range(width):
            if position % RUN_SITES == 0:
                block = draw(plan.key0, plan.key1, SWEEP, lanes.problems, lanes.replicas, step, position // RUN_SITES)
                store_allowances(
                    allowances, LANES, min(RUN_SITES, width - position), block, context.settings.acceptance
                )
            if context.settings.random_order:
                word = draw(plan.key0, plan.key1, SWEEP_SITE, lanes.problems, lanes.replicas, step, position)[0]
                cells = lanes.origins + below(word, lanes.sizes)
            else:
                cells = lanes.origins + gather(tables.orders, lanes.slots * width + position)
            delta = flip_energy(gather(words, cells))
            taken = is_allowed(delta, scaled_beta, load(allowances, position % RUN_SITES * LANES, LANES))
            taken &= position < lanes.sizes
            if lane_any(taken):
                flip(words, tables, lanes, cells, taken, scratch)
                change += convert(where(taken, delta, 0), np.int64)
        return change

    return advancer(sweep, _no_candidates)


@inlined
def _no_candidates(settings: SweepStep) -> int:
    return 0


_sweep_words = sweeps_with(flip)


@routine
def sweep_words(todo: StepRange, context: Context, tables: object, memory: Ints) -> None:
    """Take Metropolis sweeps of replicas that keep their local fields."""
    _sweep_words(todo, context, tables, memory)
