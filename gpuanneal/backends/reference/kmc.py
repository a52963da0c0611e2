"""One step of simplified kinetic Monte Carlo with λ-tilted rates.

Candidate c has the rate 1 / (1 + e^{βΔE_c}) + λ e^{-βΔE_c} / Z. Over all candidates the first term
adds up to some G and the second to λ. So one draw picks a term, G against λ, and the prefix sum of
that term picks the jump. That is a jump in proportion to the whole rate, and it lets the fast
backends leave out the first term whenever the draw falls to the second for any G there could be.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.fixed import (
    FAINTEST,
    NO_MOVE_DELTA,
    ROUNDER,
    STEEP,
    STEEPEST,
)
from gpuanneal.backends.reference.arithmetic import exp2, f32, halvings
from gpuanneal.backends.reference.philox import Stream, below, stir
from gpuanneal.backends.steps import KmcStep
from gpuanneal.streams import JUMP, WAIT


class Replica(Protocol):
    stream: Stream

    def candidates(self, step: int) -> tuple[Any, NDArray[np.int64]]:
        """Return the candidate moves of `step`, and the ΔE of each."""

    def apply(self, move: Any) -> None: ...


def kmc_step(replica: Replica, settings: KmcStep, scaled_beta: np.float32, step: int) -> int:
    """Take one KMC step: make a candidate move drawn by its rate, or stay. Return the change of energy."""
    moves, deltas = replica.candidates(step)
    heat_bath, heat_bath_total, boltzmann = rate_terms(deltas, scaled_beta, settings)
    word, lam = replica.stream.draw(JUMP, step // 4, 1)[step % 4, 0], f32(settings.lam)
    tilted = f32(stir(word) >> 8) * f32(2**-24) * (heat_bath_total + lam) < lam
    prefix = np.cumsum(boltzmann if tilted else heat_bath)
    winner = np.count_nonzero(prefix <= below(word, prefix[-1]))
    if winner == len(deltas) or deltas[winner] == NO_MOVE_DELTA:
        return 0
    replica.apply(moves[winner])
    return int(deltas[winner])


def rate_terms(
    deltas: NDArray[np.int64], scaled_beta: np.float32, settings: KmcStep
) -> tuple[NDArray[np.int64], np.float32, NDArray[np.int64]]:
    """Return the integer weights of the heat-bath term, their total rate G, and the integer weights of the λ term.

    If staying is allowed, its weight comes last.
    """
    unit = f32(settings.unit)
    lowest = min(deltas.min(), 0) if settings.stay else deltas.min()

    # Boltzmann factors are scaled so that the lowest candidate's is `unit`. Then they neither all
    # underflow in a deep minimum nor overflow on a steep slope. `here` is that of the present state.
    boltzmann = exp2(np.maximum((lowest - deltas).astype(f32) * scaled_beta, FAINTEST), settings.rounder)
    climb = f32(lowest) * scaled_beta
    here = exp2(np.clip(climb, -STEEP, STEEP), settings.rounder)
    if climb > -STEEP:
        heat_bath = boltzmann / (boltzmann + here)
    else:  # A candidate can be far above the lowest and still downhill.
        heat_bath = unit / (unit + exp2(np.clip(deltas.astype(f32) * scaled_beta, -STEEP, STEEP), settings.rounder))
    if settings.stay:
        boltzmann, heat_bath = np.append(boltzmann, here), np.append(heat_bath, f32(0.5))

    # The lowest candidate's heat-bath rate is unit / (unit + here), so this makes it `unit` too.
    weights = (heat_bath * (unit + here)).astype(np.int64)
    return weights, f32(weights.sum()) / (unit + here), boltzmann.astype(np.int64)


def waiting_time(replica: Replica, settings: KmcStep, scaled_beta: np.float32, step: int) -> float:
    """Draw the time for which a state lasts under full KMC: -ln(r) / Γ, where Γ is the sum of all its rates."""
    deltas = replica.candidates(step)[1]
    # `rate_terms` clips the lowest candidate's exponent at STEEP, so the rest is applied here.
    lowest = min(deltas.min(), 0) if settings.stay else deltas.min()
    stretch = exp2(np.clip(f32(lowest) * scaled_beta - STEEP, f32(0), STEEPEST), ROUNDER)
    rate = float(rate_terms(deltas, scaled_beta, settings)[1]) / float(stretch) + settings.lam
    return max(halvings(replica.stream.draw(WAIT, step, 1)[0]).item(), 0.0) * 0.6931471805599453 / rate


def full_kmc_step(replica: Any, settings: KmcStep, scaled_beta: np.float32, step: int) -> int:
    """Add an exponential waiting time to the replica's KMC time, make one move, and return the change of energy."""
    wait = waiting_time(replica, settings, scaled_beta, step)
    replica.clock += wait, wait * float(replica.energy())
    return kmc_step(replica, settings, scaled_beta, step)
