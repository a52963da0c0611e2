"""Time to solution against other annealers, and what each part of `solve` contributes. All on two cores.

python -m bench.solve_parts [--repeats 3] [NAME ...]
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpuanneal as ga
from bench import rivals
from bench.common import Benchmarks, Instance, Row, instances, peer

benchmark = Benchmarks()
OURS = {"backend": "cpu", "threads": 2}
PEER_SECONDS = 1.5  # For each of a peer's settings.


def time_to_solution(instance: Instance, values: Any, seconds: float) -> float:
    """To reach the known value with a chance of 99%, by repeating reads that together took these seconds."""
    chance = np.mean([instance.is_reached(value) for value in values])
    reads = math.inf if chance == 0 else 1 if chance >= 0.99 else math.log(0.01) / math.log(1 - chance)
    return reads * seconds / len(values)


def annealer_times(instance: Instance, sample: Any, betas: Any, seconds: float = PEER_SECONDS) -> Iterator[float]:
    sweep = sample(0, instance.problem, 2, 300, betas)[1] / 600
    for sweeps in (300, 3000, 30_000):
        runs = rivals.on_each_core(sample, instance.problem, math.ceil(seconds / sweep / sweeps), sweeps, betas)
        yield time_to_solution(instance, np.concatenate([run[0] for run in runs]), np.mean([run[1] for run in runs]))


@benchmark
def solution(seeds: int) -> Iterator[Row]:
    """A peer gets the best of its settings, in hindsight. Ours is the slowest of 20 runs, which are not repeated."""
    for pattern in ("gset/G1.txt", "gset/G11.txt", "biqmac/t3g7_5555", "biqmac/ising2.5-200_5555", "ea3d/L10_418527*"):
        (instance,) = instances(pattern)
        betas, problem = rivals.tuned_range(instance.problem)[0], instance.problem
        ours = [ga.solve(problem, target=instance.target, seed=seed, **OURS).seconds for seed in range(20)]
        rivals.bifurcation_values(problem, 2, 2, "discrete")
        bifurcations = [rivals.bifurcation_values(problem, 32, 4000, mode) for mode in ("ballistic", "discrete")]
        times = [
            min(annealer_times(instance, rivals.dwave_values, betas)),
            min(annealer_times(instance, rivals.openjij_values, betas)),
            min(time_to_solution(instance, *run) for run in bifurcations),
        ]
        for package, time in zip(("dwave-samplers", "openjij", "simulated-bifurcation"), times, strict=True):
            theirs, ratio = (f"{time:.2g} s", f"{time / max(ours):.2g}") if time < math.inf else ("no hit", "")
            yield Row(f"{instance.name}: time to solution", f"{max(ours):.2g} s", peer(package), theirs, ratio)


def gaps_of_parts(instance: Instance, method: Any, seed: int) -> list[float]:
    """Restarts alone and with the polish get all of a second. Those to be recombined get 0.6 s."""
    problem, options = instance.problem, {"replicas": 32, "seed": seed, **OURS}
    alone, polished = (ga.anneal(problem, method, time_limit=1, polish=flag, **options) for flag in (False, True))
    short = ga.anneal(problem, method, time_limit=0.6, polish=isinstance(problem, ga.Ising), **options)
    combined = ga.recombine(short, problem, threads=2)
    values = [run.problems[0].best for run in (alone, polished, combined)]
    return [*(abs(value / instance.known - 1) for value in values), short.seconds + combined.seconds]


@benchmark
def ablation(seeds: int) -> Iterator[Row]:
    for pattern in ("ea3d/L14_502033*", "gset/G35.txt", "tsplib/pr1002.tsp"):
        (instance,) = instances(pattern)
        methods = {"KMC, λ = 0": ga.KMC(0), "KMC, λ = 1000": ga.KMC(), "Metropolis": ga.Metropolis()}
        for name, method in list(methods.items())[: 3 if isinstance(instance.problem, ga.Ising) else 2]:
            *gaps, seconds = np.mean([gaps_of_parts(instance, method, seed) for seed in range(seeds)], axis=0)
            found = " / ".join(f"{gap:.3%}" for gap in gaps) + f" (the last in {seconds:.1f} s)"
            yield Row(f"{instance.name}, {name}: restarts / polished / recombined", found)
        answers = [ga.solve(instance.problem, time_limit=1, seed=seed, **OURS).problems[0] for seed in range(seeds)]
        yield Row(
            f"{instance.name}: `solve`", f"{statistics.mean(abs(a.best / instance.known - 1) for a in answers):.3%}"
        )


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=3)
