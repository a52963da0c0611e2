"""The spin-glass models beyond Edwards and Anderson's. A seed gives the same bits on every machine."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, limits, portable, streams
from gpuanneal.kinds.spins import random_graphs
from gpuanneal.kinds.spins.generate import DISTRIBUTIONS, Glasses, SharedForm, normals
from gpuanneal.kinds.spins.lattice import Lattice, bonds
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.problems.entries import CooMatrix

GRAPHS = ("lattice", "sk", "regular", "viana-bray", "triangular", "long-range")
BOUNDARIES = ("periodic", "open", "antiperiodic")


def spin_glass(
    size: int,
    samples: int = 1,
    *,
    graph: str = "lattice",
    dim: int | None = None,
    degree: float | None = None,
    boundaries: str = "periodic",
    dilution: float = 0.0,
    couplings: str | None = None,
    bias: float | None = None,
    field: float = 0.0,
    random_field: float = 0.0,
    sigma: float | None = None,
    seed: int | None = None,
) -> Sequence[Ising]:
    """Generate samples of a spin-glass model.

    Sample i depends on the seed, the size and i, and not on the number of samples. Sizes are independent.
    Models that differ only in boundaries, dilution or fields have the same couplings on the bonds that they share.

    Args:
        size: A lattice's side L, or the number of spins N of another graph.
        samples: How many.
        graph: "lattice"; "sk", the complete graph of Sherrington and Kirkpatrick, whose couplings are divided by √N;
            "regular", a random graph of one degree; or "viana-bray", with degree × N / 2 random pairs;
            "triangular", a periodic lattice; or "long-range", a ring on which every pair is coupled.
        dim: A lattice's dimension; 3 by default.
        degree: Of "regular", or the mean of "viana-bray"; 6 by default.
        boundaries: A lattice is "periodic", "open" along every axis, or "antiperiodic" along the first.
        dilution: The chance that a bond is missing.
        couplings: "gaussian", with variance 1, or "bimodal", which is ±1. By default Gaussian, unless there is a bias.
        bias: The chance p of +1. At 1 it is a ferromagnet, and the Nishimori line is T = 2 / ln(p / (1 - p)).
        field: A uniform field.
        random_field: The standard deviation of Gaussian fields, which add to that.
        sigma: The couplings of "long-range" fall as the chord between two spins to this power, by default 0.75.
            Their squares add up to 1 at each spin, on average.
        seed: Drawn if not given.

    Returns:
        A lazy sequence, which makes each sample when it is asked for. Its attribute `seed` has the seed.

    Raises:
        ValueError: An argument is out of range or does not suit the graph, or a sample would not fit in memory.

    Examples:
        >>> len(ga.spin_glass(20, graph="regular", degree=3, seed=1)[0].edges)
        30
        >>> ga.spin_glass(4, samples=100, dim=2, bias=0.9, boundaries="open", seed=1)[7].size
        16
    """
    size = checks.whole("size", size, 1)
    graph = checks.choice("graph", graph, GRAPHS)
    boundaries = checks.choice("boundaries", boundaries, BOUNDARIES)
    if graph != "lattice" and (dim is not None or boundaries != "periodic"):
        raise ValueError(f"{'boundaries' if dim is None else 'dim'} goes with a lattice, not with {graph}")
    dim = checks.whole("dim", 3 if dim is None else dim, 1, 64) if graph == "lattice" else 1 + (graph == "triangular")
    if sigma is not None and graph != "long-range":
        raise ValueError(f"sigma goes with long-range, not with {graph}")
    if graph in ("triangular", "long-range") and size < 3:
        raise ValueError(f"{graph} needs a size of at least 3, not {size}")
    checks.whole("the number of spins", size**dim, 1, limits.MAX_SIZE)
    if _chance("dilution", dilution) == 1:
        raise ValueError("dilution must be below 1, or no bond is left")
    if graph == "lattice" and size < 3 and (dilution or bias is not None or boundaries != "periodic"):
        raise ValueError(f"dilution, a bias and other boundaries need a side of at least 3, not {size}")
    if couplings is None:
        couplings = "gaussian" if bias is None else "bimodal"
    if checks.choice("couplings", couplings, DISTRIBUTIONS) == "gaussian" and bias is not None:
        raise ValueError("bias goes with bimodal couplings, not with gaussian ones")
    glasses = SpinGlasses(
        size=size,
        dim=dim,
        field=checks.real("field", field),
        couplings=couplings,
        seed=streams.seed_or_drawn(seed),
        numbers=range(checks.whole("samples", samples, 1, streams.MAX_PROBLEMS)),
        graph=graph,
        degree=_checked_degree(graph, degree, size),
        boundaries=boundaries,
        dilution=float(dilution),
        bias=None if bias is None else _chance("bias", bias),
        random_field=checks.real("random_field", random_field, 0),
        sigma=checks.real("sigma", 0.75 if sigma is None else sigma, 0) if graph == "long-range" else None,
    )
    limits.check_spins(glasses.spins, glasses.link_count)
    return glasses


def _chance(name: str, value: Any) -> float:
    if checks.real(name, value, 0) > 1:
        raise ValueError(f"{name} is a chance, from 0 to 1, not {value}")
    return float(value)


def _checked_degree(graph: str, degree: Any, size: int) -> float | None:
    if graph not in ("regular", "viana-bray"):
        if degree is not None:
            raise ValueError(f"degree goes with regular and viana-bray, not with {graph}")
        return None
    checked = checks.real("degree", 6 if degree is None else degree, 0)
    if checked > size - 1:
        raise ValueError(f"a spin among {size:,} cannot have {checked:g} neighbours")
    if graph == "regular" and (checked % 1 or checked * size % 2):
        raise ValueError(f"a regular graph needs a whole degree, and degree × size even, not {checked:g} × {size:,}")
    return checked


@dataclass(frozen=True)
class SpinGlasses(Glasses):
    """The samples of `spin_glass`, each made when it is asked for. A sample has `size` to the `dim` spins."""

    graph: str
    degree: float | None
    boundaries: str
    dilution: float
    bias: float | None
    random_field: float
    sigma: float | None = None

    @functools.cached_property
    def stream(self) -> int:
        return streams.seed_for_size(self.seed, self.spins)

    @property
    def lattice(self) -> Lattice | None:
        return super().lattice if self.graph == "lattice" else None

    @property
    def link_count(self) -> int:
        if self.graph == "lattice":
            return super().link_count
        if self.graph == "triangular":
            return 3 * self.spins
        return round((self.size - 1 if self.degree is None else self.degree) * self.size / 2)

    @property
    def _scale(self) -> Any:
        """What multiplies the couplings: one number, or one for each pair."""
        if self.sigma is not None:
            chords = portable.sin_turns(np.arange(1, self.size) / (2 * self.size))
            falls = portable.exp(-self.sigma * portable.log(chords / chords[0]))
            rows, columns = self._pairs(0)
            return falls[columns - rows - 1] / math.sqrt(math.fsum(falls * falls))
        return 1 / math.sqrt(self.size) if self.graph == "sk" else 1.0

    def _pairs(self, number: int) -> random_graphs.Pairs:
        if self.graph == "lattice":
            return bonds(self.size, self.dim)
        if self.graph == "triangular":
            return random_graphs.triangular(self.size)
        if self.degree is None:
            return random_graphs.complete(self.size)
        if self.graph == "regular":
            return random_graphs.regular(self.size, int(self.degree), self.stream, number)
        return random_graphs.with_links(self.size, self.link_count, self.stream, number)

    @property
    def are_whole_lattices(self) -> bool:
        is_plain = (self.graph, self.boundaries, self.bias) == ("lattice", "periodic", None)
        return is_plain and not (self.dilution or self.random_field) and super().are_whole_lattices

    def _boundary_factors(self) -> NDArray[np.float64]:
        """What the boundaries multiply each bond of the lattice by."""
        rows, columns = bonds(self.size, self.dim)
        axes = self.dim if self.boundaries == "open" else 1
        crosses = np.isin(columns - rows, (self.size - 1) * self.size ** np.arange(axes))
        return np.where(crosses, 0.0 if self.boundaries == "open" else -1.0, 1.0)

    def _sample(self, number: int, name: str) -> Ising:
        rows, columns = self._pairs(number)
        if self.bias is None:
            values = self._draw(number, len(rows))
        else:
            values = np.where(streams.uniform(self.stream, streams.COUPLINGS, number, len(rows)) < self.bias, 1.0, -1.0)
        if self.boundaries != "periodic":
            values = values * self._boundary_factors()
        if self.dilution:
            values = values * (streams.uniform(self.stream, streams.DILUTION, number, len(rows)) >= self.dilution)
        pairs = CooMatrix(self.spins, rows, columns, values * self._scale).where(values != 0)
        fields = np.full(self.spins, self.field)
        if self.random_field:
            fields += self.random_field * normals(self.stream, streams.SITE_FIELD, number, self.spins)
        return Ising._of("ising", pairs if self.size > 2 else pairs.pairs(), fields, 0.0, name)

    def shared_form(self) -> SharedForm | None:
        if self.degree is not None:
            return None
        if self.graph != "lattice":
            magnitude = self._scale if self.couplings == "bimodal" and self.sigma is None else None
            form = SharedForm(*self._pairs(0), magnitude, self.field, 1.0)
        else:
            form = super().shared_form()  # type: ignore[assignment]
        if self.boundaries == "open":
            kept = self._boundary_factors() != 0
            form = form._replace(rows=form.rows[kept], columns=form.columns[kept])
        return form._replace(field=None if self.random_field else self.field, fill=1 - self.dilution)

    def in_words(self) -> dict[str, str]:
        words = {**super().in_words(), "boundaries": self.boundaries if self.graph == "lattice" else "none"}
        if self.graph == "sk":
            words["lattice"] = "Sherrington-Kirkpatrick"
        elif self.sigma is not None:
            words["lattice"] = f"long-range ring with sigma {self.sigma:g}"
        elif self.graph == "triangular":
            words |= {"lattice": "triangular", "boundaries": "periodic"}
        elif self.degree is not None:
            words["lattice"] = (
                f"{'random regular' if self.graph == 'regular' else 'Viana-Bray'} of degree {self.degree:g}"
            )
        if self.dilution:
            words["lattice"] += f" with dilution {self.dilution:g}"
        if self.bias is not None:
            words["couplings"] += f" with bias {self.bias:g}"
        if self.random_field:
            words["field"] += f" plus gaussian of width {self.random_field:g}"
        return words

    def name_of(self, index: int) -> str:
        head = f"glass-L{self.size}" if self.graph == "lattice" else f"{self.graph}-N{self.spins}"
        return f"{head}-{self.numbers[index]}" + f"-{self.boundaries}" * (self.boundaries != "periodic")


class GlassSets(Sequence[Ising]):
    """Several sets of generated samples, one after another."""

    def __init__(self, sets: Sequence[Glasses]) -> None:
        self.sets = list(sets)
        self.starts = [0, *itertools.accumulate(map(len, sets))]

    def __len__(self) -> int:
        return self.starts[-1]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        glasses, place = self.find(range(len(self))[index])
        return glasses[place]

    def find(self, number: int) -> tuple[Glasses, int]:
        """The set that a sample is in, and its place there."""
        which = bisect.bisect_right(self.starts, number) - 1
        return self.sets[which], number - self.starts[which]
