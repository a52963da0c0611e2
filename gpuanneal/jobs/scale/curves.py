"""The curves of each size, as measured and with its samples drawn again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpuanneal.results.data import AveragesData
from gpuanneal.results.recipes import recipes
from gpuanneal.results.statistics import Floats, group_sums

# Each ratio that is the same for all sizes at Tc, with the susceptibility that goes with it.
RATIOS = {
    "connected_correlation_length": "connected_susceptibility",
    "correlation_length": "susceptibility",
    "binder": "susceptibility",
    "magnetization_binder": "m2",
}
DRAWS = 200

_FEWEST_GROUPS = 32  # With fewer, the groups are drawn only if they scatter clearly more than their samples do.


class Curve(NamedTuple):
    """One size at its usable temperatures, hottest first. Row 0 is as measured, and each other row is a draw."""

    length: int  # L, or N where there is no lattice.
    betas: Floats
    ratios: Floats  # [row, temperature]
    susceptibilities: Floats

    @property
    def errors(self) -> Floats:
        return self.ratios[1:].std(axis=0, ddof=1)

    def at(self, kept: np.ndarray) -> Curve:
        return Curve(self.length, self.betas[kept], self.ratios[:, kept], self.susceptibilities[:, kept])


def curve_of(run: AveragesData, ratio: str, length: int) -> Curve:
    """The curve of one size. A bootstrap draw takes whole samples, since a sample's temperatures are correlated."""
    random = np.random.default_rng(run.size)
    names = (ratio, RATIOS[ratio])
    units = run.per_sample if run.samples > 1 else _parts_of_lone_sample(run)
    known = recipes(units.keys(), run.size, run.side)
    with np.errstate(all="ignore"):
        if all(name in known for name in names):
            needed = {column: units[column] for name in names for column in known[name].columns}
            means = _drawn_means(needed, run._groups if run.samples > 1 else None, random)
            drawn = [known[name].value(*(means[column] for column in known[name].columns)) for name in names]
        else:  # Format version 1 has only the errors of a lone sample.
            shape = (DRAWS, len(run.temperatures))
            drawn = [random.normal(run.observables[name].mean, run.observables[name].error, shape) for name in names]
    ratios, susceptibilities = (np.vstack([run.observables[n].mean, own]) for n, own in zip(names, drawn, strict=True))
    curve = Curve(length, 1 / run.temperatures, ratios, susceptibilities * (run.size if names[1] == "m2" else 1))
    is_usable = run.equilibrated & np.isfinite(ratios).all(axis=0) & (curve.susceptibilities > 0).all(axis=0)
    is_usable &= (curve.errors > 0) & (ratios[0] != 0)
    rising = np.unique(curve.betas, return_index=True)[1]
    return curve.at(rising[is_usable[rising]])


def _parts_of_lone_sample(run: AveragesData) -> dict[str, Floats]:
    order = np.unique(1 / run.temperatures, return_inverse=True)[1]
    return {name: parts[:, order] for name, parts in run._sums.get("first", {}).items() if name in run.per_sample}


def _drawn_means(units: dict[str, Floats], groups: np.ndarray | None, random: np.random.Generator) -> dict[str, Floats]:
    """[draw, temperature] for each column. Columns with one number of rows have the same draws."""
    if groups is not None and _groups_matter(next(iter(units.values())), groups):
        sizes = np.unique(groups, return_counts=True)[1]
        times = _times_drawn(len(sizes), random)
        return {name: times @ group_sums(rows, groups)[2] / (times @ sizes)[:, None] for name, rows in units.items()}
    draws = {count: _times_drawn(count, random) for count in sorted({len(rows) for rows in units.values()})}
    return {name: draws[len(rows)] @ rows / len(rows) for name, rows in units.items()}


def _times_drawn(count: int, random: np.random.Generator) -> Floats:
    return random.multinomial(count, np.full(count, 1 / count), DRAWS).astype(np.float64)


def _groups_matter(rows: Floats, groups: np.ndarray) -> bool:
    _, sizes, sums = group_sums(rows - rows.mean(axis=0), groups)
    between = np.square(sums).sum(axis=0) * len(sizes) / max(len(sizes) - 1, 1) / len(rows)
    return len(sizes) >= _FEWEST_GROUPS or bool(np.nanmean(between / rows.var(axis=0)) > 2)
