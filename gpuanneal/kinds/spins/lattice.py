"""Periodic square, cubic and hypercubic lattices. Site x + L·y + L²·z is at (x, y, z)."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.spins.problem import Ising

_LEAST_FILL = 0.2  # Of the bonds. A graph with fewer could lie on a lattice by chance.


class Lattice(NamedTuple):
    """The shape of a periodic lattice."""

    side: int
    dim: int

    def coordinates(self) -> NDArray[np.int32]:
        """[axis, site]"""
        return np.indices((self.side,) * self.dim, np.int32).reshape(self.dim, -1)[::-1]


@functools.lru_cache(maxsize=2)
def bonds(side: int, dim: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each site's bond to the next along each axis, as sorted pairs."""
    sites = np.arange(side**dim, dtype=np.int32)
    strides = side ** np.arange(dim, dtype=np.int32)[:, None]
    following = sites + np.where(sites // strides % side == side - 1, (1 - side) * strides, strides)
    rows = np.minimum(sites, following).ravel()
    columns = np.maximum(sites, following).ravel()
    order = np.lexsort((columns, rows))
    return rows[order].astype(np.int32), columns[order].astype(np.int32)


def lattice_of(problem: Ising) -> Lattice | None:
    """The lattice of side 3 or more whose bonds are exactly the problem's pairs, if there is one."""
    return lattice_with(problem.size, problem._rows, problem._columns)


def lattice_with(size: int, rows: NDArray[np.int32], columns: NDArray[np.int32]) -> Lattice | None:
    """The lattice of `size` sites whose bonds are exactly these sorted pairs, if there is one."""
    dim, left = divmod(len(rows), max(size, 1))
    side = round(size ** (1 / dim)) if dim and not left else 0
    if side < 3 or side**dim != size:
        return None
    return Lattice(side, dim) if all(map(np.array_equal, bonds(side, dim), (rows, columns))) else None


def lies_on(problem: object, lattice: Lattice) -> bool:
    """Whether every pair of a problem is a bond of a lattice of its size."""
    if not isinstance(problem, Ising):
        return False
    rows, columns = bonds(*lattice)
    if problem._rows is rows and problem._columns is columns:
        return True
    keys = rows.astype(np.int64) * problem.size + columns
    wanted = problem._rows.astype(np.int64) * problem.size + problem._columns
    return bool((keys.take(np.searchsorted(keys, wanted), mode="clip") == wanted).all())


def geometry_of(problem: object) -> Lattice | None:
    """The lattice of a problem. In two dimensions or more it may lack bonds, as a diluted or an open one does."""
    if not isinstance(problem, Ising):
        return None
    if whole := lattice_of(problem):
        return whole
    for dim in range(2, problem.size.bit_length()):
        lattice = Lattice(round(problem.size ** (1 / dim)), dim)
        is_possible = lattice.side >= 3 and lattice.side**dim == problem.size
        if is_possible and _LEAST_FILL <= len(problem._rows) / (dim * problem.size) < 1 and lies_on(problem, lattice):
            return lattice
    return None


def is_square_lattice(problem: object) -> bool:
    """Whether a problem has spins on a periodic lattice of two dimensions."""
    lattice = lattice_of(problem) if isinstance(problem, Ising) else None
    return lattice is not None and lattice.dim == 2
