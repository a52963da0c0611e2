"""The model of the chains: a graph with its couplings rounded to 1 or 16 bits, and its sites sorted by colour."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import portable, streams
from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.spins.coloured_graph import colour
from gpuanneal.kinds.spins.spin_model import SpinModel, padded
from gpuanneal.methods.chains import BUNDLE, CHAINS, QUENCH
from gpuanneal.native.compiler import routine
from gpuanneal.native.simd import item, set_item
from gpuanneal.problems.base import Problem

NOISE_BITS = 9  # A site's random numbers start at one of 2**NOISE_BITS rows of the table `noise`.
NOISE_ROW = 8  # The numbers in a row. With a bit for each, a row starts on a byte.
TEMPERATURE_UNIT = np.float32(1.4426950408889634 / 2**20)  # A temperature is this over the scaled β.
LEAST_SCALED_BETA = np.float32(2.0**-40)
QUENCH_SWEEPS = 3  # At each temperature of the quench by which a selection judges the chains.

_REPLACED = 2, 4  # The chains that a selection replaces: without hubs, where diversity matters more, and with them.
_LEVELS_AN_OCTAVE = 4
_CACHED_SITES = 60_000  # In a larger graph, more and more loads wait for memory.
_LARGEST_SUM = 30_000
_FEW_UNITS = 8  # A coupling that rounds to less than this counts as imprecise.


class ChainTables(NamedTuple):
    """The neighbour lists, rounded couplings and seed with which `solve` anneals one spin model.

    For a batch, each array has a row for each model.
    """

    key: NDArray[np.uint32]  # The two halves of its seed.
    replaced: NDArray[np.int32]  # One number: how many chains a selection replaces.
    starts: NDArray[np.int32]  # [2 * site] -> its first entry; [2 * site + 1] -> its first of weight -1, if narrow.
    others: NDArray[np.int32]  # [entry] -> CHAINS times the neighbour
    weights: NDArray[np.int16]  # [entry], on the site's own scale
    class_ends: NDArray[np.int32]  # [site] -> where the sites of its colour end
    levels: NDArray[np.int32]  # [site] -> an index of `heats`. If narrow, each degree has its own.
    heats: NDArray[np.float32]  # What the temperature is multiplied by, to be on a site's scale.
    ends: NDArray[np.int32]  # [2 * edge + side] -> CHAINS times the site
    edge_weights: NDArray[np.int32]  # A chain's energy is their sum over the edges whose spins differ.


@functools.cache
def noise() -> NDArray[np.float32]:
    """Return the table of random numbers, row after row: evenly spaced quantiles of the exponential distribution.

    A chain reads only one column, so each column covers the whole range, in an order of its own. The numbers are
    halved, since they are compared with a local field, which is half of ΔE. The first rows are repeated at the end.
    """
    count = NOISE_ROW << NOISE_BITS
    keys = streams.uniform(0, streams.BREED, 1, count).reshape(-1, NOISE_ROW)
    ranks = NOISE_ROW * np.argsort(keys, axis=0, kind="stable") + np.arange(NOISE_ROW)
    return np.resize(-portable.log((ranks.ravel() + 0.5) / count) / 2, count + CHAINS).astype(np.float32)


def quench_shares() -> NDArray[np.float32]:
    """Return the temperatures of the short quench that ranks replicas, as fractions of the current temperature.

    The worst replicas by that ranking are replaced by copies of the best.
    """
    return np.array(QUENCH, np.float32)


def stack(models: Sequence[ChainModel]) -> ChainTables:
    """Stack the tables of a batch's `models`, with a row for each, padded with zeros."""
    if len(models) == 1:
        return ChainTables._make(array[None] for array in models[0].tables)
    columns = zip(*(model.tables for model in models), strict=True)
    return ChainTables._make(padded(arrays, max(map(len, arrays))) for arrays in columns)


