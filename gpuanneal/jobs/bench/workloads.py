"""The jobs that `gpuanneal bench` runs. They generate their own problems."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends import Backend, Machine, choose_machine
from gpuanneal.jobs.anneal import anneal
from gpuanneal.jobs.average import average
from gpuanneal.jobs.relax import relax
from gpuanneal.jobs.solve.search_state import SearchState
from gpuanneal.kinds.search import Annealed, Anneals, SearchSettings
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.search.spin_strategy import STYLES, SpinStrategy
from gpuanneal.kinds.spins.spin_glasses import spin_glass
from gpuanneal.kinds.tours.random_maps import random_map
from gpuanneal.methods import KMC, Exchange, Method
from gpuanneal.methods.chains import CHAINS
from gpuanneal.native.threads import Threads
from gpuanneal.problems.base import Problem


class Size(NamedTuple):
    """How large a job is. Its samples or replicas are independent, so a smaller `number` gives the first ones."""

    side: int  # Of the lattice; or the number of cities or nodes.
    number: int
    length: float  # The number of steps; or for `solve`, the effort of the round.


class Outcome(NamedTuple):
    """The number of updates or candidates in a run, and its arrays, whose first axis runs over the `Size.number`."""

    evaluations: int
    arrays: dict[str, NDArray[Any]]


class Workload(NamedTuple):
    """A job. Its function `run` takes a size, a backend and a number of threads."""

    run: Callable[[Size, Backend | str, int], Outcome]
    things: str  # What the size counts.
    whole: Size
    for_each_thread: int  # The CPU runs this many of the things for each of its threads.
    tiny: Size  # For the backends that execute the kernels on a CPU.
    unit: str = "update"  # What one evaluation is.


def _check_finished(stopped: str) -> None:
    if stopped == "interrupted":
        raise KeyboardInterrupt


def _average(couplings: str, rungs: int, size: Size, backend: Any, threads: int) -> Outcome:
    samples = spin_glass(size.side, size.number, couplings=couplings, seed=1)
    temperatures = np.geomspace(1, 2.6, rungs)  # The hottest is hot enough that the checks need no snapshots.
    method = Exchange("auto", fill=False)  # type: ignore[arg-type]
    result = average(samples, temperatures, method, steps=int(size.length), seed=1, backend=backend, threads=threads)
    _check_finished(result.stopped)
    return Outcome(result.evaluations, result.per_sample)


def _relax(size: Size, backend: Any, threads: int) -> Outcome:
    samples = spin_glass(size.side, size.number, couplings="bimodal", seed=1)
    options: dict[str, Any] = {"steps": int(size.length), "waiting_times": [int(size.length) // 4], "replicas": 2}
    result = relax(samples, schedule=1 / 1.1, seed=1, backend=backend, threads=threads, **options)
    _check_finished(result.stopped)
    return Outcome(result.evaluations, result.per_sample)


def _anneal(problem_of: Callable[[int], Problem], method: Method, size: Size, backend: Any, threads: int) -> Outcome:
    """Anneal with no polish, since that runs on the host and would hide a difference between the steps."""
    options: dict[str, Any] = {"replicas": size.number, "steps": int(size.length), "polish": False}
    result = anneal(problem_of(size.side), method, seed=1, backend=backend, threads=threads, **options)
    _check_finished(result.stopped)
    names = ("best_values", "best_states", "final_values", "final_states")
    return Outcome(result.evaluations, {name: getattr(result.problems[0], name) for name in names})


class _WidenedSearch(SearchState):
    """A search of `solve` for the benchmark, whose first anneal runs a fixed number of chains: 32 times `packs`.

    Under a time limit, `solve` adds chains to fill the machine. Here their number is fixed, so that the result is too.
    """

    def __init__(self, problem: Ising, machine: Machine, packs: int) -> None:
        super().__init__(problem, 0, SearchSettings(seed=1), machine)
        self._packs = packs
        self.chains: Annealed | None = None

    def anneal(self, anneals: Anneals) -> list[Annealed]:
        if self.chains is not None:
            return super().anneal(anneals)
        annealed = super().anneal(anneals._replace(replicas=self._packs * CHAINS))
        self.chains = annealed[0]
        return annealed


def _long_round(problem_of: Callable[[int], Ising], size: Size, backend: Any, threads: int) -> Outcome:
    """Benchmark one round of `solve` on a spin problem: long runs of replica exchange, and then their recombination."""
    search = _WidenedSearch(problem_of(size.side), choose_machine(backend, Threads(threads)), size.number)
    SpinStrategy(search).run(STYLES.index("exchange"), size.length)
    assert search.chains is not None
    arrays = {name: array.reshape(size.number, -1) for name, array in search.chains._asdict().items()}
    return Outcome(search.evaluations, arrays)


def _glass(side: int) -> Ising:
    return spin_glass(side, seed=1)[0]


def random_cut(nodes: int) -> Ising:
    """Return a Max-Cut problem of mean degree 20. With 2,000 nodes it is as large and as dense as G22."""
    ends = np.random.default_rng(1).integers(0, nodes, (10 * nodes, 2)).tolist()
    return Ising.from_maxcut({(min(a, b), max(a, b)): 1 for a, b in ends if a != b})


_tours = partial(_anneal, partial(random_map, seed=1), KMC())
_replicas = partial(_anneal, _glass, KMC())

WORKLOADS = {
    "average-l8": Workload(partial(_average, "bimodal", 8), "samples", Size(8, 32_768, 65_536), 256, Size(3, 5, 8)),
    "average-l12": Workload(partial(_average, "bimodal", 13), "samples", Size(12, 1024, 65_536), 256, Size(3, 5, 8)),
    "average-gaussian": Workload(
        partial(_average, "gaussian", 8), "samples", Size(8, 32_768, 16_384), 256, Size(3, 65, 8)
    ),
    "tours-1000": Workload(_tours, "tours", Size(1000, 4096, 500_000), 32, Size(40, 3, 200), "candidate"),
    "tours-10000": Workload(_tours, "tours", Size(10_000, 4096, 1_000_000), 4, Size(2100, 3, 100), "candidate"),
    "solve-l10": Workload(partial(_long_round, _glass), "packs", Size(10, 1056, 20), 64, Size(6, 3, 1e-4)),
    "solve-random": Workload(partial(_long_round, random_cut), "packs", Size(2000, 1056, 20), 16, Size(200, 3, 1e-4)),
    "kmc-l10": Workload(_replicas, "replicas", Size(10, 4096, 100_000), 256, Size(4, 3, 200), "candidate"),
    "relax-l24": Workload(_relax, "samples", Size(24, 4096, 16_384), 256, Size(4, 5, 16)),
}
