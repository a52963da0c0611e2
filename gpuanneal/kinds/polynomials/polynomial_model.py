"""A polynomial in fixed point.

The energy is linear in each spin, so a site has a local field, and a replica has the words of `kinds.spins.spin_model`.
So only a flip is new: the steps, the swaps and the measurements are those of spins. A flip reads the spins of each
term that has the site, and corrects their words. The weights of a HUBO are even, which keeps the spins' bits clear.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.arrays import Ints
from gpuanneal.kinds.polynomials.basin_hopping import Products, hopped, long_products
from gpuanneal.kinds.polynomials.flips import HEAD, TermTables, encode
from gpuanneal.kinds.polynomials.problem import FORMS, Polynomial, polynomial_of
from gpuanneal.kinds.polynomials.terms import Terms, check_count, product_of
from gpuanneal.kinds.spins.coloured_graph import SpinGraph
from gpuanneal.kinds.spins.spin_model import FIELD_BITS, WordModel, padded
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.native.compiler import routine
from gpuanneal.problems.base import Problem
from gpuanneal.problems.model_protocol import Footprint, shift_for

# The polish hops between long products for so many sweeps, unless it has first read so many entries for each literal.
_POLISH_SWEEPS, _POLISH_WORK = 30, 300
_LEAST_GAIN = 1e-13  # Of the sizes of a variable's weights. A smaller one could be rounding.


class PolynomialModel(WordModel):
    """A `Polynomial` with its weights rounded to fixed point, ready for annealing.

    `site_terms` lists the terms that contain each variable, from that variable's index in `site_starts`.
    """

    problem_type: ClassVar[type[Problem]] = Polynomial
    forms: ClassVar[tuple[str, ...]] = FORMS
    layout = "polynomials"

    def __init__(self, problem: Polynomial) -> None:
        self.problem = problem
        self.size = problem.size
        self.moves_exist = self.size > 0
        self.sign = 1
        self.constant = problem.core.constant
        self.is_binary = int(problem.core.is_binary)
        self.terms = terms = problem.core.terms
        owners = terms.owners()
        sizes = np.abs(terms.weights)[owners]
        self.shift = shift_for(np.bincount(terms.members, sizes).max(initial=0), FIELD_BITS)
        scale = math.ldexp(1, self.shift)
        self.weights = np.rint(terms.weights * (scale / (1 + self.is_binary))).astype(np.int32) << self.is_binary
        self.lost = int(np.count_nonzero(self.weights == 0))
        self.rounding_error = len(self.weights) * (1 + self.is_binary) / 2

        self.site_starts = np.append(0, np.cumsum(np.bincount(terms.members, minlength=self.size))).astype(np.int32)
        self.site_terms = owners[np.argsort(terms.members, kind="stable")].astype(np.int32)
        self.longest_row = int(np.diff(self.site_starts).max(initial=0))
        self.places = (terms.starts[:-1] + HEAD * np.arange(len(self.weights))).astype(np.int32)
        self.packed = np.empty(len(terms.members) + HEAD * len(self.weights), np.int32)
        self.packed[self.places] = terms.orders
        self.packed[self.places + 1] = self.weights
        self.packed[np.arange(len(owners)) + HEAD * (owners + 1)] = terms.members

        # A term of k bits acts on a site in one of 2^(k - 1) states, and then with half of its weight.
        squares = np.square(self.weights, dtype=np.float64) * np.ldexp(
            1.0, -self.is_binary * (terms.orders + 1).clip(0, 8)
        )
        spreads = np.sqrt(np.bincount(terms.members, squares[owners])) / scale
        self._spreads = np.sort(spreads[spreads > 0])

    @classmethod
    def of(cls, problem: Polynomial, near_moves: bool) -> PolynomialModel:
        return cls(problem)

    @staticmethod
    def footprint(problem: Polynomial) -> Footprint:
        return Footprint(problem.size, 4 * problem.size, 24 * problem.size + 48 * len(problem.core.terms.members))

    @staticmethod
    def to_row(problem: Polynomial) -> dict[str, Any]:
        starts, members, weights = problem.core.terms
        arrays = {"term_starts": starts, "term_members": members, "term_weights": weights}
        return {"form": problem.core.form, "variables": problem.size, "constant": problem.core.constant, **arrays}

    @staticmethod
    def from_row(row: dict[str, Any]) -> Polynomial:
        terms = Terms(
            np.array(row["term_starts"]).astype(np.int64, casting="safe"),
            np.array(row["term_members"]).astype(np.int32, casting="safe"),
            checks.real_array("term_weights", row["term_weights"]),
        )
        check_count(size := checks.whole("variables", row["variables"]), terms.members.size)
        return polynomial_of(
            row["form"] == "hubo", terms, checks.real("constant", row["constant"]), range(size), row["name"]
        )

    @functools.cached_property
    def graph(self) -> SpinGraph:
        """A graph with no links, so that a sweep takes the sites in index order and there is no link overlap."""
        sites = np.arange(self.size + 1, dtype=np.int32)
        return SpinGraph.of(sites, sites[:-1], np.zeros(self.size, bool))

    @property
    def bytes(self) -> int:
        return self.footprint(self.problem).model

    @functools.cached_property
    def long_products(self) -> Products | None:
        """The tables for basin hopping, or None unless a product of many 0/1 variables has a negative weight.

        Such a product pays only when all its literals hold, so single flips would miss it.
        """
        return long_products(self.terms, self.size) if self.is_binary else None

    def polished(self, states: Spins, abort: NDArray[np.int32]) -> Spins:
        """Find a local minimum below each state. Long products of bits are also set and cleared as a whole."""
        spins = np.array(states, order="C")
        if (products := self.long_products) is not None:
            for state in spins:
                state[:] = hopped(products, state, _POLISH_SWEEPS, _POLISH_WORK * len(products.literals), abort)
        _descend(spins, self.terms, self.site_starts, self.site_terms, self.is_binary, abort)
        return spins

    def encode(self, spins: Spins, words: NDArray[np.int32], energies: NDArray[np.int64]) -> None:
        encode(words, energies, spins, self.size, self.packed, self.is_binary)


def stack(models: Sequence[PolynomialModel], width: int) -> TermTables:
    """Stack the tables of a batch's `models`, each padded to `width` sites."""
    entries = np.cumsum([0, *(len(model.site_terms) for model in models)]).tolist()
    words = np.cumsum([0, *(len(model.packed) for model in models)]).tolist()
    spare = np.zeros(1, np.int32)  # A device has no empty arrays.
    return TermTables(
        padded([model.site_starts + first for model, first in zip(models, entries, strict=False)], width + 1),
        np.concatenate(
            [*(model.places[model.site_terms] + first for model, first in zip(models, words, strict=False)), spare]
        ),
        np.concatenate([*(model.packed for model in models), spare]),
        np.array([model.is_binary for model in models], np.int32),
        padded([model.graph.order for model in models], width),
    )


@routine
def _descend(states: Spins, terms: Terms, site_starts: Ints, site_terms: Ints, is_binary: int, abort: Ints) -> None:
    """Sweep each state, and make every flip that lowers its value, until none does."""
    for row in range(len(states)):
        spins = states[row]
        has_moved = True
        while has_moved and not abort[0]:
            has_moved = False
            for site in range(len(spins)):
                slope = 0.0
                scale = 0.0
                for entry in range(site_starts[site], site_starts[site + 1]):
                    part = terms.weights[site_terms[entry]] * product_of(
                        terms, site_terms[entry], spins, is_binary, site
                    )
                    slope += part
                    scale += abs(part)
                if slope * spins[site] > _LEAST_GAIN * scale:
                    spins[site] = -spins[site]
                    has_moved = True
