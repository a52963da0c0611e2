"""`solve` on maps, and on routes with one-way distances and open ends. Everything runs on two cores.

python -m bench.tours [--repeats 3] [NAME ...]
"""

from __future__ import annotations

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpuanneal as ga
from bench import peers
from bench.common import DATA, Benchmarks, Row, instances, known_value, middle, peak_megabytes, peer
from bench.solve import overruns, reached, solved

benchmark = Benchmarks()
MAPS = ("dsj1000", "pr1002", "u1060", "fl1577", "d2103", "pr2392", "fnl4461", "rl5915")


@benchmark
def optimal_tours(seeds: int) -> Iterator[Row]:
    for name in ("gr229", "gr666", "u1060"):
        yield Row(f"{name}: optimal in 20 s", reached(instances(f"tsplib/{name}.tsp"), 20, 10))
        yield Row("the same in 3 s", reached(instances(f"tsplib/{name}.tsp"), 3, 10))


@benchmark
def maps(seeds: int) -> Iterator[Row]:
    table = []
    for (instance,) in (instances(f"tsplib/{name}.tsp") for name in MAPS):
        distances = peers.distances_of(instance.problem)
        ours = [solved(instance, 10, seed).best for seed in range(seeds)]
        theirs = [instance.problem.value(peers.fast_tsp_tour(distances, 10)) for _ in range(seeds)]
        table.append(np.mean([ours, theirs], axis=1) / instance.known - 1)
        yield Row(f"{instance.name} in 10 s: gap", f"{table[-1][0]:.4%}", peer("fast-tsp"), f"{table[-1][1]:.4%}")
    ours, theirs = np.mean(table, axis=0)
    yield Row("the mean of those", f"{ours:.4%}", peer("fast-tsp"), f"{theirs:.4%}")


@benchmark
def lkh(seeds: int) -> Iterator[Row]:
    for (instance,) in (instances(f"tsplib/{name}.tsp") for name in ("dsj1000", "pr1002", "u1060", "pr2392")):
        runs = peers.lkh_runs(instance.problem, 40)
        theirs = ", ".join(f"{length / instance.known - 1:.3%} in {seconds:.2g} s" for length, seconds in runs)
        other = f"a run of LKH on each core, by {peer('elkai')}"
        yield Row(f"{instance.name}: optimal in 40 s", reached([instance], 40, seeds), other, theirs or "did not end")


@benchmark
def large(seeds: int) -> Iterator[Row]:
    (middling,), (huge,) = instances("tsplib/d15112.tsp"), instances("tsplib/pla85900.tsp")
    yield Row("d15112 in 60 s", f"{solved(middling, 60, 0).best / middling.known - 1:.3%}")
    answers: list[Any] = []
    peak = peak_megabytes("solve", str(huge.path), "--time-limit", "120", "--threads", "2", "--seed", "0", json=answers)
    overruns.append((answers[0]["seconds"] - 120) / 12)
    gap = answers[0]["problems"][0]["best"] / huge.known - 1
    yield Row("pla85900 in 120 s", f"{gap:.3%}, in {peak:.0f} MB")
    gaps = [f"{solved(huge, limit, 0).best / huge.known - 1:.1%}" for limit in (0.2, 2, 10)]
    yield Row("the same in 0.2, 2 and 10 s", ", ".join(gaps))


@benchmark
def punctuality(seeds: int) -> Iterator[Row]:
    what = f"the longest of those {len(overruns)} runs' times past the limit, over 10% or 0.2 s"
    yield Row(what, f"{max(overruns, default=0):.2f}")


def seconds_to(problem: ga.TSP, target: float, seed: int, limit: float) -> float:
    result = ga.solve(problem, target=target, time_limit=limit, seed=seed)
    return result.seconds if result.stopped == "target" else np.inf


@benchmark
def asymmetric(repeats: int) -> Iterator[Row]:
    """Solve TSPLIB's asymmetric maps beside one run of LKH on one core. Neither side is told the optimum."""
    import elkai

    for path in sorted(DATA.glob("atsp/*")):
        problem = ga.read(path)
        known = known_value(f"atsp/{path.name}", problem.size)
        found = [ga.solve(problem, time_limit=5, seed=seed).problems[0] for seed in range(repeats)]
        times = [own.history[-1, 0] if own.best == known else np.inf for own in found]
        began = time.perf_counter()
        tour = elkai.DistanceMatrix(problem.core.geometry.matrix.astype(int).tolist()).solve_tsp(runs=1)
        theirs = f"{time.perf_counter() - began:.3f} s, {problem.value(tour[:-1]) / known - 1:.2%} above"
        ours = f"{np.isfinite(times).sum()} of {repeats} optimal, after {statistics.median(times):.3f} s"
        yield Row(problem.name, ours, f"LKH, as {peer('elkai')}", theirs)


@benchmark
def open_path(repeats: int) -> Iterator[Row]:
    """Time open paths and closed tours to their best values, which come from two runs of 4 s."""
    totals = []
    for seed in range(3):
        closed = ga.random_map(1000, seed=seed)
        for problem in (closed.route(open=True), closed):
            best = min(ga.solve(problem, time_limit=4, seed=100 + run).problems[0].best for run in range(2))
            totals.append(statistics.median(seconds_to(problem, best + 1e-9, run, 8) for run in range(repeats)))
    ours, theirs = totals[::2], totals[1::2]
    medians = [f"{statistics.median(own):.2f} s" for own in (ours, theirs)]
    what = "three maps of 1,000 cities: an open path's time to its best value"
    yield Row(what, medians[0], "the closed tour", medians[1], middle(np.divide(theirs, ours).tolist()))


@benchmark
def memory(_: int) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    points = rng.random((2000, 2))
    matrix = np.rint(5e4 * np.hypot(*(points[:, None] - points).T) * rng.uniform(1.1, 1.4, (2000, 2000)))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "roads.csv"), matrix, "%d", ",")
        for command in ("solve", "anneal"):
            peak = peak_megabytes(command, str(path), "--open", "--time-limit", "5", json=[])
            yield Row(f"`{command}` of 2,000 asymmetric stops from a CSV file: peak memory", f"{peak:.0f} MB")


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=3)
