"""Whether an average can be believed. docs/statistics.md explains each check."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.engine.pilot import mixes_at
from gpuanneal.jobs.average import gaussian
from gpuanneal.jobs.average.accumulator import FEW_TRIPS, IN_HISTORY, Accumulator
from gpuanneal.jobs.average.running import Running
from gpuanneal.methods import Exchange, Method, Population, Wrapper
from gpuanneal.results.data import Estimate
from gpuanneal.results.statistics import mean
from gpuanneal.streams import GROUP_SIZE

Finding = tuple[Any, str]  # The temperatures at which a check fails, and what it found.

# The chances of a false alarm in one comparison.
_DRIFT_CHANCE = 1e-4
_IDENTITY_CHANCE = 1e-3
_MEMORY_CHANCE = 1e-3

_IDENTITY_FAILS = "the energy and the link overlap disagree"

_MOST_MEMORY = 0.25  # Of the error of q2.
_FEWEST_MEASUREMENTS = 16
_MOST_LASTING = 0.2  # Of a variance. That share is about twice the autocorrelation time over the time measured.
_MOST_JUMP = 0.13  # By the mean of fourth powers, in which the few slowest samples count most.
_MOST_STUCK = 0.02  # Of the samples.
_MOST_REMEMBERING = 0.001  # Of the samples.
_FEWEST_ADVISED = 8192  # Steps. A much shorter run cannot tell how far it falls short.
_FEWEST_FAMILIES = 16


class FailedCheck(NamedTuple):
    """A check of equilibration, where it fails, and what would cure that."""

    at: NDArray[np.bool_]  # For each temperature.
    reason: str
    remedy: str


class Mixing(NamedTuple):
    """What the checks know of how a run was made. `beta` is the largest at which no swaps are needed."""

    method: Method
    steps: int
    beta: float
    betas: NDArray[np.float64]  # Of every rung or stage.


def failed_checks(
    accumulator: Accumulator, estimates: dict[str, Estimate], mixing: Mixing, growth: int = 1
) -> list[FailedCheck]:
    """The checks that fail. With a `growth` of 2, those that can be expected to fail in a run twice as long."""
    everywhere = np.ones(len(accumulator.observables.betas), bool)
    if not mixing.method._mover._keeps_balance:
        return [
            FailedCheck(everywhere, "the kmc step breaks detailed balance", "for thermal averages use balanced-kmc")
        ]
    if not accumulator.is_complete:
        return [FailedCheck(everywhere, "the run was stopped before any sample had finished", "give it more time")]
    remedy = _remedy(accumulator, mixing)
    failed = [*_of_mixing(accumulator, estimates, mixing, growth), *_of_drift(accumulator, estimates, growth)]
    checks = [FailedCheck(at, reason, remedy) for at, reason in failed]
    if isinstance(mixing.method, Population):
        few = ~(accumulator.running["inverse_families"].mean * _FEWEST_FAMILIES <= 1)
        reason = f"a population has under {_FEWEST_FAMILIES} effective families"
        checks.insert(0, FailedCheck(few, reason, "take four times the replicas"))
    checks = [check for check in checks if check.at.any()]
    if [check.reason for check in checks] == [_IDENTITY_FAILS]:
        return [checks[0]._replace(remedy=f"{remedy}; if it still fails, add samples, since it can fail by chance")]
    return checks


def _remedy(accumulator: Accumulator, mixing: Mixing) -> str:
    """One change for all the checks. Without swaps from a hot rung, no number of steps is sure to do."""
    method = mixing.method
    is_cold = accumulator.observables.betas[-1] > mixing.beta
    if is_cold and not isinstance(method, Wrapper):
        return "use exchange, which is the default"
    is_unfilled = isinstance(method, Exchange) and not method.fill and not mixes_at(mixing.betas[0], mixing.beta)
    shortfall = 2.0
    if not isinstance(method, Population):
        shortfall = max(shortfall, _FEWEST_MEASUREMENTS / max(accumulator.running["count"].mean.min(), 1))
        shortfall = max(shortfall, _FEWEST_ADVISED / 2 / mixing.steps)
    if "jumping_q2" in accumulator.running:
        shortfall = max(shortfall, math.sqrt(np.nanmax([0, *accumulator.running["jumping_q2"].mean])) / _MOST_JUMP**2)
    if _needs_trips(accumulator, mixing):
        trips = accumulator.per_sample()["round_trips"]
        # The slowest samples make about an eighth of the mean, and a ladder's first trips take the longest.
        slowest = max(float(np.sort(trips)[int(_MOST_STUCK * len(trips))]), float(mean(trips)) / 8, 1 / 16)
        shortfall = max(shortfall, FEW_TRIPS / slowest)
    factor = 1 << math.ceil(2 * shortfall - 1).bit_length()
    longer = f"take {factor} times the steps, which is {factor * mixing.steps:,}"
    return f"let the ladder be filled, and {longer}" if is_unfilled else longer


def _needs_trips(accumulator: Accumulator, mixing: Mixing) -> bool:
    has_rungs = isinstance(mixing.method, Exchange) and accumulator.running["swap_rates"].mean.size > 0
    return bool(has_rungs and accumulator.observables.betas[-1] > mixing.beta)


def _of_mixing(
    accumulator: Accumulator, estimates: dict[str, Estimate], mixing: Mixing, growth: int
) -> Iterator[Finding]:
    """The checks that each sample's replicas have explored their states."""
    if isinstance(mixing.method, Population):
        return
    running = accumulator.running
    yield running["count"].mean * growth < _FEWEST_MEASUREMENTS, "there are too few measurements to check"
    most = _MOST_LASTING * growth
    gap, q2 = (running[f"lasting_{name}"].mean > most * running[name].mean + 1e-12 for name in ("gap", "q2"))
    yield gap | q2, "replicas of one sample stay apart for much of the run"
    if "jumping_q2" in running:
        jumps = running["jumping_q2"].mean > _MOST_JUMP**4 * growth**2
        yield jumps, "q2 of single samples changes from one bin of time to the next"
    if "memory" in running:
        matters = running["memory"].mean > _MOST_MEMORY * growth * estimates["q2"].error
        stuck = running["long_memory"].mean > _MOST_REMEMBERING
        yield stuck | (matters & running["memory"].stands_out(_MEMORY_CHANCE)), "replicas stay like their own past"
    if _needs_trips(accumulator, mixing):
        slow = mean(accumulator.per_sample()["round_trips"] * growth < FEW_TRIPS)
        reason = f"in {slow:.0%} of the samples a ladder makes under {FEW_TRIPS} round trips"
        yield (accumulator.observables.betas > mixing.beta) & (slow > _MOST_STUCK), reason


