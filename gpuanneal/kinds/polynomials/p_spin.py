"""Glasses whose terms have p spins. A seed gives the same bits on every machine."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, streams
from gpuanneal.kinds.polynomials.problem import Polynomial, polynomial_of
from gpuanneal.kinds.polynomials.terms import MAX_ORDER, Terms, check_count
from gpuanneal.kinds.spins.glass_samples import DISTRIBUTIONS, drawn_couplings

_LISTED_SHARE = 8  # With one in this many of all possible terms or more, they are drawn from a list of them all.


def p_spin(
    size: int,
    samples: int = 1,
    *,
    p: int = 3,
    degree: float | None = None,
    couplings: str = "gaussian",
    seed: int | None = None,
) -> list[Polynomial]:
    """Generate p-spin glasses. Sample i depends on the seed, the size and i.

    Args:
        size: The number of spins, N.
        samples: How many.
        p: The spins in each term.
        degree: The mean number of terms that have a spin, in a diluted glass. By default every set of p spins is a
            term, and the weights have the variance p! / (2 N^(p - 1)).
        couplings: "gaussian", with variance 1, or "bimodal", which is ±1.
        seed: Drawn if not given.

    Raises:
        ValueError: An argument is out of range, or the samples would not fit in memory.

    Examples:
        >>> ga.p_spin(30, degree=4, seed=1)[0]
        <Polynomial '3-spin-N30-0': 30 spins, 40 terms of order up to 3>
    """
    size = checks.whole("size", size, 1)
    p = checks.whole("p", p, 1, min(size, MAX_ORDER))
    couplings = checks.choice("couplings", couplings, DISTRIBUTIONS)
    possible = math.comb(size, p)
    count = possible if degree is None else round(checks.real("degree", degree, 0) * size / p)
    if count > possible:
        raise ValueError(f"a degree of {degree:g} needs {count:,} terms, and {size:,} spins have only {possible:,}")
    check_count(size, count * p * checks.whole("samples", samples, 1, streams.MAX_PROBLEMS))
    stream = streams.seed_for_size(streams.seed_or_drawn(seed), size)
    scale = math.sqrt(math.factorial(p) / (2 * size ** (p - 1))) if degree is None else 1.0

    def sample(number: int) -> Polynomial:
        weights = scale * drawn_couplings(couplings, stream, number, count)
        terms = Terms.of_table(_distinct_sets(size, p, count, stream, number), weights)
        return polynomial_of(False, terms, 0.0, range(size), f"{p}-spin-N{size}-{number}")

    return [sample(number) for number in range(samples)]


def _distinct_sets(size: int, p: int, count: int, seed: int, number: int) -> NDArray[np.integer]:
    """Draw `count` distinct sets of `p` sites uniformly, as the rows of an array."""
    if (possible := math.comb(size, p)) <= _LISTED_SHARE * count:
        listed = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(size), p)), np.int32)
        return listed.reshape(-1, p)[streams.permutation(seed, streams.GRAPH, number, 0, possible)[:count]]
    sets = np.zeros((0, p), np.int64)
    attempts = itertools.count()
    while len(sets) < count:
        words = streams.seeds(seed, streams.GRAPH, number, next(attempts), (count + 8) * p).reshape(-1, p)
        drawn = np.empty(words.shape, np.int64)
        for column in range(p):  # Floyd's way to draw with no repeats.
            last = size - p + column
            pick = (words[:, column] % np.uint64(last + 1)).astype(np.int64)
            drawn[:, column] = np.where((drawn[:, :column] == pick[:, None]).any(axis=1), last, pick)
        sets = np.vstack([sets, np.sort(drawn, axis=1)])
        sets = sets[np.sort(np.unique(sets, axis=0, return_index=True)[1])]
    return sets[:count]
