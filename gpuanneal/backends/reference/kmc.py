"""One step of simplified kinetic Monte Carlo with λ-tilted rates."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.base import Step
from gpuanneal.backends.fixed import EXP2_C1, EXP2_C2, EXP2_C3, EXP2_C4, FAINTEST, ROUNDER, STEEP
from gpuanneal.backends.reference.philox import Stream, below
from gpuanneal.models.tours import NO_MOVE_DELTA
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
    if winner == len(deltas) or deltas[winner] == NO_MOVE_DELTA:
        return 0
    replica.apply(moves[winner])
    return int(deltas[winner])


def tilted_weights(deltas: NDArray[np.int64], slope: np.float32, settings: Step) -> NDArray[np.int64]:
    """Integers in proportion to 1 / (1 + e^{βΔE}) + λ e^{-βΔE} / Z, with one for staying last."""
    lam, unit = f32(settings.lam), f32(settings.unit)
    lowest = min(deltas.min(), 0) if settings.stay else deltas.min()

    # Boltzmann factors are scaled so that the lowest candidate's is `unit`. Then they neither all
    # underflow in a deep minimum nor overflow on a steep slope. `here` is that of the present state.
    boltzmann = exp2(np.maximum((lowest - deltas).astype(f32) * slope, FAINTEST), settings)
    climb = f32(lowest) * slope
    here = exp2(np.clip(climb, -STEEP, STEEP), settings)
    if climb > -STEEP:
        heat_bath = boltzmann / (boltzmann + here)
    else:  # A candidate can be far above the lowest and still downhill.
        heat_bath = unit / (unit + exp2(np.clip(deltas.astype(f32) * slope, -STEEP, STEEP), settings))
    if settings.stay:
        boltzmann, heat_bath = np.append(boltzmann, here), np.append(heat_bath, f32(0.5))

    # Every rate is multiplied by Z, and then scaled so that the lowest candidate's is `unit` again.
    partition = f32(boltzmann.astype(np.int64).sum())
    scale = (unit + here) / fma(lam, unit + here, partition)
    return fma(heat_bath, partition * scale, boltzmann * (lam * scale)).astype(np.int64)


def exp2(x: Any, settings: Step) -> Any:
    """`unit` times 2 to the x, in float32."""
    rounded = x + f32(settings.rounder)
    f = x - (rounded - f32(settings.rounder))
    fraction = fma(fma(fma(fma(f, EXP2_C4, EXP2_C3), f, EXP2_C2), f, EXP2_C1), f, f32(1))
    return np.ldexp(fraction, (rounded - ROUNDER).astype(np.int32))


def fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once to float32, as processors do it and NumPy does not.

    The product is exact in float64. If the sum is not, it is moved to the odd one of its two
    neighbours, so that it cannot pass for a tie in the second rounding.
    """
    product, addend = np.float64(a) * np.float64(b), np.float64(c)
    total = product + addend
    taken = total - product
    error = (product - (total - taken)) + (addend - taken)
    nudged = (error != 0) & (total.view(np.int64) & 1 == 0)
    return np.where(nudged, np.nextafter(total, np.copysign(np.inf, error)), total).astype(f32)[()]
