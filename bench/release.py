"""This checkout against a release, on jobs that both do.

git worktree add ../release COMMIT
GPUANNEAL_RELEASE=../release python -m bench.release [--repeats 7] [NAME ...]
"""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.common import CHECKOUT, DATA, Benchmarks, Row, compared, instances, middle, output_of, release

benchmark = Benchmarks()
OPTIONS = "seed=1, backend='cpu', threads=1"
JOBS = {
    "KMC, Gaussian L = 10": f"anneal(ga.edwards_anderson(10, seed=1), replicas=128, {OPTIONS})",
    "KMC, ±J L = 10": f"anneal(ga.edwards_anderson(10, couplings='bimodal', seed=1), replicas=128, {OPTIONS})",
    "KMC, 1,000 samples × 2": f"anneal(ga.edwards_anderson(6, 1000, seed=1), replicas=2, steps=2000, {OPTIONS})",
    "KMC, 1,000 cities": f"anneal(ga.random_map(1000, seed=1), replicas=8, {OPTIONS})",
    "Metropolis, L = 10": f"anneal(ga.edwards_anderson(10, seed=1), 'metropolis', replicas=256, {OPTIONS})",
    "`average` by Metropolis and exchange": (
        "average(ga.edwards_anderson(6, 500, seed=1), [2, 1.5, 1], ga.Exchange('metropolis', fill=False), "
        f"steps=512, {OPTIONS})"
    ),
    "balanced KMC, L = 10": f"anneal(ga.edwards_anderson(10, seed=1), 'balanced-kmc', replicas=64, {OPTIONS})",
    "full KMC, L = 6": f"anneal(ga.edwards_anderson(6, seed=1), 'full-kmc', replicas=64, steps=20_000, {OPTIONS})",
    "KMC, an assignment": f"anneal(ga.read({str(DATA / 'qap/tai20a.dat')!r}), replicas=8, steps=100_000, {OPTIONS})",
    **{
        f"`average` of {kind} glasses": (
            f"average(ga.edwards_anderson(8, 256, couplings={kind!r}, seed=1), [1.6, 1.3, 1], steps={steps}, {OPTIONS})"
        )
        for kind, steps in (("bimodal", 4096), ("gaussian", 512))
    },
    "`solve`, 3 rounds of 20 glasses": f"solve(ga.edwards_anderson(6, 20, seed=1), rounds=3, {OPTIONS})",
    "`solve` of 500 cities": f"solve(ga.random_map(500, seed=1), {OPTIONS})",
}


@benchmark
def jobs(repeats: int) -> Iterator[Row]:
    folder, name = release()
    for what, call in JOBS.items():
        code = f"import gpuanneal as ga; print(min(ga.{call}.seconds for _ in range(3)))"
        ours, theirs = (lambda own=own, code=code: float(output_of(code, own)) for own in (CHECKOUT, folder))
        ours(), theirs()
        yield compared(what, ours, name, theirs, "s", repeats)


AVERAGES = {
    "±J glasses, 2,048 sweeps": "ga.spin_glass(8, 256, couplings='bimodal', seed=1), [1.6, 1.3, 1], steps=2048",
    "Gaussian glasses, 256 sweeps": "ga.spin_glass(8, 256, seed=1), [1.6, 1.3, 1], steps=256",
    "±J glasses, by default": "ga.spin_glass(6, 256, couplings='bimodal', seed=1), [2, 1.1]",
    "Gaussian glasses, by default": "ga.spin_glass(4, 100, seed=1), [2, 1]",
    "one glass, by default": "ga.spin_glass(4, seed=1), [2, 1]",
    "glasses in a field, by default": "ga.spin_glass(4, 32, field=0.5, seed=1), [2, 1]",
    "64 copies of a ferromagnet, by default": "ga.spin_glass(16, 64, dim=2, bias=1, seed=1), [2, 2.3, 3]",
    "weakly diluted ferromagnets, by default": "ga.spin_glass(6, 256, bias=1, dilution=0.05, seed=1), [4, 4.5]",
    "p-spin glasses, by default": "ga.p_spin(30, 8, degree=4, seed=1), [2, 1]",
}
_AVERAGING = """
import time, gpuanneal as ga
seconds = []
for _ in range(5):
    began = time.process_time()
    ga.average({arguments}, {options})
    seconds.append(time.process_time() - began)
print(min(seconds))
"""


