"""`solve` on spin problems, and its use of time, rounds and threads. Unless said, it runs on two cores.

python -m bench.solve [--repeats 3] [NAME ...]

`--repeats` is the number of seeds. Where the question is whether a value is reached, it is given as the target. That
only ends a run, whose course is planned for the whole limit.
"""

from __future__ import annotations

import json
import math
import statistics
import time
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import gpuanneal as ga
from bench import peers
from bench.common import (
    CHECKOUT,
    Benchmarks,
    Instance,
    Row,
    compared,
    instances,
    middle,
    output_of,
    peak_megabytes,
    peer,
    release,
)
from gpuanneal.engine.active_batch import ActiveBatch

benchmark = Benchmarks()
OURS = {"backend": "cpu", "threads": 2}
PEER_SECONDS = 1.5  # For each of a peer's settings.
overruns: list[float] = []  # As shares of what is allowed.
_SMALL_GLASSES = """
import json, numpy as np, gpuanneal as ga
edges = list(map(tuple, ga.edwards_anderson({side}, seed=1)[0].edges.tolist()))
glasses = [ga.Ising(dict(zip(edges, row))) for row in np.random.default_rng(1).normal(size=(1000, len(edges)))]
ga.solve(glasses[:30], seed=0, threads=1)
result = ga.solve(glasses, seed=1, threads=1)
proven = sum(answer.optimal for answer in result.problems)
print(json.dumps(dict(seconds=result.seconds, values=result.values.tolist(), proven=proven)))
"""


def solved(instance: Instance, limit: float, seed: int) -> ga.ProblemResult:
    result = ga.solve(instance.problem, time_limit=limit, target=instance.target, seed=seed, backend="cpu", threads=2)
    overruns.append((result.seconds - limit) / max(0.1 * limit, 0.2))
    return result.problems[0]


def reached(group: list[Instance], limit: float, seeds: int) -> str:
    answers = [solved(instance, limit, seed) for instance in group for seed in range(seeds)]
    times = [answer.history[-1, 0] for answer in answers if answer.stopped == "target"]
    return f"{len(times)} of {len(answers)}" + f", at a median {statistics.median(times or [0]):.2g} s" * bool(times)


@benchmark
def glasses(seeds: int) -> Iterator[Row]:
    small, large = instances("ea3d/L10_*"), instances("ea3d/L14_*")
    yield Row("L = 10: best known energy in 5 s", reached(small, 5, seeds))
    yield Row("the same in 1 s", reached(small, 1, seeds))
    answers = [(instance, solved(instance, 60, seed)) for instance in large for seed in range(seeds)]
    worst = max((answer.best - instance.known) / answer.size for instance, answer in answers)
    hits = [answer.history[-1, 0] for _, answer in answers if answer.stopped == "target"]
    found = (
        f"{len(hits)} of {len(answers)} reached, the last after {max(hits, default=0):.2g} s; worst {worst:.6f} a spin"
    )
    yield Row("L = 14 in 60 s", found)


@benchmark
def signs(seeds: int) -> Iterator[Row]:
    yield Row("±J glasses of L = 16: best known energy in 10 s", reached(instances("pmj3d/L16_*"), 10, 2 * seeds))


@benchmark
def proven(seeds: int) -> Iterator[Row]:
    group = instances("biqmac/*") + instances("qubo/*")
    yield Row("Biq Mac and Beasley: optimal in 2 s", reached(group, 2, seeds))
    yield Row("the same in 0.2 s", reached(group, 0.2, seeds))


@benchmark
def cuts(seeds: int) -> Iterator[Row]:
    """Measure the gaps to the best known cuts. The peer is run only where we fall short."""
    for instance in instances("gset/*") + instances("dimacs/*"):
        ours = [solved(instance, 10, seed).best - instance.known for seed in range(seeds)]
        row = Row(f"{instance.name} in 10 s: cut over the best known", ", ".join(f"{gap:+.0f}" for gap in ours))
        if min(ours) < 0:
            theirs = peers.dwave_best(instance.problem, 10) - instance.known
            row = row._replace(other=f"{peer('dwave-samplers')} in 10 s", theirs=f"{theirs:+.0f}")
        yield row


@benchmark
def tori(_: int) -> Iterator[Row]:
    for (instance,) in (instances(f"gset/{graph}.txt") for graph in ("G67", "G81")):
        ours = instance.known - ga.solve(instance.problem, time_limit=1, seed=1, threads=2).problems[0].best
        theirs = instance.known - peers.dwave_best(instance.problem, 10)
        yield Row(
            f"{instance.name} in 1 s: below the record cut",
            f"{ours:.0f}",
            f"{peer('dwave-samplers')} in 10 s",
            f"{theirs:.0f}",
        )


