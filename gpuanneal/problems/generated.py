"""Sequences whose problems are generated on demand, and what is known of a problem without generating it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from gpuanneal.arrays import Floats
from gpuanneal.problems.base import Problem, RouteNotes
from gpuanneal.problems.labels import Labels
from gpuanneal.problems.model_protocol import Footprint

P_co = TypeVar("P_co", bound=Problem, covariant=True)


class Description(NamedTuple):
    """The facts about a problem that a result reports, whether or not the problem has run."""

    name: str
    size: int
    objective: str
    labels: Labels
    state_type: type
    route_notes: RouteNotes = RouteNotes()
    reported: Callable[[Floats], Floats] = np.asarray  # See `Core.reported`.


class Generated(Sequence[P_co]):
    """A sequence that generates each problem when it is asked for. It is small enough to send to a worker whole."""

    are_alike: ClassVar[bool] = False  # Whether they are all samples of one model, which differ only by chance.

    @abstractmethod
    def describe(self, index: int) -> Description:
        """Describe the problem at `index`, without generating it."""

    @abstractmethod
    def footprint(self, index: int) -> Footprint:
        """Estimate the memory that the problem at `index` needs, without generating it."""

    def alike_sets(self) -> Sequence[Generated[P_co]]:
        """Split the sequence into consecutive sets, in each of which the problems `are_alike`."""
        return [self]

    def resized(self, count: int) -> Sequence[P_co]:
        """Return `count` samples that begin as these do, which may be more or fewer. Only if they `are_alike`."""
        raise NotImplementedError(f"{type(self).__name__} has samples of several models")

    def leading(self, count: int) -> Sequence[P_co]:
        """Return problems whose first `count` stand for all, and are the same in every part of a split run."""
        return self
