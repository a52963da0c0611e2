"""Two checks of `average` against what is known of the 3D Gaussian glass.

python -m bench.physics crossing [--samples 1000] [--figure docs/crossing.png]
python -m bench.physics peapods
"""

from __future__ import annotations

import argparse
import itertools

import numpy as np
from matplotlib.figure import Figure

import gpuanneal as ga
from bench.common import machine
from bench.peers import peapods_model
from gpuanneal import plots
from gpuanneal.results.text import with_error

FREEZING = 0.951  # Katzgraber, Körner and Young, 2006, to ±0.009.
TEMPERATURES = np.array([0.8, 0.9, 1.0, 1.1, 1.2, 1.3])
SHARES = {4: 8, 6: 3, 8: 1}  # Of `--samples`, for each side.


def resampled_lengths(run: ga.Averages, draws: int) -> np.ndarray:
    """ξ/L for bootstrap draws of the samples."""
    counts = np.random.default_rng(run.side).multinomial(run.samples, np.full(run.samples, 1 / run.samples), draws)
    ratio = run.size * (counts @ run.per_sample["q2"]) / (counts @ run.per_sample["susceptibility_k"])
    return np.sqrt(ratio - 1) / (2 * run.side * np.sin(np.pi / run.side))


def meeting_points(differences: np.ndarray) -> np.ndarray:
    """Where a straight line through each row, up to T = 1.1, is zero."""
    slope, offset = np.polyfit(TEMPERATURES[:4], differences[:, :4].T, 1)
    return -offset / slope


def crossing(options: argparse.Namespace) -> None:
    runs = []
    for side, share in SHARES.items():
        samples = ga.edwards_anderson(side, share * options.samples, seed=side)
        runs.append(ga.average(samples, TEMPERATURES, seed=side, threads=options.threads))
        print(runs[-1].summary(), end="\n\n", flush=True)
    print("| sides | ξ/L crosses at T |\n| --- | --- |")
    for small, large in itertools.combinations(runs, 2):
        points = meeting_points(resampled_lengths(large, 1000) - resampled_lengths(small, 1000))
        low, centre, high = np.percentile(points, [16, 50, 84])
        print(f"| {small.side} and {large.side} | {with_error(centre, (high - low) / 2)} |")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.observable(runs, "correlation_length", left).axvline(FREEZING, color="grey", linestyle=":")
    left.set_title("Correlation length; dotted, the published $T_c$")
    plots.overlap_distribution(runs, right).set_title("Overlap distribution")
    figure.savefig(options.figure, dpi=100)


def peapods(options: argparse.Namespace) -> None:
    """On the same samples, so that only thermal noise is left, and that comes from the scatter of the differences."""
    samples, temperatures, sweeps = ga.edwards_anderson(4, 100, seed=1), np.geomspace(0.8, 2, 6), 16384
    ours = ga.average(samples, temperatures, steps=sweeps, seed=1)
    theirs = []
    for number, sample in enumerate(samples):
        # Its models all start from one seed, so each runs ahead by a different amount, or their noise would be shared.
        model = peapods_model([sample], temperatures)
        model.sample(2 + 7 * number, pt_interval=1, sequential=True)
        theirs.append(model.sample(sweeps, pt_interval=1, warmup_ratio=0.5, sequential=True))
    columns = {name: np.array([result[name] for result in theirs]) for name in theirs[0] if "_at_" not in name}
    variance = columns["energies2"] - columns["energies"] ** 2
    matching = {
        "energy": -columns["energies"],
        "specific_heat": ours.size * variance / temperatures**2,
        "q2": columns["overlap2"],
        "q4": columns["overlap4"],
        "link_overlap": columns["link_overlap"],
    }
    print("| observable | ours at T = 0.8 | peapods | difference | worst of 6 temperatures |\n|" + " --- |" * 5)
    for name, values in matching.items():
        apart = ours.per_sample[name] - values
        mean, error = apart.mean(axis=0), apart.std(axis=0, ddof=1) / np.sqrt(len(apart))
        cells = f"{ours.observables[name].mean[0]:.5f}", f"{values[:, 0].mean():.5f}", with_error(mean[0], error[0])
        print(f"| {name} | {' | '.join(cells)} | {np.abs(mean / error).max():.1f} σ |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["crossing", "peapods"])
    parser.add_argument("--samples", type=int, default=1000, help="of L = 8; the smaller sizes get more")
    parser.add_argument("--figure", default="crossing.png")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    print(machine(), end="\n\n")
    {"crossing": crossing, "peapods": peapods}[options.check](options)


if __name__ == "__main__":
    main()
