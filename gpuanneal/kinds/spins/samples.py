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
from gpuanneal.native.routine import Routine
from gpuanneal.problems.model import shift_for

_find_reach = Routine("gpuanneal.kinds.spins.sample_rounding", "find_reach")


_COUPLINGS_AT_ONCE = 1 << 16  # In the samples that are generated together.


class SampleModel(SpinStates):
    """The `Model` of the grouped steps: a fixed-point coupling for each link of the graph, and the fields."""

    def __init__(self, problem: Ising, shared: SharedGraph, multispin: bool) -> None:
        super().__init__(problem)
        self.shared = shared
        couplings = shared.couplings_of(problem)
        fields = problem.fields
        if multispin:  # The samples of a word have one table of chances, and so one unit.
            assert shared.magnitude is not None and shared.field is not None
            reach = max(shared.degree, 1) * shared.magnitude + abs(shared.field)
        else:
            sums = np.zeros(2 * self.size)
            _find_reach(sums, shared.rows, shared.columns, couplings, fields)
            reach = sums[-1]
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

    @functools.cached_property
    def with_rows(self) -> SpinModel:
        """The same couplings, in a row for each spin."""
        return SpinModel(self.problem, self.shift)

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

    def polished(self, states: NDArray[Any], abort: NDArray[np.int32]) -> NDArray[Any]:
        return self.with_rows.polished(states, abort)


class SignsModel(SampleModel):
    """The model of a generated ±J sample, made from its row of `couplings` and from a `first` model of the same recipe.

    A GPU needs thousands of these a second. So the problem itself is made only if something asks for it.
    """

    _place: tuple[Glasses, int]

    def __init__(self, first: SampleModel, samples: Glasses, index: int, couplings: NDArray[np.int32]) -> None:
        self.__dict__ = {**vars(first), "couplings": couplings, "_place": (samples, index)}
        del self.problem

    @functools.cached_property
    def problem(self) -> Ising:  # type: ignore[override]
        samples, index = self._place
        return samples[index]


class GeneratedModels:
    """The models of some generated `samples` on a `shared` graph. Small ±J ones are made several dozen at a time."""

    def __init__(self, samples: Glasses, shared: SharedGraph, multispin: bool) -> None:
        self._arguments = shared, multispin
        self._samples = samples
        self._count = _COUPLINGS_AT_ONCE // max(shared.links, 1) if samples.are_plain_signs else 0
        self._first = SampleModel(samples[0], shared, multispin) if self._count else None
        self._latest: tuple[range, Any] = range(0), None

    def __getitem__(self, index: int) -> SampleModel:
        if self._first is None:
            return SampleModel(self._samples[index], *self._arguments)
        indices, couplings = self._latest
        if index not in indices:
            indices = range(index, min(index + self._count, len(self._samples)))
            couplings = np.multiply(self._samples.signs(indices), abs(self._first.couplings[0]), dtype=np.int32)
            self._latest = indices, couplings
        return SignsModel(self._first, self._samples, index, couplings[index - indices.start])
