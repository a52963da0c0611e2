"""The λ-tilted step as a proposal, made exact by the Metropolis-Hastings rule.

The K candidate sites do not depend on the state, so the reverse move is proposed from the same list. Both proposal
probabilities are ratios of the same integers that pick the jump, so rounding cannot break detailed balance.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.fixed import BALANCED_TOTAL, CHANCE_ROUNDER, FAINTEST, STEEP
from gpuanneal.backends.reference.arithmetic import exp2, f32
from gpuanneal.backends.reference.philox import below
from gpuanneal.backends.steps import KmcStep
from gpuanneal.kinds.spins.steps.flips import SpinReplica
from gpuanneal.streams import ACCEPT, JUMP


def balanced_step(replica: SpinReplica, settings: KmcStep, scaled_beta: np.float32, step: int) -> int:
    """Propose one flip, accept or reject it, and return the change of energy."""
    sites, deltas = replica.candidates(step)
    forward = weights(deltas, scaled_beta, settings)
    word = replica.stream.draw(JUMP, step // 4, 1)[step % 4, 0]
    winner = np.count_nonzero(np.cumsum(forward) <= below(word, forward.sum()))
    if winner == len(deltas):
        return 0
    replica.apply(sites[winner])
    backward = weights(replica.candidates(step)[1], scaled_beta, settings)
    ratio = (f32(backward[winner]) / f32(backward.sum())) / (f32(forward[winner]) / f32(forward.sum()))
    chance = ratio * exp2(np.clip(f32(-deltas[winner]) * scaled_beta, FAINTEST, -FAINTEST), CHANCE_ROUNDER)
    if replica.stream.draw(ACCEPT, step // 4, 1)[step % 4, 0] >> 2 < int(min(chance, f32(2**30))):
        return int(deltas[winner])
    replica.apply(sites[winner])
    return 0


def weights(deltas: NDArray[np.int64], scaled_beta: np.float32, settings: KmcStep) -> NDArray[np.int64]:
    """Return integer proposal weights, in proportion to the rates of the `deltas`. The weight of staying is last.

    Each weight gets 1 extra. Otherwise a steep uphill flip could never be proposed, and its reverse never accepted.
    """
    deltas, unit, lam = np.append(deltas, 0) if settings.stay else deltas, f32(settings.unit), f32(settings.lam)
    scale = BALANCED_TOTAL / (lam + f32(settings.most_heat_bath))
    boltzmann = exp2(np.maximum((deltas.min() - deltas).astype(f32) * scaled_beta, FAINTEST), settings.rounder)
    growth = exp2(np.clip(deltas.astype(f32) * scaled_beta, -STEEP, STEEP), settings.rounder)
    tilt = lam * scale / f32(boltzmann.astype(np.int64).sum())
    return (scale * unit / (unit + growth) + tilt * boltzmann).astype(np.int64) + 1
