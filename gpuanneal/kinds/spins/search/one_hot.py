"""Detection of the constraints that were written into a QUBO as penalties: one-hot groups, and k-hot ones.

P (Σ x - k)² couples every pair of a group by 2 P, and lowers each linear term by (2 k - 1) P. So a group is a clique
of equal couplings, or of the heaviest ones if the objective couples its members too.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.spins.ising import Ising

_LEAST_SIZE = 25  # A smaller problem is solved exactly.
_MOST_SIZE = 200_000
_LEAST_COVERED = 0.5  # Of the variables.
_HEAVY_RATIO = 4  # A heavy coupling is within this factor of the largest that could be a penalty.
_MOST_REWARDS = 2  # Heavy negative couplings, for each heavy penalty. Among more, cliques arise by chance.
_COMMON_VALUES = 3
_TRIAL_SEEDS = 32  # A graph is given up once the cliques cover under half of those tried, and this many have failed.

Groups = list[list[int]]


def with_groups(problem: Ising) -> Constrained | None:
    """Rewrite `problem` with a hard constraint for each detected group, or return None if the groups cover too little.

    The new problem has the variables x = (1 + s) / 2. On feasible states its objective differs only by a constant.
    """
    size = problem.size
    if not _LEAST_SIZE <= size <= min(_MOST_SIZE, 2 * len(problem.core.rows)) or not (
        problem.core.is_binary or problem.fields.any()
    ):
        return None
    quadratic = -4 * problem.couplings
    ends = (problem.core.rows, problem.core.columns)
    linear = -2 * problem.fields - sum(np.bincount(end, quadratic, size) for end in ends) / 2
    could_be = (quadratic > 0) & (linear[ends[0]] < 0) & (linear[ends[1]] < 0)
    heavy = quadratic[could_be].max(initial=0) / _HEAVY_RATIO
    if np.count_nonzero(quadratic < -heavy) > _MOST_REWARDS * np.count_nonzero(could_be & (quadratic > heavy)):
        return None
    groups = _best_groups(size, ends, quadratic, could_be)
    if sum(map(len, groups)) < _LEAST_COVERED * size:
        return None
    group_of = np.full(size, -1)
    group_of[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    crossing = _best_groups(size, ends, quadratic, could_be & (group_of[ends[0]] != group_of[ends[1]]))
    counts = np.ones(len(groups)) if crossing else _take_out_counts(group_of, ends, linear, quadratic)
    # Crossing groups become constraints only if they form permutation matrices. Others may be allowed to be empty.
    trial = Constrained(np.zeros(size), rows=_rows_of(groups + crossing, size), lower=1, upper=1).core.choices
    groups += [group for group in crossing if trial.crossing_of[group[0]] >= 0]
    counts = np.append(counts, np.ones(len(groups) - len(counts)))

    from scipy import sparse

    pairs = sparse.coo_array((quadratic, ends), (size, size))
    return Constrained(linear, pairs, rows=_rows_of(groups, size), lower=counts, upper=counts, name=problem.name)


def _take_out_counts(
    group_of: NDArray[np.int64], ends: tuple[Ints, Ints], linear: NDArray[np.float64], quadratic: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Estimate the k of each group: how many of its variables are 1.

    Where k > 1, the group's mean coefficients are subtracted in place from `linear` and `quadratic`. That changes the
    objective of all feasible states by the same constant.
    """
    members = group_of >= 0
    inner = members[ends[0]] & (group_of[ends[0]] == group_of[ends[1]])
    of_pairs, sizes = group_of[ends[0][inner]], np.bincount(group_of[members])
    mean_linear = np.bincount(group_of[members], linear[members]) / sizes
    mean_pair = np.bincount(of_pairs, quadratic[inner]) / (sizes * (sizes - 1) / 2)
    counts: NDArray[np.float64] = np.clip(np.rint(0.5 - mean_linear / mean_pair), 1, sizes - 1)
    linear[members] -= (mean_linear * (counts > 1))[group_of[members]]
    middle = np.where(counts > 1, np.rint(mean_pair) if (quadratic % 1 == 0).all() else mean_pair, 0)
    quadratic[inner] -= middle[of_pairs]
    return counts


def _rows_of(groups: Groups, size: int) -> Any:
    """Return a sparse matrix with a row for each group, which has 1 in the columns of its members."""
    from scipy import sparse

    starts = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(starts[-1]), np.concatenate(groups), starts), (len(groups), size))


def _best_groups(
    size: int, ends: tuple[Ints, Ints], quadratic: NDArray[np.float64], could_be: NDArray[np.bool_]
) -> Groups:
    """Find the likeliest groups among the couplings that `could_be` penalties.

    Each class of couplings from `_classes` is covered with disjoint cliques, and the cover of the most weight wins.
    """
    rows, columns, values = ends[0][could_be], ends[1][could_be], quadratic[could_be]
    best: Groups = []
    most = 0.0
    for is_in, least in _classes(values, size):
        groups = _cliques(size, rows[is_in], columns[is_in])
        covered = sum(map(len, groups))
        weight = least * sum(len(group) * (len(group) - 1) for group in groups)
        if covered >= _LEAST_COVERED * size and weight > most:
            best, most = groups, weight
    return best


def _classes(values: NDArray[np.float64], size: int) -> Iterator[tuple[NDArray[np.bool_], float]]:
    """Yield sets of couplings that may be penalties, each as a mask of `values` and its least value.

    The first set is the heaviest couplings. Each of the others is the couplings with one common value.
    """
    if len(values) < _LEAST_COVERED * size:
        return
    is_heavy = values > values.max() / _HEAVY_RATIO
    yield is_heavy, values[is_heavy].min()
    distinct, counts = np.unique(rounded := (values / values.max()).astype(np.float32), return_counts=True)
    weights = np.where(counts >= _LEAST_COVERED * size, distinct.astype(np.float64) * counts, 0)
    for place in np.argsort(-weights, kind="stable")[:_COMMON_VALUES]:
        is_equal = rounded == distinct[place]
        if weights[place] and (is_equal != is_heavy).any():
            yield is_equal, float(distinct[place]) * values.max()


def _cliques(size: int, rows: NDArray[np.int32], columns: NDArray[np.int32]) -> Groups:
    """Find disjoint cliques of three or more variables greedily, or return none if most attempts fail.

    A clique grows from one variable, and first adds the neighbours that share the most neighbours with it.
    """
    owners = np.concatenate([rows, columns])
    degrees = np.bincount(owners, minlength=size)
    if np.count_nonzero(degrees > 1) < _LEAST_COVERED * size:
        return []
    others = np.concatenate([columns, rows])[np.argsort(owners, kind="stable")]
    starts = np.append(0, np.cumsum(degrees))

    @functools.lru_cache(maxsize=4096)
    def neighbours(site: int) -> frozenset[int]:
        return frozenset(others[starts[site] : starts[site + 1]].tolist())

    groups: Groups = []
    covered: set[int] = set()
    failures = 0
    for seed in np.flatnonzero(degrees > 1).tolist():
        if seed in covered:
            continue
        left = neighbours(seed) - covered
        clique = [seed]
        for _, site in sorted((-len(neighbours(site) & left), site) for site in left):
            if site in left:
                clique.append(site)
                left &= neighbours(site)
        # A group's members have about as many such couplings within it as to other groups, or more.
        if len(clique) >= 3 and 3 * len(clique) > len(neighbours(seed)):
            groups.append(sorted(clique))
            covered.update(clique)
        elif (failures := failures + 1) > max(_TRIAL_SEEDS, len(covered)):
            return []
    return groups
