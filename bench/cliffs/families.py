"""Random problems of every kind, at any size and density."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

import gpuanneal as ga

SPARSE_DEGREE = 6


def glasses(couplings: str, size: int, degree: int | None, samples: int) -> Sequence[ga.Ising]:
    """Make glasses on a cubic lattice, or with a `degree` on random regular graphs."""
    if degree is None:
        return ga.spin_glass(round(size ** (1 / 3)), samples, couplings=couplings, seed=1)
    return list(ga.spin_glass(size, samples, graph="regular", degree=degree, couplings=couplings, seed=1))


def three_spin_glasses(size: int, degree: int | None, samples: int) -> Sequence[ga.Polynomial]:
    return ga.p_spin(size, samples, degree=degree or SPARSE_DEGREE, seed=1)


def maps(size: int, degree: int | None, samples: int) -> Sequence[ga.TSP]:
    return [ga.random_map(size, seed=seed) for seed in range(samples)]


def independent_sets(size: int, degree: int | None, samples: int) -> Sequence[ga.Constrained]:
    """Make models that seek the heaviest set of nodes of which no two are linked."""
    models = []
    for seed, graph in enumerate(glasses("bimodal", size, degree or SPARSE_DEGREE, samples)):
        ends = graph.edges.ravel()
        rows = sparse.coo_array((np.ones(len(ends)), (np.arange(len(ends)) // 2, ends)), (len(ends) // 2, size))
        weights = np.random.default_rng(seed).integers(50, 100, size)
        models.append(ga.Constrained(weights, rows=rows, upper=1, maximize=True))
    return models


def portfolios(size: int, degree: int | None, samples: int) -> Sequence[ga.Constrained]:
    """Make models that buy up to 63 lots of each asset within a budget. An asset shares risk with `degree` others."""
    models = []
    for seed, graph in enumerate(glasses("bimodal", size, degree or SPARSE_DEGREE, samples)):
        rng = np.random.default_rng(seed)
        shared = sparse.coo_array((4 * graph.couplings, graph.edges.T), (size, size))
        risk = shared + sparse.diags_array(rng.integers(10, 40, size) * 1.0)
        prices = rng.integers(1, 10, size)
        returns = prices * rng.integers(60, 160, size)
        models.append(ga.Constrained(-returns, risk, rows=[prices], upper=40 * size, bounds=(0, 63)))
    return models


# Each takes the number of variables, their degree or None for the family's own, and the number of samples.
FAMILIES: dict[str, Callable[[int, int | None, int], Sequence[Any]]] = {
    "gaussian": functools.partial(glasses, "gaussian"),
    "bimodal": functools.partial(glasses, "bimodal"),
    "3-spin": three_spin_glasses,
    "maps": maps,
    "independent-sets": independent_sets,
    "portfolios": portfolios,
}
SPINS = ("gaussian", "bimodal", "3-spin")
