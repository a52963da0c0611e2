"""Routes with one-way distances and open ends.

python -m bench.routes [--repeats 5] [NAME ...]
"""

from __future__ import annotations

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gpuanneal as ga
from bench.common import DATA, Benchmarks, Row, known_value, middle, peak_megabytes, peer

benchmark = Benchmarks()


def seconds_to(problem: ga.TSP, target: float, seed: int, limit: float) -> float:
    result = ga.solve(problem, target=target, time_limit=limit, seed=seed)
    return result.seconds if result.stopped == "target" else np.inf


@benchmark
def asymmetric(repeats: int) -> Iterator[Row]:
    """LKH has one run on one core, and is not told the optimum. Neither are we in the count of optimal runs."""
    import elkai

    for path in sorted(DATA.glob("atsp/*")):
        problem = ga.read(path)
        known = known_value(f"atsp/{path.name}", problem.size)
        found = [ga.solve(problem, time_limit=5, seed=seed).problems[0] for seed in range(repeats)]
        times = [own.history[-1, 0] if own.best == known else np.inf for own in found]
        began = time.perf_counter()
        tour = elkai.DistanceMatrix(problem._geometry.matrix.astype(int).tolist()).solve_tsp(runs=1)
        theirs = f"{time.perf_counter() - began:.3f} s, {problem.value(tour[:-1]) / known - 1:.2%} above"
        ours = f"{np.isfinite(times).sum()} of {repeats} optimal, after {statistics.median(times):.3f} s"
        yield Row(problem.name, ours, f"LKH, as {peer('elkai')}", theirs)


@benchmark
def open_path(repeats: int) -> Iterator[Row]:
    """The best value of each is that of two runs of 4 s."""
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
    benchmark.main(__doc__, repeats=5)
