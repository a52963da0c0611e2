"""The λ-tilted rates on vectors, operation for operation as in `reference.kmc`."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.backends.base import Plan, Step
from gpuanneal.backends.fixed import EXP2_C1, EXP2_C2, EXP2_C3, EXP2_C4, FAINTEST, ROUNDER, STEEP
from gpuanneal.native.compiler import inlined
from gpuanneal.native.simd import convert, maximum, minimum, view


@inlined
def exp2(x: Any) -> Any:
    rounded = x + ROUNDER
    f = x - (rounded - ROUNDER)
    fraction = 1.0 + f * (EXP2_C1 + f * (EXP2_C2 + f * (EXP2_C3 + f * EXP2_C4)))
    return view(view(fraction, np.int32) + (view(rounded, np.int32) << 23), np.float32)


@inlined
def boltzmann_factor(delta: Any, lowest: Any, slope: Any) -> Any:
    return exp2(maximum(convert(lowest - delta, np.float32) * slope, FAINTEST))


@inlined
def present_factor(lowest: Any, slope: Any) -> Any:
    """The present state's Boltzmann factor, and whether the slope is steep."""
    climb = convert(lowest, np.float32) * slope
    return exp2(minimum(maximum(climb, -STEEP), STEEP)), climb <= -STEEP


@inlined
def steep_heat_bath(delta: Any, slope: Any) -> Any:
    return 1.0 / (1.0 + present_factor(delta, slope)[0])


@inlined
def partition_term(boltzmann: Any, settings: Step) -> Any:
    return convert(boltzmann * settings.unit, np.int32)


@inlined
def term_scales(partition: Any, here: Any, settings: Step) -> Any:
    """What multiplies the heat-bath rate and the Boltzmann factor in a weight."""
    total = convert(partition + partition_term(here, settings) if settings.stay else partition, np.float32)
    scale = settings.unit * (1.0 + here) / (total + settings.tilt * (1.0 + here))
    return total * scale, settings.tilt * scale


@inlined
def weight(heat_bath: Any, boltzmann: Any, scales: Any) -> Any:
    return convert(heat_bath * scales[0] + boltzmann * scales[1], np.int32)


@inlined
def next_pause(plan: Plan, step: int, last: int, stage: int) -> tuple[int, int]:
    """This step's stage, and the next step at which β changes, a best state is recorded or the launch ends."""
    while plan.stage_ends[stage] <= step:
        stage += 1
    return stage, min(last, plan.stage_ends[stage], (step | plan.record_mask) + 1)


@inlined
def is_recorded(plan: Plan, step: int) -> bool:
    return step & plan.record_mask == 0 or step == plan.steps
