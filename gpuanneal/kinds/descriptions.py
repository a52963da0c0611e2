"""What is known of the problems in a sequence, without making those that are generated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuanneal.kinds.registry import model_type
from gpuanneal.kinds.spins.generate import Glasses
from gpuanneal.kinds.spins.model import SpinModel
from gpuanneal.kinds.spins.spin_glasses import GlassSets
from gpuanneal.problems.base import Problem, RouteNotes
from gpuanneal.problems.labels import Labels
from gpuanneal.problems.stack import Stack


class Description(NamedTuple):
    """What a result says of a problem, whether or not it has run."""

    name: str
    size: int
    objective: str
    labels: Labels
    state_type: type
    route_notes: RouteNotes = RouteNotes()
    reported: Callable[[Any], Any] = np.asarray  # See `Problem._reported`.


def describe(problems: Sequence[Problem], number: int) -> Description:
    """The description of one problem."""
    if isinstance(problems, GlassSets):
        return describe(*problems.find(number))
    if isinstance(problems, Glasses):
        return Description(
            problems.name_of(number), problems.spins, "energy", range(problems.spins), SpinModel.state_type
        )
    if isinstance(problems, Stack) and problems.array.shape[1] != problems.array.shape[2]:  # These are all alike.
        return describe([problems.first], 0)._replace(name=problems.name_of(number))
    problem = problems[number]
    return Description(
        problem.name,
        problem.size,
        problem.objective,
        problem.labels,
        model_type(problem).state_type,
        problem._route_notes,
        problem._reported,
    )
