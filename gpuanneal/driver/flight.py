"""A batch under way: taking it up from a parcel, and putting it down as one."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from gpuanneal.backends.base import Backend, Batch, Ladders, Past, Tallies
from gpuanneal.driver.assembly import Share, assemble
from gpuanneal.driver.book import Record
from gpuanneal.driver.parcel import Arrays, Parcel, Span, misfit
from gpuanneal.driver.resampling import Populations
from gpuanneal.driver.setup import Setup, rungs_of
from gpuanneal.driver.watch import Watch
from gpuanneal.methods import Population
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads


class Flight:
    """A row whose `running` flag is cleared takes no more steps. `parcel` is what it was taken up from."""

    def __init__(self, setup: Setup, shares: list[Share], parcel: Parcel, backend: Backend) -> None:
        self.setup, self.shares, self.parcel, self.step = setup, shares, parcel, parcel.step
        self.batch = batch = _taken_up(assemble(setup, shares), parcel)
        self.ensemble, self.populations = backend.start(batch), None
        if isinstance(setup.method, Population):
            self.populations = Populations(setup, shares, batch, self.ensemble, parcel)
        self.running = parcel.kept("running", np.ones(len(batch.starts), bool))
        self.steps_done = parcel.kept("steps_done", np.zeros(len(batch.starts), np.int64))
        if parcel.arrays:
            _check_flags(self)

    def put_down(self, of_errand: Arrays) -> Parcel:
        """The batch goes on unchanged."""
        ensemble, ladders, everyone = self.ensemble, self.ensemble.ladders(), slice(None)
        arrays: Arrays = {
            "states": ensemble.states(False, everyone),
            "best_states": ensemble.states(True, everyone),
            "best_energies": ensemble.energies(best=True),
            "clocks": ensemble.clocks(),
            "rungs": ladders.rungs,
            "swaps": ladders.swaps,
            "turns": ladders.turns,
            "sums": ensemble.sums(),
            "histogram": ensemble.histogram(),
            "running": self.running.copy(),
            "steps_done": self.steps_done.copy(),
        }
        of_populations = self.populations.arrays() if self.populations else {}
        return Parcel(self.parcel.spans, self.step, {**arrays, **of_populations, **of_errand})


class Errand(Protocol):
    """What a job wants of one batch."""

    measuring: bool
    improves: bool  # Whether there is anything for `improve` to do.

    def visit(self, step: int) -> int:
        """Do what is due at this step, and return the next at which something may be. A second visit does nothing."""

    def arrays(self) -> Arrays:
        """Copies of what it needs to go on from the last visit. It gets them back from the flight's parcel."""

    def records(self) -> list[Record]:
        """The answers as they stand. The batch can go on afterwards."""

    def improve(self, records: list[Record], watch: Watch) -> bool:
        """Whatever comes after the steps. Returns whether there was time for it all."""


class Duty(Protocol):
    """What a job wants of every batch. It holds no results, and can be sent to another machine."""

    def meet(self, model: Model) -> None:
        """Refuse a model that does not belong."""

    def attend(self, flight: Flight, threads: Threads) -> Errand: ...


def fresh_parcel(setup: Setup, shares: list[Share]) -> Parcel:
    rounds = setup.rounds_for(shares[0].model, len(shares[0].betas))
    spans = (Span(s.number, s.replicas.start, s.replicas.stop, setup.unit(s.model, rounds)) for s in shares)
    return Parcel(tuple(spans), 0, {})


def _taken_up(batch: Batch, parcel: Parcel) -> Batch:
    """Compiled code trusts its indices, so all that came from a file is checked here."""
    if not parcel.arrays:
        return batch
    if not 0 <= parcel.step <= batch.plan.steps:
        raise misfit("steps_done")
    tables = [parcel.kept(name, batch.starts) for name in ("states", "best_states")]
    for table in tables:
        for model, rows in zip(batch.models, batch.rows, strict=True):
            table[rows, model.size :], own = 0, table[rows, : model.size]
            if (np.abs(own) != 1 if batch.layout == "spins" else np.sort(own, axis=1) != np.arange(model.size)).any():
                raise misfit("states")
    fresh, team = batch.first_ladders(), rungs_of(batch.rounds)
    rungs = parcel.kept("rungs", fresh.rungs)
    holders = (rungs.reshape(-1, team).argsort(axis=1).ravel() + fresh.holders - fresh.rungs).astype(np.int32)
    if (rungs[holders] != fresh.rungs).any():
        raise misfit("rungs")
    past = Past(
        tables[1],
        parcel.kept("best_energies", np.zeros(len(rungs), np.int64)),
        parcel.kept("clocks", batch.first_clocks()),
        Ladders(rungs, holders, parcel.kept("swaps", fresh.swaps), parcel.kept("turns", fresh.turns)),
        Tallies._make(parcel.kept(name, blank) for name, blank in batch.first_tallies()._asdict().items()),
    )
    return replace(batch, starts=tables[0], past=past)


def _check_flags(flight: Flight) -> None:
    """Rows that act on each other run together or not at all."""
    rounds = flight.batch.rounds
    tied = rounds.team * (2 if rounds.houdayer or rounds.measure_every else 1)
    if len(flight.running) % tied or np.ptp(flight.running.view(np.int8).reshape(-1, tied), axis=1).any():
        raise misfit("running")
