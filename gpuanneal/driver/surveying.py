"""What `average` does with a batch: it reads the tallies at the edges of some bins of time."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.fixed import SUMS
from gpuanneal.driver.ladders import Traffic
from gpuanneal.driver.loop import Flight
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model

# Arrays with a row for each pair of teams, by name:
#   bins       [pair, temperature, bin, SUMS]     means over each logarithmic bin of time; the last is the later half
#   blocks     [pair, temperature, block, SUMS]   means over equal parts of that half
#   histogram  [pair, temperature, block, bin]    shares of the measurements
#   count      [pair, temperature]                measurements in that half
#   shift, offset, links                          of the pair's model
#   swap_rates, round_trips or log_z, families    with an axis for the two teams
# What was never measured is NaN.
Readings = dict[str, NDArray[Any]]

TIME_BINS = 4


class Surveyor:
    """The `Collector` of `average`. `take` gets each batch's readings, and whether it ran to its end."""

    def __init__(self, greet: Callable[[Any], None], take: Callable[[Readings, bool], None]) -> None:
        self.greet, self.take, self.evaluations = greet, take, 0

    def meet(self, number: int, model: Model) -> None:
        self.greet(model)

    def is_done(self, number: int) -> bool:
        return False

    def attend(self, flight: Flight) -> _Surveying:
        return _Surveying(self, flight)


class _Surveying:
    """A ladder has one window of time for all its temperatures, and a cooling has one for each in turn."""

    def __init__(self, surveyor: Surveyor, flight: Flight) -> None:
        assert flight.setup.survey is not None
        self._surveyor, self._flight, self._survey, batch = surveyor, flight, flight.setup.survey, flight.batch
        self._pairs, watched = len(batch.starts) // (2 * batch.rounds.team), self._survey.watched.tolist()
        ends, self._windows = [0, *batch.plan.stage_ends.tolist()], [(slice(None), 0, batch.plan.steps)]
        if not batch.rounds.swap_every:
            self._windows = [(slice(i, i + 1), ends[stage], ends[stage + 1]) for i, stage in enumerate(watched)][::-1]
        self._seen: list[tuple[int, NDArray[np.float64], Any]] = []  # The tallies at the present window's edges.
        shape, blocks = (self._pairs, len(watched)), self._survey.blocks
        tails = {"bins": (TIME_BINS, SUMS), "blocks": (blocks, SUMS), "histogram": (blocks, self._survey.bins)}
        self._readings: Readings = {name: np.full(shape + tail, np.nan) for name, tail in tails.items()}
        self._readings["count"] = np.zeros(shape, np.int64)
        self.measuring = False

    def visit(self, step: int) -> int:
        while self._windows:
            _, start, stop = self._windows[-1]
            half, blocks = start + (stop - start) // 2, self._survey.blocks
            edges = [start, *(start + (stop - start >> power) for power in range(TIME_BINS - 1, 1, -1))]
            edges += [half + (stop - half) * block // blocks for block in range(blocks + 1)]
            while len(self._seen) < len(edges) and edges[len(self._seen)] == step:
                self._look(step)
            self.measuring = 0 < len(self._seen) < len(edges)
            if len(self._seen) < len(edges):
                return edges[len(self._seen)]
            self._close([*self._seen[:TIME_BINS], self._seen[-1]], self._seen[TIME_BINS - 1 :])
        return self._flight.batch.plan.steps

    def _look(self, step: int) -> None:
        ensemble = self._flight.ensemble
        self._seen.append((step // self._flight.batch.rounds.measure_every, ensemble.sums(), ensemble.histogram()))

    def _close(self, bin_edges: list[Any], block_edges: list[Any]) -> None:
        temperatures = self._windows.pop()[0]
        for name, edges, tally in (("bins", bin_edges, 1), ("blocks", block_edges, 1), ("histogram", block_edges, 2)):
            for place, (earlier, later) in enumerate(itertools.pairwise(edges)):
                if count := later[0] - earlier[0]:
                    # The members of a population are averaged here.
                    added = (later[tally] - earlier[tally]).astype(np.float64)
                    members = added.reshape(self._pairs, -1, self._survey.population, added.shape[-1])
                    means = members.cumsum(axis=2)[:, :, -1] / (count * self._survey.population)
                    self._readings[name][:, temperatures, place] = means
        self._readings["count"][:, temperatures] = block_edges[-1][0] - block_edges[0][0]
        self._seen = []

    def store(self, stopped: str | None) -> None:
        flight, readings, team = self._flight, self._readings, self._flight.batch.rounds.team
        if stopped and self._seen:  # Better than nothing: all since the last edge but one, as the first block.
            self._look(int(flight.steps_done[0]))
            self._close([], [self._seen[max(0, min(len(self._seen) - 3, TIME_BINS - 1))], self._seen[-1]])
        facts = [(model.shift, model.sign * model.constant, model.graph.links) for model in flight.batch.models]
        for name, values in zip(("shift", "offset", "links"), zip(*facts, strict=True), strict=True):
            readings[name] = np.array(values)[flight.batch.plan.slots[:: 2 * team]]
        of_teams = (
            Traffic.of(flight.batch, flight.ensemble, flight.steps_done)._asdict()
            if flight.batch.rounds.swap_every
            else {}
        )
        for name in ("log_z", "families") if flight.populations else ():
            of_teams[name] = getattr(flight.populations, name)[:, self._survey.watched]
        readings.update((name, values.reshape(self._pairs, 2, *values.shape[1:])) for name, values in of_teams.items())
        self._surveyor.evaluations += int(flight.steps_done.sum()) * flight.batch.step.evaluations(flight.batch.width)
        self._surveyor.take(readings, stopped is None)

    def improve(self, watch: Watch) -> None:
        """There is nothing to polish."""
