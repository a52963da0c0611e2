"""What `relax` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuanneal.results import coherence, tables, trees
from gpuanneal.results.data import Estimate
from gpuanneal.results.dynamics_data import FEASIBLE, TWO_TIME, DynamicsData
from gpuanneal.results.text import ENDINGS, aligned, model_line, with_error
from gpuanneal.storage import archive

_LEAST_FITTED = 2.0  # A shorter coherence length still feels the lattice.
_MOST_FITTED = 0.25  # Of the side. A longer one feels the boundaries.
_NEAR = 0.9
_FEWEST_POINTS = 3
_LEAST_QUALITY = 0.01
_MOST_ROWS = 50
_TITLES = {"energy": "energy", "magnetization": "M", "q2": "q2", "binder": "Binder", "link_overlap": "q link"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics(DynamicsData):
    """The outcome of `relax`.

    Arrays follow `times`. Extensive quantities of spins are per spin. What was not measured is NaN.
    For spins, `observables` has energy, magnetization, abs_magnetization, m2, m4, magnetization_binder, q2, q4, binder,
    susceptibility, link_overlap, the user's own, and on a lattice coherence_length, in lattice spacings.
    For other problems it has the objective under its name, as the mean of the feasible states, and their share.

    Attributes:
        sample_numbers: The place of each sample among the problems.
        size: The size of the first sample.
        side: L, if the samples are on a periodic lattice.
        objective: That of the problems.
        model: The "lattice", "couplings", "field" and "boundaries" of spins, in words.
        betas: The β of each stage.
        settings: The arguments that repeat the run bit for bit.
        backend: Where it ran.
        backend_reason: Why there, or what that is.
        stopped: "finished", "time-limit" or "interrupted".
        seconds: The time that it took, without compiling.
        evaluations: The moves that were offered.

    Examples:
        >>> quench = ga.relax(ga.edwards_anderson(4, 20, seed=1), schedule=1.0, times=[0, 10, 100], seed=1)
        >>> quench.observables["energy"].mean.round(2).tolist()
        [-0.05, -1.48, -1.53]
    """

    def autocorrelation(self, waiting_time: int) -> Estimate:
        """C(t, t_w) = [⟨s(t) s(t_w)⟩] at each of the times t, which count from the start. It is NaN before t_w.

        Raises:
            ValueError: That is not one of the run's waiting times.
        """
        waits = self.waiting_times.tolist()
        if waiting_time not in waits:
            raise ValueError(f"{waiting_time!r} is not among the run's waiting_times, which are {waits}")
        return self._mean_of(self._units(TWO_TIME)[:, :, waits.index(waiting_time)])

    def dynamic_exponent(self, window: tuple[int, int] | None = None) -> coherence.PowerLaw | None:
        """Fit the coherence length of a quench to t^(1/z).

        Args:
            window: The first and the last time to fit. By default, those at which the length is from 2 to L / 4.

        Returns:
            The fit, with `z` as an `Estimate`, `first`, `last`, `points`, `chi_squared` and `quality`.
            It is None with no lattice, under a changing temperature, or if the window has under three times.
        """
        if self._coherence is None or np.ptp(self.betas):
            return None
        lengths = self.observables["coherence_length"]
        is_fitted = (lengths.error > 0) & (self.times > 0)
        if window is None:
            is_fitted &= (lengths.mean >= _LEAST_FITTED) & (np.fmax.accumulate(lengths.mean) <= self._longest_length)
        else:
            is_fitted &= (self.times >= window[0]) & (self.times <= window[1])
        if np.count_nonzero(is_fitted) < _FEWEST_POINTS:
            return None
        integrals = coherence.Integrals._make(own[:, is_fitted] for own in self._coherence)
        fitted = Estimate(lengths.mean[is_fitted], lengths.error[is_fitted])
        return coherence.power_law(self.times[is_fitted], integrals, fitted, self._groups)

    @property
    def _longest_length(self) -> float:
        return _MOST_FITTED * (self.side or 0)

    @property
    def advice(self) -> tuple[str, ...]:
        """Reasons to doubt the result."""
        advice = [] if self.samples else ["the run was stopped before anything was measured; give it more time"]
        if self._coherence:
            is_near = self.observables["coherence_length"].mean > _NEAR * self._longest_length
            for time in self.times[is_near][:1]:
                advice.append(
                    f"from t = {time:,} the coherence length nears L / 4 = {self._longest_length:g}, "
                    "and feels the boundaries; take a larger lattice"
                )
            if self.model["field"] != "0":
                advice.append("in a field C4 does not fall to 0, so the coherence length is no size of domains")
        return tuple(advice)

    def _columns(self) -> dict[str, Estimate]:
        """Every estimate as columns of single numbers."""
        columns = {}
        for name, own in self.observables.items():
            for place in np.ndindex(own.mean.shape[1:]):
                columns["_".join([name, *map(str, place)])] = Estimate(
                    own.mean[(..., *place)], own.error[(..., *place)]
                )
        columns |= {f"autocorrelation_{wait}": self.autocorrelation(wait) for wait in self.waiting_times.tolist()}
        for r in range(1, c4.mean.shape[1]) if (c4 := self.overlap_correlations) else ():
            assert c4 is not None
            columns[f"c4_{r}"] = Estimate(c4.mean[:, r], c4.error[:, r])
        return columns

    def _table(self) -> tables.Rows:
        columns = self._columns()
        rows = []
        for place, (time, temperature) in enumerate(zip(self.times.tolist(), self.temperatures.tolist(), strict=True)):
            row = {
                "time": time,
                "temperature": temperature,
                "size": self.size,
                "side": self.side,
                "samples": self.samples,
            }
            for name, own in columns.items():
                row |= {name: float(own.mean[place]), f"{name}_error": float(own.error[place])}
            rows.append(row | self.model)
        return rows

    def summary(self, window: tuple[int, int] | None = None) -> str:
        """A table for people, with z fitted over a `window`. Its layout may change."""
        method = self.settings["method"]
        side = "" if self.side is None else f", L = {self.side}"
        lines = [
            f"backend   {self.backend}: {self.backend_reason}",
            *model_line(self.model),
            f"method    {method._in_words()}",
            f"samples   {self.samples:,} of size {self.size:,}{side}, with {self.settings['replicas']:,} replicas each",
            f"seed      {self.seed}",
        ]
        columns = self._columns()
        titles = {**_TITLES, "coherence_length": "xi", self.objective: self.objective}
        if FEASIBLE in columns and (columns[FEASIBLE].mean < 1).any():
            titles[FEASIBLE] = FEASIBLE
        titles |= {name: name for name in self.settings.get("observe", ())}
        lines += self._lines({title: columns[name] for name, title in titles.items() if name in columns})
        lines += self._lines({f"C(t, {wait})": columns[f"autocorrelation_{wait}"] for wait in self.waiting_times})
        error = "thermal error" if self._is_alone else "error over samples"
        lines += ["", f"t is in {method._steps_word}; in brackets, the {error} in the last digits"]
        advice = list(self.advice)
        if fit := self.dynamic_exponent(window):
            lines.append(
                f"z = {with_error(float(fit.z.mean), float(fit.z.error))}, from xi at {fit.points} times "
                f"from {fit.first:,} to {fit.last:,}: chi2 {fit.chi_squared:.1f}, quality {fit.quality:.2f}"
            )
            advice += ["xi is no pure power in that window, so z depends on it"] * (fit.quality < _LEAST_QUALITY)
        elif window:
            advice.append("z needs a lattice at one temperature, and three times with a coherence length in the window")
        lines += [f"* {own}" for own in advice]
        return "\n".join([*lines, f"{self.evaluations:,} candidates: {ENDINGS[self.stopped]} {self.seconds:.2f} s"])

    def _lines(self, columns: dict[str, Estimate]) -> list[str]:
        temperatures, times = self.temperatures, self.times
        rows = [("t", "T", *columns)]
        for place in np.unique(np.linspace(0, len(times) - 1, _MOST_ROWS).round().astype(int)):
            cells = (with_error(float(own.mean[place]), float(own.error[place])) for own in columns.values())
            rows.append((f"{times[place]:,}", f"{temperatures[place] * (temperatures[place] > 1e-200):.4g}", *cells))
        return ["", *aligned(rows)] * bool(columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each time, with every observable and its error in full."""
        tables.write_csv(self._table(), path)

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each time. It needs pandas."""
        return tables.frame(self._table())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that `load` reads.

        Raises:
            ValueError: The file cannot be written, or it exists and `overwrite` is false.
        """
        archive.save(path, overwrite, trees.to_tree(self))

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
