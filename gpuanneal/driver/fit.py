"""Fitting the number of steps to a time limit, by timing short whole schedules on part of the work."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from gpuanneal import stopwatch
from gpuanneal.backends import Machine
from gpuanneal.backends.base import Backend
from gpuanneal.driver.book import Book, Page, Pile
from gpuanneal.driver.flight import Duty
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.streams import MAX_STEPS

_MOST_SAMPLED = 64
_TRIAL_SHARE, _LONGEST_TRIAL = 0.06, 1.0  # The last trial takes about this share of the limit, or so many seconds.
_USED_SHARE = 0.8  # The rest absorbs a machine that slows down.


def fit_steps(setup: Setup, duty: Duty, machine: Machine, watch: Watch, hosts: int = 1) -> tuple[int, dict[int, Model]]:
    """The steps that fill the time that is left on so many machines like this, and the models made on the way."""
    assert watch.time_limit is not None
    began, backend = stopwatch.now(), machine.backends[0]
    models = _sample(setup, backend, watch)
    to_prepare = (stopwatch.now() - began) * (len(setup.problems) / len(models) - 1)
    if not any(model.moves_exist for model in models.values()):
        return setup.steps_for(next(iter(models.values()))), models
    fewest = 2 * setup.survey.population if setup.survey else 2 if getattr(setup.method, "houdayer", None) else 1
    replicas = min(setup.replicas, -(-max(8, -(-backend.saturating_replicas // len(models))) // fewest) * fewest)
    trial = replace(setup, steps=0, replicas=replicas, starts=None, target=None, trace=False, polish=False)

    def timed(**changes: Any) -> tuple[float, float]:
        """The seconds that a trial spends stepping, and otherwise."""
        changed, began = replace(trial, **changes), stopwatch.now()
        page = Page([(number * changed.replicas, (number + 1) * changed.replicas) for number in models], [])
        book = Book(len(setup.problems), changed.replicas, Pile(), page)
        driver = Driver(changed, duty, book, machine._replace(backends=[backend]), watch)
        driver.run(models, at_once=True)
        return driver.stepping_seconds, stopwatch.now() - began - driver.stepping_seconds

    wanted, steps = min(_TRIAL_SHARE * watch.time_limit, _LONGEST_TRIAL), 16
    while (stepping := timed(steps=steps)[0]) < wanted / 16 and not watch.reason_to_stop():
        steps *= 8
    if watch.reason_to_stop():
        return 0, models
    for _ in range(2):  # Again if the cost of launching made the short trials look slow.
        steps = max(1, int(steps * wanted / max(stepping, 1e-9)))
        stepping, rest = timed(steps=steps, polish=setup.polish)
        if stepping > wanted / 3:
            break
    # Some of the rest is paid once for each problem, however many replicas it has.
    once = min(timed(replicas=fewest, polish=setup.polish, steps=0)[1], rest) if replicas < setup.replicas else rest
    rest = once + (rest - once) * (setup.replicas - fewest) / max(replicas - fewest, 1)
    all_over_sampled = len(setup.problems) / len(models)
    # More devices help only as long as each has enough to do.
    filled = max(
        1, len(setup.problems) * setup.replicas // max(backend.saturating_replicas // setup.fewest_rungs, setup.tied)
    )
    hosts, devices = min(hosts, filled), min(hosts * len(machine.backends), filled)
    left = _USED_SHARE * (watch.seconds_left - (to_prepare + rest * all_over_sampled) / hosts)
    left = max(left, 0.25 * watch.seconds_left)  # If the rest will not fit anyway, the steps still get a share.
    each_step = max(stepping, 1e-9) / steps * all_over_sampled * setup.replicas / replicas / devices
    fitted = min(MAX_STEPS, max(0, int(left / each_step)))
    unit = 10 ** max(0, len(str(fitted)) - 3)
    return fitted // unit * unit, models


def sampled_numbers(count: int) -> list[int]:
    """The problems on which the trials may run. Any first few of them are evenly spread."""
    taken = min(count, _MOST_SAMPLED)
    return [index * count // taken for index in sorted(range(taken), key=lambda index: f"{index:08b}"[::-1])]


def _sample(setup: Setup, backend: Backend, watch: Watch) -> dict[int, Model]:
    """Models from all over the list, while memory and time allow."""
    models: dict[int, Model] = {}
    for number in sampled_numbers(len(setup.problems)):
        models[number] = setup.model(number)
        held = sum(model.bytes for model in models.values())
        if held > backend.batch_bytes or watch.seconds > watch.seconds_left / 2 or watch.interrupted:
            break
    return models
