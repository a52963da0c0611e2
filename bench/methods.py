"""Our methods and settings against each other.

python -m bench.methods defaults [--seconds 0.02]
python -m bench.methods autocorrelation [--side 4] [--temperature 1]
python -m bench.methods vectors
"""

from __future__ import annotations

import gc
import re
from collections.abc import Iterator
from typing import Any

import click
import numba
import numpy as np

import gpuanneal as ga
from bench.common import DATA, known_value, machine
from gpuanneal.results.text import with_error

SPINS = ("ea3d/L10_418527.txt", "gset/G1.txt", "gset/G11.txt", "biqmac/t3g7_5555", "biqmac/ising2.5-200_5555")
TOURS = ("tsplib/pcb442.tsp", "tsplib/att532.tsp", "tsplib/dsj1000.tsp", "tsplib/fl1577.tsp", "tsplib/pr2392.tsp")
COMMON = {"backend": "cpu", "threads": 2}
PARTS = 4  # A growing K runs as PARTS calls, each with an equal share of the time.

SAMPLERS = [
    ga.Metropolis(),
    *(ga.BalancedKMC(lam, count, False) for count in (4, 32) for lam in (0, 1, 1000)),
    *(ga.BalancedKMC(0, count, False) for count in (1, 2, 8, 16)),
    *(ga.BalancedKMC(lam, 8, False) for lam in (0.1, 1)),
    *(ga.BalancedKMC(lam, count, True) for lam, count in ((0, 8), (1000, 32))),
]
SAMPLES, REPLICAS, POINTS = 8, 128, 200
WINDOW = 6  # The sum over lags stops at WINDOW times the estimate.

OPERATIONS = {
    "Philox multiplies": ("pmuludq", "mulx"),
    "multiply-adds": ("fmadd...ps", "fmadd...ss"),
    "divisions": ("divps", "divss"),
}


@click.group(help=__doc__.splitlines()[0])
def main() -> None:
    print(machine(), end="\n\n")


def alternatives(problem: Any, first: float, last: float) -> Iterator[tuple[str, list[Any], dict[str, Any]]]:
    """Yield each alternative's name, the method of each part of its schedule, and its other options."""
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
    """Return each method's core-seconds a step, as the least of several timings, since noise only adds time."""
    costs = dict.fromkeys(methods, np.inf)
    for method in 5 * list(methods):
        steps = 200 if isinstance(method, ga.Metropolis) else 20_000 if isinstance(problem, ga.TSP) else 8000
        runs = [ga.anneal(problem, method, replicas=replicas, steps=n, polish=False, **COMMON) for n in (steps, 0)]
        costs[method] = min(
            costs[method], 2 * max(runs[0].seconds - runs[1].seconds, runs[0].seconds / 2) / (steps * replicas)
        )
    return costs


def gaps(file: str, replicas: int, seconds: float) -> dict[str, Any]:
    """Return each replica's gap to the best known value in percent, for each alternative."""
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


@main.command()
@click.option("--seconds", default=0.02, help="Core-seconds for a spin replica. A tour gets five times as many.")
def defaults(seconds: float) -> None:
    """Compare the defaults with their alternatives, at equal time."""
    for files, replicas, each in ((SPINS, 64, seconds), (TOURS, 12, 5 * seconds)):
        columns = [gaps(file, replicas, each) for file in files]
        names = " | ".join(file.split("/")[1].removesuffix(".txt").removesuffix(".tsp") for file in files)
        print(f"\n| % above, {each:g} core-s a replica | {names} | mean |\n|" + " --- |" * (len(files) + 2))
        for name in columns[0]:
            table = np.array([column[name] for column in columns])
            mean = with_error(table.mean(), table.mean(axis=0).std(ddof=1) / np.sqrt(replicas))
            print(f"| {name} | {' | '.join(f'{gap:.2f}' for gap in table.mean(axis=1))} | {mean} |", flush=True)