def time_to_solution(instance: Instance, values: Any, seconds: float) -> float:
    """Return the time to reach the known value with a chance of 99%, from reads that took `seconds` in all."""
    chance = np.mean([instance.is_reached(value) for value in values])
    reads = math.inf if chance == 0 else 1 if chance >= 0.99 else math.log(0.01) / math.log(1 - chance)
    return reads * seconds / len(values)


def annealer_times(instance: Instance, sample: Any, betas: Any, seconds: float = PEER_SECONDS) -> Iterator[float]:
    sweep = sample(0, instance.problem, 2, 300, betas)[1] / 600
    for sweeps in (300, 3000, 30_000):
        runs = peers.on_each_core(sample, instance.problem, math.ceil(seconds / sweep / sweeps), sweeps, betas)
        yield time_to_solution(instance, np.concatenate([run[0] for run in runs]), np.mean([run[1] for run in runs]))


@benchmark
def solution(seeds: int) -> Iterator[Row]:
    """Compare times to solution. A peer gets its best setting in hindsight, and ours is the slowest of 20 runs."""
    for pattern in ("gset/G1.txt", "gset/G11.txt", "biqmac/t3g7_5555", "biqmac/ising2.5-200_5555", "ea3d/L10_418527*"):
        (instance,) = instances(pattern)
        betas, problem = peers.tuned_range(instance.problem)[0], instance.problem
        ours = [ga.solve(problem, target=instance.target, seed=seed, **OURS).seconds for seed in range(20)]
        peers.bifurcation_values(problem, 2, 2, "discrete")
        bifurcations = [peers.bifurcation_values(problem, 32, 4000, mode) for mode in ("ballistic", "discrete")]
        times = [
            min(annealer_times(instance, peers.dwave_values, betas)),
            min(annealer_times(instance, peers.openjij_values, betas)),
            min(time_to_solution(instance, *run) for run in bifurcations),
        ]
        for package, seconds in zip(("dwave-samplers", "openjij", "simulated-bifurcation"), times, strict=True):
            theirs, ratio = (f"{seconds:.2g} s", f"{seconds / max(ours):.2g}") if seconds < math.inf else ("no hit", "")
            yield Row(f"{instance.name}: time to solution", f"{max(ours):.2g} s", peer(package), theirs, ratio)


@benchmark
def harder_cuts(_: int) -> Iterator[Row]:
    """Compare the times to reach the best known cut with a chance of 99%. Ours is the slowest of 20 runs.

    Each of the peer's settings gets five times that, and at least 2 s.
    """
    for (instance,) in (instances(f"gset/{graph}.txt") for graph in ("G1", "G43", "G22", "G67", "G81")):
        ga.solve(instance.problem, rounds=1, seed=20, threads=2)  # The peer too is timed after a first call.
        runs = [ga.solve(instance.problem, target=instance.target, seed=seed, threads=2).seconds for seed in range(20)]
        betas = peers.tuned_range(instance.problem)[0]
        theirs = min(annealer_times(instance, peers.dwave_values, betas, max(2, 5 * max(runs))))
        ours = f"{max(runs):.2g} s; the median is {statistics.median(runs):.2g} s"
        found = (f"{theirs:.2g} s", f"{theirs / max(runs):.2g}") if theirs < float("inf") else ("no hit", "")
        yield Row(f"{instance.name}: time to solution", ours, peer("dwave-samplers"), *found)


def gaps_of_parts(instance: Instance, method: Any, seed: int) -> list[float]:
    """Return the gaps of a second of restarts, with and without the polish, and of 0.6 s that are recombined."""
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


@benchmark
def rounds(seeds: int) -> Iterator[Row]:
    """Check that the time of rounds is in proportion to their count, once they agree."""
    random = np.random.default_rng(1)
    profits, sizes = random.integers(1, 100, (2, 40))
    problems = {
        "quadratic knapsack of 40": ga.Constrained(profits, {(0, 1): 1}, rows=[sizes], upper=1000, maximize=True),
        "glass of L = 6": ga.edwards_anderson(6, seed=1)[0],
        "map of 400": ga.random_map(400, seed=1),
        "3-spin glass of 40": ga.p_spin(40, degree=4, seed=1)[0],
    }
    for name, problem in problems.items():

        def seconds(count: int, seed: int, problem: ga.Problem = problem) -> float:
            began = time.process_time()
            ga.solve(problem, rounds=count, seed=seed, backend="cpu", threads=1)
            return time.process_time() - began

        seconds(3, 0)
        ratios = [seconds(12, seed) / seconds(8, seed) for seed in range(seeds)]
        yield Row(f"{name}: time of 12 rounds over that of 8", middle(ratios))


