"""Thermal and disorder averages."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks, streams
from gpuanneal.analysis.ledger import Ledger, check_size
from gpuanneal.analysis.observables import Frame
from gpuanneal.analysis.report import report
from gpuanneal.averages import Averages
from gpuanneal.backends import choose_backend
from gpuanneal.driver.fit import fit_steps
from gpuanneal.driver.loop import Driver
from gpuanneal.driver.setup import Setup, Survey, checked_problem, is_square_lattice
from gpuanneal.driver.spacing import Pilot
from gpuanneal.driver.surveying import Surveyor
from gpuanneal.driver.watch import Watch
from gpuanneal.jobs.common import checked_limit, listed_problems, models_of, warn
from gpuanneal.methods import KMC, Exchange, FullKMC, Method, Population, checked_method
from gpuanneal.models import Model, SpinModel
from gpuanneal.native.threads import Threads
from gpuanneal.problems import Ising
from gpuanneal.schedule import Schedule

_UNITS = 16  # Independent pairs or blocks, of which an error bar wants at least so many.
_SWEEPS_A_STAGE = 10  # Of a population.


def average(
    problems: Ising | Iterable[Ising],
    temperatures: ArrayLike,
    method: Method | str | None = None,
    *,
    replicas: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Averages:
    """Measure spin models in equilibrium, and average over them.

    Args:
        problems: An `Ising`, or a sequence of samples of one size, which may be lazy.
        temperatures: In the problems' own units, in any order.
        method: `Exchange()` by default. The others cool through the temperatures, from the hottest down:
            `Population()`, `Metropolis()`, `BalancedKMC()`, and `KMC()`, which is out of equilibrium.
        replicas: For each sample: ladders, chains, or the members of all its populations. They are measured
            in pairs, so the number is rounded up to fill those. By default 2, or enough for 16 pairs in all.
        steps: For each replica, in all; under `Metropolis`, sweeps. The later half of the time at each temperature
            is measured. By default fitted to `time_limit`, or else set by the size.
        seed: Fixes every bit of the result, on every backend. Drawn if not given.
        time_limit: Seconds for the whole call, not counting compiling.
        backend: "auto", "cuda", "cpu", "reference" or "emulator".
        threads: CPU threads; all cores by default.
        progress: Called about ten times a second with the share of the work that is done.

    Look at `equilibrated` and `advice` in the result. Ctrl-C returns the average of the samples that have
    finished, with `stopped == "interrupted"` and a warning.
    """
    given, method = _temperatures(temperatures), checked_method(method, "exchange")
    if isinstance(method, FullKMC):
        raise ValueError(
            "each full-kmc replica keeps its own time, so no two can be compared; anneal gives their time averages"
        )
    listed = listed_problems(problems, KMC())
    first = _sample(listed[0])
    for problem in listed if isinstance(listed, list) else ():
        check_size(problem.name, _sample(problem).size, first.size)
    if isinstance(method, Exchange) and method.houdayer is None:
        method = replace(method, houdayer=is_square_lattice(first))
    pairs, population = _teams(method, replicas, len(listed), first.size)
    steps = None if steps is None else checks.whole("steps", steps, 1, streams.MAX_STEPS)
    setup = Setup(listed, method, Schedule(), steps, 2 * pairs * population, streams.seed_or_drawn(seed))
    watch = Watch(checked_limit(time_limit, progress))
    chosen = choose_backend(backend, Threads(threads))

    betas, order = np.unique(1 / given, return_inverse=True)
    model, forgetful = SpinModel(first), math.inf
    ledger = Ledger(Frame.of(model, betas), len(listed), pairs)

    def greet(sample: Any) -> None:
        _sample(sample.problem)
        ledger.greet(sample)

    surveyor = Surveyor(greet, ledger.take)

    def work() -> None:
        nonlocal setup, forgetful
        ready: dict[int, Model] = {0: model}
        filled = betas
        if isinstance(method, Exchange | Population):
            pilot = Pilot.of(model)
            filled, forgetful = pilot.filled(method, betas), pilot.forgetful
        setup = replace(setup, survey=_survey(setup, ledger.frame, filled, pairs, population))
        fewest = (method.interval or 1) if isinstance(method, Exchange) else len(filled)
        if steps is None and watch.time_limit is not None:
            fitted, ready = fit_steps(setup, chosen, watch, lambda: Surveyor(lambda _: None, lambda *_: None))
            setup = replace(setup, steps=max(fewest, fitted))
        elif steps is None:
            setup = replace(setup, steps=max(fewest, _default_steps(setup, first.size, len(filled))))
        elif steps < fewest:
            reason = "the interval between swaps" if isinstance(method, Exchange) else "one for each temperature"
            raise ValueError(f"steps must be at least {fewest:,}, which is {reason}, not {steps:,}")
        Driver(setup, chosen, watch, surveyor).run(models_of(setup, ready), chosen.batch_rows(setup.step))

    watch.oversee(work, progress)
    finished = ledger.samples == len(listed) and ledger.is_whole
    warn(ledger.warnings, *["interrupted: the result is the average so far"] * watch.interrupted)
    return Averages(
        **report(ledger, given, order, method, forgetful),
        betas=setup.survey.betas if setup.survey else betas,
        settings={
            "temperatures": given.tolist(),
            **{name: getattr(setup, name) for name in ("method", "replicas", "steps", "seed")},
        },
        backend=chosen.name,
        backend_reason=chosen.reason,
        stopped="interrupted" if watch.interrupted else "finished" if finished else "time-limit",
        seconds=watch.seconds,
        evaluations=surveyor.evaluations,
    )


def _temperatures(temperatures: Any) -> NDArray[np.float64]:
    values = np.atleast_1d(
        checks.real_array("temperatures", list(temperatures) if np.iterable(temperatures) else temperatures)
    )
    if values.ndim != 1 or not values.size:
        raise ValueError(f"temperatures must be a list of at least one number, not of shape {values.shape}")
    if values.min() < 1e-300:
        raise ValueError(
            f"a temperature must be positive{', and at least 1e-300' * int(values.min() > 0)}, not {values.min():g}"
        )
    return values


def _sample(problem: Any) -> Ising:
    if not isinstance(checked_problem(problem, KMC()), Ising):
        raise ValueError(f"{problem.name} is a tour, and an average needs spins")
    if not problem.size:
        raise ValueError(f"{problem.name} has no spins to average over")
    sample: Ising = problem
    return sample


def _teams(method: Method, replicas: Any, samples: int, size: int) -> tuple[int, int]:
    """The pairs of teams for each sample, and the replicas in a team."""
    pairs = -(-_UNITS // samples)
    if replicas is None:
        return pairs, min(max(256, 4 << size.bit_length()), 8192) if isinstance(method, Population) else 1
    if checks.whole("replicas", replicas, -sys.maxsize, streams.MAX_REPLICAS) < 2:
        raise ValueError(f"replicas must be at least 2, since an overlap is between two of them, not {replicas}")
    if not isinstance(method, Population):
        return -(-replicas // 2), 1
    # Populations should be large, but the thermal error of a lone sample comes from having several.
    pairs = min(pairs, max(4 if samples == 1 else 1, replicas // 512), replicas // 2)
    return pairs, -(-replicas // (2 * pairs))


def _survey(setup: Setup, frame: Frame, betas: NDArray[np.float64], pairs: int, population: int) -> Survey:
    alone = len(setup.problems) == 1 and not isinstance(setup.method, Population)
    watched = np.searchsorted(betas, frame.betas).astype(np.int32)
    return Survey(betas, watched, population, frame.waves(), frame.bins, -(-_UNITS // pairs) if alone else 1)


def _default_steps(setup: Setup, size: int, stages: int) -> int:
    if isinstance(setup.method, Population):
        return _SWEEPS_A_STAGE * stages * setup.sweep_steps(size)
    # What three-dimensional glasses need a little below freezing grows about as the square of the size.
    sweeps = 1 << max(12, min((size * size // 8 - 1).bit_length(), 28 - size.bit_length()))
    return sweeps * setup.sweep_steps(size) * (1 if isinstance(setup.method, Exchange) else stages)
