"""From an accumulator to the measured fields of an `Averages`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.averaging.accumulator import IN_HISTORY, Accumulator
from gpuanneal.averaging.equilibration import Mixing, failed_checks
from gpuanneal.averaging.plan import TIME_BINS
from gpuanneal.results.data import Estimate

_ALWAYS = ("energy", "specific_heat", "magnetization", "abs_magnetization", "q2", "q4", "binder", "susceptibility")
_NAMES = (*_ALWAYS, "link_overlap", "susceptibility_k", "correlation_length", "free_energy", "families")
_MOST_LISTED = 6


def report(
    accumulator: Accumulator,
    temperatures: NDArray[np.float64],
    order: NDArray[np.intp],
    mixing: Mixing,
) -> dict[str, Any]:
    """The measured fields. `order` gives each temperature's place among the accumulator's values of β."""
    observables = accumulator.observables
    edges = accumulator.observables.overlap_edges()
    common = {
        "temperatures": temperatures,
        "samples": accumulator.samples,
        "size": observables.size,
        "overlap_edges": edges,
    }
    common["side"] = observables.lattice.side if observables.lattice and accumulator.on_lattice else None
    if not accumulator.samples:
        return {**common, **_nothing(len(order), observables.bins)}

    def unit(name: str) -> float:
        return observables.unit if name.endswith("energy") else 1.0

    def placed(estimate: Estimate, factor: Any, part: Any = Ellipsis) -> Estimate:
        return Estimate(estimate.mean[part][order] * factor, estimate.error[part][order] * factor)

    with np.errstate(all="ignore"):
        estimates = accumulator.estimates()
        per_sample = accumulator.per_sample()
        history = accumulator.running["history"].estimate()
        failed = failed_checks(accumulator, estimates, mixing)
        return {
            **common,
            "observables": {name: placed(estimates[name], unit(name)) for name in _NAMES if name in estimates},
            "overlap_distribution": placed(estimates["histogram"], 1 / np.diff(edges), np.s_[:, ::-1]),
            "history": {name: placed(history, unit(name), np.s_[..., i]) for i, name in enumerate(IN_HISTORY)},
            "per_sample": {
                name: _in_order(per_sample[name], order, unit(name)) for name in _NAMES if name in per_sample
            },
            "equilibrated": ~np.any([np.zeros(len(order), bool), *(check.at[order] for check in failed)], axis=0),
            "advice": tuple(
                f"out of equilibrium at {_listed(temperatures, check.at[order])}: {check.reason}; {check.remedy}"
                for check in failed
            ),
            "swap_rates": accumulator.running["swap_rates"].estimate().mean if "round_trips" in per_sample else None,
            "round_trips": per_sample.get("round_trips"),
        }


def _in_order(values: NDArray[np.float64], order: NDArray[np.intp], unit: float) -> NDArray[np.float64]:
    """The values in the user's order and unit; in place if no temperature repeats, since they are large."""
    if len(order) != values.shape[1]:
        return values[:, order] * unit
    for start in range(0, len(values), 4096):
        values[start : start + 4096] = values[start : start + 4096, order] * unit
    return values


def _listed(temperatures: NDArray[np.float64], chosen: NDArray[np.bool_]) -> str:
    values = temperatures[chosen]
    if chosen.all() and len(values) > 1:
        return "every temperature"
    if len(values) > _MOST_LISTED:
        return f"{len(values)} temperatures from {values.max():g} to {values.min():g}"
    return "T = " + ", ".join(f"{value:g}" for value in values)


def _nothing(count: int, bins: int) -> dict[str, Any]:
    def unknown(*tail: int) -> Estimate:
        return Estimate(*np.full((2, count, *tail), np.nan))

    return {
        "observables": {name: unknown() for name in (*_ALWAYS, "link_overlap")},
        "overlap_distribution": unknown(bins),
        "history": {name: unknown(TIME_BINS) for name in IN_HISTORY},
        "per_sample": {},
        "equilibrated": np.zeros(count, bool),
        "advice": ("the run was stopped before anything was measured; give it more time",),
    }
