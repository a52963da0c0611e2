"""The search of an energy that is a sum of few squares, |C s|² plus a constant, by lattice reduction.

Market splits, subset sums, number partitions and Wishart glasses have this form. Their low states lie far apart, with
no slope that single flips could follow. But each is a short vector (s, K C s) of the lattice in which the entries of s
are all odd or all even, for a large weight K (Lagarias and Odlyzko; Coster and others).

No step calls BLAS or LAPACK, whose sums depend on the machine.
"""

from __future__ import annotations

import math

import numpy as np

from gpuanneal import streams
from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import inlined, routine
from gpuanneal.native.simd import filled, item, lane, load, set_item, store

_ROUNDING = 1e-11  # Of the largest weight.
_HEAVIEST_BITS = 26  # A larger K would lose the spins in the rounding of the squares.
_LOVASZ = 0.99
_LANES = 8
_LEAST_EFFORT = 0.02  # A reduction that is cut much shorter finds nothing.
_STEPS_A_PAIR = 60  # Of spins, in one reduction.


def squares_of(weights: Floats) -> Floats | None:
    """Find a C of at most a third as many rows as spins, such that CᵀC is proportional to -`weights` off the diagonal.

    Return None if there is none. The diagonal is unknown, since s² is constant. Elimination with pivots off the
    diagonal reveals it for the spins that were no pivots, and those are then the pivots of Cholesky's factorisation.
    """
    size = len(weights)
    gram = weights / -np.abs(weights).max()
    left, is_free = gram.copy(), np.ones(size, bool)
    for _ in range(size // 3 + 1):
        sizes = np.abs(left) * np.triu(np.outer(is_free, is_free), 1)
        row, column = divmod(int(sizes.argmax()), size)
        if sizes[row, column] < _ROUNDING:
            break
        left -= np.outer(left[:, column], left[row] / left[row, column])
        is_free[[row, column]] = False
    else:
        return None
    np.fill_diagonal(gram, -left.diagonal() * is_free)
    rows: list[Floats] = []
    while (known := gram.diagonal() * is_free).max() > _ROUNDING and 3 * len(rows) < size:
        rows.append(gram[known.argmax()] / math.sqrt(known.max()))
        gram -= np.outer(rows[-1], rows[-1])
    return np.array(rows) if np.abs(np.triu(gram, 1)).max() < 1000 * _ROUNDING else None


def shortest_state(squares: Floats, effort: float, seed: int, abort: Ints) -> Spins | None:
    """Reduce shuffled bases for about `effort` CPU seconds. Return the lowest state among their vectors, if any.

    K starts where it makes the least of 2ⁿ random states about as long as its spins, and varies between the bases.
    """
    rank, size = squares.shape
    typical = sum(math.frexp(largest)[1] for largest in np.abs(squares).max(axis=1).tolist()) // rank
    best = np.append(np.zeros(size), np.inf)
    steps = int(max(effort, _LEAST_EFFORT) / (3e-10 * size * (size + 20)))
    while steps > 0 and not abort[0]:
        seeds = streams.seeds(seed, streams.START, 0, 0, size + 2)
        seed, bits = int(seeds[-1]), min(size // rank - typical + int(seeds[-2]) % 4, _HEAVIEST_BITS)
        generators = 2 * np.eye(size)
        generators[-1] = 1
        sums = np.column_stack([2 * squares[:, :-1], squares.cumsum(axis=1)[:, -1]]).T
        basis = np.hstack([generators, np.ldexp(sums, bits), np.zeros((size, -(size + rank) % _LANES))])
        basis = basis[np.argsort(seeds[:size], kind="stable")]
        most = min(steps, _STEPS_A_PAIR * size * size)
        steps -= _reduce(best, basis, np.empty_like(basis), np.empty(size), math.ldexp(1, -2 * bits), most, abort)
    return best[:-1].astype(np.int8) if best[0] else None


@routine
def _reduce(best: Floats, basis: Floats, normals: Floats, norms: Floats, unit: float, most: int, abort: Ints) -> int:
    """Reduce the rows of `basis` by LLL with deep insertions (Schnorr and Euchner), and return the steps that it took.

    It takes at most `most`. `normals` receives the Gram-Schmidt vectors, and `norms` their squared lengths. `best` has
    the lowest state that was met, and then its sum of squares times `unit`.
    """
    row = np.int64(0)
    for step in range(most):
        if row == len(basis) or abort[0]:
            return step + 1
        for other in range(row - 1, -1, -1):
            multiple = np.rint(_dot(basis, row, normals, other) / item(norms, other))
            if multiple != 0:
                _subtract(basis, row, multiple, other)
        _keep_if_best(best, basis, row, unit)
        row = _insert(basis, normals, norms, row) + 1
    return most


@inlined
def _keep_if_best(best: Floats, basis: Floats, row: int, unit: float) -> None:
    size, width = basis.shape
    for spin in range(size):
        if abs(item(basis, row * width + spin)) != 1:
            return
    total = 0.0
    for place in range(row * width + size, (row + 1) * width):
        total += unit * item(basis, place) * item(basis, place)
    if total < item(best, size):
        for spin in range(size):
            set_item(best, spin, item(basis, row * width + spin))
        set_item(best, size, total)


@inlined
def _insert(basis: Floats, normals: Floats, norms: Floats, row: int) -> int:
    """Move a `row` up to the first place at which it has the shorter Gram-Schmidt vector, and return that place."""
    width = basis.shape[1]
    for place in range(row * width, (row + 1) * width, _LANES):
        store(normals, place, load(basis, place, _LANES))
    for target in range(row + 1):
        norm = _dot(normals, row, normals, row)
        if target == row or norm < _LOVASZ * item(norms, target):
            break
        _subtract(normals, row, _dot(normals, row, normals, target) / item(norms, target), target)
    for place in range(0, width, _LANES):
        moved = load(basis, row * width + place, _LANES)
        for other in range(row, target, -1):
            store(basis, other * width + place, load(basis, (other - 1) * width + place, _LANES))
        store(basis, target * width + place, moved)
        store(normals, target * width + place, load(normals, row * width + place, _LANES))
    set_item(norms, target, norm)
    return target


@inlined
def _dot(first: Floats, row: int, second: Floats, other: int) -> float:
    width = first.shape[1]
    sums = filled(load(first, 0, _LANES), 0.0)
    for place in range(0, width, _LANES):
        sums += load(first, row * width + place, _LANES) * load(second, other * width + place, _LANES)
    low = (lane(sums, 0) + lane(sums, 1)) + (lane(sums, 2) + lane(sums, 3))
    return float(low + ((lane(sums, 4) + lane(sums, 5)) + (lane(sums, 6) + lane(sums, 7))))


@inlined
def _subtract(rows: Floats, row: int, factor: float, other: int) -> None:
    width = rows.shape[1]
    for place in range(0, width, _LANES):
        scaled = load(rows, other * width + place, _LANES) * factor
        store(rows, row * width + place, load(rows, row * width + place, _LANES) - scaled)
