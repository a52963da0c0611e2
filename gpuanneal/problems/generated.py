"""Sequences whose problems are generated on demand, and what is known of a problem without generating it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.problems.base import Problem, RouteNotes
from gpuanneal.problems.labels import Labels

P_co = TypeVar("P_co", bound=Problem, covariant=True)


class Description(NamedTuple):
    """The facts about a problem that a result reports, whether or not the problem has run."""

    name: str
    size: int
    objective: str
    labels: Labels
    state_type: type
    route_notes: RouteNotes = RouteNotes()
    reported: Callable[[Floats], Floats] = np.asarray  # See `Problem._reported`.


class Generated(Sequence[P_co]):
    """A sequence that generates each problem when it is asked for. It is small enough to send to a worker whole."""

    are_alike: ClassVar[bool] = False  # Whether they are all samples of one model, which differ only by chance.

    @abstractmethod
    def describe(self, index: int) -> Description:
        """Describe the problem at `index`, without generating it."""

    def leading(self, count: int) -> Sequence[P_co]:
        """Return problems whose first `count` stand for all, and are the same in every part of a split run."""
        return self
