"""A run of `average`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.analysis.ledger import Ledger
from gpuanneal.analysis.observables import Frame
from gpuanneal.analysis.report import report
from gpuanneal.analysis.surveyor import Surveyor
from gpuanneal.averages import Averages
from gpuanneal.driver.harvest import described
from gpuanneal.driver.setup import Setup, Survey
from gpuanneal.driver.spacing import Pilot
from gpuanneal.driver.watch import Watch
from gpuanneal.methods import Exchange, Population
from gpuanneal.models import Model, SpinModel
from gpuanneal.models.spins import lost_in_words
from gpuanneal.problems import Ising
from gpuanneal.runs.base import BatchRun
from gpuanneal.runs.place import Place
from gpuanneal.storage.tree import Tree

UNITS = 16  # Independent pairs or blocks, of which an error bar wants at least so many.
_SWEEPS_A_STAGE = 10  # Of a population.


class AverageRun(BatchRun[Averages]):
    """Each sample has some `pairs` of teams. The first sample sets the temperatures that are filled in."""

    job = "average"

    def __init__(
        self, setup: Setup, time_limit: float | None, first: Ising, temperatures: NDArray[np.float64], pairs: int
    ) -> None:
        self._temperatures, self._pairs, self._first, self._forgetful = temperatures, pairs, SpinModel(first), math.inf
        betas, self._order = np.unique(1 / temperatures, return_inverse=True)
        self._frame = Frame.of(self._first, betas)
        self._ledger, self.duty = Ledger(self._frame, len(setup.problems), pairs, setup.replicas), Surveyor(self._frame)
        super().__init__(setup, time_limit, self._ledger)

    def prepare(self, place: Place, watch: Watch) -> tuple[dict[int, Model], bool]:
        method, steps, betas = self.setup.method, self.setup.steps, self._frame.betas
        ready: dict[int, Model] = {0: self._first}
        if isinstance(method, Exchange | Population):
            pilot = Pilot.of(self._first)
            betas, self._forgetful = pilot.filled(method, betas), pilot.forgetful
        self._survey(betas)
        fewest = (method.interval or 1) if isinstance(method, Exchange) else len(betas)
        if steps is None and watch.time_limit is not None:
            steps, ready = place.fit(self.setup, self.duty, watch)
        elif steps is None:
            steps = _default_steps(self.setup, self._frame.size, len(betas))
        elif steps < fewest:
            reason = "the interval between swaps" if isinstance(method, Exchange) else "one for each temperature"
            raise ValueError(f"steps must be at least {fewest:,}, which is {reason}, not {steps:,}")
        self.setup = replace(self.setup, steps=max(fewest, steps))
        return ready, False

    def _survey(self, betas: NDArray[np.float64]) -> None:
        setup, frame = self.setup, self._frame
        alone = len(setup.problems) == 1 and not isinstance(setup.method, Population)
        watched, population = np.searchsorted(betas, frame.betas).astype(np.int32), setup.replicas // (2 * self._pairs)
        if not (np.diff(betas) >= 0).all() or not np.array_equal(betas[watched], frame.betas):
            raise ValueError("the values of β do not include the temperatures")
        survey = Survey(betas, watched, population, frame.waves(), frame.bins, -(-UNITS // self._pairs) if alone else 1)
        self.setup = replace(setup, survey=survey)

    def settings(self, setup: Setup) -> dict[str, Any]:
        named = {name: getattr(setup, name) for name in ("method", "replicas", "steps", "seed")}
        return {"temperatures": self._temperatures.tolist(), **named}

    def collected(self) -> Tree:
        assert self.setup.survey is not None
        return {"betas": self.setup.survey.betas, "forgetful": np.array(self._forgetful), **self._ledger.state()}

    def recollect(self, collected: Tree) -> None:
        self._survey(checks.real_array("betas", collected["betas"]))
        self._forgetful = float(collected["forgetful"])
        self._ledger.restore(collected)

    def result(self, backend: str, backend_reason: str) -> Averages:
        ledger, setup = self._ledger, self.setup
        ledger.make_do(self.book.drafts())
        lost = ledger.per_sample().get("lost", np.zeros(0))
        numbers = np.flatnonzero(lost).tolist()
        self.warnings = [lost_in_words(described(setup.problems, n)[0], int(lost[n])) for n in numbers]
        return Averages(
            **report(ledger, self._temperatures, self._order, setup.method, self._forgetful),
            betas=setup.survey.betas if setup.survey else self._frame.betas,
            settings=self.settings(setup),
            backend=backend,
            backend_reason=backend_reason,
            stopped="finished" if self.is_complete else self.cut_short,
            seconds=self.seconds,
            evaluations=ledger.evaluations,
        )


def _default_steps(setup: Setup, size: int, stages: int) -> int:
    if isinstance(setup.method, Population):
        return _SWEEPS_A_STAGE * stages * setup.sweep_steps(size)
    # What three-dimensional glasses need a little below freezing grows about as the square of the size.
    sweeps = 1 << max(12, min((size * size // 8 - 1).bit_length(), 28 - size.bit_length()))
    return sweeps * setup.sweep_steps(size) * (1 if isinstance(setup.method, Exchange) else stages)