@benchmark
def averages(repeats: int) -> Iterator[Row]:
    """Time whole averages by the processor's clock. By default, each release chooses their step and length."""
    folder, name = release()
    for what, arguments in AVERAGES.items():
        code = _AVERAGING.format(arguments=arguments, options=OPTIONS)
        ours, theirs = (lambda own=own, code=code: float(output_of(code, own)) for own in (CHECKOUT, folder))
        yield compared(f"`average` of {what}", ours, name, theirs, "s", repeats)


_QUENCH = """
import time, gpuanneal as ga
samples = ga.{samples}
def cost(method, steps):
    began = time.process_time()
    run = ga.relax(samples, method, schedule=1 / 1.1, steps=steps, seed=1, backend="cpu", threads=1)
    return (time.process_time() - began) / run.evaluations * 1e9
for method in {methods}:
    cost(method, 2)
    print(cost(method, {steps}))
"""
_QUENCHES = {
    "±J, 2D": ("spin_glass(32, 256, dim=2, couplings='bimodal', seed=1)", "Multispin", 2**15),
    "±J, 3D": ("spin_glass(10, 256, couplings='bimodal', seed=1)", "Multispin", 2**15),
    "±J, 4D": ("spin_glass(6, 256, dim=4, couplings='bimodal', seed=1)", "Multispin", 2**14),
    "±J in a field": ("spin_glass(10, 256, couplings='bimodal', field=0.3, seed=1)", "Multispin", 2**13),
    "Gaussian": ("spin_glass(10, 256, seed=1)", "SharedMetropolis", 2**11),
    "one sample": ("spin_glass(10, 1, seed=1)[0]", "Metropolis", 2**13),
}


@benchmark
def heat_bath(repeats: int) -> Iterator[Row]:
    """Time `relax` under each rule, beside a release whose only default was the hesitant one. It is processor time."""
    folder, name = release()
    for what, (samples, step, steps) in _QUENCHES.items():
        ours = _QUENCH.format(samples=samples, steps=steps, methods=f"None, ga.{step}(acceptance='hesitant')")
        theirs = _QUENCH.format(samples=samples, steps=steps, methods=f"[ga.{step}()]")
        costs = np.array(
            [(output_of(ours, CHECKOUT) + output_of(theirs, folder)).split() for _ in range(repeats)], float
        )
        *of_rules, old = np.median(costs, axis=0)
        for place, rule in enumerate(("heat bath", "hesitant")):
            ratios = (costs[:, -1] / costs[:, place]).tolist()
            yield Row(f"an update, {what}, {rule}", f"{of_rules[place]:.3g} ns", name, f"{old:.3g} ns", middle(ratios))


_SOLVING = """
import json, gpuanneal as ga
for path, target in {cases}:
    problem = ga.read(path)
    for seed in range({seeds}):
        answer = ga.solve(problem, time_limit={limit}, target=target, seed=seed, backend="cpu", threads=2).problems[0]
        print(json.dumps([answer.stopped == "target", abs(answer.best - target) / abs(target)]))
"""


@benchmark
def hits(repeats: int) -> Iterator[Row]:
    """Count how often `solve` reaches the best known value in equal time, which is short so that some runs miss."""
    folder, name = release()
    for what, patterns, limit, seeds in (
        ("L = 10", ["ea3d/L10_*"], 0.1, repeats),
        ("±J, L = 16", ["pmj3d/L16_*"], 2, repeats),
        ("G35, G39 and G58, which have hubs", [f"gset/G{number}.txt" for number in (35, 39, 58)], 2, repeats),
        ("G22", ["gset/G22.txt"], 1, 5 * repeats),
    ):
        cases = [(str(own.path), own.target) for pattern in patterns for own in instances(pattern)]
        cells = []
        for checkout in (CHECKOUT, folder):
            lines = output_of(_SOLVING.format(cases=cases, seeds=seeds, limit=limit), checkout).splitlines()
            runs = [json.loads(line) for line in lines]
            gap = statistics.mean(0 if is_hit else missed for is_hit, missed in runs)
            cells.append(f"{sum(is_hit for is_hit, _ in runs)} of {len(runs)}, mean gap {100 * gap:.4f}%")
        yield Row(f"`solve` of {what} in {limit} s", cells[0], name, cells[1])


