"""The best few distinct states of a search, for `keep`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.registry import kind_of
from gpuanneal.problems.base import Problem
from gpuanneal.problems.precision import rounding_of

_SPARE = 16  # Under a least distance, most good states are too near a better one.
_NEIGHBOURS = 1 << 21  # The most entries in all the neighbours of one state.
_MOST_ENTRIES = 1 << 27  # The most entries in the neighbours of all states.


class _Entry(NamedTuple):
    """The sort key of a kept state. Ties go by `key`, so the order in which states are found does not matter."""

    signed_value: float
    key: bytes


_States = dict[_Entry, NDArray[np.integer]]


class KeptStates:
    """Up to `count` feasible states, each at least `distance` from all others.

    Of two that are nearer, the better stays. With a count of 1 it keeps none, since the search has its best anyway.
    """

    def __init__(
        self, problem: Problem, count: int, distance: int = 1, states: Iterable[NDArray[np.integer]] = ()
    ) -> None:
        self._problem = problem
        self._searches = kind_of(problem).search()
        self.count = count if count > 1 else 0
        self._states: _States = {}  # Replaced and never changed, so any thread may read it.
        self._distance = distance
        self._tried = set[_Entry]()  # Those whose neighbours have been added.
        self._entries_tried = 0
        self.candidates = self.count * (1 if distance == 1 else _SPARE)  # How many of a population are worth adding.
        if self.count:
            self._likeness = problem.core.likeness()
            self.add(np.array(list(states)))

    @property
    def states(self) -> tuple[NDArray[np.integer], ...]:
        """The kept states, best first."""
        return tuple(self._states.values())

    @property
    def optima(self) -> set[bytes]:
        """The keys of the states that tie with the best one."""
        limit = self._tie_limit
        return {entry.key for entry in self._states if entry.signed_value <= limit}

    @property
    def _tie_limit(self) -> float:
        best, problem = next(iter(self._states)).signed_value, self._problem
        return best + float(rounding_of(best, problem.core.sign * problem.core.constant))

    def count_ties(self, states: NDArray[np.integer]) -> int:
        """Count the `states` that are as good as the best kept state."""
        problem = self._problem
        core = problem.core
        return int(np.count_nonzero(core.sign * core.values(states) <= self._tie_limit)) if len(states) else 0

    def add(self, states: NDArray[np.integer]) -> None:
        if not self.count or not len(states):
            return
        problem = self._problem
        core = problem.core
        states = core.from_external(shown := core.external(states))
        values = core.sign * core.reported(core.values(states))
        known = {entry.key for entry in self._states}
        found, seen = dict(self._states), set[bytes]()
        for row in np.argsort(values, kind="stable").tolist():
            if np.isinf(values[row]) or len(found) == len(self._states) + self.count:
                break
            if len(self._states) == self.count and values[row] > next(reversed(self._states)).signed_value:
                break
            if (entries := shown[row].tobytes()) in seen:  # This is far quicker than a fingerprint.
                continue
            seen.add(entries)
            if (key := self._likeness.fingerprint(shown[row])) not in known:
                known.add(key)
                found = self._with(found, _Entry(values[row], key), states[row].copy())
        self._states = {entry: found[entry] for entry in sorted(found)[: self.count]}

    def _with(self, found: _States, entry: _Entry, state: NDArray[np.integer]) -> _States:
        """Add `state` to `found` and evict its near neighbours, unless one of them is better."""
        if self._distance > 1 and found:
            shown = self._problem.core.external(np.array([state, *found.values()]))
            is_near = self._likeness.distances_from(shown[0], shown[1:]) < self._distance
            near = set(itertools.compress(found, is_near))
            if near and min(near) < entry:
                return found
            found = {other: kept for other, kept in found.items() if other not in near}
        found[entry] = state
        return found

    def _key(self, state: NDArray[np.integer]) -> bytes:
        return self._likeness.fingerprint(self._problem.core.external(state[None])[0])

    def complete(self) -> None:
        """Fill the kept set at the end of a search: from every state if there are few, or else from neighbours."""
        if not self.count:
            return
        if (states := self._searches.every_state(self._problem)) is not None:
            self.add(states)
            return
        self.add_neighbours()

    def add_neighbours(self, of_optima: bool = False) -> None:
        """Add the neighbours of the kept states, or only of those that tie with the best, and then theirs in turn."""
        if self._distance > 1:  # A neighbour would be too near.
            return
        while self._entries_tried < _MOST_ENTRIES and len(self._tried) < 4 * self.count:
            entry = next((entry for entry in self._states if entry not in self._tried), None)
            if entry is None or (of_optima and (entry.signed_value > self._tie_limit or self._is_full_of_optima)):
                return
            self._tried.add(entry)
            state = self._states[entry]
            self.add(
                near := self._searches.neighbours(self._problem, state, self.count, _NEIGHBOURS // max(len(state), 1))
            )
            self._entries_tried += near.size + self._problem.core.bytes

    @property
    def _is_full_of_optima(self) -> bool:
        return len(self._states) == self.count and next(reversed(self._states)).signed_value <= self._tie_limit

    def led_by(self, best: NDArray[np.integer]) -> NDArray[np.integer]:
        """Return `best`, followed by the kept states that differ enough from it, as the rows of an array."""
        if not self.count:
            return best[None]
        others = self._with(dict(self._states), _Entry(-np.inf, b""), best)
        key = self._key(best)
        return np.array(
            [state for entry, state in sorted(others.items(), key=lambda item: item[0]) if entry.key != key][
                : self.count
            ]
        )
