"""Thermal and disorder averages."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, streams
from gpuanneal.averaging import plan, records
from gpuanneal.averaging.accumulator import Accumulator
from gpuanneal.averaging.equilibration import Mixing
from gpuanneal.averaging.observables import Observables
from gpuanneal.averaging.observer import MeasurementObserver
from gpuanneal.averaging.report import report
from gpuanneal.averaging.samples import checked_sample
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.pilot import Pilot
from gpuanneal.engine.setup import Setup
from gpuanneal.jobs.arguments import listed_problems
from gpuanneal.jobs.checkpoints import CheckpointOptions
from gpuanneal.jobs.executor import Executor, ExecutorOptions
from gpuanneal.jobs.memory import check_batches
from gpuanneal.jobs.run import BatchRun, execute
from gpuanneal.methods import Exchange, FullKMC, Method, Population, Wrapper, checked_method
from gpuanneal.methods.choice import fitted_to
from gpuanneal.methods.grouped import FastestSweeps
from gpuanneal.models import Model, SpinModel
from gpuanneal.models.descriptions import describe
from gpuanneal.models.spins import lost_in_words
from gpuanneal.problems import Ising
from gpuanneal.problems.lattice import is_square_lattice
from gpuanneal.results.averages import Averages
from gpuanneal.schedule import Schedule
from gpuanneal.storage.tree import Tree


def average(
    problems: Ising | Iterable[Ising],
    temperatures: ArrayLike,
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Averages:
    """Measure spin models in equilibrium, and average over them.

    Args:
        problems: An `Ising`, or a sequence of samples of one size, which may be lazy.
        temperatures: In the problems' own units, in any order.
        method: By default `Exchange("auto")`, which takes the fastest sweep that the samples allow.
            Methods other than `Exchange` cool through the temperatures, from the hottest down.
            `KMC()` is out of equilibrium.
        replicas: For each sample: ladders, chains, or the members of all its populations. They are measured
            in pairs, so the number is rounded up to fill those. By default 2, or enough for 16 pairs in all.
        steps: For each replica, in all; under `Metropolis`, sweeps. The later half of the time at each temperature
            is measured. By default fitted to `time_limit`, or else set by the size.
        seed: Fixes every bit of the result, on every backend. Drawn if not given.
        time_limit: Seconds for the whole call, not counting compiling.
        backend: "auto", "cuda", "cpu", "reference" or "emulator".
        threads: CPU threads; all cores by default, or on a cluster one for each task.
        devices: The numbers of the GPUs to use; all that are visible by default.
        scheduler: A Dask scheduler's address or a `dask.distributed.Client`, to spread the work over.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file; by default 60, or more for a very large one.
        overwrite: Let that file replace one that exists.
        progress: Called about ten times a second with the share of the work that is done.

    Returns:
        The observables with their errors. Look at `equilibrated` and `advice` before you believe them.
        After Ctrl-C it is the average of the samples that have finished, with `stopped == "interrupted"`
        and a warning.

    Raises:
        ValueError: An argument is out of range, the run would not fit in memory, or `out` cannot be written.
        TypeError: An argument is of the wrong kind.
        BackendError: The backend or the cluster cannot run, or failed.

    Examples:
        >>> pair = ga.Ising({(0, 1): 1.0})  # Its energy per spin is -tanh(1 / T) / 2.
        >>> ga.average(pair, [1.0], seed=1).observables["energy"].mean.round(2).tolist()
        [-0.38]
    """
    run = AverageRun(problems, AverageRequest(temperatures, method, replicas, steps, seed), time_limit)
    where = ExecutorOptions(backend, threads, devices, scheduler)
    return execute(run, progress, where, CheckpointOptions(out, checkpoint_every, overwrite))


@dataclass(frozen=True)
class AverageRequest:
    """The arguments of `average` that fix its bits, before they are checked."""

    temperatures: ArrayLike
    method: Method | str | None
    replicas: int | None
    steps: int | None
    seed: int | None


class AverageRun(BatchRun[Averages]):
    """A run of `average`."""

    job = "average"
    outcome = "average"
    record_format = records.FORMAT

    def __init__(self, problems: Ising | Iterable[Ising], request: AverageRequest, time_limit: float | None) -> None:
        self._temperatures = plan.checked_temperatures(request.temperatures)
        method = Exchange(FastestSweeps()) if request.method is None else checked_method(request.method, "exchange")
        if isinstance(method, FullKMC):
            raise ValueError(
                "each full-kmc replica keeps its own time, so no two can be compared; anneal gives their time averages"
            )
        listed = listed_problems(problems)
        first = checked_sample(listed[0])
        if isinstance(listed, list):
            for problem in listed:
                checked_sample(problem, first.size)
        if isinstance(method, Exchange) and method.houdayer is None:
            method = replace(method, houdayer=is_square_lattice(first))
        method, graph = fitted_to(method, listed, is_alone=len(listed) == 1)
        self._pairs, population = plan.pairs_and_population(method, request.replicas, len(listed), first.size)
        steps = None if request.steps is None else checks.whole("steps", request.steps, 1, streams.MAX_STEPS)
        seed = streams.seed_or_drawn(request.seed)
        setup = Setup(listed, method, Schedule(), steps, 2 * self._pairs * population, seed, shared_graph=graph)
        betas, self._order = np.unique(1 / self._temperatures, return_inverse=True)
        check_batches(setup, 2 * population, len(betas))

        self._first = SpinModel(first)
        self._mixing_beta = math.inf
        self._observables = Observables.of(self._first, betas)
        self._accumulator = Accumulator(self._observables, len(listed), self._pairs, setup.replicas, graph is not None)
        observe = functools.partial(MeasurementObserver, observables=self._observables)
        super().__init__(setup, time_limit, observe, self._accumulator.take)

    def prepare(self, executor: Executor, control: RunControl) -> dict[int, Model]:
        betas = self._observables.betas
        method = self.setup.method
        pilot = Pilot.of(self._first) if isinstance(method, Population) else Pilot.of_samples(self.problems)
        betas = pilot.filled(method, betas) if isinstance(method, Wrapper) else betas
        self._mixing_beta = pilot.mixing_beta
        # Round trips to a rung that mixes show that no sample is stuck. Without those, its configurations must.
        has_trips = isinstance(method, Exchange) and pilot.mixes_at(betas[0]) and len(betas) > 1
        is_checked = has_trips or isinstance(method, Population) or not method._mover._keeps_balance
        self._plan_for(betas, 0 if is_checked else plan.MEMORY_MOMENTS)
        fewest = plan.fewest_steps(self.setup, len(betas))
        steps = self.setup.steps
        ready: dict[int, Model] = {}
        if steps is None and control.time_limit is not None:
            steps, ready = executor.fit_steps(self.setup, self.observe, control)
        elif steps is None:
            steps = plan.default_steps(self.setup, self._first.size, len(betas), pilot.rungs_to(betas[-1]))
        self.setup = replace(self.setup, steps=max(fewest, steps))
        return ready

    def _plan_for(self, betas: NDArray[np.float64], moments: int) -> None:
        self._moments = moments
        measurements = plan.MeasurementPlan.of(self.setup, self._observables, betas, self._pairs)
        self.setup = replace(self.setup, measurements=measurements._replace(moments=moments))

    @property
    def _betas(self) -> NDArray[np.float64]:
        return (self.setup.measurements or self._observables).betas

    def settings(self, setup: Setup) -> dict[str, Any]:
        return {
            "temperatures": self._temperatures.tolist(),
            "method": setup.method,
            "replicas": setup.replicas,
            "steps": setup.steps,
            "seed": setup.seed,
        }

    def collected_tree(self) -> Tree:
        planned = {"betas": self._betas, "forgetful": np.array(self._mixing_beta), "moments": self._moments}
        return {**planned, **self._accumulator.to_tree()}

    def restore_collected(self, tree: Tree) -> None:
        self._plan_for(checks.real_array("betas", tree["betas"]), tree.get("moments", 0))
        self._mixing_beta = float(tree["forgetful"])
        self._accumulator.restore(tree)

    def result(self, backend: str, backend_reason: str) -> Averages:
        accumulator = self._accumulator
        accumulator.finish(self.queue.partial_records())
        lost = accumulator.per_sample().get("lost", np.zeros(0))
        numbers = np.flatnonzero(lost).tolist()
        self.warnings = [lost_in_words(describe(self.problems, n).name, int(lost[n])) for n in numbers]
        return Averages(
            **report(
                accumulator,
                self._temperatures,
                self._order,
                Mixing(self.setup.method, self.setup.steps or 0, self._mixing_beta),
            ),
            betas=self._betas,
            settings=self.settings(self.setup),
            backend=backend,
            backend_reason=backend_reason,
            stopped="finished" if self.is_complete else self.cut_short,
            seconds=self.seconds,
            evaluations=accumulator.evaluations,
        )
