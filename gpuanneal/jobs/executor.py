"""Where a run's work is done: on this machine's devices, or on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from gpuanneal.backends import checked_devices, choose_machine
from gpuanneal.cluster import batches
from gpuanneal.cluster.client import Cluster
from gpuanneal.cluster.worker import WorkerOptions
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.observer import ObserverFactory
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.time_fit import fit_steps
from gpuanneal.engine.work_queue import WorkQueue
from gpuanneal.native.threads import Threads
from gpuanneal.problems.model_protocol import Model


class ExecutorOptions(NamedTuple):
    """Where a job runs: the backend, CPU threads, GPUs and Dask scheduler. The first three apply to each worker."""

    backend: str = "cpu"
    threads: int | None = None
    devices: Iterable[int] | None = None
    scheduler: Any = None


class Executor:
    """This machine's devices, or a cluster. With a cluster, this machine uses only its CPU."""

    def __init__(self, options: ExecutorOptions, why_not_a_gpu: Callable[[int], str | None] | None = None) -> None:
        threads = Threads(options.threads)
        self.cluster: Cluster | None = None
        if options.scheduler is None:
            self.machine = choose_machine(options.backend, threads, options.devices, why_not_a_gpu)
            return
        devices = checked_devices(options.backend, options.devices)
        self.cluster = Cluster(options.scheduler, WorkerOptions(options.backend, options.threads or 1, devices))
        self.machine = choose_machine("cpu", threads)

    @property
    def backend(self) -> str:
        return (self.cluster or self.machine).name

    @property
    def backend_reason(self) -> str:
        return (self.cluster or self.machine).reason

    def fit_steps(self, setup: Setup, observe: ObserverFactory, control: RunControl) -> tuple[int, dict[int, Model]]:
        """Choose the number of steps that fills the time limit. Also return any models that were built meanwhile."""
        if self.cluster:
            return batches.fit(self.cluster, setup, observe, control), {}
        return fit_steps(setup, observe, self.machine, control)

    def run_batches(
        self,
        setup: Setup,
        observe: ObserverFactory,
        queue: WorkQueue,
        control: RunControl,
        ready: Mapping[int, Model],
        at_once: bool,
    ) -> None:
        """Run the batches in `queue`, on the cluster if there is one, and otherwise on this machine."""
        if self.cluster:
            batches.run(self.cluster, setup, observe, queue, control)
        else:
            run_batches(setup, observe, queue, self.machine, control, ready, at_once)

    def close(self) -> None:
        if self.cluster:
            self.cluster.close()