@benchmark
def share(seeds: int) -> Iterator[Row]:
    """Measure the share of a search's time that is spent in launches, which a GPU would take over."""
    for instance in (instances("ea3d/L10_*")[0], *instances("gset/G22.txt")):
        shares = []
        for seed in range(seeds):
            seconds: list[float] = []

            def timed(*arguments: Any, seconds: list[float] = seconds, launch: Any = ActiveBatch.launch) -> float:
                seconds.append(launch(*arguments))
                return seconds[-1]

            with mock.patch.object(ActiveBatch, "launch", timed):
                result = ga.solve(instance.problem, time_limit=6, seed=seed, backend="cpu", threads=2)
            shares.append(100 * sum(seconds) / result.seconds)
        yield Row(f"{instance.name} in 6 s: % of the time on the backend", middle(shares))


@benchmark
def short_limits(seeds: int) -> Iterator[Row]:
    """Try limits that leave time for little more than the first descent."""
    random = np.random.default_rng(1)
    glass = ga.Ising(np.triu(random.choice([-1.0, 1.0], (2000, 2000)), 1))
    maps = ga.TSP.from_batch(random.random((1000, 100, 2)))
    options: dict[str, Any] = {"seed": 1, "backend": "cpu", "threads": 2}
    found = ga.solve(glass, time_limit=0.3, **options)
    yield Row("2,000 dense ±1 spins in 0.3 s: energy", f"{found.values[0]:,.0f}, after {found.seconds:.2f} s")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the total time limit left")
        found = ga.solve(maps, total_time_limit=0.5, **options)
    gaps = found.values / ga.solve(maps, rounds=1, **options).values - 1
    words = f"{gaps.mean():.1%}; {gaps.max():.1%}, after {found.seconds:.2f} s"
    yield Row("1,000 maps of 100 cities in 0.5 s in all: mean and worst excess over a whole round", words)


@benchmark
def millions(_: int) -> Iterator[Row]:
    """Time whole commands. The time outside the limit is that to start, generate, print and exit."""
    for what, problem, limits, in_words in (
        ("1,000,000 cities", "--cities 1000000", (0.1, 1, 10, 60, 100), lambda best: f"{best / 712.4 - 1:.2%}"),
        ("1,000,000 spins", "--glass 100", (0.1, 1, 10, 30, 100), lambda best: f"{best / 1e6:.4f}"),
    ):
        for limit in limits:
            answers: list[Any] = []
            began = time.perf_counter()
            peak = peak_megabytes(*f"solve {problem} --time-limit {limit} --threads 2 --seed 1".split(), json=answers)
            outside = time.perf_counter() - began - limit
            yield Row(
                f"{what} in {limit} s",
                f"{in_words(answers[0]['problems'][0]['best'])}; {outside:.1f} s outside; {peak:.0f} MB",
            )


@benchmark
def small_glasses(_: int) -> Iterator[Row]:
    """Compare with a release on one thread. Both get the same couplings, and the better answer judges each."""
    folder, name = release()
    for side in (4, 6):
        ours, theirs = (json.loads(output_of(_SMALL_GLASSES.format(side=side), own)) for own in (CHECKOUT, folder))
        best = np.minimum(ours["values"], theirs["values"]) + 1e-9
        own, other = (
            f"{run['seconds']:.3g} s; {run['proven']} proven; {np.count_nonzero(run['values'] > best)} beaten"
            for run in (ours, theirs)
        )
        yield Row(f"1,000 glasses of L = {side}", own, name, other, f"{theirs['seconds'] / ours['seconds']:.3g}")


@benchmark
def market_splits(seeds: int) -> Iterator[Row]:
    """Solve A x = b as the QUBO |A x - b|² on one thread. A has whole numbers below 100, and a solution is planted."""
    for rows, size, limit in ((4, 30, 3), (5, 40, 10), (6, 50, 10)):
        times = []
        for seed in range(4 * seeds):
            random = np.random.default_rng(seed)
            a = random.integers(0, 100, (rows, size))
            b = a @ random.permutation(np.arange(size) % 2)
            problem = ga.Ising.from_qubo(a.T @ a - 2 * np.diag(b @ a), float(b @ b))
            result = ga.solve(problem, time_limit=limit, target=0, seed=seed, threads=1)
            times += [result.seconds] * (result.problems[0].best == 0)
        found = f"{len(times)} of {4 * seeds}" + (f", in {middle(times)} s" if times else "")
        yield Row(f"market splits of {rows} rows and {size} variables: solved in {limit} s", found)


@benchmark
def many(repeats: int) -> Iterator[Row]:
    glasses = ga.edwards_anderson(6, 200, seed=1)
    ours, theirs = (lambda own=own: ga.solve(glasses, rounds=3, seed=1, threads=own).seconds for own in (2, 1))
    yield compared("200 glasses of L = 6 with 3 rounds, on two threads", ours, "one thread", theirs, "s", repeats + 1)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=3)
