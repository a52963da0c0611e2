"""`solve` away from lattices and maps of middling size. Everything runs on two cores.

GPUANNEAL_RELEASE=../release python -m bench.sizes [--repeats 2] [NAME ...]
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpuanneal as ga
from bench import rivals
from bench.common import (
    CHECKOUT,
    Benchmarks,
    Instance,
    Row,
    compared,
    instances,
    output_of,
    peak_megabytes,
    peer,
    release,
)
from bench.solve import reached
from bench.solve_parts import annealer_times

benchmark = Benchmarks()


def gaps_in(checkout: Path, instance: Instance, seconds: float, seeds: int) -> list[float]:
    options = f"time_limit={seconds}, target={instance.target}, seed=seed, threads=2"
    call = f"ga.solve(ga.read({str(instance.path)!r}), {options})"
    bests = output_of(f"import gpuanneal as ga\nfor seed in range({seeds}): print({call}.problems[0].best)", checkout)
    return [instance.problem._sign * (float(best) - instance.known) + 0.0 for best in bests.split()]


@benchmark
def hubs(seeds: int) -> Iterator[Row]:
    folder, name = release()
    totals = []
    for (instance,) in (instances(f"gset/{graph}.txt") for graph in ("G35", "G39", "G58")):
        totals.append([statistics.mean(gaps_in(own, instance, 10, seeds)) for own in (CHECKOUT, folder)])
        yield Row(
            f"{instance.name} in 10 s: below the best known cut", f"{totals[-1][0]:.1f}", name, f"{totals[-1][1]:.1f}"
        )
    ours, theirs = map(statistics.mean, zip(*totals, strict=True))
    yield Row("the mean of those", f"{ours:.1f}", name, f"{theirs:.1f}")


@benchmark
def solution(_: int) -> Iterator[Row]:
    """The time to the best known cut with a chance of 99%. Ours is the slowest of 20 runs, each from its start.

    Each of the peer's settings gets five times that, and at least 2 s.
    """
    for (instance,) in (instances(f"gset/{graph}.txt") for graph in ("G1", "G43", "G22", "G67", "G81")):
        ga.solve(instance.problem, rounds=1, seed=20, threads=2)  # The peer too is timed after a first call.
        runs = [ga.solve(instance.problem, target=instance.target, seed=seed, threads=2).seconds for seed in range(20)]
        betas = rivals.tuned_range(instance.problem)[0]
        theirs = min(annealer_times(instance, rivals.dwave_values, betas, max(2, 5 * max(runs))))
        ours = f"{max(runs):.2g} s; the median is {statistics.median(runs):.2g} s"
        found = (f"{theirs:.2g} s", f"{theirs / max(runs):.2g}") if theirs < float("inf") else ("no hit", "")
        yield Row(f"{instance.name}: time to solution", ours, peer("dwave-samplers"), *found)


@benchmark
def tori(_: int) -> Iterator[Row]:
    for (instance,) in (instances(f"gset/{graph}.txt") for graph in ("G67", "G81")):
        ours = instance.known - ga.solve(instance.problem, time_limit=1, seed=1, threads=2).problems[0].best
        theirs = instance.known - rivals.dwave_best(instance.problem, 10)
        yield Row(
            f"{instance.name} in 1 s: below the record cut",
            f"{ours:.0f}",
            f"{peer('dwave-samplers')} in 10 s",
            f"{theirs:.0f}",
        )


@benchmark
def signs(seeds: int) -> Iterator[Row]:
    yield Row("±J glasses of L = 16: best known energy in 10 s", reached(instances("pmj3d/L16_*"), 10, 2 * seeds))


@benchmark
def millions(_: int) -> Iterator[Row]:
    """Whole commands. The time outside the limit is that to start, generate, print and exit."""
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
def many(repeats: int) -> Iterator[Row]:
    glasses = ga.edwards_anderson(6, 200, seed=1)
    ours, theirs = (lambda own=own: ga.solve(glasses, rounds=3, seed=1, threads=own).seconds for own in (2, 1))
    yield compared("200 glasses of L = 6 with 3 rounds, on two threads", ours, "one thread", theirs, "s", repeats + 1)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=2)
