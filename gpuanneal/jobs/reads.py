"""Anneals that return only each replica's final state, or read, as dimod's samplers do."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends import Machine
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.states_observer import StatesObserver, joined
from gpuanneal.engine.work_queue import PendingWork, WorkQueue
from gpuanneal.jobs.memory import check_batches
from gpuanneal.problems.model_protocol import Model

_FIRST_FEW = 16  # The first batch has this many reads, which take no longer than one.


def final_states(
    setup: Setup, machine: Machine, is_enough: Callable[[], object] | None
) -> tuple[NDArray[Any], list[str]]:
    """Anneal the one problem of `setup`. Return a row with each replica's final state, and the model's warnings.

    `is_enough` is asked once for each replica, when its batch has ended, and the first True drops all later ones.
    """
    check_batches(setup, coupled=1)
    model = setup.model(0)
    if is_enough is None:
        return _states_of(setup, model, machine, 0, setup.replicas), model.warnings()
    blocks = []
    done = 0
    while done < setup.replicas:
        stop = min(done + min(max(done, _FIRST_FEW), machine.backends[0].batch_replicas), setup.replicas)
        blocks.append(_states_of(setup, model, machine, done, stop))
        for replica in range(done, stop):
            if is_enough():
                return np.concatenate(blocks)[: replica + 1], model.warnings()
        done = stop
    return np.concatenate(blocks), model.warnings()


def _states_of(setup: Setup, model: Model, machine: Machine, first: int, stop: int) -> NDArray[np.integer]:
    control = RunControl(None)
    queue = WorkQueue(setup, pending=PendingWork([(first, stop)], []))
    observe = functools.partial(StatesObserver, best=False)
    control.supervise(lambda: run_batches(setup, observe, queue, machine, control, {0: model}), None)
    if control.interrupted:
        raise KeyboardInterrupt
    return joined(queue.records)[0]
