"""Problems in the fixed-point form that the steps work on.

Energies inside a step are integers, so nothing drifts and no order of summation matters. The scale
is a power of two, which keeps whole numbers exact and leaves every bit alone if a problem is doubled.
"""

from __future__ import annotations

from typing import Any

from gpuanneal.models.constrained import ConstrainedModel
from gpuanneal.models.protocol import Model
from gpuanneal.models.spins import SpinModel
from gpuanneal.models.tours import TourModel
from gpuanneal.problems.adapters import hint_for

MODELS: tuple[type[Model], ...] = (SpinModel, TourModel, ConstrainedModel)


def model_type(problem: Any) -> type[Model]:
    """The class of a problem's model. Anything that is no problem raises `TypeError`."""
    for model in MODELS:
        if isinstance(problem, model.problem_type):
            return model
    raise TypeError(
        f"a problem must be an Ising, a TSP or a Constrained, not {type(problem).__name__}{hint_for(problem)}"
    )


__all__ = ["MODELS", "ConstrainedModel", "Model", "SpinModel", "TourModel", "model_type"]
