"""The lowest energies that `solve` found, size by size, with the energies of domain walls."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.problems.base import Problem
from gpuanneal.problems.generated import Generated
from gpuanneal.results.base import Json, as_json
from gpuanneal.results.result import Result
from gpuanneal.results.statistics import mean_and_error
from gpuanneal.results.text import aligned, model_line, with_error


class GroundStates(NamedTuple):
    """The best energies of the samples of one size. `walls` has |E(antiperiodic) - E(periodic)| for each."""

    samples: Generated[Problem]
    per_spin: Floats
    walls: Floats | None
    final_per_spin: Floats | None = None  # After an anneal, the mean over each sample's replicas.

    @property
    def name(self) -> str:
        return "{} = {}".format(*self.samples.linear_size())

    @property
    def size(self) -> int:
        """The side L of a lattice, or else the number of spins N."""
        return self.samples.linear_size()[1]


def by_size(result: Result, problems: Sequence[Problem]) -> list[GroundStates]:
    """Group the best energies of generated spin glasses by size. For any other `problems`, return no groups.

    If a set of samples is followed by the same set with antiperiodic boundaries, it gets domain-wall energies.
    """
    if not isinstance(problems, Generated) or len(problems) != len(result.problems):
        return []
    found: list[GroundStates] = []
    remaining = iter(result.problems)
    for samples in problems.alike_sets():
        answers = list(itertools.islice(remaining, len(samples)))
        energies = np.array([np.nan if answer.best is None else answer.best for answer in answers])
        spins = samples.describe(0).size
        if found and samples.is_twist_of(found[-1].samples):
            walls = np.abs(energies - found[-1].per_spin * spins)
            found[-1] = found[-1]._replace(walls=walls[~np.isnan(walls)])
        else:
            finals = np.array([answer.final_values.mean() for answer in answers if answer.feasible])
            of_anneal = finals / spins if result.job == "anneal" else None
            found.append(GroundStates(samples, energies / spins, None, of_anneal))
    return [group._replace(per_spin=group.per_spin[~np.isnan(group.per_spin)]) for group in found]


def stiffness(sizes: Sequence[GroundStates]) -> tuple[float, float] | None:
    """Fit the mean domain-wall energy to L^θ, and return the stiffness exponent θ with its error."""
    walls = [(group.size, *mean_and_error(group.walls)) for group in sizes if group.walls is not None]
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
    lines = model_line(sizes[0].samples.in_words())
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
            "size": group.size,
            "spins": group.samples.describe(0).size,
            "samples": len(group.per_spin),
            "energy_per_spin": _mean_json(group.per_spin),
            "final_energy_per_spin": _mean_json(group.final_per_spin),
            "domain_wall_energy": _mean_json(group.walls),
            "domain_wall_energies": as_json(group.walls),
        }
        for group in sizes
    ]
    theta = stiffness(sizes)
    return {"model": sizes[0].samples.in_words(), "sizes": rows, "stiffness": theta and _estimate_json(*theta)}


def _mean_json(values: Floats | None) -> Json | None:
    return None if values is None else _estimate_json(*mean_and_error(values))


def _estimate_json(mean: float, error: float) -> Json:
    return {"mean": as_json(mean), "error": as_json(error)}