_TIMED_SOLVES = """
import json, time, gpuanneal as ga
problems = {problems}
ga.solve(problems[0], rounds=2, backend="cpu", threads=1)
for seed, problem in enumerate(problems):
    began = time.process_time()
    best = ga.solve(problem, {stop}, seed=seed, backend="cpu", threads=1).problems[0].best
    print(json.dumps([best, time.process_time() - began]))
"""


def _timed_solves(problems: str, stop: str, checkout: Path) -> np.ndarray:
    """Return the best values and the processor times of `solve` on one thread, as two rows."""
    lines = output_of(_TIMED_SOLVES.format(problems=problems, stop=stop), checkout).splitlines()
    return np.array([json.loads(line) for line in lines]).T


@benchmark
def one_round(repeats: int) -> Iterator[Row]:
    """Compare one round on random maps with three of the release's. The best found includes two of our rounds."""
    folder, name = release()
    for size in (301, 500, 1000):
        maps = f"[ga.random_map({size}, seed=seed) for seed in range({2 * repeats})]"
        ours, theirs = _timed_solves(maps, "rounds=1", CHECKOUT), _timed_solves(maps, "rounds=3", folder)
        best = np.min([ours[0], theirs[0], _timed_solves(maps, "rounds=2", CHECKOUT)[0]], axis=0)
        own, other = (f"{np.mean(values / best - 1):.4%} in {times.mean():.2f} s" for values, times in (ours, theirs))
        yield Row(f"one round on {size} cities", own, f"3 rounds of {name}", other, middle(list(theirs[1] / ours[1])))


@benchmark
def hard_cut(repeats: int) -> Iterator[Row]:
    """Time `solve` to the best known cut of G22, with no time limit."""
    folder, name = release()
    (graph,) = instances("gset/G22.txt")
    copies = f"[ga.read({str(graph.path)!r})] * {3 * repeats}"
    ours, theirs = (_timed_solves(copies, f"target={graph.target}", own)[1] for own in (CHECKOUT, folder))
    own, other = (f"{times.mean():.2f} s; {np.median(times):.2f} s; {times.max():.2f} s" for times in (ours, theirs))
    yield Row("G22: mean, median and longest time", own, name, other, f"{theirs.mean() / ours.mean():.3g}")


@benchmark
def startup(repeats: int) -> Iterator[Row]:
    def seconds(checkout: Path) -> float:
        began = time.perf_counter()
        subprocess.check_output([sys.executable, "-m", "gpuanneal", "anneal", "--glass", "3"], cwd=checkout)
        return time.perf_counter() - began

    folder, name = release()
    seconds(CHECKOUT), seconds(folder)
    what = "`anneal --glass 3`, start to exit"
    yield compared(what, lambda: seconds(CHECKOUT), name, lambda: seconds(folder), "s", 3 * repeats)


@benchmark
def compiling(repeats: int) -> Iterator[Row]:
    """Measure the time of a command from an empty cache, less that of its next run."""

    def waiting(checkout: Path, commands: list[str]) -> float:
        seconds = []
        with tempfile.TemporaryDirectory() as folder:
            for command in commands * 2:
                began = time.perf_counter()
                setting = f"import os; os.environ['GPUANNEAL_CACHE'] = {folder!r}"
                output_of(f"{setting}; from gpuanneal import cli; cli.run({command.split()})", checkout)
                seconds.append(time.perf_counter() - began)
        return sum(seconds[: len(commands)]) - sum(seconds[len(commands) :])

    folder, name = release()
    for what, couplings in (("Gaussian", "gaussian"), ("±J", "bimodal")):
        commands = [
            "solve --cities 1000 --time-limit 1 --seed 1",
            f"average --glass 6 --couplings {couplings} --samples 100 --temperatures 2,1.3,0.8 --steps 512 --seed 1",
        ]
        ours, theirs = (lambda own=own, commands=commands: waiting(own, commands) for own in (CHECKOUT, folder))
        yield compared(f"compiling `solve` of a map and `average` of {what} glasses", ours, name, theirs, "s", repeats)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=7)
