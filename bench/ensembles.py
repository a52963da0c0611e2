"""Many searches of one map, many small maps, and the cost of a call. `lkh` needs the extra `rivals`.

GPUANNEAL_RELEASE=../release python -m bench.ensembles [--repeats 3] [NAME ...]
"""

from __future__ import annotations

import json
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.common import (
    CHECKOUT,
    DATA,
    Benchmarks,
    Row,
    compared,
    instances,
    output_of,
    peak_megabytes,
    peer,
    release,
)

benchmark = Benchmarks()
SETS = {20: 1000, 50: 400, 100: 200}  # How many maps there are of each size.
_OF_QUBOS = """
import json, time, numpy as np, gpuanneal as ga
qubos = [ga.Ising.from_qubo(q) for q in np.random.default_rng(1).normal(size=(30, {size}, {size}))]
solve = lambda: sum(ga.solve(qubo, seed=1, threads=1).problems[0].best for qubo in qubos)
ga.solve(qubos[:3])
began = time.perf_counter()
print(json.dumps([solve(), (time.perf_counter() - began) / len(qubos)]))
"""
_OF_REPLICAS = """
import json, numpy as np, gpuanneal as ga
cities, options = ga.read({path!r}), dict(seed=1, threads=1, backend="cpu")
ga.solve(cities, rounds=1)
result = ga.solve({arguments}, **options)
print(json.dumps([np.median(result.best_values), result.seconds]))
"""


def _maps(size: int) -> Any:
    return ga.TSP.from_batch(np.random.default_rng(size).random((SETS[size], size, 2)))


def _best_mean(size: int) -> float:
    return float(ga.solve(_maps(size), rounds=5, seed=2).values.mean())


def _seconds_of(code: str, checkout: Path) -> Callable[[], float]:
    return lambda: float(json.loads(output_of(code, checkout))[1])


@benchmark
def lkh(repeats: int) -> Iterator[Row]:
    """Compare one run of LKH on each map with one round of ours. Both have one thread."""
    import elkai

    def by_lkh(cities: ga.TSP) -> float:
        whole = np.rint(1e6 * cities.core.all_distances()).astype(int).tolist()
        return float(cities.value(elkai.DistanceMatrix(whole).solve_tsp(runs=1)[:-1]))

    for size in SETS:
        maps, best = _maps(size), _best_mean(size)
        ours = ga.solve(maps, rounds=1, seed=1, threads=1)
        began = time.perf_counter()
        theirs = np.mean([by_lkh(cities) for cities in maps]), time.perf_counter() - began
        cells = [
            f"{len(maps) / seconds:,.0f} a second, {mean / best - 1:.4%}"
            for mean, seconds in ((ours.values.mean(), ours.seconds), theirs)
        ]
        yield Row(f"maps of {size}", cells[0], f"LKH in {peer('elkai')}", cells[1], f"{theirs[1] / ours.seconds:.3g}")


@benchmark
def tsp200(repeats: int) -> Iterator[Row]:
    maps = ga.read(DATA / "uniform/tsp200.txt")
    runs = [ga.solve(maps, time_limit=0.05, seed=seed, threads=1) for seed in range(repeats)]
    means = ", ".join(f"{run.values.mean():.5f}" for run in runs)
    each = np.mean([run.seconds for run in runs]) / len(maps)
    yield Row(
        "`tsp200.txt`, mean length with a limit of 0.05 s", f"{means}, in {each:.3f} s a map", "published", "10.7191"
    )


@benchmark
def replicas(repeats: int) -> Iterator[Row]:
    folder, name = release()
    for instance in (*instances("tsplib/pr1002.tsp"), *instances("tsplib/u1060.tsp")):
        sides = {CHECKOUT: "cities, replicas=64", folder: "[cities] * 64, rounds=1"}
        codes = {own: _OF_REPLICAS.format(path=str(instance.path), arguments=given) for own, given in sides.items()}
        gaps = "; ".join(
            f"{json.loads(output_of(code, own))[0] / instance.known - 1:.3%}" for own, code in codes.items()
        )
        ours, theirs = (_seconds_of(code, own) for own, code in codes.items())
        yield compared(f"64 replicas of {instance.name} (median gaps {gaps})", ours, name, theirs, "s", repeats)


