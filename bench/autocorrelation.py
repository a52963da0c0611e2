"""The autocorrelation time of the energy under balanced KMC and under Metropolis, from equilibrium starts.

python -m bench.autocorrelation [--side 4] [--temperatures 2 1]
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.common import machine
from gpuanneal.results.text import with_error

METHODS = [
    ga.Metropolis(),
    *(ga.BalancedKMC(lam, count, False) for count in (4, 32) for lam in (0, 1, 1000)),
    *(ga.BalancedKMC(0, count, False) for count in (1, 2, 8, 16)),
    *(ga.BalancedKMC(lam, 8, False) for lam in (0.1, 1)),
    *(ga.BalancedKMC(lam, count, True) for lam, count in ((0, 8), (1000, 32))),
]
SAMPLES, REPLICAS, POINTS = 8, 128, 200
WINDOW = 6  # The sum over lags stops at WINDOW times the estimate.


def integrated_time(traces: Any) -> tuple[float, float]:
    """In points, from [sample, replica, point], with the error between groups of replicas. Infinite if too long."""
    centred = traces - traces.mean(axis=(1, 2), keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * POINTS + 2)) ** 2
    covariances = np.fft.irfft(power.reshape(SAMPLES, 16, -1, power.shape[-1]).mean(axis=(0, 2)))[:, : POINTS // 2]
    covariances /= POINTS + 1 - np.arange(POINTS // 2)
    times = np.cumsum(covariances, axis=1) / covariances[:, :1] - 0.5
    settled = np.flatnonzero(np.arange(POINTS // 2) >= WINDOW * times.mean(axis=0))
    return (times[:, settled[0]].mean(), times[:, settled[0]].std(ddof=1) / 4) if settled.size else (np.inf, np.inf)


def measure(samples: Any, starts: Any, method: Any, temperature: float) -> tuple[float, float, float, float]:
    """The time and its error in steps, and what a step costs in evaluations and in nanoseconds."""
    options = {"start": starts, "schedule": 1 / temperature, "polish": False, "seed": 2, "backend": "cpu", "threads": 1}
    for stride in 2 ** np.arange(12):
        result = ga.anneal(samples, method, steps=POINTS * int(stride), trace=True, **options)
        time, error = integrated_time(np.array([problem.trace for problem in result.problems]))
        if np.isfinite(time):
            break
    timed = min((ga.anneal(samples, method, steps=2000, **options) for _ in range(3)), key=lambda run: run.seconds)
    steps = 2000 * SAMPLES * REPLICAS
    return time * stride, error * stride, timed.evaluations / steps, timed.seconds / steps * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4)
    parser.add_argument("--temperatures", type=float, nargs="+", default=[2.0, 1.0])
    options = parser.parse_args()
    samples = ga.edwards_anderson(options.side, SAMPLES, seed=1)
    print(machine())
    for temperature in options.temperatures:
        starts = ga.anneal(samples, "exchange", replicas=REPLICAS, steps=4000, schedule=1 / temperature, seed=1)
        print(f"\n| T = {temperature:g} | steps | evaluations a spin | µs |\n| --- | --- | --- | --- |")
        for method in METHODS:
            time, error, evaluations, cost = measure(samples, starts.final_states, method, temperature)
            each = evaluations / samples[0].size
            cells = with_error(time, error), with_error(time * each, error * each), f"{time * cost / 1000:.2g}"
            print(f"| {method._in_words()} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
