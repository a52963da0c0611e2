"""Random problems. A seed gives the same bits on every machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, limits, portable, streams
from gpuanneal.problems import lattice
from gpuanneal.problems.entries import CooMatrix
from gpuanneal.problems.ising import Ising
from gpuanneal.problems.tsp import TSP

DISTRIBUTIONS = ("gaussian", "bimodal")


def edwards_anderson(
    size: int,
    samples: int = 1,
    *,
    dim: int = 3,
    field: float = 0.0,
    couplings: str = "gaussian",
    seed: int | None = None,
) -> Sequence[Ising]:
    """Generate spin glasses on a periodic lattice.

    Sample i depends on the seed and on i, and not on the number of samples.

    Args:
        size: The side L. At 2, the two bonds between a pair add.
        samples: How many.
        dim: The lattice's dimension.
        field: A uniform field.
        couplings: "gaussian", with variance 1, or "bimodal", which is ±1.
        seed: Drawn if not given.

    Returns:
        A lazy sequence, which makes each sample when it is asked for. Its attribute `seed` has the seed.

    Raises:
        ValueError: An argument is out of range, or a sample would not fit in memory.

    Examples:
        >>> glasses = ga.edwards_anderson(4, samples=100, seed=1)
        >>> len(glasses), glasses[7].size
        (100, 64)
    """
    size = checks.whole("size", size, 1)
    dim = checks.whole("dim", dim, 1, 64)
    checks.whole(f"the number of spins, {size}^{dim},", size**dim, 1, limits.MAX_SIZE)
    limits.check_spins(size**dim, dim * size**dim)
    numbers = range(checks.whole("samples", samples, 1, streams.MAX_PROBLEMS))
    distribution = checks.choice("couplings", couplings, DISTRIBUTIONS)
    return Glasses(size, dim, checks.real("field", field), distribution, streams.seed_or_drawn(seed), numbers)


@dataclass(frozen=True)
class Glasses(Sequence[Ising]):
    """Edwards-Anderson samples, each made when it is asked for."""

    size: int
    dim: int
    field: float
    couplings: str
    seed: int
    numbers: range

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, index: int) -> Ising: ...
    @overload
    def __getitem__(self, index: slice) -> Glasses: ...
    def __getitem__(self, index: int | slice) -> Ising | Glasses:
        if isinstance(index, slice):
            return replace(self, numbers=self.numbers[index])
        number = self.numbers[index]
        rows, columns = lattice.bonds(self.size, self.dim)
        bonds = CooMatrix(self.spins, rows, columns, self._draw(number, len(rows)))
        pairs = bonds if self.size > 2 else bonds.pairs()
        return Ising._of("ising", pairs, np.full(self.spins, self.field), 0.0, self.name_of(index))

    @property
    def spins(self) -> int:
        """The number of spins in a sample."""
        return int(self.size**self.dim)

    @property
    def magnitude(self) -> float | None:
        """The size of every coupling that is not zero, if they have one. At side 2, two bonds add."""
        return (2.0 if self.size == 2 else 1.0) if self.couplings == "bimodal" else None

    def links(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The sorted pairs that a sample can couple."""
        rows, columns = lattice.bonds(self.size, self.dim)
        if self.size > 2:
            return rows, columns
        pairs = CooMatrix(self.spins, rows, columns, np.ones(len(rows))).pairs()
        return pairs.rows, pairs.columns

    def name_of(self, index: int) -> str:
        """A sample's name, without making it."""
        return f"glass-L{self.size}-{self.numbers[index]}"

    def _draw(self, number: int, count: int) -> NDArray[np.float64]:
        if self.couplings == "bimodal":
            return streams.signs(self.seed, streams.COUPLINGS, number, range(1), count)[0].astype(np.float64)
        radius, angle = streams.uniform(self.seed, streams.COUPLINGS, number, count + count % 2).reshape(2, -1)
        normal = np.sqrt(-2 * portable.log(radius)) * portable.sin_turns(np.stack([angle, angle + 0.25]))
        return normal.ravel()[:count]


def random_map(cities: int, *, seed: int | None = None) -> TSP:
    """Generate cities that are spread uniformly over the unit square.

    Args:
        cities: How many.
        seed: Drawn if not given. The map's name has it.

    Returns:
        A map with unrounded distances.

    Raises:
        ValueError: The number of cities is out of range.

    Examples:
        >>> ga.random_map(50, seed=3).name
        'map-50-seed-3'
    """
    count = checks.whole("cities", cities, 1)
    seed = streams.seed_or_drawn(seed)
    limits.check_cities(count, has_matrix=False)
    return TSP(streams.uniform(seed, streams.CITIES, 0, 2 * count).reshape(-1, 2), name=f"map-{count}-seed-{seed}")
