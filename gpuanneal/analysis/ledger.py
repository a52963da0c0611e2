"""Gathering the readings of an average. Only a few numbers are kept for each sample."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from gpuanneal import portable
from gpuanneal.analysis.observables import Frame
from gpuanneal.analysis.statistics import Floats, Running, jackknife, mean, total
from gpuanneal.averages import Estimate
from gpuanneal.backends import fixed
from gpuanneal.driver.book import Record
from gpuanneal.driver.parcel import misfit
from gpuanneal.driver.surveying import Readings

FOLLOWED = ("energy", "q2", "link_overlap")  # Through the bins of time.
FEW_TRIPS = 4
_ASIDE = ("round_trips", "couplings", "lost")  # Kept for each sample, and no observables.
_AT_A_TIME = 256


class Ledger:
    """The `Collector` of `average`. Samples go in in order, so a record that comes early waits for its turn."""

    def __init__(self, frame: Frame, samples: int, pairs: int, replicas: int) -> None:
        self.frame, self._most, self._pairs, self._replicas = frame, samples, pairs, replicas
        self.samples, self.evaluations, self.is_whole, self.on_lattice = 0, 0, True, frame.lattice is not None
        self.running: dict[str, Running] = defaultdict(Running)
        self._per_sample: dict[str, Floats] = {}
        self._first: dict[str, Floats] = {}  # The first sample, in parts that are independent of each other.
        self._waiting: Readings = {}  # The pairs so far of the next sample.
        self._early: dict[int, Record] = {}
        self._position = 0  # That of the next record.

    def take(self, records: list[Record]) -> None:
        for record in records:
            self._early[record["number"] * self._replicas + record["first"]] = record
            self.evaluations += record["evaluations"]
        while record := self._early.pop(self._position, {}):
            readings, self._position = record["readings"], self._position + record["count"]
            if self._waiting:
                readings = {name: np.concatenate([self._waiting[name], values]) for name, values in readings.items()}
            arrived = len(readings["count"])
            whole = arrived - arrived % self._pairs
            self._waiting = {name: values[whole:] for name, values in readings.items()} if whole < arrived else {}
            self._add_whole(readings, self._pairs)

    def make_do(self, drafts: list[Record]) -> None:
        """At the end. Unfinished samples count only if there are no others."""
        self.evaluations += sum(draft["evaluations"] for draft in drafts)
        if self.samples:
            return
        self.is_whole, readings = False, self._waiting
        if drafts and not readings:
            earliest = min(drafts, key=lambda draft: (draft["number"], draft["first"]))["readings"]
            readings = {name: v[:, :, :1] if name in ("blocks", "histogram") else v for name, v in earliest.items()}
        if readings:
            self._add_whole(readings, min(self._pairs, len(readings["count"])))

    def state(self) -> dict[str, Any]:
        """What `restore` takes. Later records do not change it."""
        return {
            **{name: getattr(self, name) for name in ("samples", "evaluations", "on_lattice")},
            "position": self._position,
            "running": {name: running.state() for name, running in self.running.items()},
            "per_sample": {name: values[: self.samples] for name, values in self._per_sample.items()},
            "first": self._first,
            "waiting": self._waiting,
            "early": list(self._early.values()),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.samples, self.on_lattice, self._position = 0, state["on_lattice"], state["position"]
        self._first, self._waiting = state["first"], state["waiting"]
        self.running.update((name, Running(**running)) for name, running in state["running"].items())
        if state["samples"]:
            self._append(state["per_sample"])
        self.take(state["early"])
        self.evaluations = state["evaluations"]

    def _add_whole(self, readings: Readings, pairs: int) -> None:
        """As many whole samples as there are, a few at a time, so that little memory is needed."""
        whole = len(readings["count"]) // pairs * pairs
        for start in range(0, whole, _AT_A_TIME * pairs):
            rows = slice(start, min(start + _AT_A_TIME * pairs, whole))
            with np.errstate(all="ignore"):
                self._add({name: values[rows] for name, values in readings.items()}, pairs)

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
        self.on_lattice &= bool(readings["on_lattice"].all())
        self._append({**means, **{name: readings[name][::pairs] for name in ("couplings", "lost")}})

    def _append(self, means: dict[str, Floats]) -> None:
        for name, values in means.items():
            if name not in self._per_sample:
                self._per_sample[name] = np.empty((self._most, *values.shape[1:]))
            room = self._per_sample[name][self.samples : self.samples + len(values)]
            if room.shape != values.shape or len(values) != len(means["q2"]):
                raise misfit(name)
            room[:] = values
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
        units = {name: values for name, values in self.per_sample().items() if name not in _ASIDE}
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
