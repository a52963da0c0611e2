"""Warp instructions of the sweep kernels for a whole `average`, from their machine code. Nothing here is a time.

python -m bench.instructions [--architectures 75 80 ...]

The run is L = 8 in three dimensions, with a pair of ladders of 8 rungs for each sample and the default intervals.
Each instruction counts as often as its loops make a warp pass it. Idle lanes count, and so does the longer side of
every branch, but for the code that this run never reaches.
"""

from __future__ import annotations

import argparse
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

import gpuanneal as ga
from bench.machine_code import Loop, machine_code
from gpuanneal.backends.gpu.emulator import EmulatedDevice
from gpuanneal.backends.gpu.source import Variant
from gpuanneal.kinds.spins.grouped.tables import COLUMN_BIT_UNIT

SITES = 512
LINKS = 3 * SITES
RUNGS = 8
LAYERS = 2 * RUNGS
RUNS = 8  # Of a colour.
BLOCK = RUNS * LAYERS
WAVE_CLASSES = 3 * 8


class Costs(NamedTuple):
    """Instructions for one site of each lane of a warp, by part of the cycle."""

    sweep: float
    energies: float
    swaps: float
    measurements: float


def _passes(tasks: float) -> float:
    """How often the average warp goes round a loop that shares out so many tasks."""
    return math.ceil(tasks / 32) / (BLOCK // 32)


def _column_trips(loop: Loop, counted: int) -> float:
    """The trips of a loop in a grouped kernel, each time that it is reached. `counted` is the words that it tallies."""
    inside = set(loop.functions)
    units = RUNGS if "measure_samples" in inside else (RUNGS - 1) if "swap_rungs" in inside else LAYERS
    is_waves = "measure_samples" in inside and not inside & {"tally_bits", "take_tallies"}
    if "task = threadIdx.x" in loop.line:
        if "each_sample" in inside:
            return _passes(32 * units)
        if "take_tallies" in inside:
            return _passes(33 * units * (10 if "measure_samples" in inside else 1))
        return _passes(WAVE_CLASSES * units) if is_waves else 1
    words = 3 * SITES / WAVE_CLASSES if is_waves else counted / (BLOCK // units)
    trips = {
        "colour <": 2,
        "position + 1 < stop": SITES / (2 * RUNS) / 2,
        "bit += BITS": 32 / COLUMN_BIT_UNIT,
        "entry = from": 6 if "sweep" in inside else 3,
        "position = part": SITES / (BLOCK // (LAYERS * 32 // COLUMN_BIT_UNIT)),
        "position = mask": SITES / (BLOCK // units),
        "eights <": math.ceil(words / 8),
        "while (begin < end)": 1,
        "while (stage_ends": 1,
        "while (column.wave_starts": 2,
        "wave < 2 *": 6,
    }
    return next(count for text, count in trips.items() if text in loop.line)


def column_costs(variant: Variant, architecture: int) -> Costs:
    code = machine_code(variant, architecture)
    launch = max(code.loops, key=lambda loop: len(loop.places))
    weights = np.zeros(len(code.instructions))
    weights[launch.places] = 1
    loops = [loop for loop in code.loops if loop is not launch and loop.places.start in launch.places]
    pairs = next(loop for loop in loops if "position + 1 < stop" in loop.line)
    # Of a measurement's four tallies, the last is of the links. The energy's is too.
    of_sites = [loop for loop in loops if "eights <" in loop.line and {"tally_bits", "measure"} <= set(loop.functions)]
    for loop in loops:
        is_unused = {"move_clusters", "record"} & set(loop.functions) or {"swap", "update_energies"} <= {
            *loop.functions
        }
        weights[loop.places] *= 0 if is_unused else _column_trips(loop, SITES if loop in of_sites[:3] else LINKS)

    step = ga.Multispin()
    costs: Counter[str] = Counter()
    for place, functions in enumerate(code.functions):
        if {"move_clusters", "record"} & set(functions) or ("flips_in" in functions and place >= pairs.places.stop):
            continue  # The last is the odd site at the end of a run.
        if "measure" in functions:  # Measurements go on through the whole run, for its bins of time.
            costs["measurements"] += weights[place] / step._sweeps_a_measurement
        elif "swap" in functions or "update_energies" in functions:
            costs["swaps" if "swap" in functions else "energies"] += weights[place] / step._sweeps_a_swap
        else:
            costs["sweep"] += weights[place]
    return Costs(*(costs[part] / (SITES * LAYERS / BLOCK) for part in Costs._fields))


def packed_site(architecture: int) -> int:
    """The instructions of one site of Metropolis, with its row of 8 terms in two passes. Gibbs's loop is longer."""
    loops = machine_code(Variant("ising_packed", "SEVERAL_WARPS", True), architecture).loops
    site = min(len(loop.places) for loop in loops if "position = run" in loop.line)
    return site + min(len(loop.places) for loop in loops if "left -= 2" in loop.line and "sweep" in loop.functions)


def launches_a_sweep(couplings: str, method: ga.Exchange, sweeps: int = 4096) -> float:
    """Counted from the host's calls to a device whose kernels take no time."""
    launched = []
    original = EmulatedDevice.launcher
    samples = ga.edwards_anderson(8, 32, couplings=couplings, seed=1)
    try:
        EmulatedDevice.launcher = lambda *_: lambda *arguments: launched.append(1)
        ga.average(samples, np.linspace(1, 2, RUNGS), method, steps=sweeps, seed=1, backend="emulator")
    finally:
        EmulatedDevice.launcher = original
    return len(launched) / sweeps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--architectures", type=int, nargs="+", default=[75, 80, 90], choices=(75, 80, 86, 89, 90))
    print("| kernel | sm | updates | sweep | energies | swaps | measurements | in all |\n|" + " --- |" * 8)
    for architecture in parser.parse_args().architectures:
        for kernel, degree, updates in (("ising_multispin", 6, 1024), ("ising_shared", 0, 32)):
            costs = column_costs(Variant(kernel, "SEVERAL_WARPS", True, degree=degree), architecture)
            cells = " | ".join(f"{cost * updates / 1024:.1f}" for cost in (*costs, sum(costs)))
            print(f"| {kernel} | {architecture} | {updates:,} | {cells} |")
        print(f"| ising_packed | {architecture} | 32 | {packed_site(architecture)} | | | | |")
    print()
    for couplings, step in (("bimodal", "auto"), ("gaussian", "auto"), ("gaussian", "metropolis")):
        rate = launches_a_sweep(couplings, ga.Exchange(step, fill=False))
        print(f"launches a sweep, {couplings}, exchange around {step}: {rate:.4f}")


if __name__ == "__main__":
    main()