def _of_drift(accumulator: Accumulator, estimates: dict[str, Estimate], growth: int) -> Iterator[Finding]:
    """The checks that the averages no longer change."""
    observables = accumulator.observables
    drift = accumulator.running["drift"]
    errors = np.stack([estimates[name].error for name in IN_HISTORY], axis=-1)[:, None]
    drifts = drift.stands_out(_DRIFT_CHANCE) & (np.abs(drift.mean) > errors + 1e-12)
    yield drifts[:, growth - 1 :].any(axis=(1, 2)), "the last three bins of time disagree"

    per_sample = accumulator.per_sample()
    if gaussian.applies(per_sample["couplings"]):
        agree = np.ones(len(observables.betas), bool)
        for place, beta in enumerate(observables.betas * observables.unit):
            sides = Running()
            mismatch = gaussian.mismatch(per_sample, place, beta, observables.size)[:, None]
            sides.add(mismatch, accumulator.groups(0, accumulator.samples), GROUP_SIZE)
            agree[place] = not sides.stands_out(_IDENTITY_CHANCE)[0]
        # Far below freezing, the right side comes from a few rare samples, and too few were seen to judge by.
        seen = estimates["link_overlap"].error < 0.2 * (1 - estimates["link_overlap"].mean)
        yield ~agree & seen, _IDENTITY_FAILS
