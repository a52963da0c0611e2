"""Where a run takes place: on this machine's devices, or on a cluster."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gpuanneal.backends import Machine, checked_devices, choose_machine
from gpuanneal.cluster import batches
from gpuanneal.cluster.connection import Cluster
from gpuanneal.cluster.worker import Wishes
from gpuanneal.driver.book import Book
from gpuanneal.driver.fit import fit_steps
from gpuanneal.driver.flight import Duty
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads


class Place:
    """With a cluster, the backend, the threads and the devices are each worker's, and this machine uses its CPU."""

    def __init__(self, backend: str, threads: int | None, devices: Any = None, scheduler: Any = None) -> None:
        pool, self.cluster = Threads(threads), None
        if scheduler is not None:
            self.cluster = Cluster(scheduler, Wishes(backend, threads or 1, checked_devices(backend, devices)))
        self.machine = choose_machine("cpu", pool) if self.cluster else choose_machine(backend, pool, devices)

    @property
    def workplace(self) -> Cluster | Machine:
        """Either has a `name` and a `reason`."""
        return self.cluster or self.machine

    def fit(self, setup: Setup, duty: Duty, watch: Watch) -> tuple[int, dict[int, Model]]:
        """The steps that fill the time, and any models made here on the way."""
        if self.cluster:
            return batches.fit(self.cluster, setup, duty, watch), {}
        return fit_steps(setup, duty, self.machine, watch)

    def drive(
        self, setup: Setup, duty: Duty, book: Book, watch: Watch, ready: Mapping[int, Model], at_once: bool
    ) -> None:
        if self.cluster:
            batches.drive(self.cluster, setup, duty, book, watch)
        else:
            Driver(setup, duty, book, self.machine, watch).run(ready, at_once)

    def close(self) -> None:
        if self.cluster:
            self.cluster.close()
