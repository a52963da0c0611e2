"""Other states of each kind of problem: those that count as the same, those nearby, and all of them."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.problems import TSP, Constrained, Ising, Problem
from gpuanneal.problems.choices import CHOICE_SIZE, FAMILY_START
from gpuanneal.problems.routes import rotated

_FEW_STATES = 1 << 17
_FEW_TERMS = 1 << 26  # For evaluating them all.


@functools.singledispatch
def canonical(problem: Problem, state: NDArray[Any]) -> NDArray[Any]:
    """The same array for all the states that count as one."""
    return problem._external(state[None])


@canonical.register
def _(problem: Ising, state: NDArray[Any]) -> NDArray[Any]:
    return state if problem.fields.any() else state * state[:1]


@canonical.register
def _(problem: TSP, state: NDArray[Any]) -> NDArray[Any]:
    tour = rotated(state[None], 0)[0, 1:]
    return tour if len(tour) < 2 or tour[0] < tour[-1] else tour[::-1]


@functools.singledispatch
def every_state(problem: Problem) -> NDArray[Any] | None:
    """All internal states, or None if they are too many."""
    raise NotImplementedError(type(problem))


@every_state.register
def _(problem: Ising) -> NDArray[Any] | None:
    if problem.size >= _FEW_STATES.bit_length():
        return None
    return (1 - 2 * (np.arange(1 << problem.size)[:, None] >> np.arange(problem.size) & 1)).astype(np.int8)


@every_state.register
def _(problem: TSP) -> NDArray[Any] | None:
    if problem.size > 8:
        return None
    return problem._from_external(np.array(list(itertools.permutations(range(problem.size))), np.int32))


@every_state.register
def _(problem: Constrained) -> NDArray[Any] | None:
    choices = problem._choices
    if choices.count > 2 * _FEW_STATES.bit_length():
        return None
    lengths = [own.stop - own.start for own in choices.permutations]
    sizes = choices.table[choices.permuted :, CHOICE_SIZE].tolist()
    count = math.prod([*map(math.factorial, lengths), *sizes])
    if count > _FEW_STATES or count * problem._bytes > 16 * _FEW_TERMS:
        return None
    parts = [np.array(list(itertools.permutations(range(length)))) for length in lengths]
    states = np.zeros((count, choices.width), np.int32)
    numbers = np.arange(count)
    column = 0
    for part in (*parts, *(np.arange(size)[:, None] for size in sizes)):
        numbers, picks = np.divmod(numbers, len(part))
        states[:, column : (column := column + part.shape[1])] = part[picks]
    return states


@functools.singledispatch
def neighbours(problem: Problem, state: NDArray[Any], fewest: int, most: int) -> NDArray[Any]:
    """States that one move leads to: the `fewest` best where those are known at once, or else up to `most`."""
    raise NotImplementedError(type(problem))


@neighbours.register
def _(problem: Ising, state: NDArray[Any], fewest: int, most: int) -> NDArray[Any]:
    bonds = problem.couplings * state[problem._rows] * state[problem._columns]
    costs = problem.fields * state + sum(
        np.bincount(end, bonds, len(state)) for end in (problem._rows, problem._columns)
    )
    sites = np.argsort(costs, kind="stable")[:fewest]
    states = np.tile(state, (len(sites), 1))
    states[np.arange(len(sites)), sites] *= -1
    return states


@neighbours.register
def _(problem: TSP, state: NDArray[Any], fewest: int, most: int) -> NDArray[Any]:
    """Short stretches first: each reversed, and with either end moved to the other."""
    route = problem._external(state[None])[0]
    size = len(route)
    stretches = ((start, length) for length in range(2, size) for start in range(size - length + 1))
    chosen = list(itertools.islice(stretches, max(2 * fewest, min(most // 3, 300))))
    routes = np.tile(route, (len(chosen), 3, 1))
    for own, (start, length) in zip(routes, chosen, strict=True):
        stretch = route[start : start + length]
        own[:, start : start + length] = stretch[::-1], np.roll(stretch, 1), np.roll(stretch, -1)
    return problem._from_external(routes.reshape(-1, size))


@neighbours.register
def _(problem: Constrained, state: NDArray[Any], fewest: int, most: int) -> NDArray[Any]:
    """New values for one choice, and then exchanges within a family."""
    choices = problem._choices
    sizes, families = (choices.table[:, field].tolist() for field in (CHOICE_SIZE, FAMILY_START))
    shifts = ((a, value, a, value) for a in range(choices.permuted, choices.count) for value in range(sizes[a]))
    pairs = ((a, a + apart) for apart in range(1, min(choices.count, 256)) for a in range(choices.count - apart))
    exchanges = ((a, state[b], b, state[a]) for a, b in pairs if families[a] == families[b])
    moves = np.array(list(itertools.islice(itertools.chain(shifts, exchanges), max(2 * fewest, most))), int).reshape(
        -1, 4
    )
    states = np.tile(state, (len(moves), 1))
    np.put_along_axis(states, moves[:, ::2], moves[:, 1::2], axis=1)
    return states
