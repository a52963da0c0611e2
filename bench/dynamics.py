"""What `relax` costs, and its exponents beside the published ones.

python -m bench.dynamics [--repeats 3] [NAME ...]
"""

from __future__ import annotations

import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import gpuanneal as ga
from bench.common import Benchmarks, Row, compared, peak_megabytes
from gpuanneal.results.text import with_error

benchmark = Benchmarks()
CRITICAL = 1.102  # Of the cubic ±J glass (arXiv:1310.2910).


def _glasses(side: int, samples: int) -> Any:
    return ga.edwards_anderson(side, samples, couplings="bimodal", seed=side)


@benchmark
def aging(repeats: int) -> Iterator[Row]:
    samples, runs = _glasses(24, 256), []
    options = {"schedule": 1 / 1.1, "steps": 2**16, "replicas": 2, "seed": 1}

    def relaxed() -> float:
        runs.append(ga.relax(samples, "multispin", waiting_times=[16, 256, 4096], **options))
        return runs[-1].seconds

    def bare() -> float:
        return ga.anneal(samples, ga.Multispin(acceptance="gibbs"), polish=False, **options).seconds

    yield compared("256 samples of L = 24, 2^16 sweeps", relaxed, "a bare anneal", bare, "s", repeats)
    fit = runs[0].dynamic_exponent()
    yield Row(
        f"z at T = 1.1, from {fit.first:,} to {fit.last:,} sweeps",
        with_error(float(fit.z.mean), float(fit.z.error)),
        "Janus",
        "about 6.9",
    )


def _update_picoseconds(side: int, samples: int) -> float:
    """Return the processor time of a whole quench on one core, for each update. A lattice takes 2^28 site visits."""
    options = {"schedule": 1 / 1.1, "times": [2**28 // side**3], "replicas": 2, "seed": 1}
    began = time.process_time()
    run = ga.relax(_glasses(side, samples), backend="cpu", threads=1, **options)
    return (time.process_time() - began) / run.evaluations * 1e12


@benchmark
def lattices(repeats: int) -> Iterator[Row]:
    """Compare large lattices, and few samples, with 256 samples of L = 24."""
    ga.relax(_glasses(4, 256), schedule=1, times=[1], backend="cpu")  # So that no compiling is timed.
    usual = functools.partial(_update_picoseconds, 24, 256)
    for side, samples in ((48, 256), (64, 256), (24, 16)):
        cost = functools.partial(_update_picoseconds, side, samples)
        yield compared(f"an update, {samples} samples of L = {side}", cost, "256 of L = 24", usual, "ps", repeats)
    line = "relax --glass 64 --samples 256 --couplings bimodal --temperatures 1.1 --steps 16 --backend cpu --threads 1"
    yield Row("peak memory, 256 samples of L = 64", f"{peak_megabytes(*line.split()):.0f} MB")


@benchmark
def coherence(repeats: int) -> Iterator[Row]:
    """Compare runs of 16 samples, each with its own seed, with the plain sums over C4 of many samples."""

    def quench(samples: int, seed: int) -> ga.Dynamics:
        glasses = ga.spin_glass(16, samples, couplings="bimodal", seed=seed)
        return ga.relax(glasses, schedule=1 / 1.1, times=[512], seed=seed)

    c4, r = quench(8192, 0).overlap_correlations.mean[0], np.arange(9)
    few = [quench(16, seed).observables["coherence_length"] for seed in range(1, 1 + 50 * repeats)]
    lengths, errors = np.array([(length.mean[0], length.error[0]) for length in few]).T
    found = with_error(lengths.mean(), lengths.std(ddof=1) / len(few) ** 0.5)
    what = f"mean coherence length of {len(few)} runs of 16 samples, at L = 16, T = 1.1 and 512 sweeps"
    yield Row(what, found, "8,192 samples", f"{c4 @ r**2 / (c4 @ r):.3f}")
    yield Row("their mean error", f"{errors.mean():.3f}", "their scatter", f"{lengths.std(ddof=1):.3f}")


def _collapse(sides: Any, sweeps: Any, logs: Any) -> float:
    """Return the exponent x for which log(q² L^(1 + η)) lies best on one cubic in log(sweeps / L^x)."""
    y = logs + (1 - 0.39) * np.log(sides)  # η is -0.39 (arXiv:1310.2910).

    def misfit(exponent: float) -> float:
        x = np.log(sweeps) - exponent * np.log(sides)
        return float(np.square(np.polyval(np.polyfit(x, y, 3), x) - y).sum())

    return float(minimize_scalar(misfit, bounds=(3, 10), method="bounded").x)


@benchmark
def ramps(repeats: int) -> Iterator[Row]:
    """Fit z + 1/ν from ramps of T from 2 to Tc. The error is from a bootstrap over the samples."""
    points = [(side, 2**power) for side in (6, 8, 12, 16) for power in (8, 10, 12)]
    schedule = 1 / np.linspace(2, CRITICAL, 256)
    runs = [ga.relax(_glasses(side, 2048), schedule=schedule, times=[sweeps], seed=sweeps) for side, sweeps in points]
    groups = np.array([run.per_sample["q2"].reshape(-1, 32).mean(axis=1) for run in runs])
    sides, sweeps = np.array(points).T
    picks = [np.arange(64), *np.random.default_rng(1).integers(64, size=(200, 64))]
    found = [_collapse(sides, sweeps, np.log(groups[:, own].mean(axis=1))) for own in picks]
    exponent = with_error(found[0], float(np.std(found[1:])))
    yield Row("z + 1/ν from ramps of L = 6 to 16", exponent, "arXiv:2207.13800", "6.0 to 6.3")


@benchmark
def eta(repeats: int) -> Iterator[Row]:
    for name, bias in (("ferromagnet", 1), ("antiferromagnet", 0)):
        sizes = [ga.spin_glass(side, 32, dim=2, bias=bias, seed=1) for side in (8, 12, 16, 24, 32)]
        found = ga.scaling(ga.study(sizes, np.linspace(2.15, 2.4, 11), steps=2**14, seed=1))
        yield Row(f"η of the square {name}", with_error(float(found.eta.mean), float(found.eta.error)), "exact", "0.25")


@benchmark
def memory(repeats: int) -> Iterator[Row]:
    for count in (1000, 100_000):
        line = f"relax --glass 8 --samples {count} --couplings bimodal --temperatures 1.1 --steps 16"
        results = count * 5 * 12 * 8 / 1e6  # Five times, and twelve numbers at each.
        yield Row(
            f"peak memory, {count:,} samples of L = 8",
            f"{peak_megabytes(*line.split()):.0f} MB",
            "results",
            f"{results:.0f} MB",
        )


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=3)
