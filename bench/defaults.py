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
from gpuanneal.results.text import with_error

SPINS = ("ea3d/L10_418527.txt", "gset/G1.txt", "gset/G11.txt", "biqmac/t3g7_5555", "biqmac/ising2.5-200_5555")
TOURS = ("tsplib/pcb442.tsp", "tsplib/att532.tsp", "tsplib/dsj1000.tsp", "tsplib/fl1577.tsp", "tsplib/pr2392.tsp")
COMMON = {"backend": "cpu", "threads": 2}
PARTS = 4  # A growing K runs as PARTS calls, each with an equal share of the time.


def alternatives(problem: Any, first: float, last: float) -> Iterator[tuple[str, list[Any], dict[str, Any]]]:
    """A name, the method of each part of the schedule, and other options."""
    default = ga.KMC()
    yield "the defaults", [default], {}
    for lam in (0, 1, 30, 1e6):
        yield f"λ = {lam:g}", [ga.KMC(lam)], {}
    yield "no stay", [ga.KMC(stay=False)], {}
    for count in (8, 16, 64):
        yield f"K = {count}", [ga.KMC(candidates=count)], {}
    for count in (4, 16):
        yield f"K grows from {count} to {8 * count}", [ga.KMC(candidates=count << part) for part in range(PARTS)], {}
    for name, schedule in {
        "first β / 3": ga.Schedule(beta=(first / 3, last)),
        "first β × 3": ga.Schedule(beta=(first * 3, last)),
        "last β / 3": ga.Schedule(beta=(first, last / 3)),
        "last β × 3": ga.Schedule(beta=(first, last * 3)),
        "linear in β": ga.Schedule("linear", (first, last)),
        "linear in T": ga.Schedule("linear-t", (first, last)),
    }.items():
        yield name, [default], {"schedule": schedule}
    if isinstance(problem, ga.TSP):
        yield "a random start", [default], {"start": np.random.default_rng(1).permutation(problem.size)}
        yield "the paper's moves", [ga.KMC(moves="paper")], {}
    else:
        yield "metropolis", [ga.Metropolis()], {}


def step_costs(problem: Any, methods: set[Any], replicas: int) -> dict[Any, float]:
    """Core-seconds a step. The methods take turns, and the least of several timings counts, which noise only raises."""
    costs = dict.fromkeys(methods, np.inf)
    for method in 5 * list(methods):
        steps = 200 if isinstance(method, ga.Metropolis) else 20_000 if isinstance(problem, ga.TSP) else 8000
        runs = [ga.anneal(problem, method, replicas=replicas, steps=n, polish=False, **COMMON) for n in (steps, 0)]
        costs[method] = min(
            costs[method], 2 * max(runs[0].seconds - runs[1].seconds, runs[0].seconds / 2) / (steps * replicas)
        )
    return costs


def gaps(file: str, replicas: int, seconds: float) -> dict[str, Any]:
    """For each alternative, each replica's gap to the best known value, in percent."""
    problem, found = ga.read(DATA / file), {}
    known = known_value(file, problem.size)
    costs = step_costs(
        problem, {method for _, methods, _ in alternatives(problem, 1, 9) for method in methods}, replicas
    )
    betas = ga.anneal(problem, replicas=1, steps=int(seconds / costs[ga.KMC()]), **COMMON).problems[0].betas
    for name, methods, options in alternatives(problem, betas[0], betas[-1]):
        for part, (method, stages) in enumerate(zip(methods, np.split(betas, len(methods)), strict=True)):
            steps = int(seconds / len(methods) / costs[method])
            options = {"schedule": stages, **options}
            result = ga.anneal(problem, method, replicas=replicas, steps=steps, seed=part, **COMMON, **options)
            options = {"start": result.final_states}
        found[name] = 100 * np.abs(result.best_values / known - 1)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, default=0.02, help="core-seconds for a spin replica; a tour gets five times as many"
    )
    seconds = parser.parse_args().seconds
    print(machine())
    for files, replicas, each in ((SPINS, 64, seconds), (TOURS, 12, 5 * seconds)):
        columns = [gaps(file, replicas, each) for file in files]
        names = " | ".join(file.split("/")[1].removesuffix(".txt").removesuffix(".tsp") for file in files)
        print(f"\n| % above, {each:g} core-s a replica | {names} | mean |\n|" + " --- |" * (len(files) + 2))
        for name in columns[0]:
            table = np.array([column[name] for column in columns])
            mean = with_error(table.mean(), table.mean(axis=0).std(ddof=1) / np.sqrt(replicas))
            print(f"| {name} | {' | '.join(f'{gap:.2f}' for gap in table.mean(axis=1))} | {mean} |", flush=True)


if __name__ == "__main__":
    main()
