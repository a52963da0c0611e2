"""What is known of the problems in a sequence, without making those that are generated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuanneal.models import SpinModel, model_type
from gpuanneal.problems import Problem
from gpuanneal.problems.generate import Glasses
from gpuanneal.problems.labels import Labels
from gpuanneal.problems.spin_glasses import GlassSets


class Description(NamedTuple):
    """What a result says of a problem, whether or not it has run."""

    name: str
    size: int
    objective: str
    labels: Labels
    state_type: type
    annotations: dict[str, Any] = {}  # noqa: RUF012
    reported: Callable[[Any], Any] = np.asarray  # See `BaseProblem._reported`.


def describe(problems: Sequence[Problem], number: int) -> Description:
    """The description of one problem."""
    if isinstance(problems, GlassSets):
        return describe(*problems.find(number))
    if isinstance(problems, Glasses):
        return Description(
            problems.name_of(number), problems.spins, "energy", range(problems.spins), SpinModel.state_type
        )
    problem = problems[number]
    return Description(
        problem.name,
        problem.size,
        problem.objective,
        problem.labels,
        model_type(problem).state_type,
        problem._annotations,
        problem._reported,
    )
