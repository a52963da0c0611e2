"""Problems that are built around a ground state, which is then hidden. A seed gives the same bits on every machine.

Each builder returns terms whose ground state has all spins up.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, streams
from gpuanneal.arrays import Longs
from gpuanneal.kinds.polynomials.problem import polynomial_of, simplest
from gpuanneal.kinds.polynomials.terms import Terms, check_count
from gpuanneal.kinds.spins.box_muller import normals

FAMILIES = ("wishart", "tile", "xorsat")

_MOST_XOR_ORDER = 8
_Table = tuple[NDArray[np.integer], NDArray[np.float64]]  # The sites of each term, and the weights.


def planted(
    family: str,
    size: int,
    samples: int = 1,
    *,
    alpha: float | None = None,
    dim: int | None = None,
    mix: ArrayLike | None = None,
    p: int | None = None,
    seed: int | None = None,
) -> list[Any]:
    """Generate problems that carry their ground energy as `known`. A random gauge and order hide the ground state.

    Args:
        family: "wishart", a dense glass (arXiv:1906.00275); "tile", a periodic lattice of frustrated squares
            (arXiv:1907.10809) or cubes (arXiv:1711.04083); or "xorsat", with each spin in p terms of p spins.
        size: The number of spins, or for tiles the side, which must be even.
        samples: How many.
        alpha: For "wishart", the equations for each spin; 0.25 by default. Fewer make it harder.
        dim: For "tile", 2 or by default 3.
        mix: For "tile", the chance of each class. Squares have 1, 2, 3 or 4 weak bonds, by default 2.
            Cubes have 2, 4 or 6 frustrated faces, by default 6.
        p: For "xorsat"; 3 by default.
        seed: Drawn if not given.

    Returns:
        A list of `Ising`, or for "xorsat" of `Polynomial`.

    Raises:
        ValueError: An argument is out of range or does not suit the family, or the samples would not fit in memory.

    Examples:
        >>> xorsat = ga.planted("xorsat", 24, seed=1)[0]
        >>> xorsat.known, ga.solve(xorsat, seed=1).problems[0].gap
        (-24.0, 0.0)
    """
    family = checks.choice("family", family, FAMILIES)
    size = checks.whole("size", size, 2)
    owners = {"alpha": (alpha, "wishart"), "dim": (dim, "tile"), "mix": (mix, "tile"), "p": (p, "xorsat")}
    for name, (given, owner) in owners.items():
        if given is not None and family != owner:
            raise ValueError(f"{name} goes with {owner}, not with {family}")
    build: Callable[[int, int], _Table]
    if family == "wishart":
        equations = max(1, round(checks.real("alpha", 0.25 if alpha is None else alpha, 0) * size))
        spins, members, build = size, size * max(size, equations), functools.partial(_wishart, size, equations)
    elif family == "tile":
        dim = checks.whole("dim", 3 if dim is None else dim, 2, 3)
        if size % 2 or size < 4:
            raise ValueError(f"tiles need an even side of at least 4, not {size}")
        spins, members = size**dim, 2 * dim * size**dim
        build = functools.partial(_tiles, size, dim, _checked_mix(mix, dim))
    else:
        p = checks.whole("p", 3 if p is None else p, 2, min(size // 2, _MOST_XOR_ORDER))
        spins, members, build = size, size * p, functools.partial(_xorsat, size, p)
    check_count(spins, members * checks.whole("samples", samples, 1, streams.MAX_PROBLEMS))
    stream = streams.seed_for_size(streams.seed_or_drawn(seed), spins)
    head = f"{family}-{'L' if family == 'tile' else 'N'}{size}"
    return [_hidden(build(stream, number), spins, stream, number, f"{head}-{number}") for number in range(samples)]


def _hidden(table: _Table, size: int, seed: int, number: int, name: str) -> Any:
    sites = streams.permutation(seed, streams.HIDING, number, 0, size)[table[0]]
    ground = streams.signs(seed, streams.HIDING, number, range(1, 2), size)[0]
    terms = Terms.of_table(sites, table[1] * ground[sites].prod(axis=1))
    problem = simplest(polynomial_of(False, terms, 0.0, range(size), name))
    problem.core.known = problem.value(ground)
    return problem


def _wishart(size: int, equations: int, seed: int, number: int) -> _Table:
    """Draw a Wishart instance: a constant plus Σ (w·s)² / 2N, with random w orthogonal to the ground state."""
    rows, columns = np.triu_indices(size, 1)
    weights = np.zeros(len(rows))
    for drawn in normals(seed, streams.COUPLINGS, number, equations * size).reshape(equations, size):
        vector = drawn - math.fsum(drawn) / size
        weights += vector[rows] * vector[columns]
    return np.column_stack([rows, columns]), weights / (size - 1)


def _xorsat(size: int, order: int, seed: int, number: int) -> _Table:
    """Draw a regular XORSAT instance. Each column of terms is a permutation, redrawn until no term repeats a site."""
    drawn = (streams.permutation(seed, streams.GRAPH, number, attempt, size) for attempt in itertools.count())
    columns: list[NDArray[np.int64]] = []
    while len(columns) < order:
        column = next(drawn)
        columns += [column] * (not any((column == other).any() for other in columns))
    return np.column_stack(columns), np.full(size, -1.0)


def _checked_mix(mix: ArrayLike | None, dim: int) -> NDArray[np.float64]:
    default = (0, 1, 0, 0) if dim == 2 else (0, 0, 1)
    chances = checks.real_array("mix", default if mix is None else mix)
    if chances.shape != (len(default),) or chances.min() < 0 or abs(chances.sum() - 1) > 1e-9:
        raise ValueError(f"mix must be {len(default)} chances that add up to 1, not {mix!r}")
    return chances


@functools.cache
def _tile_classes(dim: int) -> tuple[Longs, list[Longs]]:
    """Return the bonds of a square or a cube, and for each class of tile all its patterns of couplings.

    A bond is a pair of corners, and the bits of a corner's number are its coordinates.
    """
    bonds = np.array([(a, a | 1 << axis) for a in range(1 << dim) for axis in range(dim) if not a >> axis & 1])
    patterns = np.array(list(itertools.product((-1, 1, 2) if dim == 2 else (-1, 1), repeat=len(bonds))))
    if dim == 2:
        patterns = patterns[(patterns < 0).sum(axis=1) == 1]
        return bonds, [patterns[(patterns < 2).sum(axis=1) == weak] for weak in (1, 2, 3, 4)]
    spins = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    satisfied = patterns @ spins[:, bonds].prod(axis=2).T
    patterns = patterns[satisfied[:, 0] == satisfied.max(axis=1)]
    faces = [(bonds >> axis & 1 == side).all(axis=1) for axis in range(3) for side in (0, 1)]
    frustrated = sum(patterns[:, face].prod(axis=1) < 0 for face in faces)
    return bonds, [patterns[frustrated == count] for count in (2, 4, 6)]


def _tiles(side: int, dim: int, mix: NDArray[np.float64], seed: int, number: int) -> _Table:
    """Draw a tile-planted lattice. Tiles start where all coordinates are even or all odd, so each bond is in one."""
    bonds, classes = _tile_classes(dim)
    places = np.indices((side,) * dim).reshape(dim, -1).T
    origins = places[np.ptp(places % 2, axis=1) == 0]
    corners = (origins[:, None] + (np.arange(1 << dim)[:, None] >> np.arange(dim) & 1)) % side @ side ** np.arange(dim)
    of_class, of_pattern = streams.uniform(seed, streams.COUPLINGS, number, 2 * len(origins)).reshape(2, -1)
    kinds = np.searchsorted(np.cumsum(mix)[:-1], of_class, side="right")
    counts = np.array([len(patterns) for patterns in classes])
    picks = (np.cumsum(counts) - counts)[kinds] + (of_pattern * counts[kinds]).astype(np.int64)
    return corners[:, bonds].reshape(-1, 2), -np.vstack(classes)[picks].ravel().astype(np.float64)
