"""The rounds of `solve` for huge spin models whose couplings are local.

A round cuts the graph into new regions, and improves each while the spins around it are held. The regions of a wave
run side by side, so what each found is checked cluster by cluster against the state as it is by then.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import streams
from gpuanneal.models import SpinModel
from gpuanneal.native.routine import Routine
from gpuanneal.native.threads import Threads
from gpuanneal.search.annealing import annealing_time
from gpuanneal.search.spins.arrays import Graph
from gpuanneal.search.spins.chains import CHAINS, Chains
from gpuanneal.search.spins.population import OffspringBuilder, generations
from gpuanneal.search.spins.reduced import strong_first
from gpuanneal.search.state import SearchState

FEWEST_SPINS = 40_000
_REGION = 24_000
_FEWEST_REGIONS = 8
_MOST_CUT = 0.3  # The share of a region's couplings that may lead out of it.
_WAVE = 16
# For each entry of the rows.
_LEAST_EFFORT = 1.5e-7
_MEMBER_EFFORT = 6e-8
_SWEEP_EFFORT = 3e-9
_MERGED_SWEEPS = 16

_spread, _extract, _flip_gaining = (
    Routine("gpuanneal.search.spins.region_cells", name) for name in ("spread", "extract", "flip_gaining")
)


def _rows_of(model: SpinModel) -> tuple[NDArray[Any], ...]:
    return model.row_starts, model.sites, model.exact_couplings, model.exact_fields


def is_local(model: SpinModel) -> bool:
    """Whether the ball around a site with many couplings has a small boundary."""
    labels = np.full(model.size, -1, np.int16)
    queue = np.zeros(model.size, np.int32)
    queue[0] = model.problem._rows[len(model.problem._rows) // 2]
    labels[queue[0]] = 0
    _spread(labels, queue, 1, min(_REGION, model.size // _FEWEST_REGIONS), _rows_of(model))
    inside = sum(labels[end] + 1 for end in (model.problem._rows, model.problem._columns))
    _, cut, within = np.bincount(inside, minlength=3).tolist()
    return bool(cut < _MOST_CUT * (cut + 2 * within))


class RegionStrategy:
    """The `Strategy` that goes on from the best state."""

    trial_rounds = 1
    is_sequential = True
    is_solved = False

    def __init__(self, search: SearchState, model: SpinModel) -> None:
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
        """The sites region by region, and the places of each region's."""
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

    def run(self, number: int, effort: float) -> NDArray[Any]:
        search = self._search
        assert search.found is not None
        spins = search.found.state.copy()
        order, regions = self._regions(seed := search.seeds_of(number).annealing)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        seeds = streams.seeds(seed, streams.BREED, 0, 0, len(regions)).tolist()
        found: dict[int, tuple[NDArray[np.int32], int]] = {}

        def improve(which: int) -> None:
            sites = order[regions[which].start : regions[which].stop]
            starts = self._model.row_starts
            spare = Graph.with_capacity(len(sites) + 1, int((starts[sites + 1] - starts[sites]).sum()))
            _extract(spare, order, places, regions[which].start, spins, self._rows)
            graph = strong_first(len(sites) + 1, spare.ends[: spare.counts[1]], spare.weights[: spare.counts[1]], True)
            state, sweeps = self._improved(graph, np.append(spins[sites], np.int8(1)), effort, seeds[which])
            found[which] = sites[state[:-1] * state[-1] != spins[sites]], sweeps * len(sites) * CHAINS

        wave = _WAVE if search.control.time_limit is None else 4 * search.threads.count
        for first in range(0, len(regions), wave):
            if search.ending:
                break
            search.threads.each(improve, own := range(first, min(first + wave, len(regions))))
            for changed, evaluations in map(found.pop, own):
                _flip_gaining(spins, changed, self._marks, self._queue, self._rows)
                search.evaluations += evaluations
            search.offer(spins)
        return spins

    def _improved(
        self, graph: Graph, state: NDArray[np.int8], effort: float, seed: int
    ) -> tuple[NDArray[np.int8], int]:
        """A region's new state, and the sweeps that it took. A small effort goes to annealing alone."""
        control = self._search.control
        if not len(graph.ends) or control.reason_to_stop():
            return state, 0
        of_entry = effort / len(self._model.sites)
        members = int(0.7 * of_entry / _MEMBER_EFFORT)
        packs = max(math.ceil(members / CHAINS), 1)
        sweeps = max(int(0.3 * of_entry / _SWEEP_EFFORT / packs), 10)
        chains = Chains(graph)
        left = annealing_time(self._search)
        seeds = streams.seeds(seed, streams.START, 0, 0, packs).tolist()
        states = np.vstack([chains.annealed(sweeps, own, False, left) for own in seeds])
        if members < 3:
            return states[0], sweeps
        builder = OffspringBuilder(graph, Threads(1))
        for population in generations(builder, np.vstack([state, states[:members]]), seed, _MERGED_SWEEPS, control):
            state = population[0]
        return state, sweeps * packs

    def combine(self, states: NDArray[Any], seed: int) -> None:
        """Take into the first state each cluster of another that gains."""
        spins = states[0].copy()
        for other in states[1:]:
            _flip_gaining(spins, np.flatnonzero(other != spins).astype(np.int32), self._marks, self._queue, self._rows)
        self._search.offer(spins)
