"""The base class of problems: the interface that the jobs use."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal.problems.labels import Labels
from gpuanneal.problems.likeness import Likeness

MAXIMISED = ("cut", "value")  # Other objectives are minimised.


class RouteNotes(NamedTuple):
    """What a result needs to write and compare its tours."""

    is_ordered: bool = False  # Its start and its direction are fixed, so it must not be rotated.
    columns: Mapping[str, Sequence[str]] | None = None  # The columns of the user's file, with a cell for each city.
    is_open: bool | None = False  # This and `is_directed` are None if a file does not say.
    is_directed: bool | None = False


class Problem(ABC):
    """The base of every problem.

    A user's states are called external, and those that the steps work on internal. The two may differ even in length.
    """

    _name: str
    _labels: Labels
    _origin: tuple[str, str] | None = None  # The format and the convention of its file.
    _known: float | None = None
    _columns_of_file: dict[str, list[Any]] = {}  # noqa: RUF012

    @property
    def labels(self) -> Labels:
        """Each variable's or city's own name, in order; its number from 0 unless names were given."""
        return self._labels

    @property
    def name(self) -> str:
        """The name that summaries and plots show."""
        return self._name

    @property
    def known(self) -> float | None:
        """A value that came with the problem, such as the length of its file's tour. `solve` reports the gap to it."""
        return self._known

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def _bytes(self) -> int:
        """The memory that its data takes."""

    @abstractmethod
    def value(self, states: ArrayLike) -> Any: ...

    @property
    @abstractmethod
    def objective(self) -> str: ...

    @property
    def _sign(self) -> int:
        """The factor, 1 or -1, that turns the objective into one to minimise."""
        return -1 if self.objective in MAXIMISED else 1

    @property
    def _route_notes(self) -> RouteNotes:
        """What a result keeps, besides the labels, to write a tour as a table. Other problems keep nothing."""
        return RouteNotes()

    @abstractmethod
    def _values(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Return the exact values of internal `states`.

        An infeasible state's is finite, and worse than any feasible.
        """

    def _reported(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Convert the output of `_values` to what a user sees, which is infinite for an infeasible state."""
        return values

    def _simplest(self) -> Problem:
        """Return an equivalent problem, with the same states and values, of the kind that runs fastest."""
        return self

    def _unlabelled(self) -> Problem:
        """Return a copy without the user's labels, which may be objects that a worker cannot unpickle."""
        bare = copy.copy(self)
        bare._labels = range(self.size)
        bare._columns_of_file = {}
        return bare

    def _likeness(self) -> Likeness:
        """Return the object that measures distances between this problem's states, in the form that a user sees."""
        return Likeness()

    def _broken_by(self, state: NDArray[Any]) -> tuple[str, ...]:
        """Return the names of the constraints that a `state` in the user's form violates, where they have names."""
        return ()

    @abstractmethod
    def _internal(self, name: str, states: ArrayLike) -> NDArray[Any]:
        """Check a user's `states` and convert them to the solver's encoding, a row each.

        Errors call the argument `name`.
        """

    @abstractmethod
    def _external(self, states: NDArray[Any]) -> NDArray[Any]: ...

    @abstractmethod
    def _from_external(self, states: NDArray[Any]) -> NDArray[Any]:
        """Convert states from the form that a user sees back to the solver's encoding, undoing `_external`."""
