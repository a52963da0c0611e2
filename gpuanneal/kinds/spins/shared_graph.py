"""The graph that some samples share, and the order in which a grouped step sweeps it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.spins.coloured_graph import SpinGraph
from gpuanneal.kinds.spins.glass_samples import Glasses
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.lattice import lattice_with
from gpuanneal.problems.base import Problem
from gpuanneal.streams import RUN_SITES

MAX_SPINS = 1 << 22
MAX_MULTISPIN_DEGREE = 15  # Twice the degree, plus one, must fit five bits.
WAVEFRONT_SWEEPS = 4  # More would not keep their planes of a large lattice in the cache.

_RUNS_A_COLOUR = 8  # A colour is cut into this many runs, so that a block of GPU threads has enough to do.
_SHORTEST_RUN = 8  # A shorter run would not repay the cost of its seeding.


class UnlikeSamplesError(ValueError):
    """The error of samples that cannot share a graph."""


class SweepOrder(NamedTuple):
    """A graph with its sites numbered by their position in a sweep.

    The sites of one colour have consecutive positions. They are cut into runs, each with a separate random seed.
    """

    sites: NDArray[np.int32]  # [position]
    positions: NDArray[np.int32]  # [site]
    starts: NDArray[np.int32]  # [position] -> its first entry. An entry is a link, as one of its ends sees it.
    later_starts: NDArray[np.int32]  # [position] -> its first entry whose neighbour comes later
    neighbours: NDArray[np.int32]  # [entry] -> position
    entry_links: NDArray[np.int32]  # [entry] -> link
    ends: NDArray[np.int32]  # [link] -> two positions
    run_starts: NDArray[np.int32]  # [run] -> position
    colour_starts: NDArray[np.int32]  # [colour] -> run


class SharedGraph:
    """The union of the links of some samples, as sorted pairs.

    `magnitude` is the common size of all non-zero couplings, and `field` is the common field of all sites. Each is None
    if the values differ. `fill` is the fraction of the links that a sample has on average.
    """

    problem_type: ClassVar[type[Problem]] = Ising

    def __init__(
        self,
        size: int,
        rows: NDArray[np.int32],
        columns: NDArray[np.int32],
        magnitude: float | None,
        field: float | None,
        fill: float,
    ) -> None:
        self.size = size
        self.rows = rows
        self.columns = columns
        self.magnitude = magnitude
        self.field = field
        self.fill = fill
        self.degrees = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
        self.degree = int(self.degrees.max(initial=0))

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedGraph, (self.size, self.rows, self.columns, self.magnitude, self.field, self.fill)

    @property
    def links(self) -> int:
        return len(self.rows)

    @functools.cached_property
    def ends(self) -> NDArray[np.int32]:
        """The two sites of each link, as [link, side]."""
        return np.column_stack([self.rows, self.columns])

    @functools.cached_property
    def is_square_lattice(self) -> bool:
        """Whether every sample has all the bonds of a periodic lattice of two dimensions."""
        lattice = lattice_with(self.size, self.rows, self.columns)
        return self.fill == 1 and lattice is not None and lattice.dim == 2

    def why_not_multispin(self) -> str | None:
        """Return the reason why the multispin step cannot take these samples, or None if it can."""
        if self.magnitude is None:
            return "their couplings are not all +J, -J or 0, for one J"
        if self.field is None:
            return "they do not have one uniform field"
        if self.degree > MAX_MULTISPIN_DEGREE:
            return f"a spin of their graph has {self.degree:,} neighbours, and the limit is {MAX_MULTISPIN_DEGREE}"
        return None

    def couplings_of(self, sample: Ising) -> NDArray[np.float64]:
        """Return the coupling of `sample` on each link of the graph, with 0 where it has none."""
        if _has_links(sample, self.rows, self.columns):
            return sample.core.couplings
        wanted = _keys(sample.core.rows, sample.core.columns, self.size)
        places = np.searchsorted(self._keys, wanted)
        if sample.size != self.size or (places >= self.links).any() or (self._keys[places] != wanted).any():
            raise ValueError(f"{sample.name} has other links than it had at first; a lazy sequence must not change")
        couplings = np.zeros(self.links)
        couplings[places] = sample.couplings
        return couplings

    @functools.cached_property
    def _keys(self) -> NDArray[np.int64]:
        return _keys(self.rows, self.columns, self.size)

    @functools.cached_property
    def order(self) -> SweepOrder:
        owners = np.concatenate([self.rows, self.columns])
        others = np.concatenate([self.columns, self.rows])
        row_starts = np.append(0, np.cumsum(self.degrees)).astype(np.int32)
        coloured = SpinGraph(row_starts, others[np.argsort(owners, kind="stable")], np.ones(len(others), bool))
        positions = np.argsort(coloured.order).astype(np.int32)
        entries = np.lexsort((positions[others], positions[owners]))
        ends = np.column_stack([positions[self.rows], positions[self.columns]])
        starts = np.append(0, np.cumsum(self.degrees[coloured.order]))
        runs = [_run_starts(*colour) for colour in itertools.pairwise([0, *np.unique(coloured.class_ends).tolist()])]
        return SweepOrder(
            sites=coloured.order,
            positions=positions,
            starts=starts.astype(np.int32),
            later_starts=(starts[1:] - np.bincount(ends.min(axis=1), minlength=self.size)).astype(np.int32),
            neighbours=positions[others[entries]],
            entry_links=(entries % max(self.links, 1)).astype(np.int32),
            ends=ends,
            run_starts=np.concatenate([*runs, [self.size]]).astype(np.int32),
            colour_starts=np.cumsum([0, *map(len, runs)], dtype=np.int32),
        )

    @functools.cached_property
    def wavefront(self) -> NDArray[np.int32]:
        """The runs of `WAVEFRONT_SWEEPS` sweeps as (sweep, run), in an order that suits a processor's cache.

        The first sweep moves through the sites by their numbers, and every later visit to a run comes as soon as its
        neighbours have had their earlier ones. So the result is that of whole sweeps in turn, but a large lattice is
        read from memory only once, since each sweep follows a few planes behind the last.
        """
        order = self.order
        count = len(order.run_starts) - 1
        run_of = np.arange(count).repeat(np.diff(order.run_starts))
        first, second = np.divmod(np.unique(run_of[order.ends[:, 0]] * count + run_of[order.ends[:, 1]]), count)
        runs, neighbours = np.append(first, second), np.append(second, first)
        colours = np.searchsorted(order.colour_starts, runs, "right") - 1
        by_colour = np.split(np.argsort(colours), np.cumsum(np.bincount(colours)))
        ready = order.sites[order.run_starts[:-1]]  # How far the first sweep must have come.
        times = np.empty((WAVEFRONT_SWEEPS, count), np.int32)
        for sweep in range(WAVEFRONT_SWEEPS):
            for pairs in by_colour:
                np.maximum.at(ready, runs[pairs], ready[neighbours[pairs]])
            times[sweep] = ready
        return np.column_stack(np.divmod(np.argsort(times.ravel(), kind="stable"), count)).astype(np.int32)


def _run_starts(start: int, stop: int) -> NDArray[np.int64]:
    """Cut the positions from `start` to `stop`, which have one colour, into runs, and return where each begins."""
    count = max(-(-(stop - start) // RUN_SITES), min(_RUNS_A_COLOUR, -(-(stop - start) // _SHORTEST_RUN)))
    return start + (stop - start) * np.arange(count) // count


def _keys(rows: NDArray[np.int32], columns: NDArray[np.int32], size: int) -> NDArray[np.int64]:
    return rows.astype(np.int64) * size + columns


def _has_links(sample: Ising, rows: NDArray[np.int32], columns: NDArray[np.int32]) -> bool:
    if sample.core.rows is rows and sample.core.columns is columns:  # Generated samples share these arrays.
        return True
    return np.array_equal(sample.core.rows, rows) and np.array_equal(sample.core.columns, columns)


def shared_graph(samples: Sequence[Ising], most_degree: float = np.inf) -> SharedGraph | None:
    """Return the union graph of `samples` of one size, or None if its mean degree exceeds `most_degree`."""
    if isinstance(samples, Glasses):  # By the recipe alone, whichever of its samples are taken.
        if 2 * samples.link_count > most_degree * samples.spins:
            return None
        if form := samples.shared_form():
            return SharedGraph(samples.spins, *form)
        if np.isfinite(most_degree):
            return None
    first = _checked(samples[0])
    rows = first.core.rows
    columns = first.core.columns
    magnitudes: set[float] = set()
    fields: set[float] = set()
    links = 0
    for sample in map(_checked, samples):
        if sample.size != first.size:
            raise UnlikeSamplesError(
                f"{sample.name} has {sample.size:,} spins, and the first sample has {first.size:,}; "
                "samples that share a graph have one size"
            )
        core = sample.core
        if not _has_links(sample, rows, columns):
            keys = np.union1d(_keys(rows, columns, first.size), _keys(core.rows, core.columns, first.size))
            rows, columns = np.array(np.divmod(keys, first.size), np.int32)
        if 2 * len(rows) > most_degree * first.size:
            return None
        links += len(core.rows)
        _add_extremes(magnitudes, np.abs(sample.couplings))
        _add_extremes(fields, sample.fields)
    fill = links / max(len(rows) * len(samples), 1)
    return SharedGraph(first.size, rows, columns, _only(magnitudes or {1.0}), _only(fields), fill)


def _checked(sample: object) -> Ising:
    if not isinstance(sample, Ising):
        raise UnlikeSamplesError(f"samples that share a graph must all be spin models, and {sample!r} is not")
    return sample


def _add_extremes(seen: set[float], values: NDArray[np.float64]) -> None:
    if values.size and len(seen) < 2:
        seen.update((float(values.min()), float(values.max())))


def _only(values: set[float]) -> float | None:
    return next(iter(values)) if len(values) == 1 else None
