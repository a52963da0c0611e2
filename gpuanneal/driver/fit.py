"""Fitting the number of steps to a time limit, by timing short whole schedules on part of the work."""

from __future__ import annotations

from dataclasses import replace

from gpuanneal import stopwatch
from gpuanneal.backends.base import Backend
from gpuanneal.driver.harvest import Harvest
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup
from gpuanneal.driver.watch import Watch
from gpuanneal.models import Model
from gpuanneal.native.threads import Threads
from gpuanneal.streams import MAX_STEPS

_MOST_SAMPLED = 64
_TRIAL_SHARE, _LONGEST_TRIAL = 0.04, 1.0  # The last trial takes about this share of the limit, or so many seconds.
_USED_SHARE = 0.9  # The rest absorbs a machine that slows down.


def fit_steps(setup: Setup, backend: Backend, threads: Threads, watch: Watch) -> tuple[int, dict[int, Model]]:
    """The steps that fill the time that is left, and the models made on the way."""
    assert watch.time_limit is not None
    began = stopwatch.now()
    models = _sample(setup, backend, watch)
    to_prepare = (stopwatch.now() - began) * (len(setup.problems) / len(models) - 1)
    if not any(model.moves_exist for model in models.values()):
        return setup.steps_for(next(iter(models.values()))), models
    replicas = min(setup.replicas, max(8, -(-backend.saturating_replicas // len(models))))
    whole_over_trial = len(setup.problems) * setup.replicas / (len(models) * replicas)
    wanted, steps = min(_TRIAL_SHARE * watch.time_limit, _LONGEST_TRIAL), 16
    while True:
        # The trials only step, but for one polish of the last.
        trial = replace(setup, steps=steps, replicas=replicas, starts=None, target=None, trace=False, polish=False)
        stepping, _ = _time(trial, models, backend, threads, watch)
        if stepping >= wanted / 16 or watch.reason_to_stop():
            break
        steps *= 8
    steps = max(1, int(steps * wanted / stepping)) if stepping else steps
    if watch.reason_to_stop():
        return 0, models
    stepping, rest = _time(replace(trial, steps=steps, polish=setup.polish), models, backend, threads, watch)
    left = _USED_SHARE * (watch.seconds_left - to_prepare - rest * whole_over_trial)
    left = max(left, 0.25 * watch.seconds_left)  # If the rest will not fit anyway, the steps still get a share.
    fitted = min(MAX_STEPS, max(0, int(steps * left / (max(stepping, 1e-9) * whole_over_trial))))
    unit = 10 ** max(0, len(str(fitted)) - 3)
    return fitted // unit * unit, models


def _sample(setup: Setup, backend: Backend, watch: Watch) -> dict[int, Model]:
    """Models from all over the list, while memory and time allow."""
    count = len(setup.problems)
    taken = min(count, _MOST_SAMPLED)
    models: dict[int, Model] = {}
    for index in sorted(range(taken), key=lambda index: f"{index:08b}"[::-1]):  # Any prefix is evenly spread.
        number = index * count // taken
        models[number] = setup.model(number)
        held = sum(model.bytes for model in models.values())
        if held > backend.batch_bytes or watch.seconds > watch.seconds_left / 2 or watch.interrupted:
            break
    return models


def _time(
    trial: Setup, models: dict[int, Model], backend: Backend, threads: Threads, watch: Watch
) -> tuple[float, float]:
    """The seconds that a run spends stepping, and otherwise."""
    driver, began = Driver(trial, backend, threads, watch, Harvest()), stopwatch.now()
    driver.shows_progress = False
    driver.run(sorted(models.items()), trial.replicas * len(models))
    return driver.stepping_seconds, stopwatch.now() - began - driver.stepping_seconds