def integrated_time(traces: Any) -> tuple[float, float]:
    """Return the autocorrelation time of traces [sample, replica, point] and its error, or infinity if too long."""
    centred = traces - traces.mean(axis=(1, 2), keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * POINTS + 2)) ** 2
    covariances = np.fft.irfft(power.reshape(SAMPLES, 16, -1, power.shape[-1]).mean(axis=(0, 2)))[:, : POINTS // 2]
    covariances /= POINTS + 1 - np.arange(POINTS // 2)
    times = np.cumsum(covariances, axis=1) / covariances[:, :1] - 0.5
    settled = np.flatnonzero(np.arange(POINTS // 2) >= WINDOW * times.mean(axis=0))
    return (times[:, settled[0]].mean(), times[:, settled[0]].std(ddof=1) / 4) if settled.size else (np.inf, np.inf)


def time_and_cost(samples: Any, starts: Any, method: Any, temperature: float) -> tuple[float, float, float, float]:
    """Return the time and its error in steps, and what a step costs in evaluations and in nanoseconds."""
    options = {"start": starts, "schedule": 1 / temperature, "polish": False, "seed": 2, "backend": "cpu", "threads": 1}
    for stride in 2 ** np.arange(12):
        result = ga.anneal(samples, method, steps=POINTS * int(stride), trace=True, **options)
        time, error = integrated_time(np.array([problem.trace for problem in result.problems]))
        if np.isfinite(time):
            break
    timed = min((ga.anneal(samples, method, steps=2000, **options) for _ in range(3)), key=lambda run: run.seconds)
    steps = 2000 * SAMPLES * REPLICAS
    return time * stride, error * stride, timed.evaluations / steps, timed.seconds / steps * 1e9


@main.command()
@click.option("--side", default=4)
@click.option("--temperature", "temperatures", default=[2.0, 1.0], multiple=True)
def autocorrelation(side: int, temperatures: tuple[float, ...]) -> None:
    """Measure the energy's autocorrelation time under balanced KMC and under Metropolis, from equilibrium."""
    samples = ga.edwards_anderson(side, SAMPLES, seed=1)
    for temperature in temperatures:
        starts = ga.anneal(samples, "exchange", replicas=REPLICAS, steps=4000, schedule=1 / temperature, seed=1)
        print(f"\n| T = {temperature:g} | steps | evaluations a spin | µs |\n| --- | --- | --- | --- |")
        for method in SAMPLERS:
            time, error, evaluations, cost = time_and_cost(samples, starts.final_states, method, temperature)
            each = evaluations / samples[0].size
            cells = with_error(time, error), with_error(time * each, error * each), f"{time * cost / 1000:.2g}"
            print(f"| {method.in_words()} | {' | '.join(cells)} |", flush=True)


@main.command()
def vectors() -> None:
    """Count the vector and scalar arithmetic of the CPU steps, on x86-64."""
    for moves in ("near", "paper"):
        ga.anneal([ga.edwards_anderson(3)[0], ga.random_map(9)], ga.KMC(moves=moves), steps=1, backend="cpu")
    for problem, method in (
        (ga.edwards_anderson(3), "balanced-kmc"),
        (ga.edwards_anderson(3), "metropolis"),
        (ga.Ising(np.triu(np.ones((200, 200)), 1)), "metropolis"),
    ):
        ga.anneal(problem, method, steps=1, backend="cpu")
    print(f"| step: 256-bit or wider / scalar | {' | '.join(OPERATIONS)} |\n|" + " --- |" * (len(OPERATIONS) + 1))
    for step in [item for item in gc.get_objects() if numba.extending.is_jitted(item) and item.signatures]:
        if not step.__name__.startswith("advance"):
            continue
        name = f"{step.__module__.rpartition('.')[2]}.{step.__name__}"
        fresh = numba.jit(step.py_func, **step.targetoptions)  # Code from the cache cannot be listed.
        fresh.compile(step.signatures[0])
        listing = fresh.inspect_asm(step.signatures[0])
        counts = [
            (len(re.findall(rf"\sv{wide}\s.*%[yz]mm", listing)), len(re.findall(rf"\sv?{scalar}[lq]?\s", listing)))
            for wide, scalar in OPERATIONS.values()
        ]
        print(f"| {name} | {' | '.join(f'{wide} / {scalar}' for wide, scalar in counts)} |")


if __name__ == "__main__":
    main()
