"""An Ising problem in fixed point.

A replica is one 32-bit word a site: twice the local field Σ J s + h, less 1 if the spin is down. So
the low bit is the spin, and the word, inverted if that bit is set, is the ΔE of a flip. Flipping site
i to the sign s adds s times row i of `increments` to the words: 4 J for a neighbour, and 1 for i itself.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.models.scale import shift_for
from gpuanneal.models.spin_graph import SpinGraph
from gpuanneal.native.routine import Routine
from gpuanneal.problems import Ising

_FIELD_BITS = 28  # The difference of two ΔE, up to four local fields, must fit 31 bits.
_FULL_ROW = 6  # A row that reaches one site in so many is padded to all sites, and added as a vector.

_link = Routine("gpuanneal.models.spin_rows", "link")
_encode = Routine("gpuanneal.models.spin_rows", "encode")


class SpinTables(NamedTuple):
    """The rows of several models. Site i of the model in a slot has row_starts[slot, i : i + 2]."""

    row_starts: NDArray[np.int32]
    sites: NDArray[np.int32]
    increments: NDArray[np.int32]


class SpinModel:
    """Rows of couplings, exact and in fixed point. A value is about `constant + sign * energy / 2**shift`."""

    def __init__(self, problem: Ising) -> None:
        self.problem, self.size = problem, problem.size
        self.moves_exist = self.size > 0
        self.sign, self.constant = (-1, -problem.offset) if problem.objective == "cut" else (1, problem.offset)
        rows, columns, couplings = problem._rows, problem._columns, problem.couplings
        lengths = np.bincount(rows, minlength=self.size) + np.bincount(columns, minlength=self.size) + 1
        lengths[lengths > max(self.size / _FULL_ROW, 16)] = self.size
        if lengths.sum() >= 2**31:
            raise ValueError(f"{problem.name} has {len(rows):,} couplings; the rows of a model must total under 2^31")
        self.row_starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        self.sites = np.empty(self.row_starts[-1], np.int32)
        self.exact_couplings, self.exact_fields = np.zeros(len(self.sites)), problem.fields
        own, reach, spread = np.empty(self.size, np.int32), np.empty(self.size), np.empty(self.size)
        _link(
            self.row_starts,
            self.sites,
            self.exact_couplings,
            own,
            reach,
            spread,
            rows,
            columns,
            couplings,
            self.exact_fields,
        )

        self.shift = shift_for(reach.max(initial=0), _FIELD_BITS)
        scale = math.ldexp(1, self.shift)
        self.increments = np.rint(self.exact_couplings * scale).astype(np.int32)
        self.fields = np.rint(self.exact_fields * scale).astype(np.int32)
        self.lost = (np.count_nonzero(self.exact_couplings) - np.count_nonzero(self.increments)) // 2
        self.lost += np.count_nonzero(self.exact_fields) - np.count_nonzero(self.fields)
        self.increments *= 4
        self.increments[own] = 1
        self.rounding_error = (len(rows) + self.size) / 2
        self.longest_row = int(lengths.max(initial=0))
        self._spreads = np.sort(spread[spread * scale >= 1])

    @functools.cached_property
    def graph(self) -> SpinGraph:
        """The links that the fixed-point steps see."""
        return SpinGraph.of(self.row_starts, self.sites, self.increments >> 2 != 0)

    @property
    def layout(self) -> str:
        """Models of one layout can share a batch."""
        return "spins"

    @property
    def bytes(self) -> int:
        """Memory for the problem, the model and its copy in a batch's tables."""
        return 32 * len(self.sites) + 40 * self.size

    @property
    def replica_bytes(self) -> int:
        """Memory for a running replica."""
        return 8 * self.size

    def warnings(self) -> list[str]:
        """What a user should know about the rounding."""
        return [lost_in_words(self.problem.name, int(self.lost))] if self.lost else []

    def default_steps(self) -> int:
        """Steps for a run whose length the user left open, before rounding."""
        return max(1000, 100 * self.size)

    def default_betas(self, evaluations: int) -> tuple[float, float]:
        """From where the strongly coupled spins are still free to where the weakly coupled ones freeze."""
        if not self._spreads.size:
            return 1.0, 1.0
        weak, strong = (float(self._spreads[int(share * (len(self._spreads) - 1))]) for share in (0.1, 0.9))
        return 1.0 / strong, 5.0 / weak

    def random_states(self, seed: int, problem: int, replicas: range) -> NDArray[Any]:
        """Uniformly random spins."""
        return streams.signs(seed, streams.START, problem, replicas, self.size)

    def encode(self, spins: NDArray[np.int8], words: NDArray[np.int32], energies: NDArray[np.int64]) -> None:
        """Fill in the words and energies of some replicas, whose rows may be wider than the model."""
        _encode(words, energies, spins, self.row_starts, self.sites, self.increments, self.fields)


def lost_in_words(name: str, lost: int) -> str:
    return (
        f"{name}: {lost:,} coefficients are too small beside the largest for the fixed-point steps to see; "
        "the polish and the reported values use them all"
    )


def stack(models: Sequence[SpinModel], width: int) -> SpinTables:
    """The tables of a batch."""
    row_starts, filled = np.zeros((len(models), width + 1), np.int32), 0
    for slot, model in enumerate(models):
        row_starts[slot, : model.size + 1] = model.row_starts + filled
        filled += len(model.sites)
    sites = np.concatenate([model.sites for model in models])
    return SpinTables(row_starts, sites, np.concatenate([model.increments for model in models]))


def padded(rows: Sequence[NDArray[np.int32]], width: int) -> NDArray[np.int32]:
    """A table with a row for each model of a batch."""
    table = np.zeros((len(rows), width), np.int32)
    for slot, row in enumerate(rows):
        table[slot, : len(row)] = row
    return table
