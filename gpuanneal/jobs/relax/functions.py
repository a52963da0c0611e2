"""The user's own observables in `relax`, computed from the spins that were kept at each time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal.jobs.measuring import Readings
from gpuanneal.jobs.relax.result import SPINS
from gpuanneal.problems.base import Problem
from gpuanneal.problems.spin_bits import unpacked
from gpuanneal.results.problem_result import widened


def observed(
    functions: Mapping[str, Any], problems: Sequence[Problem], numbers: NDArray[np.int64], readings: Readings
) -> Readings:
    """Apply each of the user's `functions` to the kept spins, and return arrays [pair, time, ...] by name.

    `numbers` has the sample of each pair. Times that were not measured are NaN.
    """
    found: dict[str, list[NDArray[np.float64]]] = {name: [] for name in functions}
    for number, words, energies in zip(numbers.tolist(), readings[SPINS], readings["energy"], strict=True):
        sample = problems[number]
        spins = unpacked(words.view(np.uint8), sample.size)
        for name, function in functions.items():
            values = _checked(name, function(sample, widened(spins)), len(spins))
            if found[name] and values.shape != found[name][0].shape:
                raise ValueError(f"the function {name!r} returned the shapes {found[name][0].shape} and {values.shape}")
            values[np.isnan(energies)] = np.nan
            found[name].append(values)
    return {name: np.array(values) for name, values in found.items()}


def _checked(name: str, returned: ArrayLike, times: int) -> NDArray[np.float64]:
    """Check what the function `name` returned, and average over a second axis of length 2, the replicas."""
    values = np.asarray(returned)
    if values.dtype.kind not in "biuf" or values.shape[:1] != (times,):
        raise ValueError(
            f"the function {name!r} must return real numbers with a row for each of the {times:,} times, "
            f"not {values.dtype} of shape {values.shape}"
        )
    values = values.astype(np.float64)
    return (values[:, 0] + values[:, 1]) / 2 if values.shape[1:2] == (2,) else values
