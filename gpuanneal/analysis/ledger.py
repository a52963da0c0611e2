"""Gathering the readings of an average. Only a few numbers are kept for each sample."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from gpuanneal import portable
from gpuanneal.analysis.gaussian import Couplings
from gpuanneal.analysis.observables import Frame
from gpuanneal.analysis.statistics import Floats, Running, jackknife, mean, total
from gpuanneal.averages import Estimate
from gpuanneal.backends import fixed
from gpuanneal.driver.surveying import Readings
from gpuanneal.models import SpinModel
from gpuanneal.problems.lattice import lattice_of

FOLLOWED = ("energy", "q2", "link_overlap")  # Through the bins of time.
FEW_TRIPS = 4


class Ledger:
    """Samples arrive in order. Those of a batch that was cut short count only if there are no others."""

    def __init__(self, frame: Frame, samples: int, pairs: int) -> None:
        self.frame, self._most, self._pairs = frame, samples, pairs
        self.samples, self.is_whole, self.on_lattice = 0, True, frame.lattice is not None
        self.warnings: list[str] = []
        self.couplings = Couplings(samples, frame.unit)
        self.running: dict[str, Running] = defaultdict(Running)
        self._per_sample: dict[str, Floats] = {}
        self._first: dict[str, Floats] = {}  # The first sample, in parts that are independent of each other.
        self._waiting: Readings = {}

    def greet(self, model: SpinModel) -> None:
        check_size(model.problem.name, model.size, self.frame.size)
        self.on_lattice &= lattice_of(model.problem) == self.frame.lattice
        self.warnings += model.warnings()
        self.couplings.add(model)

    def take(self, readings: Readings, finished: bool) -> None:
        if not finished:
            if self.samples:
                return
            self.is_whole = False
            if not self._waiting:
                readings = {name: v[:, :, :1] if name in ("blocks", "histogram") else v for name, v in readings.items()}
        if self._waiting:  # Earlier pairs of the same sample.
            joined = {name: np.concatenate([self._waiting[name], values]) for name, values in readings.items()}
            readings = joined if finished else self._waiting
        arrived = len(readings["count"])
        pairs = self._pairs if finished else min(self._pairs, arrived)
        whole = arrived - arrived % pairs
        self._waiting = {name: values[whole:] for name, values in readings.items()} if whole < arrived else {}
        if whole:
            with np.errstate(all="ignore"):
                self._add({name: values[:whole] for name, values in readings.items()}, pairs)

    def _add(self, readings: Readings, pairs: int) -> None:
        def by_sample(values: Floats) -> Floats:
            """From [pair, temperature, block, ...] to [sample, part, temperature, ...]."""
            parts = np.moveaxis(values, 2, 1)
            return parts.reshape(-1, pairs * parts.shape[1], *parts.shape[2:])

        parts = {name: by_sample(values) for name, values in self.frame.linear(readings, "blocks").items()}
        parts["histogram"] = by_sample(readings["histogram"])
        for name in readings.keys() & {"log_z", "families", "swap_rates", "round_trips"}:
            parts[name] = readings[name].reshape(len(parts["q2"]), 2 * pairs, *readings[name].shape[2:])
        if not self.samples:
            self._first = {name: values[0].copy() for name, values in parts.items()}
        means = {name: mean(values, 1) for name, values in parts.items()}
        if "log_z" in parts:
            peak = parts["log_z"].max(axis=1)
            del means["log_z"]
            log_z = peak + portable.log(mean(_relative(parts["log_z"], peak[:, None]), 1))
            means["free_energy"] = self.frame.free_energy(log_z)
            self.running["inverse_families"].add(mean(1 / parts["families"], 1))
        if "round_trips" in parts:
            self.running["few_trips"].add(means["round_trips"] < FEW_TRIPS)
        for name in means.keys() & {"histogram", "swap_rates"}:
            self.running[name].add(means.pop(name))
        self._follow(readings, parts, means)
        for name, values in means.items():
            if name not in self._per_sample:
                self._per_sample[name] = np.empty((self._most, *values.shape[1:]))
            self._per_sample[name][self.samples : self.samples + len(values)] = values
        self.samples += len(means["q2"])

    def _follow(self, readings: Readings, parts: dict[str, Floats], means: dict[str, Floats]) -> None:
        """What the checks of equilibration need."""
        in_time = self.frame.linear(readings, "bins")
        history = np.stack([in_time[name] for name in FOLLOWED], axis=-1)  # [pair, temperature, bin, observable]
        by_sample = history.reshape(len(means["q2"]), -1, *history.shape[1:])
        self.running["history"].add(history if self._most == 1 else mean(by_sample, 1))
        self.running["drift"].add(history[:, :, -1:] - history[:, :, -3:-1])
        self.running["count"].add(readings["count"])
        gaps = readings["blocks"][..., fixed.SUM_GAP]
        self.running["lasting_gap"].add(mean(gaps * gaps, 2))
        self.running["gap"].add(mean(readings["blocks"][..., fixed.SUM_GAP2], 2))
        apart = parts["q2"] - means["q2"][:, None]
        self.running["lasting_q2"].add(total(apart * apart, 1) / max(apart.shape[1] - 1, 1))
        self.running["q2"].add(means["q4"] - means["q2"] * means["q2"])

    def per_sample(self) -> dict[str, Floats]:
        """In the frame's unit of energy."""
        known = {name: values[: self.samples] for name, values in self._per_sample.items()}
        return {name: values for name, values in known.items() if self.on_lattice or name != "susceptibility_k"}

    def estimates(self) -> dict[str, Estimate]:
        """Over the samples, or over the parts of the only one."""
        units = {name: values for name, values in self.per_sample().items() if name != "round_trips"}
        if self.samples > 1:
            return {**self.frame.estimates(units), "histogram": self.running["histogram"].estimate()}
        found = self.frame.estimates({name: self._first[name] for name in (*units, "histogram") if name in self._first})
        if "free_energy" in units:  # The mean of Z over populations has no bias, and that of ln Z has.
            peak = self._first["log_z"].max(axis=0)
            found["free_energy"] = jackknife(
                lambda z: self.frame.free_energy(peak + portable.log(z)), _relative(self._first["log_z"], peak)
            )
        return found


def _relative(log_z: Floats, peak: Any) -> Floats:
    return portable.exp(np.maximum(log_z - peak, -30))


def check_size(name: str, size: int, first: int) -> None:
    if size != first:
        raise ValueError(f"{name} has {size:,} spins, and the first sample has {first:,}; average each size by itself")
