"""Running a book's batches to their end on one machine, in launches short enough to stop between."""

from __future__ import annotations

import threading
from collections.abc import Container, Iterator, Mapping

import numpy as np

from gpuanneal import stopwatch
from gpuanneal.backends import Machine
from gpuanneal.backends.base import Backend
from gpuanneal.driver.assembly import Share
from gpuanneal.driver.batching import Room, divide
from gpuanneal.driver.book import Book, Entry
from gpuanneal.driver.flight import Duty, Errand, Flight, fresh_parcel
from gpuanneal.driver.parcel import misfit
from gpuanneal.driver.setup import Setup, rungs_of
from gpuanneal.driver.spacing import betas_for
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads

PAUSE = "pause"  # A reason to stop for which no answer is wanted, since the work will go on.
Load = tuple[list[Share], Entry]


class Driver:
    """Each device has a thread, which takes the next batch as soon as it is free."""

    def __init__(self, setup: Setup, duty: Duty, book: Book, machine: Machine, watch: Watch) -> None:
        self.setup, self.duty, self.book, self.machine, self.watch = setup, duty, book, machine, watch
        self.stepping_seconds = 0.0
        self._dealing, self._has_failed = threading.Lock(), False

    def run(self, ready: Mapping[int, Model], at_once: bool = False) -> None:
        """Models that are not `ready` are made as they are needed. `at_once` lets memory alone limit a batch.

        The first batch always starts, so that there is an answer.
        """
        backends = self.machine.backends
        self._room = Room(
            replicas=-(-self.book.left.count // (len(backends) * self.setup.tied)) * self.setup.tied,
            rows=1 << 30 if at_once else min(backend.batch_rows(self.setup.step) for backend in backends),
            bytes=min(backend.batch_bytes for backend in backends),
        )
        loads = self._loads(dict(ready))

        def serve(backend: Backend) -> None:
            try:
                while True:
                    with self._dealing:
                        load = next(loads, None)
                    if load is None:
                        return
                    self._carry(backend, *load)
            except BaseException:
                self._has_failed = True
                raise

        Threads(len(backends)).each(serve, backends)

    def _wants_more(self) -> bool:
        return self.watch.wants_more() and not self._has_failed

    def _loads(self, ready: dict[int, Model]) -> Iterator[Load]:
        """Parcels that were put down come first."""
        book, setup, is_first = self.book, self.setup, True
        spread_parcels(book, len(self.machine.backends))

        def model_of(number: int) -> Model:
            self.duty.meet(model := ready.pop(number) if number in ready else setup.model(number))
            return model

        def wanted() -> Iterator[tuple[int, Model, range]]:
            for number, replicas in book.pieces(book.left):
                yield number, model_of(number), replicas
                if not self._wants_more():
                    return

        for key in sorted(book.entries):
            if not (is_first or self._wants_more()):
                return
            entry, is_first = book.entries[key], False
            models = {span.number: model_of(span.number) for span in entry.parcel.spans}
            yield self._shares_of(entry, models), entry
            del entry, models
        if not (is_first or self._wants_more()):
            return
        for shares in divide(setup, wanted(), self.machine.backends[0], self._room, book.is_left):
            if is_first or self._wants_more():
                book.enter(entry := Entry(fresh_parcel(setup, shares)))
                yield shares, entry
            if not self._wants_more():
                return
            is_first = False

    def _shares_of(self, entry: Entry, models: dict[int, Model]) -> list[Share]:
        spans, setup = entry.parcel.spans, self.setup
        shares = [
            Share(n, models[n], betas_for(setup, n, models[n]), range(first, stop)) for n, first, stop, _ in spans
        ]
        if len({(share.model.layout, len(share.betas)) for share in shares}) > 1:
            raise misfit("spans")
        return shares

    def _carry(self, backend: Backend, shares: list[Share], entry: Entry) -> None:
        """A batch for which there is no memory is halved, and so are all later ones."""
        try:
            return self._fly(backend, shares, entry)
        except MemoryError as error:
            lacking = str(error)  # The error itself would keep the batch's memory in use.
        if not (halves := self.book.halve(entry.parcel.key)):
            name, count = shares[0].model.problem.name, entry.parcel.replicas
            raise MemoryError(f"{name} does not fit even in batches of {count:,}, the least there can be: {lacking}")
        rungs = rungs_of(self.setup.rounds_for(shares[0].model, len(shares[0].betas)))
        self._room.rows = min(self._room.rows, rungs * max(half.parcel.replicas for half in halves))
        by_number = {share.number: share for share in shares}
        for half in halves:
            spans = half.parcel.spans
            self._carry(backend, [by_number[s.number]._replace(replicas=range(s.first, s.stop)) for s in spans], half)

    def _fly(self, backend: Backend, shares: list[Share], entry: Entry) -> None:
        flight = Flight(self.setup, shares, entry.parcel, backend)
        errand = self.duty.attend(flight, self.machine.threads)
        with self.watch.holding_answers():
            self.book.enter(entry, moving=True)
            stopped = self._advance(backend, flight, errand, entry)
            if not stopped and not errand.improves:
                return self.book.finish(entry.parcel.key, errand.records())
            # The answers go in as they are, so that an interrupt during the polish loses nothing.
            self.book.enter(entry := self._entry(flight, errand))
        if stopped != PAUSE and errand.improve(entry.drafts, self.watch) and not stopped:
            self.book.finish(entry.parcel.key, entry.drafts)

    def _entry(self, flight: Flight, errand: Errand) -> Entry:
        parcel = flight.put_down(errand.arrays()) if self.book.keeps else flight.parcel
        return Entry(parcel, errand.records(), flight.step / max(flight.batch.plan.steps, 1))

    def _advance(self, backend: Backend, flight: Flight, errand: Errand, entry: Entry) -> str | None:
        """Returns why the batch was cut short, if it was."""
        batch, running, steps = flight.batch, flight.running, flight.batch.plan.steps
        each_step = len(running) * batch.step.evaluations(batch.width or 1)
        stride = max(1.0, backend.first_launch_candidates / each_step)
        while True:
            last = min(steps, errand.visit(flight.step))
            if flight.populations:
                last = min(last, flight.populations.visit(flight.step, running))
            if flight.step == steps or not running.any():
                return None
            if stopped := PAUSE if self._has_failed else self.watch.reason_to_stop():
                return stopped
            if self.book.is_asked(entry.parcel.key) and flight.step > entry.parcel.step:
                self.book.enter(entry := self._entry(flight, errand), moving=True)
            if batch.models[0].moves_exist:
                last = min(last, flight.step + int(stride))
                stride = self._launch(backend, flight, last, errand.measuring, stride)
                flight.steps_done[running] = last
            flight.step, entry.done = last, last / steps

    def _launch(self, backend: Backend, flight: Flight, last: int, measuring: bool, stride: float) -> float:
        """Returns the number of steps that the next launch should take."""
        began, first = stopwatch.now(), flight.step
        flight.ensemble.advance(np.flatnonzero(flight.running).astype(np.int32), first, last, measuring)
        seconds = max(stopwatch.now() - began, 1e-6)
        self.stepping_seconds += seconds
        wanted = min(backend.launch_seconds, max(self.watch.seconds_left, 0.005))
        return max(1.0, min((last - first) * wanted / seconds, max(stride, 8.0 * (last - first))))


def spread_parcels(book: Book, ways: int, lent: Container[tuple[int, int]] = ()) -> None:
    """Halve the largest parcels until so many devices can share what there is to do."""
    fair = (book.left.count + sum(entry.parcel.replicas for entry in book.entries.values())) / ways
    waiting = [entry for key, entry in book.entries.items() if key not in lent]
    while waiting:
        if (entry := waiting.pop()).parcel.replicas > 1.5 * fair:
            waiting += book.halve(entry.parcel.key)
