"""Whether an average can be believed. docs/averages.md explains each check."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.averaging import gaussian
from gpuanneal.averaging.accumulator import FEW_TRIPS, IN_HISTORY, Accumulator
from gpuanneal.averaging.statistics import Running
from gpuanneal.methods import Exchange, Method, Population
from gpuanneal.results.data import Estimate

# Of a false alarm in one comparison.
_DRIFT_CHANCE = 1e-4
_IDENTITY_CHANCE = 1e-3
_FEWEST_MEASUREMENTS = 16
_MOST_LASTING = 0.2  # Of a variance. That share is about twice the autocorrelation time over the time measured.
_MOST_STUCK = 0.02  # Of the samples.
_FEWEST_FAMILIES = 16


class FailedCheck(NamedTuple):
    """A check of equilibration, where it fails, and what would cure that."""

    at: NDArray[np.bool_]  # For each temperature.
    reason: str
    remedy: str


def failed_checks(
    accumulator: Accumulator, estimates: dict[str, Estimate], method: Method, mixing_beta: float
) -> list[FailedCheck]:
    """The checks that fail. `mixing_beta` is the largest β at which no swaps are needed."""
    everywhere = np.ones(len(accumulator.observables.betas), bool)
    if not method._mover._keeps_balance:
        return [
            FailedCheck(everywhere, "the kmc step breaks detailed balance", "for thermal averages use balanced-kmc")
        ]
    if not accumulator.is_complete:
        return [FailedCheck(everywhere, "the run was stopped before any sample had finished", "give it more time")]
    return [check for check in _checks(accumulator, estimates, method, mixing_beta) if check.at.any()]


def _checks(
    accumulator: Accumulator, estimates: dict[str, Estimate], method: Method, mixing_beta: float
) -> Iterator[FailedCheck]:
    means = {name: running.estimate().mean for name, running in accumulator.running.items()}
    observables = accumulator.observables
    longer = "take four times the steps"
    if isinstance(method, Population):
        few = ~(means["inverse_families"] * _FEWEST_FAMILIES <= 1)
        yield FailedCheck(
            few, f"a population has under {_FEWEST_FAMILIES} effective families", "take four times the replicas"
        )
    else:
        longer += "" if isinstance(method, Exchange) else ", or use exchange"
        yield FailedCheck(means["count"] < _FEWEST_MEASUREMENTS, "there are too few measurements to check", longer)
        lasting = [means[f"lasting_{name}"] > _MOST_LASTING * means[name] + 1e-12 for name in ("gap", "q2")]
        yield FailedCheck(lasting[0] | lasting[1], "replicas of one sample stay apart for much of the run", longer)
    if isinstance(method, Exchange) and means["swap_rates"].size and means["few_trips"] > _MOST_STUCK:
        reason = f"in {means['few_trips']:.0%} of the samples a ladder makes under {FEW_TRIPS} round trips"
        yield FailedCheck(
            observables.betas > mixing_beta, reason, longer + ", or let the ladder be filled" * (not method.fill)
        )

    errors = np.stack([estimates[name].error for name in IN_HISTORY], axis=-1)[:, None]
    drifts = accumulator.running["drift"].stands_out(_DRIFT_CHANCE) & (np.abs(means["drift"]) > errors + 1e-12)
    yield FailedCheck(drifts.sum(axis=(1, 2)) > 0, "the last three bins of time disagree", longer)

    per_sample = accumulator.per_sample()
    agree = np.ones(len(observables.betas), bool)
    if gaussian.applies(per_sample["couplings"]):
        for place, beta in enumerate(observables.betas * observables.unit):
            sides = Running()
            sides.add(gaussian.mismatch(per_sample, place, beta, observables.size)[:, None])
            agree[place] = not sides.stands_out(_IDENTITY_CHANCE)[0]
        # Far below freezing, the right side comes from a few rare samples, and too few were seen to judge by.
        seen = estimates["link_overlap"].error < 0.2 * (1 - estimates["link_overlap"].mean)
        yield FailedCheck(~agree & seen, "the energy and the link overlap disagree", longer)
