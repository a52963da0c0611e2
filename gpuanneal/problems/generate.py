"""Random problems. A seed gives the same bits on every machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, limits, portable, streams
from gpuanneal.problems import lattice
from gpuanneal.problems.ising import Ising
from gpuanneal.problems.terms import Terms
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
    """Spin glasses on a periodic lattice of `size` ** `dim` sites, as a lazy sequence.

    Couplings are "gaussian", with variance 1, or "bimodal" (±1). Sample i depends on the seed and on
    i, and not on the number of samples. The sequence's `seed` attribute has the seed, even if drawn.
    At size 2 the two bonds between a pair add.
    """
    size, dim = checks.whole("size", size, 1), checks.whole("dim", dim, 1, 64)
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
        sites = self.size**self.dim
        rows, columns = lattice.bonds(self.size, self.dim)
        bonds = Terms(sites, rows, columns, self._draw(number, len(rows)))
        pairs = bonds if self.size > 2 else bonds.pairs()
        return Ising._of("ising", pairs, np.full(sites, self.field), 0.0, self.describe(index)[0])

    def describe(self, index: int) -> tuple[str, int, str]:
        """A sample's name, size and objective, without making it."""
        return f"glass-L{self.size}-{self.numbers[index]}", self.size**self.dim, "energy"

    def _draw(self, number: int, count: int) -> NDArray[np.float64]:
        if self.couplings == "bimodal":
            return streams.signs(self.seed, streams.COUPLINGS, number, range(1), count)[0].astype(np.float64)
        radius, angle = streams.uniform(self.seed, streams.COUPLINGS, number, count + count % 2).reshape(2, -1)
        normal = np.sqrt(-2 * portable.log(radius)) * portable.sin_turns(np.stack([angle, angle + 0.25]))
        return normal.ravel()[:count]


def random_map(cities: int, *, seed: int | None = None) -> TSP:
    """Cities spread uniformly over the unit square, with unrounded distances. Its name has the seed."""
    count, seed = checks.whole("cities", cities, 1), streams.seed_or_drawn(seed)
    limits.check_cities(count, has_matrix=False)
    return TSP(streams.uniform(seed, streams.CITIES, 0, 2 * count).reshape(-1, 2), name=f"map-{count}-seed-{seed}")
