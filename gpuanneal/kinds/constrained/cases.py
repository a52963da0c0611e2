"""The test runs of `verify` for models with constraints."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuanneal import streams
from gpuanneal.arrays import Floats
from gpuanneal.kinds.cases import KMC_METHODS, MOST_SHARED, Case
from gpuanneal.kinds.constrained.choice_model import ChoiceModel
from gpuanneal.kinds.constrained.integers import Integers
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.constrained.stride_model import StrideModel
from gpuanneal.kinds.spins.box_muller import normals
from gpuanneal.kinds.spins.spin_glasses import edwards_anderson
from gpuanneal.methods import KMC


def cases(seed: int) -> Iterator[Case]:
    for method in KMC_METHODS:
        models = [ChoiceModel(mixed_model(side, seed)) for side in (4, 3)]
        yield Case(f"constraints, {method.candidates} candidates", models, method, 1, 36)
    integers = [StrideModel(ranged_model(size, seed, has_products)) for size, has_products in ((40, True), (9, False))]
    for method in KMC_METHODS:
        yield Case(f"integers, {method.candidates} candidates", integers, replace(method, moves="strides"), 1, 36)


def large_cases(seed: int, sizes: dict[str, int], rows: int) -> Iterator[Case]:
    yield Case("constraints, a full card", [ChoiceModel(mixed_model(3, seed))], KMC(), rows, 12)
    yield Case(f"constraints, {MOST_SHARED}", [_knapsack_of(sizes[MOST_SHARED], seed)], KMC(), steps=12)
    yield Case("integers, a full card", [StrideModel(ranged_model(9, seed, True))], KMC(moves="strides"), rows, 12)


def _knapsack_of(words: int, seed: int) -> ChoiceModel:
    """Make the largest random knapsack model whose replica's state array fits in `words` 32-bit words.

    The array grows linearly with the number of items, which is extrapolated from two small models.
    """

    def knapsack(items: int) -> ChoiceModel:
        values, weights = np.abs(normals(seed, streams.COUPLINGS, 0, 2 * items)).reshape(2, items)
        return ChoiceModel(Constrained(values, rows=[weights], upper=items / 4, maximize=True))

    small, large = knapsack(100).cells, knapsack(200).cells
    return knapsack(100 + 100 * (words - small) // (large - small))


def mixed_model(side: int, seed: int) -> Constrained:
    """Make a test problem with a permutation, three one-hot groups, free bits, and short and long rows."""
    size = side * side + 3 * side + 30
    numbers = iter(edwards_anderson(12, seed=seed)[0].couplings)

    def sparse(count: int, beyond: float) -> Floats:
        drawn = np.fromiter(numbers, float, count * size).reshape(count, size)
        return np.where(np.abs(drawn) > beyond, drawn, 0)

    grid = np.arange(side * (side + 3)).reshape(-1, side)
    one_hot = [np.isin(np.arange(size), members) for members in (*grid, *grid[:side].T)]
    others = np.vstack([sparse(6, 1.2), np.eye(8, size, size - 12) + np.eye(8, size, 3)])
    return Constrained(
        sparse(1, 0)[0],
        sparse(size, 1.9),
        rows=np.vstack([one_hot, others]),
        lower=[1] * len(one_hot) + [-1] * len(others),
        upper=1,
        weights=[np.inf] * len(one_hot) + [np.inf, 0.7] * 7,
    )


def ranged_model(size: int, seed: int, has_products: bool) -> Integers:
    """Make a test problem whose variables have from one value to hundreds, under hard and soft rows."""
    drawn = normals(seed, streams.COUPLINGS, 0, (size + 7) * size).reshape(-1, size)
    rows = np.where(np.abs(drawn[1:7]) > 0.7, drawn[1:7], 0)
    options = {"lower": -20, "upper": 9, "weights": [np.inf, np.inf, 30] * 2, "maximize": has_products}
    bounds = -2, 3 ** (np.arange(size) % 6) - 3
    return Integers.of(Constrained(40 * drawn[0], drawn[7:] * has_products, rows=rows, bounds=bounds, **options))  # type: ignore[arg-type]
