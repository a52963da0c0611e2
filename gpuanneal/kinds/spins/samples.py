"""An Ising problem as one sample on a shared graph. It is far quicker to make than a `SpinModel`."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.kinds.spins.generate import Glasses
from gpuanneal.kinds.spins.model import FIELD_BITS, SpinModel, SpinStates
from gpuanneal.kinds.spins.problem import Ising
from gpuanneal.kinds.spins.shared_graph import SharedGraph
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.routine import Routine
from gpuanneal.problems.model_protocol import shift_for

_find_reaches = Routine("gpuanneal.kinds.spins.sample_rounding", "find_reaches")
_round_rows = Routine("gpuanneal.kinds.spins.sample_rounding", "round_rows")
_sum_powers = Routine("gpuanneal.kinds.spins.sample_rounding", "sum_powers")

_COUPLINGS_AT_ONCE = 1 << 16  # In the samples that are generated together.


class SampleModel(SpinStates):
    """One disorder sample for multispin or shared Metropolis sweeps, in which all samples have the same graph.

    It holds a fixed-point coupling for each link of that graph, and the fields.
    """

    def __init__(self, problem: Ising, shared: SharedGraph, multispin: bool) -> None:
        super().__init__(problem)
        self.shared = shared
        couplings = shared.couplings_of(problem)
        fields = problem.fields
        if multispin:  # All samples share one table of flip probabilities, so they need the same scale.
            assert shared.magnitude is not None and shared.field is not None
            reach = max(shared.degree, 1) * shared.magnitude + abs(shared.field)
        else:
            (reach,) = _reaches(shared, couplings[None], fields)
        self.shift = shift_for(reach, FIELD_BITS)
        scale = math.ldexp(1, self.shift)
        scaled = couplings * scale
        self.couplings = np.rint(scaled, out=scaled).astype(np.int32)
        self.links = int(np.count_nonzero(self.couplings))
        self.lost = len(problem._rows) - self.links
        if shared.field == 0:
            self.fields = shared.no_fields
        else:
            self.fields = np.rint(fields * scale).astype(np.int32)
            self.lost += int(np.count_nonzero(fields) - np.count_nonzero(self.fields))

    @classmethod
    def of(cls, problem: Ising, near_moves: bool) -> SpinModel:
        return SpinModel(problem)

    @property
    def signs(self) -> NDArray[np.int8]:
        """The sign of each coupling."""
        return np.sign(self.couplings).astype(np.int8)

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


class GeneratedModel(SampleModel):
    """The model of a generated sample, as a `row` of the `rounded` samples that were generated with it.

    A GPU needs thousands of these a second. So the problem itself is made only if something asks for it.
    """

    moves_exist = True
    sign = 1
    constant = 0.0

    def __init__(self, rounded: RoundedSamples, row: int) -> None:
        self.rounded = rounded
        self.row = row
        self.shared = rounded.shared
        self.size = rounded.shared.size
        self.shift = rounded.shifts[row]
        self.links = rounded.links[row]

    @property
    def couplings(self) -> NDArray[np.int32]:  # type: ignore[override]
        row = self.rounded.rows[self.row]
        return row if row.dtype == np.int32 else np.multiply(row, self.rounded.unit, dtype=np.int32)

    @property
    def signs(self) -> NDArray[np.int8]:
        return self.rounded.rows[self.row] if self.rounded.unit > 1 else super().signs

    @property
    def fields(self) -> NDArray[np.int32]:  # type: ignore[override]
        return self.rounded.fields[self.shift]

    @property
    def lost(self) -> int:  # type: ignore[override]
        return self.shared.links - self.links + self.size * bool(self.shared.field and not self.fields[0])

    @property
    def rounding_error(self) -> float:  # type: ignore[override]
        return (self.shared.links + self.size) / 2

    @functools.cached_property
    def problem(self) -> Ising:  # type: ignore[override]
        return self.rounded.samples[self.row]


class RoundedSamples:
    """Generated `samples` on whole lattices, rounded to fixed point together, exactly as `SampleModel` would do.

    The couplings of sample i are `rows[i]` times `unit`. `shifts[i]` is its fixed-point shift, `links[i]` counts its
    non-zero couplings, and `moments[i]` has the sums of J, J² and J⁴ over its exact ones. `fields` maps each shift to
    the rounded fields.
    """

    def __init__(self, samples: Glasses, shared: SharedGraph) -> None:
        self.samples = samples
        self.shared = shared
        count = len(samples)
        field = shared.field or 0.0
        if samples.couplings == "bimodal":
            self.rows: NDArray[Any] = samples.signs()
            shift = shift_for(shared.degree + abs(field), FIELD_BITS)
            self.unit = round(math.ldexp(1, shift))
            self.shifts = [shift] * count
            self.links = [shared.links * bool(self.unit)] * count
            self.moments = np.full((count, 3), float(shared.links))
            self.moments[:, 0] = self.rows.sum(axis=1, dtype=np.int32)
        else:
            exact = samples.normals()
            padded: Any = exact.base  # The rows are longer there, but contiguous.
            reaches = _reaches(shared, padded, np.full(shared.size, field))
            self.shifts = [shift_for(reach, FIELD_BITS) for reach in reaches]
            self.rows = np.empty(exact.shape, np.int32)
            self.unit = 1
            links = np.empty(count, np.int64)
            _round_rows(self.rows, links, padded, np.ldexp(1.0, self.shifts))
            self.links = links.tolist()
            self.moments = moments_of(padded, exact.shape[1])
        self.fields = {
            power: np.full(shared.size, round(math.ldexp(field, power)), np.int32) for power in set(self.shifts)
        }


def _reaches(shared: SharedGraph, couplings: NDArray[np.float64], fields: NDArray[np.float64]) -> list[float]:
    """Return the largest possible size of a local field, for each sample's row of `couplings`."""
    reaches = np.empty(len(couplings))
    _find_reaches(reaches, np.empty(2 * shared.size), shared.rows, shared.columns, couplings, fields)
    return reaches.tolist()


def moments_of(couplings: NDArray[np.float64], links: int) -> NDArray[np.float64]:
    """Return the sums of J, J² and J⁴, as [sample, 3], over the first `links` entries of each row of `couplings`."""
    moments = np.zeros((len(couplings), 3))
    _sum_powers(moments, couplings, links)
    return moments


class GeneratedModels:
    """The models of some generated `samples` on a `shared` graph. Small lattices are made several dozen at a time."""

    def __init__(self, samples: Glasses, shared: SharedGraph, multispin: bool) -> None:
        self._arguments = shared, multispin
        self._samples = samples
        self._count = _COUPLINGS_AT_ONCE // max(shared.links, 1) if samples.are_whole_lattices else 0
        self._latest: tuple[range, Any] = range(0), None

    def __getitem__(self, index: int) -> SampleModel:
        if not self._count:
            return SampleModel(self._samples[index], *self._arguments)
        indices, rounded = self._latest
        if index not in indices:
            indices = range(index, index + self._count)
            rounded = RoundedSamples(self._samples[indices.start : indices.stop], self._arguments[0])
            self._latest = indices, rounded
        return GeneratedModel(rounded, index - indices.start)