class ChainModel:
    """An Ising model E = -Σ w s_a s_b, with its weights rounded to small integers for the SIMD annealer of `solve`.

    It has the part of the `Model` protocol that the engine needs, for some edges of a `problem`. Sites are renumbered
    by colour, so that a GPU can sweep a colour at once. Within a colour they are sorted by degree, so that a CPU
    predicts its branches. The model `is_precise` if under a tenth of its weights round to less than `_FEW_UNITS`.
    It `is_narrow` if all weights have one size, so that broken bonds can be counted and need not be weighed.
    """

    problem_type: ClassVar[type[Problem]] = SpinModel.problem_type
    state_type: ClassVar[type] = np.int8
    shift = 20
    moves_exist = True

    def __init__(self, problem: Problem, size: int, ends: NDArray[np.int32], couplings: NDArray[np.float64]) -> None:
        self.problem = problem
        self.size = size
        self.seed = 0
        couplings = couplings / np.abs(couplings).max()
        owners, others, weights = ends.T.ravel(), ends[:, ::-1].T.ravel(), np.tile(couplings, 2)
        degrees = np.bincount(owners, minlength=size)
        self.is_narrow = is_narrow = bool((np.abs(couplings) == 1).all() and degrees.max() <= 2 * _LARGEST_SUM)
        self.layout = "narrow chains" if is_narrow else "wide chains"

        heats = _heats(np.bincount(owners, weights * weights, size))
        has_hubs = bool(np.quantile(heats, 0.99, method="lower") > 2 * np.median(heats))
        if not is_narrow:
            room = _LARGEST_SUM - np.minimum(degrees, _LARGEST_SUM) / 2  # Rounding adds up to a half to each weight.
            scales = room / np.maximum(np.bincount(owners, np.abs(weights), size), 4 * heats)
            weights, heats = weights * scales[owners], heats * scales
        self.is_precise = is_narrow or np.count_nonzero(np.abs(weights) < _FEW_UNITS) < 0.1 * len(weights)
        mantissas, exponents = np.frexp(heats)
        coarse_heats = 8 * exponents + np.floor(_LEVELS_AN_OCTAVE * 2 * mantissas)
        levels = np.unique(degrees if is_narrow else coarse_heats, return_inverse=True)[1]

        is_subtracted = (weights < 0) & is_narrow
        colours = _colours(size, owners, others)
        order = np.lexsort((np.bincount(owners[is_subtracted], minlength=size), degrees, colours))
        self._places = np.argsort(order).astype(np.int32)
        lists = (2 * self._places[owners] + is_subtracted).astype(np.int32)
        self.tables = ChainTables(
            np.zeros(2, np.uint32),
            np.array([_REPLACED[has_hubs]], np.int32),
            *_sorted_into(lists, 2 * size, self._places[others] * CHAINS, np.rint(weights)),
            class_ends=np.cumsum(np.bincount(colours), dtype=np.int32)[colours[order]],
            levels=levels[order].astype(np.int32),
            heats=(np.bincount(levels, heats) / np.bincount(levels)).astype(np.float32),
            ends=self._places[ends].ravel() * CHAINS,
            edge_weights=np.rint(np.ldexp(couplings, self.shift)).astype(np.int32),
        )
        self.bytes = 2 * sum(array.nbytes for array in self.tables)
        self.replica_bytes = 4 * size
        # How many packs the CPU sweeps for the price of one, and the effort of that sweep.
        self.abreast = BUNDLE if is_narrow else 1
        self.sweep_effort = 1e-9 * (6 * size + 0.5 * len(others) if is_narrow else 3 * size + 0.8 * len(others))
        self.sweep_effort *= min(max(size / _CACHED_SITES, 1), 12)

    def seeded(self, seed: int) -> ChainModel:
        """Return a copy that draws from `seed`, so that its chains do not depend on the other models in a batch."""
        twin = copy.copy(self)
        twin.seed = seed
        twin.tables = self.tables._replace(key=np.array([seed & 0xFFFFFFFF, seed >> 32], np.uint32))
        return twin

    def random_states(self, seed: int, problem: int, replicas: range) -> NDArray[np.int8]:
        return streams.signs(self.seed, streams.START, 0, replicas, self.size)

    def in_given_order(self, states: NDArray[np.int8]) -> NDArray[np.int8]:
        """Return `states` with the sites back in their original numbering."""
        return states.take(self._places, axis=1)


def _sorted_into(
    lists: NDArray[np.int32], count: int, others: NDArray[np.int32], weights: NDArray[np.float64]
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int16]]:
    """Build adjacency lists in CSR form, in which entry i of `others` and `weights` goes to the list `lists[i]`.

    Return the starts of the `count` lists, and the neighbours and weights in their new order.
    """
    starts = np.append(0, np.cumsum(np.bincount(lists, minlength=count))).astype(np.int32)
    filled = np.empty(len(lists), np.int32), np.empty(len(lists), np.int16)
    _fill_lists(*filled, starts.copy(), lists, others, weights)
    return starts, *filled


@routine
def _fill_lists(
    listed_sites: Ints, listed_weights: NDArray[np.int16], cursors: Ints, lists: Ints, sites: Ints, weights: Floats
) -> None:
    """Append each entry's site and weight to the list that `lists` names. `cursors` has each list's next free place."""
    for entry in range(len(lists)):
        place = item(cursors, item(lists, entry))
        set_item(cursors, item(lists, entry), place + 1)
        set_item(listed_sites, place, item(sites, entry))
        set_item(listed_weights, place, item(weights, entry))


def _colours(size: int, owners: NDArray[np.int32], others: NDArray[np.int32]) -> NDArray[np.int32]:
    starts, neighbours, _ = _sorted_into(owners, size, others, np.zeros(len(owners)))
    return colour(starts, neighbours, np.ones_like(owners, np.int8))


def _heats(squares: NDArray[np.number]) -> NDArray[np.float64]:
    """Return the factor of each site's temperature, from the sum of its squared couplings in `squares`.

    It grows as the 5/4 power of the site's root mean square field.
    """
    typical = math.fsum(squares) / len(squares)
    ratios = np.sqrt(np.maximum(squares / typical, 1e-20))
    return np.array(math.sqrt(typical) * ratios * np.sqrt(np.sqrt(ratios)))
