"""The defaults against their alternatives, at equal time, on the public instances.

python -m bench.defaults [--seconds 0.02]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.common import DATA, known_value, machine

SPINS = ("ea3d/L10_418527.txt", "gset/G1.txt", "gset/G11.txt", "biqmac/t3g7_5555", "biqmac/ising2.5-200_5555")
TOURS = ("tsplib/pcb442.tsp", "tsplib/att532.tsp", "tsplib/dsj1000.tsp", "tsplib/fl1577.tsp", "tsplib/pr2392.tsp")


def alternatives(problem: Any, steps: int) -> Iterator[tuple[str, dict[str, Any]]]:
    first, last = ga.anneal(problem, replicas=1, steps=steps).problems[0].betas[[0, -1]]
    yield "the defaults", {}
    yield "λ = 0", {"method": ga.KMC(lam=0)}
    yield "no stay", {"method": ga.KMC(stay=False)}
    yield "K = 8", {"method": ga.KMC(candidates=8)}
    yield "K = 16", {"method": ga.KMC(candidates=16)}
    yield "K = 64", {"method": ga.KMC(candidates=64)}
    yield "first β / 3", {"schedule": ga.Schedule(beta=(first / 3, last))}
    yield "first β × 3", {"schedule": ga.Schedule(beta=(first * 3, last))}
    yield "last β / 3", {"schedule": ga.Schedule(beta=(first, last / 3))}
    yield "last β × 3", {"schedule": ga.Schedule(beta=(first, last * 3))}
    yield "linear in β", {"schedule": ga.Schedule("linear")}
    yield "linear in T", {"schedule": ga.Schedule("linear-t")}
    yield "10 stages", {"schedule": ga.Schedule(stages=10)}
    if isinstance(problem, ga.TSP):
        shuffled = np.random.default_rng(1).permutation(problem.size)
        yield "a random start", {"start": shuffled}
        yield "the paper's moves", {"method": ga.KMC(moves="paper")}


def gaps(file: str, replicas: int, seconds: float) -> dict[str, float]:
    """For each alternative, the mean replica's gap to the best known value, in percent."""
    problem = ga.read(DATA / file)
    known, common = known_value(file, problem.size), {"replicas": replicas, "seed": 1, "backend": "cpu", "threads": 2}
    limit = seconds * replicas / 2
    steps = ga.anneal(problem, time_limit=limit, **common).settings["steps"]
    results = {
        name: ga.anneal(problem, time_limit=limit, **common, **options)
        for name, options in alternatives(problem, steps)
    }
    return {name: 100 * abs(result.best_values.mean() / known - 1) for name, result in results.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, default=0.02, help="core-seconds for a spin replica; a tour gets ten times as many"
    )
    seconds = parser.parse_args().seconds
    print(machine())
    for files, replicas, each in ((SPINS, 64, seconds), (TOURS, 16, 10 * seconds)):
        columns = [gaps(file, replicas, each) for file in files]
        names = " | ".join(file.split("/")[1].removesuffix(".txt").removesuffix(".tsp") for file in files)
        print(f"\n| % above, {each:g} core-s a replica | {names} | mean |\n|" + " --- |" * (len(files) + 2))
        for name in columns[0]:
            row = [column[name] for column in columns]
            print(f"| {name} | {' | '.join(f'{gap:.2f}' for gap in (*row, np.mean(row)))} |", flush=True)


if __name__ == "__main__":
    main()
