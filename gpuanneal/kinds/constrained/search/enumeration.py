"""Enumerating states: all those of a tiny model, and those that are one move from a given state."""

from __future__ import annotations

import itertools
import math

import numpy as np

from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained.choices import CHOICE_SIZE, FAMILY_START
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.search import FEW_STATES

_FEW_TERMS = 1 << 26  # The most that are summed to evaluate all states.


def every_state(problem: Constrained) -> Ints | None:
    choices = problem.core.choices
    if choices.count > 2 * FEW_STATES.bit_length():
        return None
    lengths = [permutation.stop - permutation.start for permutation in choices.permutations]
    sizes = choices.table[choices.permuted :, CHOICE_SIZE].tolist()
    count = math.prod([*map(math.factorial, lengths), *sizes])
    if count > FEW_STATES or count * problem.core.bytes > 16 * _FEW_TERMS:
        return None
    parts = [np.array(list(itertools.permutations(range(length)))) for length in lengths]
    states = np.zeros((count, choices.width), np.int32)
    numbers = np.arange(count)
    column = 0
    for part in (*parts, *(np.arange(size)[:, None] for size in sizes)):
        numbers, picks = np.divmod(numbers, len(part))
        states[:, column : (column := column + part.shape[1])] = part[picks]
    return states


def neighbours(problem: Constrained, state: Ints, fewest: int, most: int) -> Ints:
    """Return states that are one move from `state`, at most the larger of `most` and 2 × `fewest`.

    Moves that give one categorical variable a new value come first, and then those that exchange the values of two.
    """
    choices = problem.core.choices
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
