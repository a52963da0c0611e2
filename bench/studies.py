"""Whole studies against published ones, and the cost of merging.

python -m bench.studies signs [--figure docs/scaling.png]
python -m bench.studies stiffness
python -m bench.studies merging
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpuanneal as ga
from bench.common import DATA, machine, peak_megabytes
from gpuanneal.kinds.spins.spin_glasses import GlassSets
from gpuanneal.results import ground_states

STUDY = "--glass 4,5,6,8,10,12 --couplings bimodal --samples 3840 --temperatures 1:1.6:13 --until-equilibrated --seed 1"
PUBLISHED_CORE_HOURS = 5.3 * 96
WALL_SAMPLES = {4: 4000, 6: 2500, 8: 1500, 12: 800, 16: 400}


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "gpuanneal", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def comparison(path: Path) -> str:
    """A row on how a study's ξ/L compares with the published one, with the processor time of all commands so far."""
    runs = {run.side: run for run in ga.load(path)}
    sigmas, ratios = [], []
    for side, temperature, theirs, error in np.loadtxt(DATA / "pmj3d-scaling.csv", delimiter=",", skiprows=1):
        ours = runs[side].observables["correlation_length"]
        place = runs[side].temperatures.tolist().index(temperature)
        sigmas.append((ours.mean[place] - theirs) / np.hypot(ours.error[place], error))
        ratios.append(ours.error[place] / error)
    hours = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) / 3600
    cells = [
        f"{runs[4].samples:,}",
        ", ".join(f"{run.settings['steps']:,}" for run in runs.values()),
        f"{sum(run.doubling == 'equilibrated' for run in runs.values())} of {len(runs)}",
        f"{sum(run.seconds for run in runs.values()) / 60:.1f}",
        f"{hours:.2f}, 1/{PUBLISHED_CORE_HOURS / hours:,.0f}",
        f"{np.sqrt(np.mean(np.square(sigmas))):.2f}, worst {np.abs(sigmas).max():.2f}",
        f"{np.mean(ratios):.2f}, worst {max(ratios):.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def signs(options: argparse.Namespace) -> None:
    """With as many samples, the errors are the same but for chance. So the study is then grown."""
    titles = ("samples", "sweeps", "in equilibrium", "minutes", "core-hours", "ξ/L apart, in σ", "our errors / theirs")
    print(f"| {' | '.join(titles)} |\n|" + " --- |" * len(titles))
    with tempfile.TemporaryDirectory() as folder:
        path = options.keep or Path(folder, "study.npz")
        command("average", *STUDY.split(), "--out", path)
        print(comparison(path), flush=True)
        first = ga.scaling(ga.load(path))
        command("resume", path, "--samples", 6144, "--until-equilibrated")
        print(comparison(path), first.summary(), ga.scaling(ga.load(path)).summary(), sep="\n\n")
        command("scale", path, "--plot", options.figure)


def stiffness(options: argparse.Namespace) -> None:
    periodic = [ga.spin_glass(side, count, dim=2, seed=1) for side, count in WALL_SAMPLES.items()]
    problems = GlassSets(
        [own for glasses in periodic for own in (glasses, replace(glasses, boundaries="antiperiodic"))]
    )
    result = ga.solve(problems, seed=1)
    print(*ground_states.summary_lines(ground_states.by_size(result, problems)), sep="\n")
    print(f"published: -0.2793(3); {result.seconds:.0f} s")


def merging(options: argparse.Namespace) -> None:
    print("| files of 32 samples | seconds | peak memory |\n| --- | --- | --- |")
    samples = ga.edwards_anderson(4, 32_000, couplings="bimodal", seed=1)
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{task}.npz")) for task in range(1000)]
        for task, path in enumerate(paths):
            part = range(32 * task, 32 * task + 32)
            ga.average(samples, np.linspace(1, 2, 8), steps=64, seed=1, part=part, out=path, threads=1)
        for count in (10, 100, 1000):
            began = time.perf_counter()
            peak = peak_megabytes("merge", *paths[:count], json=[])
            print(f"| {count:,} | {time.perf_counter() - began:.1f} | {peak:.0f} MB |")


def main() -> None:
    checks = {check.__name__: check for check in (signs, stiffness, merging)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--figure", default="scaling.png")
    parser.add_argument("--keep", type=Path, help="a file for the study")
    options = parser.parse_args()
    print(machine(), end="\n\n")
    checks[options.check](options)


if __name__ == "__main__":
    main()
