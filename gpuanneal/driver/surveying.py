"""What `average` does with a batch: it reads the tallies at the edges of some bins of time."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.fixed import SUMS
from gpuanneal.driver.book import Record
from gpuanneal.driver.flight import Flight
from gpuanneal.driver.ladders import Traffic
from gpuanneal.driver.parcel import Arrays
from gpuanneal.driver.watch import Watch

# Arrays with a row for each pair of teams, by name:
#   bins       [pair, temperature, bin, SUMS]     means over each logarithmic bin of time; the last is the later half
#   blocks     [pair, temperature, block, SUMS]   means over equal parts of that half
#   histogram  [pair, temperature, block, bin]    shares of the measurements
#   count      [pair, temperature]                measurements in that half
#   shift, offset, links, on_lattice, couplings   of the pair's sample; and `lost`, its coefficients that were too small
#   swap_rates, round_trips or log_z, families    with an axis for the two teams
# What was never measured is NaN.
Readings = dict[str, NDArray[Any]]

_Look = tuple[Any, ...]  # How many measurements there have been, and the two tallies.

TIME_BINS = 4


class Surveying:
    """A ladder has one window of time for all its temperatures, and a cooling has one for each in turn.

    A record has the readings of consecutive pairs, which may be of several samples. `about` adds what is known of each
    sample beforehand, in a row for each of its pairs.
    """

    improves = False

    def __init__(self, flight: Flight, about: Readings) -> None:
        assert flight.setup.survey is not None
        self._flight, self._survey, batch, parcel = flight, flight.setup.survey, flight.batch, flight.parcel
        self._pairs, watched = len(batch.starts) // (2 * batch.rounds.team), self._survey.watched.tolist()
        self._about, self.measuring = about, False
        ends, self._windows = [0, *batch.plan.stage_ends.tolist()], [(slice(None), 0, batch.plan.steps)]
        if not batch.rounds.swap_every:
            self._windows = [(slice(i, i + 1), ends[stage], ends[stage + 1]) for i, stage in enumerate(watched)][::-1]
        shape, blocks = (self._pairs, len(watched)), self._survey.blocks
        tails = {"bins": (TIME_BINS, SUMS), "blocks": (blocks, SUMS), "histogram": (blocks, self._survey.bins)}
        blank = {name: np.full(shape + tail, np.nan) for name, tail in tails.items()}
        blank["count"] = np.zeros(shape, np.int64)
        self._readings: Readings = {name: parcel.kept(f"read_{name}", array) for name, array in blank.items()}
        self._seen: list[_Look] = []  # The tallies at the present window's edges.
        if parcel.arrays:
            self._windows = [window for window in self._windows if window[2] > parcel.step]
            for place, edge in enumerate(edge for edge in self._edges() if edge <= parcel.step):
                tallies = (parcel.kept(f"seen_{n}_{place}", t) for n, t in batch.first_tallies()._asdict().items())
                self._seen.append((edge // batch.rounds.measure_every, *tallies))

    def arrays(self) -> Arrays:
        arrays = {f"read_{name}": array.copy() for name, array in self._readings.items()}
        for place, (_, sums, histogram) in enumerate(self._seen):
            arrays.update({f"seen_sums_{place}": sums, f"seen_histogram_{place}": histogram})
        return arrays

    def _edges(self) -> list[int]:
        """The steps at which the present window's tallies are read."""
        if not self._windows:
            return []
        _, start, stop = self._windows[-1]
        half, blocks = start + (stop - start) // 2, self._survey.blocks
        edges = [start, *(start + (stop - start >> power) for power in range(TIME_BINS - 1, 1, -1))]
        return edges + [half + (stop - half) * block // blocks for block in range(blocks + 1)]

    def visit(self, step: int) -> int:
        while edges := self._edges():
            while len(self._seen) < len(edges) and edges[len(self._seen)] == step:
                self._seen.append(self._look())
            self.measuring = 0 < len(self._seen) < len(edges)
            if len(self._seen) < len(edges):
                return edges[len(self._seen)]
            self._fill(self._readings, [*self._seen[:TIME_BINS], self._seen[-1]], self._seen[TIME_BINS - 1 :])
            self._windows, self._seen = self._windows[:-1], []
        return self._flight.batch.plan.steps

    def _look(self) -> _Look:
        flight = self._flight
        return flight.step // flight.batch.rounds.measure_every, flight.ensemble.sums(), flight.ensemble.histogram()

    def _fill(self, readings: Readings, bin_edges: list[_Look], block_edges: list[_Look]) -> None:
        temperatures = self._windows[-1][0]
        for name, edges, tally in (("bins", bin_edges, 1), ("blocks", block_edges, 1), ("histogram", block_edges, 2)):
            for place, (earlier, later) in enumerate(itertools.pairwise(edges)):
                if count := later[0] - earlier[0]:
                    # The members of a population are averaged here.
                    added = (later[tally] - earlier[tally]).astype(np.float64)
                    members = added.reshape(self._pairs, -1, self._survey.population, added.shape[-1])
                    means = members.cumsum(axis=2)[:, :, -1] / (count * self._survey.population)
                    readings[name][:, temperatures, place] = means
        readings["count"][:, temperatures] = block_edges[-1][0] - block_edges[0][0]

    def records(self) -> list[Record]:
        flight, batch, readings = self._flight, self._flight.batch, {**self._readings, **self._about}
        if self._windows:
            readings = {name: values.copy() for name, values in readings.items()}
        if self._seen:  # Better than nothing: all since the last edge but one, as the first block.
            self._fill(readings, [], [self._seen[max(0, min(len(self._seen) - 2, TIME_BINS - 1))], self._look()])
        of_teams = Traffic.of(batch, flight.ensemble, flight.steps_done)._asdict() if batch.rounds.swap_every else {}
        for name in ("log_z", "families") if flight.populations else ():
            of_teams[name] = getattr(flight.populations, name)[:, self._survey.watched]
        readings.update((name, values.reshape(self._pairs, 2, *values.shape[1:])) for name, values in of_teams.items())
        unit, rows = flight.setup.tied, slice(None, None, 2 * batch.rounds.team)
        each = flight.step * 2 * batch.rounds.team * batch.step.evaluations(batch.width)
        numbers = batch.plan.problems[batch.plan.slots[rows]].astype(np.int64)
        firsts = batch.plan.replicas[rows] // (2 * batch.rounds.team) * unit
        # A run that was resumed or spread may have gaps in a batch.
        gaps = np.flatnonzero(np.diff(numbers * flight.setup.replicas + firsts) != unit) + 1
        return [
            {
                **{"number": int(numbers[start]), "first": int(firsts[start]), "count": (stop - start) * unit},
                "evaluations": each * (stop - start),
                "readings": {name: values[start:stop] for name, values in readings.items()},
            }
            for start, stop in itertools.pairwise([0, *gaps.tolist(), self._pairs])
        ]

    def improve(self, records: list[Record], watch: Watch) -> bool:
        return True
