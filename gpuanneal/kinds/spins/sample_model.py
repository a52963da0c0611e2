"""An Ising problem as one sample on a shared graph. It is far quicker to make than a `SpinModel`."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
from gpuanneal.problems.model_protocol import shift_for

_COUPLINGS_AT_ONCE = 1 << 16  # In the samples that are generated together.

_LANES = 8


@dataclass(eq=False, repr=False)
class SampleModel(IsingModel):
    """One disorder sample for multispin or shared Metropolis sweeps, in which all samples have the same graph.

    A GPU needs thousands of these a second. So its problem, `samples[index]`, is fetched only if something asks for it.
    """

    samples: Sequence[Ising]
    index: int
    shared: SharedGraph
    shift: int
    multiples: NDArray[np.int8] | Ints  # The fixed-point coupling on each link of the graph, over `unit`.
    unit: int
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

    @functools.cached_property
    def problem(self) -> Ising:  # type: ignore[override]
        return self.samples[self.index]

    @property
    def couplings(self) -> Ints:
        """The fixed-point coupling on each link of the graph."""
        return np.asarray(self.multiples, np.int32) if self.unit == 1 else self.multiples.astype(np.int32) * self.unit

    @property
    def signs(self) -> NDArray[np.int8]:
        """The sign of each coupling."""
        return np.asarray(self.multiples if self.unit > 1 else np.sign(self.couplings), np.int8)

    @functools.cached_property
    def with_rows(self) -> SpinModel:
        """The same sample as a `SpinModel`, with the same fixed-point scale."""
        return SpinModel(self.problem, self.shift)

    @property
    def link_ends(self) -> NDArray[np.int32]:
        """The two sites of each coupling that is not zero, as [link, side]."""
        return self.shared.ends if self.links == self.shared.links else self.shared.ends[self.couplings != 0]

    @property
    def layout(self) -> str:
        return "samples"

    @property
    def bytes(self) -> int:
        return 32 * self.shared.links + 24 * self.size

    @property
    def replica_bytes(self) -> int:
        return 3 * self.size

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        return self.with_rows.default_betas(evaluations)

    def polished(self, states: Spins, abort: NDArray[np.int32]) -> Spins:
        return self.with_rows.polished(states, abort)


def sample_model(problem: Ising, shared: SharedGraph, multispin: bool) -> SampleModel:
    """Round `problem` to fixed point on the `shared` graph, for the `multispin` sweep or the shared Metropolis one."""
    exact_couplings = shared.couplings_of(problem)
    exact_fields = problem.fields
    if multispin:  # All samples share one table of flip probabilities, so they need the same scale.
        assert shared.magnitude is not None and shared.field is not None
        reach = max(shared.degree, 1) * shared.magnitude + abs(shared.field)
    else:
        (reach,) = _reaches(shared.rows, shared.columns, exact_couplings[None], exact_fields)
    shift = shift_for(reach, FIELD_BITS)
    scale = math.ldexp(1, shift)
    couplings = np.rint(exact_couplings * scale).astype(np.int32)
    fields = shared.no_fields if shared.field == 0 else np.rint(exact_fields * scale).astype(np.int32)
    links = int(np.count_nonzero(couplings))
    lost_fields = 0 if shared.field == 0 else int(np.count_nonzero(exact_fields) - np.count_nonzero(fields))
    return SampleModel(
        samples=[problem],
        index=0,
        shared=shared,
        shift=shift,
        multiples=couplings,
        unit=1,
        fields=fields,
        links=links,
        lost=len(problem.core.rows) - links + lost_fields,
        rounding_error=(len(problem.core.rows) + problem.size) / 2,
        sign=problem.core.sign,
        constant=problem.core.sign * problem.offset,
    )


def _lattice_models(samples: Glasses, shared: SharedGraph) -> list[SampleModel]:
    """Generate `samples` on whole lattices together, and round them exactly as `sample_model` would."""
    count = len(samples)
    field = shared.field or 0.0
    multiples: NDArray[np.int8] | Ints
    if samples.couplings == "bimodal":
        multiples = samples.signs()
        shifts = [shift_for(shared.degree + abs(field), FIELD_BITS)] * count
        unit = round(math.ldexp(1, shifts[0]))
        links = np.full(count, shared.links if unit else 0)
        moments = np.full((count, 3), float(shared.links))
        moments[:, 0] = multiples.sum(axis=1, dtype=np.int32)
    else:
        exact = samples.normals()
        padded: Any = exact.base  # The rows are longer there, but contiguous.
        reaches = _reaches(shared.rows, shared.columns, padded, np.full(shared.size, field))
        shifts = [shift_for(reach, FIELD_BITS) for reach in reaches.tolist()]
        multiples, unit, links = np.empty(exact.shape, np.int32), 1, np.empty(count, np.int64)
        _round_rows(multiples, links, padded, np.ldexp(1.0, shifts))
        moments = moments_of(padded, shared.links)
    fields = {shift: np.full(shared.size, round(math.ldexp(field, shift)), np.int32) for shift in set(shifts)}
    return [
        SampleModel(
            samples=samples,
            index=index,
            shared=shared,
            shift=shift,
            multiples=multiples[index],
            unit=unit,
            fields=fields[shift],
            links=kept,
            lost=shared.links - kept + (shared.size if field and not fields[shift][0] else 0),
            rounding_error=(shared.links + shared.size) / 2,
            moments=moments[index],
        )
        for index, (shift, kept) in enumerate(zip(shifts, links.tolist(), strict=True))
    ]


class SampleModels:
    """The models of some `samples` on a `shared` graph. Small generated lattices are made several dozen at a time."""

    def __init__(self, samples: Sequence[Ising], shared: SharedGraph, multispin: bool) -> None:
        self._samples = samples
        self._shared = shared
        self._multispin = multispin
        self._count = _COUPLINGS_AT_ONCE // max(shared.links, 1)
        self._latest: tuple[int, list[SampleModel]] = 0, []  # The first index and the models of the last few made.

    def model_of(self, index: int) -> SampleModel:
        if not (isinstance(self._samples, Glasses) and self._samples.are_whole_lattices and self._count):
            return sample_model(self._samples[index], self._shared, self._multispin)
        first, models = self._latest
        if not first <= index < first + len(models):
            first, models = index, _lattice_models(self._samples[index : index + self._count], self._shared)
            self._latest = first, models
        return models[index - first]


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
