"""This checkout against a release, on jobs that both do. Those of `anneal` and `average` give the same bits.

git worktree add ../release COMMIT
GPUANNEAL_RELEASE=../release python -m bench.release [--repeats 7] [NAME ...]
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from bench.common import CHECKOUT, Benchmarks, Row, compared, output_of, release

benchmark = Benchmarks()
OPTIONS = "seed=1, backend='cpu', threads=1"
JOBS = {
    "KMC, Gaussian L = 10": f"anneal(ga.edwards_anderson(10, seed=1), replicas=128, {OPTIONS})",
    "KMC, ±J L = 10": f"anneal(ga.edwards_anderson(10, couplings='bimodal', seed=1), replicas=128, {OPTIONS})",
    "KMC, 1,000 samples × 2": f"anneal(ga.edwards_anderson(6, 1000, seed=1), replicas=2, steps=2000, {OPTIONS})",
    "KMC, 1,000 cities": f"anneal(ga.random_map(1000, seed=1), replicas=8, {OPTIONS})",
    "Metropolis, L = 10": f"anneal(ga.edwards_anderson(10, seed=1), 'metropolis', replicas=256, {OPTIONS})",
    "`average` by Metropolis and exchange": (
        f"average(ga.edwards_anderson(6, 500, seed=1), [2, 1.5, 1], ga.Exchange(fill=False), steps=512, {OPTIONS})"
    ),
    "`solve`, 3 rounds of 20 glasses": f"solve(ga.edwards_anderson(6, 20, seed=1), rounds=3, {OPTIONS})",
    "`solve`, 2 rounds of 500 cities": f"solve(ga.random_map(500, seed=1), rounds=2, {OPTIONS})",
}


@benchmark
def jobs(repeats: int) -> Iterator[Row]:
    folder, name = release()
    for what, call in JOBS.items():
        code = f"import gpuanneal as ga; print(ga.{call}.seconds)"
        ours, theirs = (lambda own=own, code=code: float(output_of(code, own)) for own in (CHECKOUT, folder))
        ours(), theirs()
        yield compared(what, ours, name, theirs, "s", repeats)


@benchmark
def startup(repeats: int) -> Iterator[Row]:
    def seconds(checkout: Path) -> float:
        began = time.perf_counter()
        output_of("from gpuanneal import cli; cli.run('anneal --glass 3'.split())", checkout)
        return time.perf_counter() - began

    folder, name = release()
    seconds(CHECKOUT), seconds(folder)
    what = "`anneal --glass 3`, start to exit"
    yield compared(what, lambda: seconds(CHECKOUT), name, lambda: seconds(folder), "s", 3 * repeats)


@benchmark
def compiling(repeats: int) -> Iterator[Row]:
    """The time of a command from an empty cache, less that of its next run."""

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
    benchmark.main(__doc__)
