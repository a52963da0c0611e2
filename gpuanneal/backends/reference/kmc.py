"""One step of simplified kinetic Monte Carlo with λ-tilted rates."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Step
from gpuanneal.backends.fixed import EXP2_C1, EXP2_C2, EXP2_C3, EXP2_C4, FAINTEST, ROUNDER, STEEP
from gpuanneal.backends.reference.philox import Stream, below
from gpuanneal.streams import JUMP

f32 = np.float32


class Replica(Protocol):
    stream: Stream

    def candidates(self, step: int) -> tuple[Any, NDArray[np.int64]]:
        """K moves, and the ΔE of each."""

    def apply(self, move: Any) -> None: ...


def kmc_step(replica: Replica, settings: Step, slope: np.float32, step: int) -> int:
    """Jump to one candidate, or stay, and return the change of energy."""
    moves, deltas = replica.candidates(step)
    prefix = np.cumsum(tilted_weights(deltas, slope, settings))
    word = replica.stream.draw(JUMP, step // 4, 1)[step % 4, 0]
    winner = np.count_nonzero(prefix <= below(word, prefix[-1]))
    if winner == len(deltas):
        return 0
    replica.apply(moves[winner])
    return int(deltas[winner])


def tilted_weights(deltas: NDArray[np.int64], slope: np.float32, settings: Step) -> NDArray[np.int64]:
    """Integers in proportion to 1 / (1 + e^{βΔE}) + λ e^{-βΔE} / Z, with one for staying last."""
    unit, tilt = f32(settings.unit), f32(settings.tilt)
    lowest = min(deltas.min(), 0) if settings.stay else deltas.min()

    # Boltzmann factors are relative to the lowest candidate, so that they neither all underflow in
    # a deep minimum nor overflow on a steep slope. `here` is that of the present state.
    boltzmann = exp2(np.maximum((lowest - deltas).astype(f32) * slope, FAINTEST))
    climb = f32(lowest) * slope
    here = exp2(np.clip(climb, -STEEP, STEEP))
    if climb > -STEEP:
        heat_bath = boltzmann / (boltzmann + here)
    else:  # A candidate can be far above the lowest and still downhill.
        heat_bath = f32(1) / (f32(1) + exp2(np.clip(deltas.astype(f32) * slope, -STEEP, STEEP)))
    if settings.stay:
        boltzmann, heat_bath = np.append(boltzmann, here), np.append(heat_bath, f32(0.5))

    # Every rate is multiplied by Z, and then scaled so that the lowest candidate's is `unit`.
    partition = f32((boltzmann * unit).astype(np.int64).sum())
    scale = unit * (f32(1) + here) / (partition + tilt * (f32(1) + here))
    weights: NDArray[np.int64] = (heat_bath * (partition * scale) + boltzmann * (tilt * scale)).astype(np.int64)
    return weights


def exp2(x: Any) -> Any:
    """2 to the x, in float32."""
    whole = (x + ROUNDER) - ROUNDER
    f = x - whole
    return np.ldexp(f32(1) + f * (EXP2_C1 + f * (EXP2_C2 + f * (EXP2_C3 + f * EXP2_C4))), whole.astype(np.int32))
