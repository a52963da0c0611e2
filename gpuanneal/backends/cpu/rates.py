"""Rates and chances on vectors, operation for operation as in the reference."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.fixed import (
    EXP2_C1,
    EXP2_C2,
    EXP2_C3,
    EXP2_C4,
    FAINTEST,
    GIBBS,
    HESITANT,
    HESITATION,
    LOG2_C0,
    LOG2_C1,
    LOG2_C2,
    LOG2_C3,
    LOG2_C4,
    LOG2_C5,
    LOG2_C6,
    STEEP,
)
from gpuanneal.backends.steps import KmcStep
from gpuanneal.native.compiler import inlined
from gpuanneal.native.philox import continued
from gpuanneal.native.simd import convert, filled, fma, lane_any, maximum, minimum, store, view, where
from gpuanneal.streams import STIR


@inlined
def exp2(x: Any, rounder: Any) -> Any:
    """2**x times the power of two that has been added to ROUNDER to make `rounder`."""
    rounded = x + rounder
    f = x - (rounded - rounder)
    fraction = fma(fma(fma(fma(f, EXP2_C4, EXP2_C3), f, EXP2_C2), f, EXP2_C1), f, 1.0)
    return view(view(fraction, np.int32) + (view(rounded, np.int32) << 23), np.float32)


@inlined
def leading_bits(word: Any) -> Any:
    """The leading bits of a random `word`, which a chance is compared with."""
    return view(word >> 2, np.int32)


@inlined
def halvings(word: Any) -> Any:
    bits = view(convert(view(word >> 1, np.int32), np.float32), np.int32)
    m = view(bits & 0x7FFFFF | 0x3F800000, np.float32)
    upper = fma(fma(fma(LOG2_C6, m, LOG2_C5), m, LOG2_C4), m, LOG2_C3)
    rest = fma(fma(fma(upper, m, LOG2_C2), m, LOG2_C1), m, LOG2_C0)
    return fma(convert(0x4F000000 - bits, np.float32), 2.0**-23, rest)


@inlined
def _allowance(word: Any, hesitation: Any) -> Any:
    drawn = halvings(word)
    return minimum(drawn, fma(drawn, 2.0, hesitation))


@inlined
def _gibbs_allowance(word: Any) -> Any:
    return halvings(word) - halvings(word ^ 0xFFFFFFFF)


@inlined
def store_allowances(array: Any, lanes: int, sites: int, state: Any, acceptance: int) -> None:
    """For each of `sites` sites, store the largest βΔE / ln 2 at which it flips. `state` is the run's Philox block."""
    if acceptance == GIBBS:
        for at in range(0, sites * lanes, 2 * lanes):
            state = continued(state)
            store(array, at, _gibbs_allowance(state[3]))
            store(array, at + lanes, _gibbs_allowance(state[3] >> 16 | state[3] << 16))
        return
    hesitation = -HESITATION if acceptance == HESITANT else np.float32(0)
    for at in range(0, sites * lanes, 2 * lanes):
        state = continued(state)
        store(array, at, _allowance(state[3], hesitation))
        store(array, at + lanes, _allowance(state[3] >> 16 | state[3] << 16, hesitation))


@inlined
def is_allowed(delta: Any, scaled_beta: Any, stored: Any) -> Any:
    return convert(delta, np.float32) * scaled_beta < view(stored, np.float32)


@inlined
def boltzmann_factor(delta: Any, lowest: Any, scaled_beta: Any, settings: KmcStep) -> Any:
    return exp2(maximum(convert(lowest - delta, np.float32) * scaled_beta, FAINTEST), settings.rounder)


@inlined
def present_factor(lowest: Any, scaled_beta: Any, settings: KmcStep) -> Any:
    """The present state's Boltzmann factor, and whether the descent is steep."""
    climb = convert(lowest, np.float32) * scaled_beta
    return exp2(minimum(maximum(climb, -STEEP), STEEP), settings.rounder), climb <= -STEEP


@inlined
def heat_bath_weight(boltzmann: Any, delta: Any, here: Any, steep: Any, scaled_beta: Any, settings: KmcStep) -> Any:
    rate = boltzmann / (boltzmann + here)
    if lane_any(steep):
        rate = where(steep, settings.unit / (settings.unit + present_factor(delta, scaled_beta, settings)[0]), rate)
    return convert(rate * (settings.unit + here), np.int32)


@inlined
def heat_bath_stay(here: Any, settings: KmcStep) -> Any:
    return convert(0.5 * (settings.unit + here), np.int32) & (-1 if settings.stay else 0)


@inlined
def boltzmann_stay(here: Any, settings: KmcStep) -> Any:
    return convert(minimum(here, settings.unit), np.int32) & (-1 if settings.stay else 0)


@inlined
def takes_heat_bath(word: Any, total: Any, settings: KmcStep) -> Any:
    """Whether a jump's random `word` picks the heat-bath term of the rate, whose sum over the candidates is `total`."""
    share = convert(view(word * STIR >> 8, np.int32), np.float32) * 2.0**-24
    return share * (filled(share, settings.lam) + total) >= settings.lam


@inlined
def heat_bath_bound(factors: Any, here: Any, settings: KmcStep) -> Any:
    """An upper bound on the sum of the heat-bath term. Each such rate is below both exp(-β ΔE) and 1."""
    ratios = convert(factors + settings.candidates, np.float32) / here
    return minimum(ratios * 1.001 + 1.0, settings.most_heat_bath)


@inlined
def heat_bath_total(weights: Any, here: Any, settings: KmcStep) -> Any:
    return convert(weights, np.float32) / (settings.unit + here)
