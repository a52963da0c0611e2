"""Fitting the number of steps to a time limit, by timing short complete anneals of part of the work."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from gpuanneal import stopwatch
from gpuanneal.backends import Machine
from gpuanneal.backends.protocol import Backend
from gpuanneal.engine.control import RunControl
from gpuanneal.engine.loop import run_batches
from gpuanneal.engine.observer import ObserverFactory
from gpuanneal.engine.setup import Setup
from gpuanneal.engine.work_queue import PendingWork, WorkQueue
from gpuanneal.problems.model_protocol import Model
from gpuanneal.streams import BLOCK_SIZE, MAX_STEPS

_MOST_SAMPLED = 64
_TRIAL_SHARE = 0.06  # The last trial takes about this share of the limit.
_LONGEST_TRIAL = 1.0  # It takes at most this many seconds.
_USED_SHARE = 0.8  # The share of the time left that the steps get. The rest absorbs a machine that slows down.


def fit_steps(
    setup: Setup, observe: ObserverFactory, machine: Machine, control: RunControl, hosts: int = 1
) -> tuple[int, dict[int, Model]]:
    """Return the steps that fill the remaining time on `hosts` such machines, and the models built for the trials."""
    assert control.time_limit is not None
    began = stopwatch.now()
    backends = machine.for_step(setup.step).backends
    backend = backends[0]
    devices = hosts * len(backends)
    models = _sample(setup, backend, control, devices)
    all_over_sampled = len(setup.numbers) / len(models)
    to_prepare = (stopwatch.now() - began) * (all_over_sampled - 1)
    if not any(model.moves_exist for model in models.values()):
        return setup.steps_for(next(iter(models.values()))), models
    fewest = replace(setup, replicas=min(setup.replicas, 2)).coupled_replicas()
    replicas = min(setup.replicas, -(-max(8, -(-backend.saturating_replicas // len(models))) // fewest) * fewest)
    trial = replace(setup, steps=0, replicas=replicas, starts=None, target=None, trace=False, polish=False)

    def timed(**changes: Any) -> tuple[float, float]:
        """Run a trial with `changes` to its setup. Return the seconds spent on steps, and those spent on all else."""
        changed = replace(trial, **changes)
        began = stopwatch.now()
        sampled = [(number * changed.replicas, (number + 1) * changed.replicas) for number in models]
        queue = WorkQueue(changed, pending=PendingWork(sampled, []))
        stepping = run_batches(changed, observe, queue, machine._replace(backends=[backend]), control, models, True)
        return stepping, stopwatch.now() - began - stepping

    wanted = min(_TRIAL_SHARE * control.time_limit, _LONGEST_TRIAL)
    steps = 16
    while not control.reason_to_stop() and (stepping := timed(steps=steps)[0]) < wanted / 16:
        steps *= 8
    if control.reason_to_stop():
        return 0, models
    for _ in range(2):  # Again if the cost of launching made the short trials look slow.
        steps = max(1, int(steps * wanted / max(stepping, 1e-9)))
        stepping, rest = timed(steps=steps, polish=setup.polish)
        if stepping > wanted / 3:
            break
    # Some of the rest is paid once for each problem, however many replicas it has.
    once = min(timed(replicas=fewest, polish=setup.polish, steps=0)[1], rest) if replicas < setup.replicas else rest
    rest = once + (rest - once) * (setup.replicas - fewest) / max(replicas - fewest, 1)

    # More devices help only as long as each has enough to do.
    saturating = max(backend.saturating_replicas // setup.fewest_rungs, setup.coupled_replicas())
    filled = max(1, len(setup.numbers) * setup.replicas // saturating)
    trials_a_device = all_over_sampled / min(devices, filled)
    if setup.step.kind.is_grouped:  # A batch takes as long when it is only partly full.
        trials_a_device = math.ceil(all_over_sampled / devices)
    left = _USED_SHARE * (control.seconds_left - (to_prepare + rest * all_over_sampled) / min(hosts, filled))
    left = max(left, 0.25 * control.seconds_left)  # If the rest will not fit anyway, the steps still get a share.
    each_step = max(stepping, 1e-9) / steps * trials_a_device * setup.replicas / replicas
    fitted = min(MAX_STEPS, max(0, int(left / each_step)))
    unit = 10 ** max(0, len(str(fitted)) - 3)
    return fitted // unit * unit, models


def sampled_numbers(setup: Setup) -> list[int]:
    """Return the numbers of the problems on which to time a trial run, to fit the steps to a time limit.

    They are spread evenly over all problems, but are the first ones if the method updates many samples together.
    """
    count = len(setup.numbers)
    if setup.step.kind.is_grouped:
        return list(setup.numbers[:BLOCK_SIZE])
    taken = min(count, _MOST_SAMPLED)
    spread = sorted(range(taken), key=lambda index: f"{index:08b}"[::-1])
    return [setup.numbers[index * count // taken] for index in spread]


def _sample(setup: Setup, backend: Backend, control: RunControl, devices: int) -> dict[int, Model]:
    """Build the models of the problems to time, for as long as memory and time allow."""
    numbers = sampled_numbers(setup)
    if setup.step.kind.is_grouped:  # One batch, as it will be run.
        numbers = numbers[: min(backend.batch_size(setup.step), -(-len(setup.numbers) // devices))]
    models: dict[int, Model] = {}
    held = 0
    for number in numbers:
        models[number] = setup.model(number)
        held += models[number].bytes
        if held > backend.batch_bytes or control.seconds > control.seconds_left / 2 or control.interrupted:
            break
    return models
