"""The rounds of `solve` for huge spin models whose couplings are local.

A round cuts the graph into new regions, and improves each while the spins around it are held. The regions of a wave
run side by side, so what each found is checked cluster by cluster against the state as it is by then.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.arrays import Floats, Ints
from gpuanneal.kinds.search import Search, evolve
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.search.renormalisation import OffspringBuilder, SpinPopulation
from gpuanneal.kinds.spins.search.spin_strategy import annealed_packs, best_of_packs
from gpuanneal.kinds.spins.search.weighted_graph import Graph, strong_first
from gpuanneal.kinds.spins.spin_model import SpinModel
from gpuanneal.kinds.spins.states import Spins
from gpuanneal.kinds.spins.steps.chains.chain_model import ChainModel
from gpuanneal.methods.chains import CHAINS, Chains
from gpuanneal.native.compiler import compiled, routine
from gpuanneal.native.simd import item, set_item
from gpuanneal.native.threads import Threads

FEWEST_SPINS = 40_000
_REGION = 24_000
_FEWEST_REGIONS = 8
_MOST_CUT = 0.3  # The share of a region's couplings that may lead out of it.
_WAVE = 16  # Regions in a batch, if there is no time limit.
_WIDEST_WAVE = 256
# These efforts are for each entry of the model's rows.
_LEAST_EFFORT = 1.5e-7
_HEALING_EFFORT = 1.2e-6
_MEMBER_EFFORT = 6e-8
_SWEEP_EFFORT = 3e-9
_MERGED_SWEEPS = 16
_ANNEALING_SHARE = 0.3  # Of the effort, if the rest pays for enough members to recombine.
_FEWEST_MEMBERS = 3

ExactRows = tuple[Ints, Ints, Floats, Floats]  # A model's row starts, sites, exact couplings and exact fields.


def _rows_of(model: SpinModel) -> tuple[Ints, Ints, Floats, Floats]:
    return model.row_starts, model.sites, model.exact_couplings, model.exact_fields


def suits_regions(search: Search) -> bool:
    """Tell whether the problem is large enough for regions.

    Their borders take several rounds to heal. So in a short time, a problem of up to twice the least size does better
    as a whole.
    """
    assert isinstance(search.problem, Ising)
    size, couplings, limit = search.problem.size, len(search.problem.core.rows), search.settings.time_limit
    is_short = limit is not None and limit * search.threads.count < _HEALING_EFFORT * 2 * couplings
    return FEWEST_SPINS * (1 + is_short) < size < couplings


def is_local(model: SpinModel) -> bool:
    """Tell whether the couplings are local: whether few of those of a large ball of sites lead out of it."""
    labels = np.full(model.size, -1, np.int16)
    queue = np.zeros(model.size, np.int32)
    queue[0] = model.problem.core.rows[len(model.problem.core.rows) // 2]
    labels[queue[0]] = 0
    _spread(labels, queue, 1, min(_REGION, model.size // _FEWEST_REGIONS), _rows_of(model))
    inside = sum(labels[end] + 1 for end in (model.problem.core.rows, model.problem.core.columns))
    _, cut, within = np.bincount(inside, minlength=3).tolist()
    return bool(cut < _MOST_CUT * (cut + 2 * within))


class _Region(NamedTuple):
    """A region as a subproblem. The last spin of its graph stands for the fields and for all sites outside it."""

    sites: NDArray[np.int32]
    graph: Graph
    model: ChainModel


class RegionStrategy:
    """The `Strategy` that improves the best state so far, one region at a time (large neighbourhood search)."""

    trial_rounds = 1
    is_sequential = True
    is_solved = False

    def __init__(self, search: Search, model: SpinModel) -> None:
        self._search = search
        self._model = model
        self._rows = _rows_of(model)
        self._marks = np.zeros(model.size, np.int8)
        self._queue = np.empty(model.size, np.int32)
        self.least_effort = _LEAST_EFFORT * len(model.sites)
        self.most_effort = 2048 * self.least_effort

    def style(self, number: int) -> str:
        return "regions"

    def _regions(self, seed: int) -> tuple[NDArray[np.int32], list[range]]:
        """Grow regions from random centres. Return the sites sorted by region, and each region's range in that list."""
        size = self._model.size
        draws = streams.words(seed, streams.START, 0, range(1), min(max(size // _REGION, _FEWEST_REGIONS), 1 << 14))[0]
        centres = np.array(list(dict.fromkeys((draws.astype(np.int64) * size >> 32).tolist())))
        labels = np.full(size, -1, np.int16)
        labels[centres] = np.arange(len(centres))
        self._queue[: len(centres)] = centres
        _spread(labels, self._queue, len(centres), size, self._rows)
        ends = np.cumsum(np.bincount(labels + 1)).tolist()
        cuts = [cut for start, stop in zip([0, *ends], ends, strict=False) for cut in range(start, stop, 3 * _REGION)]
        return np.argsort(labels, kind="stable").astype(np.int32), list(map(range, cuts, [*cuts[1:], size]))

    def run(self, number: int, effort: float) -> Spins:
        search = self._search
        assert search.found is not None
        spins = search.found.state.copy()
        order, regions = self._regions(seed := search.seeds_of(number).annealing)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        seeds = streams.seeds(seed, streams.BREED, 0, 0, len(regions)).tolist()
        wave = _WAVE
        if search.control.time_limit is not None:
            wave = min(max(4 * search.threads.count, search.machine.side_by_side), _WIDEST_WAVE)
        for first in range(0, len(regions), wave):
            if search.ending:
                break
            cut = search.threads.map(
                lambda which: self._region(order, places, regions[which], spins, seeds[which]),
                range(first, min(first + wave, len(regions))),
            )
            for changed in self._changes([region for region in cut if region], spins, effort):
                _flip_gaining(spins, changed, self._marks, self._queue, self._rows)
            search.offer(spins)
        return spins

    def _region(
        self, order: NDArray[np.int32], places: NDArray[np.int32], span: range, spins: NDArray[np.int8], seed: int
    ) -> _Region | None:
        """Build the subproblem of the sites in a `span` of `order`, with all other `spins` held fixed.

        Return None if it has no edges or the search is ending.
        """
        sites = order[span.start : span.stop]
        starts = self._model.row_starts
        spare = Graph.with_capacity(len(sites) + 1, int((starts[sites + 1] - starts[sites]).sum()))
        _extract(spare, order, places, span.start, spins, self._rows)
        if not (edges := spare.counts[1]) or self._search.ending:
            return None
        graph = strong_first(len(sites) + 1, spare.ends[:edges], spare.weights[:edges], True)
        return _Region(
            sites, graph, ChainModel(self._model.problem, len(sites) + 1, graph.ends, graph.weights).seeded(seed)
        )

    def _changes(self, regions: list[_Region], spins: NDArray[np.int8], effort: float) -> list[NDArray[np.int32]]:
        """Optimise the `regions`, and return the sites that each would flip. A small `effort` only anneals."""
        search = self._search
        of_entry = effort / len(self._model.sites)
        members = int((1 - _ANNEALING_SHARE) * of_entry / _MEMBER_EFFORT)
        breeds = members >= _FEWEST_MEMBERS
        packs = max(math.ceil(members / CHAINS), 1)
        method = Chains(max(int((_ANNEALING_SHARE if breeds else 1) * of_entry / _SWEEP_EFFORT / packs), 10))
        annealed = annealed_packs(search, [region.model for region in regions], method, packs) if regions else []

        def changes(which: int) -> NDArray[np.int32]:
            sites, graph, model = regions[which]
            if not len(annealed[which].states):  # The search ended before its batch began.
                return sites[:0]
            states = best_of_packs(model, annealed[which], max(members, 1))
            state = states[0]
            if breeds and not search.ending:
                states = np.vstack([np.append(spins[sites], np.int8(1)), states])
                population = SpinPopulation(
                    OffspringBuilder(graph, Threads(1)), states, model.seed, _MERGED_SWEEPS, search
                )
                state = evolve(population, search, offering=False)
            return sites[state[:-1] * state[-1] != spins[sites]]

        return search.threads.map(changes, range(len(regions)))

    def combine(self, states: Spins, seed: int) -> None:
        """Improve the first state by each cluster of another state that lowers its energy."""
        spins = states[0].copy()
        for other in states[1:]:
            _flip_gaining(spins, np.flatnonzero(other != spins).astype(np.int32), self._marks, self._queue, self._rows)
        self._search.offer(spins)


@routine
def _spread(labels: NDArray[np.int16], queue: Ints, count: int, most: int, rows: ExactRows) -> None:
    """Grow regions breadth first from the first `count` sites of `queue`, until `most` sites have `labels`.

    A site with no region has the label -1. It takes the label of the site from which it is reached.
    """
    starts, sites, couplings, _ = rows
    head = 0
    while head < count:
        site = item(queue, head)
        head += 1
        for entry in range(item(starts, site), item(starts, site + 1)):
            other = item(sites, entry)
            if item(labels, other) < 0 and item(couplings, entry) != 0 and count < most:
                set_item(labels, other, item(labels, site))
                set_item(queue, count, other)
                count += 1


@routine
def _extract(graph: Graph, order: Ints, places: Ints, first: int, spins: Spins, rows: ExactRows) -> None:
    """Fill `graph` with the subproblem of the sites from order[first] on, while all other `spins` are held fixed.

    The last spin of the graph stands for the fields and the fixed spins. `places` is the inverse of `order`.
    """
    starts, sites, couplings, fields = rows
    size = len(graph.spins) - 1
    edges = 0
    for member in range(size):
        site = item(order, first + member)
        field = item(fields, site)
        for entry in range(item(starts, site), item(starts, site + 1)):
            other = item(places, item(sites, entry)) - first
            if not 0 <= other < size:
                field += item(couplings, entry) * item(spins, item(sites, entry))
            elif other > member and item(couplings, entry) != 0:
                edges = _append(graph, edges, member, other, item(couplings, entry))
        if field != 0:
            edges = _append(graph, edges, member, size, field)
    graph.counts[1] = edges


@compiled
def _append(graph: Graph, edge: int, a: int, b: int, weight: float) -> int:
    set_item(graph.ends, 2 * edge, a)
    set_item(graph.ends, 2 * edge + 1, b)
    set_item(graph.weights, edge, weight)
    return edge + 1


@routine
def _flip_gaining(spins: Spins, changed: Ints, marks: NDArray[np.int8], queue: Ints, rows: ExactRows) -> None:
    """Flip each connected cluster of the `changed` sites in `spins`, unless that raises the energy.

    `marks` must be all zero, and is left so.
    """
    starts, sites, couplings, fields = rows
    for site in changed:
        marks[site] = 1
    for seed in changed:
        if marks[seed] != 1:
            continue
        queue[0], marks[seed] = seed, 2
        head, count = 0, 1
        cost = 0.0
        while head < count:
            site = item(queue, head)
            head += 1
            field = item(fields, site)
            for entry in range(item(starts, site), item(starts, site + 1)):
                other = item(sites, entry)
                if not item(marks, other):
                    field += item(couplings, entry) * item(spins, other)
                elif item(marks, other) == 1 and item(couplings, entry) != 0:
                    queue[count], marks[other] = other, 2
                    count += 1
            cost += field * item(spins, site)
        for site in queue[:count]:
            marks[site] = 0
            spins[site] = spins[site] if cost > 0 else -spins[site]
