"""What the notebooks share. Three environment variables steer them.

GPUANNEAL_DATA      a folder with gr229.tsp, gr666.tsp and u1060.tsp from TSPLIB, in it or in its tsplib/
GPUANNEAL_FULL=1    the sizes behind the docs, and not the small ones that take seconds
GPUANNEAL_FIGURES   a folder in which to save the figures
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import gpuanneal as ga

FULL = os.environ.get("GPUANNEAL_FULL", "0") not in ("", "0")


def tour_map(name: str, cities: int, side: float, folder: str | None) -> ga.TSP:
    """A map with plane distances, as in the paper. Failing that, random cities in a square of some side."""
    for path in Path(folder).expanduser().rglob(f"{name}.tsp*") if folder else ():
        return ga.read(path, metric="euclidean")
    count, where = cities if FULL else cities // 8, f"is not in {folder}" if folder else "needs a folder of maps"
    print(f"{name} {where}, so {count} random cities stand in for it.")
    return ga.TSP(side * ga.random_map(count, seed=cities).coordinates, name=f"{count} random cities")


def panels(columns: int, rows: int = 1) -> Any:
    return pyplot.subplots(rows, columns, figsize=(5 * columns, 3.8 * rows), layout="constrained")


def band(ax: Any, x: Any, mean: Any, error: Any, label: str, **style: Any) -> None:
    """A curve with one standard error on each side."""
    colour = ax.plot(x, mean, label=label, **{"linewidth": 1.2, **style})[0].get_color()
    ax.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)


def mean_and_error(rows: Any) -> tuple[Any, Any]:
    """Over independent rows."""
    return np.mean(rows, axis=0), np.std(rows, axis=0, ddof=1) / np.sqrt(len(rows))


def lengths(ax: Any, run: ga.Dynamics, label: str, **style: Any) -> None:
    """The mean tour against steps, on a logarithmic axis."""
    band(ax, run.times, run.observables["length"].mean, run.observables["length"].error, label, **style)
    ax.set(xscale="log", yscale="log", xlabel="step", ylabel="tour length")
    ax.legend(fontsize="small")


def steps_to_reach(run: ga.Dynamics, length: float, draws: int = 500) -> Any:
    """Where the mean tour first falls to a length, for bootstrap draws of the replicas. NaN if it never does."""
    pairs, found = run.per_sample["length"], []
    for rows in np.random.default_rng(run.seed).integers(len(pairs), size=(draws, len(pairs))):
        falling = np.minimum.accumulate(pairs[rows].mean(axis=0))
        found.append(np.interp(-length, -falling, run.times, right=np.nan))
    return np.array(found)


def interval(draws: Any) -> str:
    """The median of some draws, and half the width of their middle 68%."""
    if np.isnan(draws).mean() > 0.16:
        return "not reached"
    low, middle, high = np.nanpercentile(draws, [16, 50, 84])
    return f"{middle:.2f} ± {(high - low) / 2:.2f}"


def save(figure: Any, name: str) -> None:
    if folder := os.environ.get("GPUANNEAL_FIGURES"):
        figure.savefig(Path(folder, f"{name}.png"), dpi=90)