@benchmark
def recombining(repeats: int) -> Iterator[Row]:
    (instance,) = instances("tsplib/u1060.tsp")
    annealed = ga.anneal(instance.problem, replicas=2048, steps=20_000, seed=1)
    (whole,) = annealed.problems
    for count in (32, 256, 2048):
        some = replace(whole, best_values=whole.best_values[:count], _best_states=whole._best_states[:count])
        runs = [ga.recombine(replace(annealed, problems=(some,)), instance.problem, seed=own) for own in range(repeats)]
        gap = np.mean([run.values[0] for run in runs]) / instance.known - 1
        yield Row(
            f"`recombine` of {count:,} tours of u1060", f"{gap:.4%} in {np.mean([r.seconds for r in runs]):.2f} s"
        )


@benchmark
def calls(repeats: int) -> Iterator[Row]:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    folder, name = release()
    for size in (24, 64):
        code = _OF_QUBOS.format(size=size)
        ours, theirs = (json.loads(output_of(code, own))[0] for own in (CHECKOUT, folder))
        what = f"`solve` of a dense QUBO of {size} ({'as good' if ours <= theirs + 1e-9 else 'worse'})"
        yield compared(what, _seconds_of(code, CHECKOUT), name, _seconds_of(code, folder), "s", repeats)

    def milliseconds(call: Callable[[int], Any], reads: int) -> Callable[[], float]:
        return lambda: 100 * min(timeit.repeat(lambda: call(reads), number=10, repeat=5))

    q = np.random.default_rng(1).normal(size=(20, 20))
    for reads in (64, 10, 1):
        own = milliseconds(lambda reads: ga.anneal(ga.Ising.from_qubo(q), replicas=reads, threads=1), reads)
        other = milliseconds(
            lambda reads: SimulatedAnnealingSampler().sample(dimod.BQM(q, "BINARY"), num_reads=reads), reads
        )
        yield compared(
            f"`anneal` of a QUBO of 20, {reads} read{'s' * (reads > 1)}",
            own,
            peer("dwave-samplers"),
            other,
            "ms",
            repeats,
        )


@benchmark
def sharing(repeats: int) -> Iterator[Row]:
    """Time `consensus` of 4,096 variations of 16 anneals, each with a few segments reversed."""
    annealed = ga.anneal(ga.random_map(10_000, seed=1), replicas=16, steps=200_000, seed=1)
    tours = np.tile(annealed.best_states, (256, 1))
    for tour, starts in zip(tours, np.random.default_rng(1).integers(9990, size=(4096, 50)), strict=True):
        for start in starts:
            tour[start : start + 4] = tour[start : start + 4][::-1]
    many = replace(
        annealed.problems[0], _best_states=tours.astype(np.int32), best_values=np.tile(annealed.best_values, 256)
    )

    def analyse() -> None:
        shared = ga.consensus(replace(annealed, problems=(many,)))
        assert shared.frequencies.nnz > len(shared.backbone()) and shared.distinct > 1

    seconds = min(timeit.repeat(analyse, number=1, repeat=repeats))
    tracemalloc.start()
    analyse()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield Row("`consensus` of 4,096 tours of 10,000 cities", f"{seconds:.2f} s, {megabytes:.0f} MB beyond the tours")


@benchmark
def memory(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "maps.npy"), np.random.default_rng(1).random((100_000, 50, 2)))
        yield Row("peak memory, 100,000 maps of 50", f"{peak_megabytes('solve', str(path), '--rounds', '1'):.0f} MB")


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=3)
