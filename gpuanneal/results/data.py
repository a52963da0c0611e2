"""The fields of results. `Result` and `Averages` document them, and add summaries, tables and saving."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpuanneal.problems.base import Problem
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.statistics import Estimate
from gpuanneal.streams import group_of

_ONLY_THERMAL = ("specific_heat", "magnetic_susceptibility", "free_energy")


@dataclass(frozen=True, eq=False, kw_only=True)
class RunData:
    """The fields that the result of every job has: its settings, its backend, and how it ended."""

    settings: dict[str, Any] = field(repr=False)
    backend: str
    backend_reason: str = field(repr=False)
    stopped: str
    seconds: float
    evaluations: int

    @property
    def seed(self) -> int:
        """The seed, even if it was drawn."""
        return int(self.settings["seed"])

    @property
    def _is_partial(self) -> bool:
        """Whether the run was interrupted or met its time limit, and so has work left."""
        return self.stopped in ("interrupted", "time-limit")


@dataclass(frozen=True, eq=False, kw_only=True)
class ResultData(RunData):
    """The fields of a `Result`."""

    problems: tuple[ProblemResult, ...] = field(repr=False)
    job: str = field(repr=False, default="")
    _single: bool = field(repr=False, default=False)  # Whether the job was given a problem and not a sequence.
    _problems: Sequence[Problem] | None = field(repr=False, default=None)  # Those that were solved, if available.

    def __post_init__(self) -> None:
        if not self.job:  # A result that a user puts together need not name its job.
            object.__setattr__(self, "job", "anneal" if "replicas" in self.settings else "solve")

    def __getstate__(self) -> dict[str, Any]:
        """Leave the problems out of a pickle, since they may be large, or be made by code that cannot be pickled."""
        return {**vars(self), "_problems": None}


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredData(RunData):
    """The common base of the results of `average` and `relax`, which says whether the run kept detailed balance."""

    @property
    def thermal(self) -> bool:
        """Whether the update rule keeps detailed balance. If not, `temperatures` is only 1 / β, and not physical."""
        return bool(self.settings["method"]._mover._keeps_balance)


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragesData(MeasuredData):
    """The fields of an `Averages`."""

    job: ClassVar[str] = "average"

    temperatures: NDArray[np.float64]
    samples: int
    size: int
    side: int | None
    equilibrated: NDArray[np.bool_]
    advice: tuple[str, ...] = field(repr=False)
    observables: dict[str, Estimate] = field(repr=False)
    per_sample: dict[str, NDArray[np.float64]] = field(repr=False)
    overlap_edges: NDArray[np.float64] = field(repr=False)
    overlap_distribution: Estimate = field(repr=False)
    history: dict[str, Estimate] = field(repr=False)
    betas: NDArray[np.float64] = field(repr=False)
    swap_rates: NDArray[np.float64] | None = field(repr=False, default=None)
    round_trips: NDArray[np.float64] | None = field(repr=False, default=None)
    model: dict[str, str] = field(repr=False, default_factory=dict)
    sample_numbers: NDArray[np.int64] = field(repr=False, default_factory=lambda: np.zeros(0, np.int64))
    autocorrelation_times: dict[str, Estimate] = field(repr=False, default_factory=dict)
    sample_overlap_distributions: NDArray[np.float64] | None = field(repr=False, default=None)
    doubling: str | None = field(repr=False, default=None)
    _configurations: NDArray[np.uint8] | None = field(repr=False, default=None)  # With a bit for each spin.
    _sums: dict[str, Any] = field(repr=False, default_factory=dict)  # Of a finished run: see `jobs.average.sums`.

    @property
    def _reported(self) -> dict[str, Estimate]:
        """The observables that tables and plots show. Without detailed balance, those that rely on it are left out."""
        return {name: found for name, found in self.observables.items() if self.thermal or name not in _ONLY_THERMAL}

    @property
    def _is_grouped(self) -> bool:
        return bool(self.settings["method"]._step().kind.is_grouped)

    @property
    def _groups(self) -> NDArray[np.int64] | None:
        """A label for each disorder sample, equal for those that shared random numbers; or None if none did."""
        return group_of(self.sample_numbers) if self._is_grouped else None
