"""What `scaling` returns."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import Any

from gpuanneal.jobs.scale.crossings import Crossing
from gpuanneal.jobs.scale.eta import EtaFit
from gpuanneal.jobs.scale.fit import Fit
from gpuanneal.results import tables
from gpuanneal.results.averages import Averages
from gpuanneal.results.data import Estimate
from gpuanneal.results.text import aligned, model_line, printable, with_error


@dataclass(frozen=True, eq=False, kw_only=True)
class Scaling:
    """The outcome of `scaling`. Each `Estimate` holds single numbers, which are NaN if the curves do not cross.

    Attributes:
        critical_temperature: Tc, from `fit`.
        nu: The exponent of the correlation length. With no lattice, N stands for L, so it is d ν.
        eta: From the susceptibility, which goes as L^(2 - η). It is NaN with no lattice.
        eta_of: Whose susceptibility that is, in words, such as "the overlap".
        eta_fit: The fit that gave it, or None. It has its own `smallest` size, `omega`, `points`, `chi_squared` and
            `quality`, and its `window`: the share by which the ratio may differ from that at the crossing.
        observable: The name of the ratio that was fitted.
        crossings: For each two neighbouring sizes, and each size with its double: `small`, `large`, and the estimates
            `temperature`, `ratio`, `nu` and `eta`, the last two by quotients.
        fits: All that were tried. Each has its `smallest` size, `omega` or None, the `amplitudes` of the
            corrections, `points`, `chi_squared`, the three estimates, and its `quality`: the chance that noise alone
            fits worse.
        fit: The one of those that was chosen, or None.
        advice: Reasons to doubt the result, and what to change.
        runs: The averages, smallest first.

    Examples:
        >>> runs = ga.study([ga.spin_glass(side, 64, seed=1) for side in (3, 4)], [4, 5, 6], seed=1)
        >>> ga.scaling(runs).fit is None
        True
    """

    critical_temperature: Estimate
    nu: Estimate
    eta: Estimate
    eta_of: str = field(repr=False, default="")
    eta_fit: EtaFit | None = field(repr=False, default=None)
    observable: str
    crossings: tuple[Crossing, ...] = field(repr=False)
    fits: tuple[Fit, ...] = field(repr=False)
    fit: Fit | None = field(repr=False)
    advice: tuple[str, ...]
    runs: tuple[Averages, ...] = field(repr=False)

    @property
    def _lengths(self) -> tuple[str, list[int]]:
        """The letter of the sizes, and each run's."""
        sides = [run.side for run in self.runs if run.side]
        return ("L", sides) if len(sides) == len(self.runs) else ("N", [run.size for run in self.runs])

    def summary(self) -> str:
        """A table for people. Its layout may change; scripts should read the attributes."""
        letter, lengths = self._lengths
        lines = [
            *model_line(self.runs[-1].model),
            f"sizes     {letter} = {', '.join(map(str, lengths))}",
            f"samples   {', '.join(f'{run.samples:,}' for run in self.runs)}",
            f"ratio     {printable(self.observable)}" + f", of {self.eta_of}" * bool(self.eta_of),
        ]
        rows = [(f"{own.small} and {own.large}", *map(_shown, own[2:])) for own in self.crossings]
        lines += ["", *aligned([("crossing of", "T", "ratio", "nu", "eta"), *rows])]
        if self.fits:
            head = ("fit", "corrections", "points", "chi2", "quality", "Tc", "nu", "eta", "")
            lines += ["", *aligned([head, *(self._fit_row(fit, letter) for fit in self.fits)])]
        if self.fit:
            lines += ["", f"Tc = {_shown(self.critical_temperature)}, nu = {_shown(self.nu)}, from the chosen fit"]
        if own := self.eta_fit:
            corrections = "no corrections" if own.omega is None else f"omega = {own.omega:g}"
            lines.append(
                f"eta = {_shown(self.eta)} for {self.eta_of}, from {own.points} points of L >= {own.smallest} within "
                f"{own.window:.0%} of the crossing, with {corrections}: "
                f"chi2 {own.chi_squared:.1f}, quality {own.quality:.2f}"
            )
        lines += [""] * (not self.fit)
        lines.append("in brackets, the statistical error in the last digits, from drawing the samples again")
        return "\n".join([*lines, *(f"* {advice}" for advice in self.advice)])

    def _fit_row(self, fit: Fit, letter: str) -> tuple[str, ...]:
        corrections = "none" if fit.omega is None else f"omega = {fit.omega:g}"
        numbers = (f"{fit.points}", f"{fit.chi_squared:.1f}", f"{fit.quality:.2f}", *map(_shown, fit[-3:]))
        return f"{letter} >= {fit.smallest}", corrections, *numbers, "chosen" * (fit is self.fit)

    def _rows(self) -> tables.Rows:
        rows: tables.Rows = []
        for own in self.crossings:
            named = {"temperature": own.temperature, "nu": own.nu, "eta": own.eta}
            rows.append({"kind": "crossing", "smallest": own.small, "largest": own.large, **_columns(named)})
        for fit in self.fits:
            row = {"kind": "chosen fit" if fit is self.fit else "fit", "smallest": fit.smallest}
            row |= {"largest": self._lengths[1][-1], **_columns({"temperature": fit.critical_temperature})}
            row |= _columns({"nu": fit.nu, "eta": fit.eta})
            rows.append(row | {name: getattr(fit, name) for name in ("omega", "points", "chi_squared", "quality")})
        if of_eta := self.eta_fit:
            row = {"kind": "fit of eta", "largest": self._lengths[1][-1], **_columns({"eta": of_eta.eta})}
            rows.append(row | {name: value for name, value in of_eta._asdict().items() if name != "eta"})
        return [row | {"observable": self.observable, "eta_of": self.eta_of} | self.runs[-1].model for row in rows]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each crossing and each fit."""
        tables.write_csv(self._rows(), path)

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())


def _shown(estimate: Estimate) -> str:
    return with_error(float(estimate.mean), float(estimate.error))


def _columns(estimates: dict[str, Estimate]) -> dict[str, Any]:
    columns: dict[str, float] = {}
    for name, estimate in estimates.items():
        columns |= {name: float(estimate.mean), f"{name}_error": float(estimate.error)}
    return {name: value if math.isfinite(value) else None for name, value in columns.items()}
