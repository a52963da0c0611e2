"""Where a run's work is done: on this machine's devices, or on a cluster."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from gpuanneal.arrays import Floats
from gpuanneal.backends import checked_devices, choose_machine
from gpuanneal.backends.batch import Batch
from gpuanneal.backends.cpu import CpuBackend
from gpuanneal.backends.cpu.runner import run_cycles
from gpuanneal.cluster import batches
from gpuanneal.cluster.client import Cluster
from gpuanneal.cluster.worker import WorkerOptions
from gpuanneal.engine.assembly import ReplicaRange, assemble
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.observer import ObserverFactory
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.time_fit import fit_steps
from gpuanneal.engine.work_queue import WorkQueue
from gpuanneal.native.compiler import in_second_process, is_new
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

    def compile_ahead(self, setup: Setup, betas: Floats) -> None:
        """On a first run, begin to compile the CPU's cycle for grouped sweeps of `setup`, in a second process."""
        if setup.step.kind.is_grouped and self.backend == "cpu" and not self.cluster and is_new(run_cycles):
            first = ReplicaRange(setup.numbers[0], setup.model(setup.numbers[0]), betas, range(2))
            in_second_process(functools.partial(_load_on_cpu, assemble(setup, [first])))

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


def _load_on_cpu(batch: Batch) -> None:
    CpuBackend(Threads(1)).start(batch)
