"""Random problems. A seed gives the same bits on every machine."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, limits, streams
from gpuanneal.kinds.spins.lattice import Lattice
from gpuanneal.kinds.spins.lattice import bonds as bonds_of
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.native.routine import Routine
from gpuanneal.problems.entries import CooMatrix

DISTRIBUTIONS = ("gaussian", "bimodal")

_fill_normals = Routine("gpuanneal.kinds.spins.box_muller", "fill_rows")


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
    Two sizes with one seed draw the same numbers, and so are correlated. Those of `spin_glass` are not.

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


class SharedForm(NamedTuple):
    """The sorted pairs that some samples can couple. `shared_graph.SharedGraph` explains the other fields."""

    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    magnitude: float | None
    field: float | None
    fill: float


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
        return self._sample(self.numbers[index], self.name_of(index))

    @property
    def are_whole_lattices(self) -> bool:
        """Whether each sample has one uniform field, and on every bond a coupling from `signs` or from `normals`."""
        return self.size > 2

    def normals(self) -> NDArray[np.float64]:
        """[sample, bond]: the Gaussian couplings of samples that `are_whole_lattices`."""
        return _rows_of_normals(self.stream, streams.COUPLINGS, self.numbers, self.link_count)

    def signs(self) -> NDArray[np.int8]:
        """[sample, bond]: the ±1 couplings of samples that `are_whole_lattices`."""
        numbers = np.array(self.numbers, np.int32)
        return streams.signs(self.stream, streams.COUPLINGS, numbers, np.zeros_like(numbers), self.link_count)

    def _sample(self, number: int, name: str) -> Ising:
        rows, columns = bonds_of(self.size, self.dim)
        bonds = CooMatrix(self.spins, rows, columns, self._draw(number, len(rows)))
        pairs = bonds if self.size > 2 else bonds.pairs()
        return self._blank._with_couplings(pairs, name)

    @functools.cached_property
    def _blank(self) -> Ising:
        """A sample with its fields and no couplings."""
        none = np.zeros(0, np.int32)
        return Ising._of(
            "ising", CooMatrix(self.spins, none, none, np.zeros(0)), np.full(self.spins, self.field), 0.0, ""
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_blank"}

    @property
    def stream(self) -> int:
        """The seed of the couplings' random numbers."""
        return self.seed

    @property
    def spins(self) -> int:
        """The number of spins in a sample."""
        return int(self.size**self.dim)

    @property
    def lattice(self) -> Lattice | None:
        """The samples' geometry, if waves fit on it."""
        return Lattice(self.size, self.dim) if self.size > 2 else None

    @property
    def link_count(self) -> int:
        """About how many couplings a sample has."""
        return self.dim * self.spins

    def shared_form(self) -> SharedForm | None:
        """What all samples have in common, if they lie on one graph."""
        rows, columns = bonds_of(self.size, self.dim)
        if self.size <= 2:  # Two bonds add.
            _, rows, columns, _ = CooMatrix(self.spins, rows, columns, np.ones(len(rows))).pairs()
        magnitude = (2.0 if self.size == 2 else 1.0) if self.couplings == "bimodal" else None
        return SharedForm(rows, columns, magnitude, self.field, 1.0)

    def in_words(self) -> dict[str, str]:
        """The model, for tables and plots."""
        shape = {1: "chain", 2: "square", 3: "cubic"}.get(self.dim, f"hypercubic in {self.dim}D")
        return {"lattice": shape, "couplings": self.couplings, "field": f"{self.field:g}", "boundaries": "periodic"}

    def name_of(self, index: int) -> str:
        """A sample's name, without making it."""
        return f"glass-L{self.size}-{self.numbers[index]}"

    def _draw(self, number: int, count: int) -> NDArray[np.float64]:
        return drawn_couplings(self.couplings, self.stream, number, count)


def drawn_couplings(distribution: str, seed: int, number: int, count: int) -> NDArray[np.float64]:
    """The couplings of one sample, from one of the `DISTRIBUTIONS`."""
    if distribution == "bimodal":
        return streams.signs(seed, streams.COUPLINGS, number, range(1), count)[0].astype(np.float64)
    return normals(seed, streams.COUPLINGS, number, count)


def normals(seed: int, purpose: int, number: int, count: int) -> NDArray[np.float64]:
    """Gaussian numbers of variance 1, by Box and Muller's method."""
    return _rows_of_normals(seed, purpose, [number], count)[0]


def _rows_of_normals(seed: int, purpose: int, numbers: Sequence[int], count: int) -> NDArray[np.float64]:
    pairs = (count + 1) // 2
    out = np.empty((len(numbers), 2 * pairs + 16))
    words = np.empty((pairs // 8 + 2) * 32, np.uint32)
    _fill_normals(out, words, seed & 0xFFFFFFFF, seed >> 32, purpose, np.array(numbers, np.int64), pairs)
    return out[:, :count]
