"""Only the last state of each replica, a few at a time, as dimod's samplers return them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends import Machine
from gpuanneal.driver.book import Book, Page, Pile
from gpuanneal.driver.gathering import Gatherer
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.jobs.memory import check_run

_FIRST_FEW = 16  # They take no longer than one.


def final_states(setup: Setup, machine: Machine, is_enough: Callable[[], Any] | None) -> tuple[NDArray[Any], list[str]]:
    """A row for each replica of one problem, and any warnings about it.

    `is_enough` is asked once for each replica, when its batch has ended, and the first True drops all later ones.
    """
    check_run(setup)
    model, blocks, done = setup.model(0), list[NDArray[Any]](), 0
    while done < setup.replicas:
        count = min(max(done, _FIRST_FEW), machine.backends[0].batch_replicas) if is_enough else setup.replicas
        stop, watch = min(done + count, setup.replicas), Watch(None)
        book = Book(1, setup.replicas, pile := Pile(), Page([(done, stop)], []))
        driver = Driver(setup, Gatherer(best=False), book, machine, watch)
        watch.oversee(lambda driver=driver: driver.run({0: model}), None)  # type: ignore[misc]
        if watch.interrupted:
            raise KeyboardInterrupt
        blocks += [record["states"] for record in sorted(pile, key=lambda record: record["first"])]
        for replica in range(done, stop) if is_enough else ():
            if is_enough and is_enough():
                return np.concatenate(blocks)[: replica + 1], model.warnings()
        done = stop
    return np.concatenate(blocks), model.warnings()
