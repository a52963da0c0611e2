"""The anneal with which a round of `solve` begins."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import stopwatch
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.row_states import StatesObserver, joined
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.work_queue import WorkQueue
from gpuanneal.models import Model
from gpuanneal.search.state import SearchState

_ANNEALING_SHARE = 0.9  # Of the time left, at most, so that there is some to recombine in.


def annealing_time(search: SearchState) -> Callable[[], float]:
    """A function for the seconds that are left to the anneals that start now."""
    deadline = stopwatch.now() + _ANNEALING_SHARE * search.control.seconds_left
    return lambda: 0.0 if search.control.interrupted else deadline - stopwatch.now()


def annealed_states(search: SearchState, model: Model, setup: Setup) -> NDArray[Any]:
    """The best state of each row that started, the lowest first."""
    deadline = stopwatch.now() + _ANNEALING_SHARE * search.control.seconds_left
    observe = functools.partial(StatesObserver, best=True, deadline=deadline)
    queue = WorkQueue(setup)
    run_batches(setup, observe, queue, search.machine, search.control, {0: model})
    records = [*queue.records, *queue.partial_records()]
    search.evaluations += sum(record.evaluations for record in records)
    states, energies = joined(records)
    return states[np.argsort(energies, kind="stable")]
