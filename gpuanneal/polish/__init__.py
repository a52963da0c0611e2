"""A last greedy descent, with the exact coefficients. It runs on the host whatever the backend."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.models import Model, SpinModel
from gpuanneal.native.routine import Routine

_spins = Routine("gpuanneal.polish.spins", "descend_spins")
_tours = Routine("gpuanneal.polish.tours", "descend_tours")


def polished(model: Model, states: NDArray[Any], hurry: NDArray[np.int32], quick: bool = False) -> NDArray[Any]:
    """A local minimum below each row. If another thread sets `hurry[0]`, the descent ends where it is.

    A `quick` descent of a tour tries more neighbours, but other cities only for long edges, and may stop short.
    """
    states, size = np.array(states, order="C"), model.size
    if isinstance(model, SpinModel):
        rows = (model.row_starts, model.sites, model.exact_couplings, model.exact_fields)
        _spins(states, *rows, np.empty(size, np.int8), hurry)
    elif model.moves_exist:
        scratch = (np.zeros(2 * size + 4, np.int32), np.empty((3, size), np.int32))
        neighbours = model.ranked if quick else model.neighbours
        _tours(states, model.geometry, neighbours, model.matrix, *scratch, hurry, quick)
    return states
