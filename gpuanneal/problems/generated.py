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

    @abstractmethod
    def to_tree(self) -> dict[str, object]:
        """Return the recipe that a run file stores. The kind's `generated_from` reads it."""

    def fingerprint(self) -> dict[str, object] | None:
        """Return a dict that only the same samples share, or None if that takes a digest of their data."""
        return None

    def alike_sets(self) -> Sequence[Generated[P_co]]:
        """Split the sequence into consecutive sets, in each of which the problems `are_alike`."""
        return [self]

    def in_words(self) -> dict[str, str]:
        """Describe the samples' model, for tables and plots. It is empty unless they `are_alike`."""
        return {}

    def linear_size(self) -> tuple[str, int]:
        """Return "L" and the side of the samples' lattice, or else "N" and their size. Only if they `are_alike`."""
        return "N", self.describe(0).size

    def is_twist_of(self, other: Generated[Problem]) -> bool:
        """Return whether these are the samples `other` with antiperiodic boundaries, which force a domain wall."""
        return False

    def resized(self, count: int) -> Sequence[P_co]:
        """Return `count` samples that begin as these do, which may be more or fewer. Only if they `are_alike`."""
        raise NotImplementedError(f"{type(self).__name__} has samples of several models")

    def leading(self, count: int) -> Sequence[P_co]:
        """Return problems whose first `count` stand for all, and are the same in every part of a split run."""
        return self
