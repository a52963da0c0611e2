"""An Ising problem as one sample on a shared graph. It is far quicker to make than a `SpinModel`."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.glass_samples import Glasses
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.shared_graph import SharedGraph
from gpuanneal.kinds.spins.spin_model import FIELD_BITS, IsingModel, SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import allocating_routine, routine
from gpuanneal.native.simd import convert, count_up, filled, item, lane, load, set_item
from gpuanneal.problems import spin_bits
from gpuanneal.problems.model_protocol import shift_for

_COUPLINGS_AT_ONCE = 1 << 16  # In the samples that are generated together.

_RECENT_BYTES = 128 << 20

_LANES = 8


class _Recent:
    """The problems of some `samples` and their `SpinModel`s, of which only the latest are kept.

    Either is dozens of times as large as a sample's bits, so a batch could not hold them all.
    """

    def __init__(self, samples: Sequence[Ising], shared: SharedGraph) -> None:
        self._arguments = samples, shared
        keeping = functools.lru_cache(max(2, _RECENT_BYTES // max(_real_bytes(shared), 1)))
        self.problem = problem = keeping(samples.__getitem__)
        self.with_rows = keeping(lambda index, shift: SpinModel(problem(index), shift))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Recent, self._arguments


def _real_bytes(shared: SharedGraph) -> int:
    """Return the memory that a sample needs where each of its couplings is a number, and not a bit."""
    return 32 * shared.links + 24 * shared.size


class SignBits(NamedTuple):
    """Couplings of ±`unit` or 0, with a bit for each link of a graph, packed as by `spin_bits`."""

    unit: int
    negative: spin_bits.Bits
    linked: spin_bits.Bits | None = None  # The couplings that are not 0, or None for all.

    def unpacked(self, links: int) -> Ints:
        couplings = spin_bits.unpacked(self.negative, links) * np.int32(self.unit)
        return couplings if self.linked is None else couplings * (spin_bits.unpacked(self.linked, links) < 0)


@dataclass(eq=False, repr=False)
class SampleModel(IsingModel):
    """One disorder sample for multispin or shared Metropolis sweeps, in which all samples have the same graph.

    A GPU needs thousands of these a second. So its problem is fetched only if something asks for it.
    """

    recent: _Recent
    index: int
    shared: SharedGraph
    shift: int
    stored: SignBits | Ints  # The couplings in fixed point: as bits for the multispin step, and otherwise as numbers.
    fields: Ints
    links: int  # The couplings that do not round to zero.
    lost: int
    rounding_error: float
    sign: int = 1
    constant: float = 0.0
    moments: Floats | None = None  # The sums of J, J² and J⁴, if the sample was generated with others.

    def __post_init__(self) -> None:
        self.size = self.shared.size
        self.moves_exist = self.size > 0

    @classmethod
    def of(cls, problem: Ising, near_moves: bool) -> SpinModel:
        return SpinModel(problem)

    @property
    def problem(self) -> Ising:  # type: ignore[override]
        return self.recent.problem(self.index)

    @property
    def couplings(self) -> Ints:
        """The fixed-point coupling on each link of the graph."""
        return self.stored.unpacked(self.shared.links) if isinstance(self.stored, SignBits) else self.stored

    @property
    def linked(self) -> spin_bits.Bits:
        """A bit for each link of the graph, which is set if its coupling is not zero."""
        return _linked_bits(self.couplings)

    @property
    def with_rows(self) -> SpinModel:
        """The same sample as a `SpinModel`, with the same fixed-point scale."""
        return self.recent.with_rows(self.index, self.shift)

    @property
    def link_ends(self) -> NDArray[np.int32]:
        """The two sites of each coupling that is not zero, as [link, side]."""
        return self.shared.ends if self.links == self.shared.links else self.shared.ends[self.couplings != 0]

    @property
    def layout(self) -> str:
        return "samples"

    @property
    def bytes(self) -> int:
        if not isinstance(self.stored, SignBits):
            return _real_bytes(self.shared)
        # The tables have several bits for a link. With missing bonds, `relax` also lists each sample's `link_ends`.
        return (1 if self.shared.fill == 1 else 17) * self.shared.links

    @property
    def replica_bytes(self) -> int:
        return 3 * self.size

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        return self.with_rows.default_betas(evaluations)

    def polished(self, states: Spins, abort: NDArray[np.int32]) -> Spins:
        return self.with_rows.polished(states, abort)


def _linked_bits(couplings: Ints) -> spin_bits.Bits:
    return spin_bits.packed(-(couplings != 0).view(np.int8))


class SampleModels:
    """The models of some `samples` on a `shared` graph, for the `multispin` sweep or the shared Metropolis one."""

    def __init__(self, samples: Sequence[Ising], shared: SharedGraph, multispin: bool) -> None:
        self._samples = samples
        self._shared = shared
        self._multispin = multispin
        self._recent = _Recent(samples, shared)
        self._latest: tuple[int, list[SampleModel]] = 0, []  # The first index and the models of the last few made.

    def model_of(self, index: int) -> SampleModel:
        """Return a sample's model. Generated lattices are drawn with no problem, and small ones dozens at a time."""
        if not (isinstance(self._samples, Glasses) and self._samples.are_whole_lattices):
            return self._rounded(index)
        first, models = self._latest
        if not first <= index < first + len(models):
            count = max(1, _COUPLINGS_AT_ONCE // self._shared.links)
            first, models = index, self._drawn(self._samples[index : index + count], index)
            self._latest = first, models
        return models[index - first]

    def _rounded(self, index: int) -> SampleModel:
        """Fetch a sample's problem, and round it to fixed point."""
        problem, shared = self._recent.problem(index), self._shared
        exact = shared.couplings_of(problem)
        if self._multispin:  # All samples share one table of flip probabilities, so they need the same scale.
            assert shared.magnitude is not None and shared.field is not None
            reach = max(shared.degree, 1) * shared.magnitude + abs(shared.field)
        else:
            (reach,) = _reaches(shared.rows, shared.columns, exact[None], problem.fields)
        shift = shift_for(reach, FIELD_BITS)
        scale = math.ldexp(1, shift)
        couplings = np.rint(exact * scale).astype(np.int32)
        links = int(np.count_nonzero(couplings))
        fields = np.rint(problem.fields * scale).astype(np.int32) if shared.field is None else self._uniform(shift)
        stored: SignBits | Ints = couplings
        if self._multispin:
            linked = None if links == shared.links else _linked_bits(couplings)
            stored = SignBits(
                int(np.abs(couplings).max(initial=0)), spin_bits.packed(np.sign(couplings).astype(np.int8)), linked
            )
        lost_fields = 0 if shared.field == 0 else int(np.count_nonzero(problem.fields) - np.count_nonzero(fields))
        return SampleModel(
            recent=self._recent,
            index=index,
            shared=shared,
            shift=shift,
            stored=stored,
            fields=fields,
            links=links,
            lost=len(problem.core.rows) - links + lost_fields,
            rounding_error=(len(problem.core.rows) + problem.size) / 2,
            sign=problem.core.sign,
            constant=problem.core.sign * problem.offset,
        )

    def _uniform(self, shift: int) -> Ints:
        """Return the field that all sites share, in fixed point, as an array that takes no memory."""
        field = np.array([round(math.ldexp(self._shared.field or 0, shift))], np.int32)
        return np.ndarray(self._shared.size, np.int32, field, strides=(0,))

    def _drawn(self, samples: Glasses, first: int) -> list[SampleModel]:
        """Generate `samples` on whole lattices together, as `_rounded` would make them from the index `first` on."""
        shared, count = self._shared, len(samples)
        field = shared.field or 0.0
        stored: Sequence[SignBits | Ints]
        if samples.couplings == "bimodal":
            negative = samples.negative_bits()
            shifts = [shift_for(shared.degree + abs(field), FIELD_BITS)] * count
            unit = round(math.ldexp(1, shifts[0]))
            if self._multispin:
                stored = [SignBits(unit, row) for row in negative]
            else:
                stored = list(SignBits(unit, negative).unpacked(shared.links))
            links = np.full(count, shared.links if unit else 0)
            moments = np.full((count, 3), float(shared.links))
            bits = np.unpackbits(negative, axis=1, count=shared.links, bitorder="little")
            moments[:, 0] -= 2 * np.array([np.count_nonzero(row) for row in bits])
        else:
            exact = samples.normals()
            padded: Any = exact.base  # The rows are longer there, but contiguous.
            reaches = _reaches(shared.rows, shared.columns, padded, np.full(shared.size, field))
            shifts = [shift_for(reach, FIELD_BITS) for reach in reaches.tolist()]
            rounded, links = np.empty(exact.shape, np.int32), np.empty(count, np.int64)
            _round_rows(rounded, links, padded, np.ldexp(1.0, shifts))
            stored, moments = list(rounded), moments_of(padded, shared.links)
        fields = {shift: self._uniform(shift) for shift in set(shifts)}
        return [
            SampleModel(
                recent=self._recent,
                index=first + place,
                shared=shared,
                shift=shift,
                stored=stored[place],
                fields=fields[shift],
                links=kept,
                lost=shared.links - kept + (shared.size if field and not fields[shift][0] else 0),
                rounding_error=(shared.links + shared.size) / 2,
                moments=moments[place],
            )
            for place, (shift, kept) in enumerate(zip(shifts, links.tolist(), strict=True))
        ]


def sample_model(problem: Ising, shared: SharedGraph, multispin: bool) -> SampleModel:
    """Round `problem` to fixed point on the `shared` graph, for the `multispin` sweep or the shared Metropolis one."""
    return SampleModels([problem], shared, multispin).model_of(0)


@allocating_routine
def _reaches(rows: Ints, columns: Ints, couplings: Floats, fields: Floats) -> Floats:
    """Return the largest possible size of a local field, for each sample's row of `couplings`."""
    reaches = np.empty(len(couplings), np.float64)
    sums = np.empty(2 * len(fields), np.float64)  # For each site, over its links to later and to earlier sites.
    for sample in range(len(reaches)):
        sums.fill(0)
        of_sample = couplings[sample]
        for link in range(len(rows)):
            for place in (2 * item(rows, link), 2 * item(columns, link) + 1):
                set_item(sums, place, item(sums, place) + abs(item(of_sample, link)))
        reach = 0.0
        for site in range(len(fields)):
            reach = max(reach, item(sums, 2 * site) + item(sums, 2 * site + 1) + abs(item(fields, site)))
        reaches[sample] = reach
    return reaches


@allocating_routine
def moments_of(couplings: Floats, links: int) -> Floats:
    """Return the sums of J, J² and J⁴, as [sample, 3], over the first `links` entries of each row of `couplings`."""
    moments = np.zeros((len(couplings), 3), np.float64)
    whole = links - links % _LANES
    for sample in range(len(moments)):
        row, sums = couplings[sample], moments[sample]
        first = second = fourth = convert(filled(count_up(_LANES), 0), np.float64)
        for start in range(0, whole, _LANES):
            values = load(row, start, _LANES)
            squares = values * values
            first, second, fourth = first + values, second + squares, fourth + squares * squares
        for place in range(_LANES):
            sums[0] += lane(first, place)
            sums[1] += lane(second, place)
            sums[2] += lane(fourth, place)
        for value in row[whole:links]:
            sums[0] += value
            sums[1] += value * value
            sums[2] += (value * value) * (value * value)
    return moments


@routine
def _round_rows(rounded: Ints, links: NDArray[np.int64], couplings: Floats, scales: Floats) -> None:
    """Round each row of `couplings` times its scale into `rounded`, and count its non-zero results in `links`."""
    for sample in range(len(rounded)):
        row, out, scale = couplings[sample], rounded[sample], scales[sample]
        count = 0
        for link in range(len(out)):
            whole = np.int32(np.rint(item(row, link) * scale))
            set_item(out, link, whole)
            count += whole != 0
        links[sample] = count
