"""What a run returns."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.problems.labels import Labels
from gpuanneal.summary import summarise, summarise_solution, tables


@dataclass(frozen=True, eq=False, kw_only=True)
class ProblemResult:
    """The replicas of one problem, a row each. After an early stop, only those that started.

    Values are the problem's own, recomputed from the states. `best_*` include the polish, and
    `final_*` are at the last step, without it. `steps` and `betas` are the schedule as planned, and
    `trace[replica, i]` is the value after `trace_steps[i]` steps, or NaN if it stopped before that.

    Under `FullKMC`, `times` has each replica's clock at the end, `time_averages` its value averaged over
    that time, and `trace_times` its clock at each point of the trace, which is when that state began.

    Under `Exchange`, `betas` are the rungs. A replica's best is that of any rung, and its final state and
    trace are the coldest's. `swap_rates[replica, i]` is the share of swaps taken between rungs i and i + 1,
    and `round_trips[replica]` counts journeys from the hottest rung to the coldest and back.

    Under `Population`, `free_energy` and `families` have the estimate of -ln Z / β and the effective number
    of families at each stage. The first is NaN unless the run starts from random spins at β = 0.

    From `solve` and `recombine` there is one row, the answer, and no schedule. `run_values` has what each
    independent run reached, and `hits` counts those that equal the answer. `history` has a row of seconds
    and value for each improvement. `gap` is how much worse the answer is than a known value, as a share of it.
    """

    name: str
    size: int
    objective: str
    stopped: str
    steps: int
    betas: NDArray[np.float64] = field(repr=False)
    best_values: NDArray[np.float64] = field(repr=False)
    best_states: NDArray[Any] = field(repr=False)
    final_values: NDArray[np.float64] = field(repr=False)
    final_states: NDArray[Any] = field(repr=False)
    trace_steps: NDArray[np.int64] | None = field(repr=False, default=None)
    trace: NDArray[np.float64] | None = field(repr=False, default=None)
    times: NDArray[np.float64] | None = field(repr=False, default=None)
    time_averages: NDArray[np.float64] | None = field(repr=False, default=None)
    trace_times: NDArray[np.float64] | None = field(repr=False, default=None)
    swap_rates: NDArray[np.float64] | None = field(repr=False, default=None)
    round_trips: NDArray[np.int64] | None = field(repr=False, default=None)
    free_energy: NDArray[np.float64] | None = field(repr=False, default=None)
    families: NDArray[np.float64] | None = field(repr=False, default=None)
    run_values: NDArray[np.float64] | None = field(repr=False, default=None)
    hits: int | None = field(repr=False, default=None)
    history: NDArray[np.float64] | None = field(repr=False, default=None)
    gap: float | None = field(repr=False, default=None)
    labels: Labels = field(repr=False)

    @property
    def best(self) -> float | None:
        """The lowest energy or length, or the largest cut, of any replica."""
        return float(self.best_values[self._winner()]) if len(self.best_values) else None

    @property
    def state(self) -> NDArray[Any] | None:
        """The state with that value, from the first replica that has it."""
        return self.best_states[self._winner()] if len(self.best_values) else None

    @property
    def answer(self) -> dict[Hashable, int] | list[Hashable] | None:
        """That state in the problem's own `labels`: a value for each variable, or the cities in order of visit."""
        if (state := self.state) is None:
            return None
        if self.objective == "length":
            return [self.labels[city] for city in state.tolist()]
        return dict(zip(self.labels, state.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<ProblemResult {self.name!r}: size {self.size}, best {self.objective} {self.best}, {self.stopped}>"

    def _winner(self) -> int:
        return int(self.best_values.argmax() if self.objective == "cut" else self.best_values.argmin())


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of `anneal`, `solve` or `recombine`.

    The same call with `**result.settings` repeats it bit for bit, unless a clock or Ctrl-C cut it short.

    `problems` has a `ProblemResult` for each problem. The four arrays below gather theirs, indexed
    [problem, replica], or just [replica] if the job was given a problem and not a sequence. A
    replica that never started has the value NaN, and states that differ in shape come as a list.

    `stopped` is "finished", "time-limit", "target" or "interrupted". `seconds` leaves out compiling.
    `evaluations` counts the candidates of the reported replicas' steps, or under `solve` of all its anneals.
    """

    problems: tuple[ProblemResult, ...] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    backend: str
    backend_reason: str = field(repr=False)
    stopped: str
    seconds: float
    evaluations: int
    _single: bool = field(repr=False, default=False)

    @property
    def seed(self) -> int:
        """The seed, even if it was drawn."""
        return int(self.settings["seed"])

    @property
    def best_values(self) -> NDArray[np.float64]:
        """Each replica's best value, after the polish."""
        return self._values([problem.best_values for problem in self.problems])

    @property
    def final_values(self) -> NDArray[np.float64]:
        """Each replica's value at its last step."""
        return self._values([problem.final_values for problem in self.problems])

    @property
    def best_states(self) -> Any:
        """Each replica's best state, after the polish."""
        return self._states([problem.best_states for problem in self.problems])

    @property
    def final_states(self) -> Any:
        """Each replica's state at its last step."""
        return self._states([problem.final_states for problem in self.problems])

    def summary(self) -> str:
        """A table for people. Its layout may change; scripts should read the attributes."""
        return summarise(self) if "replicas" in self.settings else summarise_solution(self)

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each replica that started, or from `solve` for each problem."""
        return tables.frame(tables.of_replicas(self))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each problem's `answer`: a row for each variable, or for each stop of a tour."""
        tables.write_csv(tables.of_answers(self), path, ("problem",))

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that `load` reads. An existing one is replaced only with `overwrite`."""
        from gpuanneal.storage.results import save

        save(self, path, overwrite)

    def _values(self, rows: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        table = np.full((len(rows), self.settings.get("replicas", 1)), np.nan)
        for padded, row in zip(table, rows, strict=True):
            padded[: len(row)] = row
        return table[0] if self._single else table

    def _states(self, blocks: list[NDArray[Any]]) -> Any:
        if self._single:
            return blocks[0]
        return np.stack(blocks) if len({(block.shape, block.dtype) for block in blocks}) == 1 else blocks
