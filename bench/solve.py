"""The quality of `solve` on the public instances, beside its floors and aims. Everything runs on two cores.

python -m bench.solve [--rounds 3] [NAME ...]

`--rounds` is the number of seeds. Where the question is whether a value is reached, it is given as the target. That
only ends a run, whose course is planned for the whole limit.
"""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpuanneal as ga
from bench import rivals
from bench.common import Benchmarks, Instance, Row, instances, peak_megabytes

benchmark = Benchmarks()
MAPS = ("dsj1000", "pr1002", "u1060", "fl1577", "d2103", "pr2392", "fnl4461", "rl5915")
overruns: list[float] = []  # As shares of what is allowed.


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
    yield "L = 10: best known energy in 5 s", reached(small, 5, seeds), "95%", ""
    yield "the same in 1 s", reached(small, 1, seeds), "", "99%"
    answers = [(instance, solved(instance, 60, seed)) for instance in large for seed in range(seeds)]
    worst = max((answer.best - instance.known) / answer.size for instance, answer in answers)
    hits = [answer.history[-1, 0] for _, answer in answers if answer.stopped == "target"]
    found = (
        f"{len(hits)} of {len(answers)} reached, the last after {max(hits, default=0):.2g} s; worst {worst:.6f} a spin"
    )
    yield "L = 14 in 60 s", found, "within 0.0003", "all reached"


@benchmark
def proven(seeds: int) -> Iterator[Row]:
    group = instances("biqmac/*") + instances("qubo/*")
    yield "Biq Mac and Beasley: optimal in 2 s", reached(group, 2, seeds), "all", ""
    yield "the same in 0.2 s", reached(group, 0.2, seeds), "", "all"


@benchmark
def cuts(seeds: int) -> Iterator[Row]:
    """The peer is run only where we fall short of the best known cut."""
    for instance in instances("gset/*") + instances("dimacs/*"):
        ours = [solved(instance, 10, seed).best - instance.known for seed in range(seeds)]
        found = ", ".join(f"{gap:+.0f}" for gap in ours)
        if min(ours) < 0:
            found += f"; dwave-samplers in 100 s {rivals.dwave_best(instance.problem, 100) - instance.known:+.0f}"
        aim = "+0" if instance.problem.size <= 2000 else f"{-instance.known / 1000:.0f}"
        yield f"{instance.name} in 10 s: cut over the best known, {instance.known:.0f}", found, "not behind", aim


@benchmark
def optimal_tours(seeds: int) -> Iterator[Row]:
    for name in ("gr229", "gr666", "u1060"):
        yield f"{name}: optimal in 20 s", reached(instances(f"tsplib/{name}.tsp"), 20, 10), "8", ""
        yield "the same in 3 s", reached(instances(f"tsplib/{name}.tsp"), 3, 10), "", "10"


@benchmark
def maps(seeds: int) -> Iterator[Row]:
    table = []
    for (instance,) in (instances(f"tsplib/{name}.tsp") for name in MAPS):
        distances = rivals.distances_of(instance.problem)
        ours = [solved(instance, 10, seed).best for seed in range(seeds)]
        theirs = [instance.problem.value(rivals.fast_tsp_tour(distances, 10)) for _ in range(seeds)]
        table.append(np.mean([ours, theirs], axis=1) / instance.known - 1)
        yield f"{instance.name} in 10 s: mean gap, ours / fast-tsp's", "{:.4%} / {:.4%}".format(*table[-1]), "", ""
    ours, theirs = np.mean(table, axis=0)
    yield "the mean of those", f"{ours:.4%} / {theirs:.4%} = {ours / theirs:.2f}", "at most 1", "0.25"


@benchmark
def lkh(seeds: int) -> Iterator[Row]:
    for (instance,) in (instances(f"tsplib/{name}.tsp") for name in ("dsj1000", "pr1002", "u1060", "pr2392")):
        runs = rivals.lkh_runs(instance.problem, 40)
        theirs = ", ".join(f"{length / instance.known - 1:.3%} in {seconds:.2g} s" for length, seconds in runs)
        found = f"{reached([instance], 40, seeds)}; LKH {theirs or 'did not end'}"
        yield f"{instance.name}: optimal in 40 s, and the gap of a run of LKH on each core", found, "", "sooner"


@benchmark
def large(seeds: int) -> Iterator[Row]:
    (middling,), (huge,) = instances("tsplib/d15112.tsp"), instances("tsplib/pla85900.tsp")
    yield "d15112 in 60 s", f"{solved(middling, 60, 0).best / middling.known - 1:.3%}", "2%", "0.2%"
    answers: list[Any] = []
    peak = peak_megabytes("solve", str(huge.path), "--time-limit", "120", "--threads", "2", "--seed", "0", json=answers)
    overruns.append((answers[0]["seconds"] - 120) / 12)
    gap = answers[0]["problems"][0]["best"] / huge.known - 1
    yield "pla85900 in 120 s", f"{gap:.3%}, in {peak:.0f} MB", "4%, 2 GB", "1%"
    gaps = [f"{solved(huge, limit, 0).best / huge.known - 1:.1%}" for limit in (0.2, 2, 10)]
    yield "the same in 0.2, 2 and 10 s", ", ".join(gaps), "", ""


@benchmark
def punctuality(seeds: int) -> Iterator[Row]:
    what = f"the longest of those {len(overruns)} runs' times past the limit, over 10% or 0.2 s"
    yield what, f"{max(overruns, default=0):.2f}", "at most 1", ""


if __name__ == "__main__":
    benchmark.main(__doc__, rounds=3)
