"""Other solvers on spins and maps. Most need the extra `rivals`, and get two cores."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import gpuanneal as ga
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.tours.metrics import separation

CORES = 2


def on_each_core(function: Callable[..., Any], *arguments: Any, patience: float | None = None) -> list[Any]:
    """Call `function(core, *arguments)` in a process on each core, and return the results within `patience`."""
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        calls, began = [pool.apply_async(function, (core, *arguments)) for core in range(CORES)], time.perf_counter()
        for call in calls:
            call.wait(None if patience is None else max(0, began + patience - time.perf_counter()))
        return [call.get() for call in calls if call.ready()]


def model_of(problem: ga.Ising) -> Any:
    import dimod

    return dimod.BQM.from_numpy_vectors(-problem.fields, (*problem.edges.T, -problem.couplings), 0, "SPIN")


def _values(problem: ga.Ising, samples: Any) -> Any:
    spins = samples.record.sample[:, np.argsort(list(samples.variables))]
    return problem.value(problem.core.external(spins))


def dwave_values(seed: int, problem: ga.Ising, reads: int, sweeps: int, betas: Any) -> tuple[Any, float]:
    """Return each read's value, and the seconds of sampling alone."""
    from dwave.samplers import SimulatedAnnealingSampler

    options = {"beta_range": betas, "num_sweeps_per_beta": max(1, sweeps // 1000), "seed": seed}
    sweeps -= sweeps % options["num_sweeps_per_beta"]
    samples = SimulatedAnnealingSampler().sample(model_of(problem), num_reads=reads, num_sweeps=sweeps, **options)
    return _values(problem, samples), samples.info["timing"]["sampling_ns"] / 1e9


def openjij_values(seed: int, problem: ga.Ising, reads: int, sweeps: int, betas: Any) -> tuple[Any, float]:
    import openjij

    options = {"beta_min": betas[0], "beta_max": betas[1], "num_sweeps": sweeps, "sparse": True}
    samples = openjij.SASampler().sample(model_of(problem), num_reads=reads, **options)  # A seed would tie the reads.
    return _values(problem, samples), samples.info["sampling_time"] / 1e6


def bifurcation_values(problem: ga.Ising, agents: int, steps: int, mode: str) -> tuple[Any, float]:
    import simulated_bifurcation
    import torch

    torch.set_num_threads(CORES)
    matrix = np.zeros((problem.size, problem.size), np.float32)
    matrix[tuple(problem.edges.T)] = -problem.couplings / np.abs(problem.couplings).max()
    options = {"agents": agents, "max_steps": steps, "mode": mode, "best_only": False, "early_stopping": False}
    began = time.perf_counter()
    spins, _ = simulated_bifurcation.minimize(torch.from_numpy(matrix), domain="spin", verbose=False, **options)
    return problem.value(spins.numpy()), time.perf_counter() - began


def beta_ranges(problem: ga.Ising) -> list[tuple[float, float]]:
    """Return the ranges of β to tune among. The peers return their last state, so they must end colder than we do."""
    first, last = SpinModel(problem).default_betas(1)
    return [(hot * first, cold * last) for hot, cold in ((1, 3), (2, 1.5), (2, 3), (2, 8), (3, 3))]


def tuned_range(problem: ga.Ising) -> tuple[tuple[float, float], float]:
    """Return the range whose short anneals are best on average, and the seconds of a sweep in it."""
    trials, sign = [], -1 if problem.objective == "cut" else 1
    for betas in beta_ranges(problem):
        runs = on_each_core(dwave_values, problem, 3, 3000, betas)
        trials.append((sign * np.mean([run[0] for run in runs]), betas, np.mean([run[1] for run in runs]) / 9000))
    return min(trials)[1:]


def dwave_best(problem: ga.Ising, seconds: float) -> float:
    """Return the largest cut of four long anneals on each core. The tuning is not counted."""
    betas, sweep = tuned_range(problem)
    return max(run[0].max() for run in on_each_core(dwave_values, problem, 4, int(seconds / 4 / sweep), betas))


def distances_of(problem: ga.TSP) -> Any:
    _, points, norm, rounding = problem.core.geometry
    distances = np.array([separation(norm, rounding, *(points - point).T) for point in points]).astype(np.int64)
    np.fill_diagonal(distances, 0)
    return distances


def fast_tsp_tour(distances: Any, seconds: float) -> Any:
    """Run fast-tsp. To fit its 16 bits, distances are capped at three times the spanning tree's longest and scaled."""
    import fast_tsp
    from scipy.sparse.csgraph import minimum_spanning_tree

    if distances.max() > 65535:
        scale = min(1.0, 65535 / min(distances.max(), 3 * minimum_spanning_tree(distances).max()))
        distances = np.minimum(np.rint(distances * scale), 65535).astype(np.int64)
    return fast_tsp.find_tour(distances, seconds, max_threads=CORES)


def _lkh_run(core: int, problem: ga.TSP) -> tuple[float, float]:
    import elkai

    order = np.random.default_rng(core).permutation(problem.size)  # It takes no seed.
    solver, began = elkai.DistanceMatrix(distances_of(problem)[order][:, order].tolist()), time.perf_counter()
    tour = solver.solve_tsp(runs=1)[:-1]
    return problem.value(order[tour]), time.perf_counter() - began


def lkh_runs(problem: ga.TSP, patience: float) -> list[tuple[float, float]]:
    """Return the length and seconds of a run of LKH on each core. It takes no target, so it may overrun its best."""
    return on_each_core(_lkh_run, problem, patience=patience)


def dwave_cost(problem: ga.Ising, reads: int, **options: Any) -> Callable[[], float]:
    """Return a function that times dwave-samplers in nanoseconds an update, by its figure for sampling alone."""
    from dwave.samplers import SimulatedAnnealingSampler

    model = model_of(problem)

    def measure() -> float:
        samples = SimulatedAnnealingSampler().sample(model, num_reads=reads, num_sweeps=1000, seed=1, **options)
        return float(samples.info["timing"]["sampling_ns"]) / (reads * 1000 * problem.size)

    return measure


def peapods_model(samples: Sequence[ga.Ising], temperatures: Any) -> Any:
    """Build a peapods model of two replicas of each cubic sample. Its couplings are [sample, *site, axis]."""
    import peapods

    side = round(samples[0].size ** (1 / 3))
    sites = np.arange(side**3).reshape(side, side, side)
    following = np.stack([np.roll(sites, -1, axis) for axis in range(3)], axis=-1)
    keys = np.minimum(sites[..., None], following) * side**3 + np.maximum(sites[..., None], following)
    places = np.searchsorted(samples[0].edges @ [side**3, 1], keys)
    couplings = np.ascontiguousarray([sample.couplings[places] for sample in samples])
    couplings = couplings if len(samples) > 1 else couplings[0]
    return peapods.Ising(sites.shape, couplings, np.asarray(temperatures), n_replicas=2, n_disorder=len(samples))
