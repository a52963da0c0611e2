"""The lowest energies that `solve` found, size by size, with the energies of domain walls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.kinds.spins.glass_samples import Glasses
from gpuanneal.kinds.spins.spin_glasses import GlassSets
from gpuanneal.problems.base import Problem
from gpuanneal.results.base import Json, as_json, attributes
from gpuanneal.results.result import Result
from gpuanneal.results.statistics import mean_and_error
from gpuanneal.results.text import aligned, model_line, with_error


class GroundStates(NamedTuple):
    """The best energies of the samples of one size. `walls` has |E(antiperiodic) - E(periodic)| for each."""

    glasses: Glasses
    per_spin: Floats
    walls: Floats | None
    final_per_spin: Floats | None = None  # After an anneal, the mean over each sample's replicas.

    @property
    def name(self) -> str:
        return f"{'L' if self.glasses.graph == 'lattice' else 'N'} = {self.glasses.size}"


def by_size(result: Result, problems: Sequence[Problem]) -> list[GroundStates]:
    """Group the best energies of generated spin glasses by size. For any other `problems`, return no groups.

    If a set of samples is followed by the same set with antiperiodic boundaries, it gets domain-wall energies.
    """
    if not isinstance(problems, Glasses | GlassSets) or len(problems) != len(result.problems):
        return []
    sets = problems if isinstance(problems, GlassSets) else GlassSets([problems])
    best = np.array([np.nan if problem.best is None else problem.best for problem in result.problems])
    found: list[GroundStates] = []
    for glasses, start, energies in zip(sets.sets, sets.starts, np.split(best, sets.starts[1:-1]), strict=False):
        if found and replace(found[-1].glasses, boundaries="antiperiodic") == glasses:
            walls = np.abs(energies - found[-1].per_spin * glasses.spins)
            found[-1] = found[-1]._replace(walls=walls[~np.isnan(walls)])
        else:
            finals = [
                sample.final_values.mean()
                for sample in result.problems[start : start + len(glasses)]
                if sample.feasible
            ]
            of_anneal = np.array(finals) / glasses.spins if result.job == "anneal" else None
            found.append(GroundStates(glasses, energies / glasses.spins, None, of_anneal))
    return [group._replace(per_spin=group.per_spin[~np.isnan(group.per_spin)]) for group in found]


def stiffness(sizes: Sequence[GroundStates]) -> tuple[float, float] | None:
    """Fit the mean domain-wall energy to L^θ, and return the stiffness exponent θ with its error."""
    walls = [(group.glasses.size, *mean_and_error(group.walls)) for group in sizes if group.walls is not None]
    usable = np.array([row for row in walls if row[2] > 0])
    if len(usable) < 2:
        return None
    sides, means, errors = usable.T
    weights = np.square(means / errors)
    x = np.log(sides) - np.average(np.log(sides), weights=weights)
    return float(weights @ (x * np.log(means)) / (weights @ (x * x))), float((weights @ (x * x)) ** -0.5)


def summary_lines(sizes: Sequence[GroundStates], is_polished: bool = False) -> list[str]:
    """Return the lines of a summary: the model, and a table by size if there are several sizes or domain walls."""
    if not sizes:
        return []
    lines = model_line(sizes[0].glasses.in_words())
    has_walls = any(group.walls is not None for group in sizes)
    if len(sizes) > 1 or has_walls:
        is_annealed = sizes[0].final_per_spin is not None
        best = "energy per spin: best replica" + ", polished" * is_polished if is_annealed else "best energy per spin"
        rows = [("size", "samples", best, *["domain-wall energy"] * has_walls, *["final, over replicas"] * is_annealed)]
        for group in sizes:
            cells = [with_error(*mean_and_error(values)) for values in group[1:] if isinstance(values, np.ndarray)]
            rows.append((group.name, f"{len(group.per_spin):,}", *cells))
        lines += ["", *aligned(rows)]
    if theta := stiffness(sizes):
        lines.append(f"the walls' energy goes as L^theta, with theta = {with_error(*theta)}")
    return lines


def to_json(sizes: Sequence[GroundStates]) -> Json:
    """Return the entries of `--json` about the model and each size's mean energies, or none if there are no sizes."""
    if not sizes:
        return {}
    rows = [
        {
            **attributes(group.glasses, "size", "spins"),
            "samples": len(group.per_spin),
            "energy_per_spin": _mean_json(group.per_spin),
            "final_energy_per_spin": _mean_json(group.final_per_spin),
            "domain_wall_energy": _mean_json(group.walls),
            "domain_wall_energies": as_json(group.walls),
        }
        for group in sizes
    ]
    theta = stiffness(sizes)
    return {"model": sizes[0].glasses.in_words(), "sizes": rows, "stiffness": theta and _estimate_json(*theta)}


def _mean_json(values: Floats | None) -> Json | None:
    return None if values is None else _estimate_json(*mean_and_error(values))


def _estimate_json(mean: float, error: float) -> Json:
    return {"mean": as_json(mean), "error": as_json(error)}
