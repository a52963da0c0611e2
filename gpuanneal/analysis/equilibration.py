"""Whether an average can be believed. docs/averages.md explains each check."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.analysis import gaussian
from gpuanneal.analysis.ledger import FEW_TRIPS, FOLLOWED, Ledger
from gpuanneal.analysis.statistics import Running
from gpuanneal.averages import Estimate
from gpuanneal.methods import KMC, Exchange, Method, Population, single_step

_DRIFT_CHANCE, _IDENTITY_CHANCE = 1e-4, 1e-3  # Of a false alarm in one comparison.
_FEWEST_MEASUREMENTS = 16
_MOST_LASTING = 0.2  # Of a variance. That share is about twice the autocorrelation time over the time measured.
_MOST_STUCK = 0.02  # Of the samples.
_FEWEST_FAMILIES = 16


class Doubt(NamedTuple):
    at: NDArray[np.bool_]  # For each temperature.
    reason: str
    remedy: str


def doubts(ledger: Ledger, estimates: dict[str, Estimate], method: Method, forgetful: float) -> list[Doubt]:
    """The checks that fail. `forgetful` is the largest β at which no swaps are needed."""
    everywhere = np.ones(len(ledger.frame.betas), bool)
    if isinstance(single_step(method), KMC):
        return [Doubt(everywhere, "the kmc step breaks detailed balance", "for thermal averages use balanced-kmc")]
    if not ledger.is_whole:
        return [Doubt(everywhere, "the run was stopped before any sample had finished", "give it more time")]
    return [doubt for doubt in _checks(ledger, estimates, method, forgetful) if doubt.at.any()]


def _checks(ledger: Ledger, estimates: dict[str, Estimate], method: Method, forgetful: float) -> Iterator[Doubt]:
    means, frame = {name: running.estimate().mean for name, running in ledger.running.items()}, ledger.frame
    longer = "take four times the steps"
    if isinstance(method, Population):
        few = ~(means["inverse_families"] * _FEWEST_FAMILIES <= 1)
        yield Doubt(
            few, f"a population has under {_FEWEST_FAMILIES} effective families", "take four times the replicas"
        )
    else:
        longer += "" if isinstance(method, Exchange) else ", or use exchange"
        yield Doubt(means["count"] < _FEWEST_MEASUREMENTS, "there are too few measurements to check", longer)
        lasting = [means[f"lasting_{name}"] > _MOST_LASTING * means[name] + 1e-12 for name in ("gap", "q2")]
        yield Doubt(lasting[0] | lasting[1], "replicas of one sample stay apart for much of the run", longer)
    if isinstance(method, Exchange) and means["swap_rates"].size and means["few_trips"] > _MOST_STUCK:
        reason = f"in {means['few_trips']:.0%} of the samples a ladder makes under {FEW_TRIPS} round trips"
        yield Doubt(frame.betas > forgetful, reason, longer + ", or let the ladder be filled" * (not method.fill))

    errors = np.stack([estimates[name].error for name in FOLLOWED], axis=-1)[:, None]
    drifts = ledger.running["drift"].stands_out(_DRIFT_CHANCE) & (np.abs(means["drift"]) > errors + 1e-12)
    yield Doubt(drifts.sum(axis=(1, 2)) > 0, "the last three bins of time disagree", longer)

    per_sample, agree = ledger.per_sample(), np.ones(len(frame.betas), bool)
    if gaussian.applies(per_sample["couplings"]):
        for place, beta in enumerate(frame.betas * frame.unit):
            sides = Running()
            sides.add(gaussian.mismatch(per_sample, place, beta, frame.size)[:, None])
            agree[place] = not sides.stands_out(_IDENTITY_CHANCE)[0]
        # Far below freezing, the right side comes from a few rare samples, and too few were seen to judge by.
        seen = estimates["link_overlap"].error < 0.2 * (1 - estimates["link_overlap"].mean)
        yield Doubt(~agree & seen, "the energy and the link overlap disagree", longer)
