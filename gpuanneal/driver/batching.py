"""Dividing problems times replicas into batches that fit memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from gpuanneal.backends.base import Backend, Rounds
from gpuanneal.backends.fixed import SUMS
from gpuanneal.driver.assembly import Share
from gpuanneal.driver.setup import Setup, record_interval, rungs_of
from gpuanneal.driver.spacing import betas_for
from gpuanneal.models import Model
from gpuanneal.streams import MAX_REPLICAS


@dataclass
class Room:
    """The most that a batch may have. It can shrink during a run."""

    replicas: int
    rows: int
    bytes: int


@dataclass
class _Waiting:
    shares: list[Share] = field(default_factory=list)
    rows: int = 0
    bytes: int = 0


def divide(
    setup: Setup,
    wanted: Iterable[tuple[int, Model, range]],
    backend: Backend,
    room: Room,
    is_left: Callable[[int, int], bool],
) -> Iterator[list[Share]]:
    """The shares of each batch, for some replicas of each numbered model. Models are dropped once they have run.

    Problems wait for others with the same layout, steps, rounds and record interval, which are then also
    within a factor of two in size. A problem's replicas come in order, for as long as the next one `is_left`.
    """
    waiting: dict[Any, _Waiting] = {}
    for number, model, replicas in wanted:
        betas = betas_for(setup, number, model)
        rounds = setup.rounds_for(model, len(betas))
        if setup.replicas * (rungs := rungs_of(rounds)) > MAX_REPLICAS:
            raise ValueError(f"{setup.replicas:,} ladders of {rungs:,} rungs are more than {MAX_REPLICAS:,} replicas")
        step, steps = setup.step_for(model), setup.steps_for(model)
        key = model.layout, model.moves_exist, step, steps, record_interval(model.size), len(betas), rounds[:4]
        each = rungs * backend.replica_bytes(model, step) + _measuring_bytes(setup, rounds)
        unit, given = setup.unit(model, rounds), replicas.start
        if unit * rungs * model.size >= 2**31:  # The steps index a batch by 32 bits.
            raise ValueError(
                f"{unit * rungs:,} replicas of {model.problem.name} would have to run together, and "
                f"{(2**31 - 1) // model.size:,} is the most for its {model.size:,} sites"
            )
        while given < replicas.stop and is_left(number, given):
            group = waiting.setdefault(key, _Waiting())
            group.bytes += min(model.bytes + betas.nbytes, room.bytes // 2)
            rows = min(room.rows, room.replicas * rungs) - group.rows
            fitting = min(rows // rungs, (room.bytes - group.bytes) // each)
            taken = min(replicas.stop - given, max(unit, fitting // unit * unit))
            group.shares.append(Share(number, model, betas, range(given, given + taken)))
            given, group.rows, group.bytes = given + taken, group.rows + taken * rungs, group.bytes + taken * each
            if given < replicas.stop or taken + unit > fitting:
                yield waiting.pop(key).shares
        while sum(group.bytes for group in waiting.values()) > room.bytes:
            yield waiting.pop(max(waiting, key=lambda other: waiting[other].bytes)).shares
    while waiting:
        yield waiting.pop(next(iter(waiting))).shares


def _measuring_bytes(setup: Setup, rounds: Rounds) -> int:
    """A replica's share of the tallies, and of the readings that are taken from them."""
    if (survey := setup.survey) is None:
        return 0
    readings = len(survey.watched) * (survey.blocks + 4) * 8 * (SUMS + survey.bins)
    return (readings + len(rounds.watched) * 8 * (SUMS + survey.bins)) // survey.population
