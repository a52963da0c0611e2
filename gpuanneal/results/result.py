"""What `anneal`, `solve` and `recombine` return."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.results import anneal_summary, solve_summary, tables, trees
from gpuanneal.results.data import ResultData
from gpuanneal.results.problem_result import widened
from gpuanneal.storage import archive

_SUMMARIES = {"anneal": anneal_summary.summarise, "solve": solve_summary.summarise}


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(ResultData):
    """The outcome of `anneal`, `solve` or `recombine`.

    The four arrays of values and states gather those of the problems. They are indexed [problem, replica],
    or just [replica] if the job was given a problem and not a sequence. A replica that never started has
    the value NaN. States that differ in shape come as a list. `values` and `states` have one row for each problem.

    Attributes:
        problems: A `ProblemResult` for each problem.
        job: "anneal", or "solve", which covers `recombine`.
        settings: The arguments that repeat the run bit for bit, unless a clock or Ctrl-C cut it short.
        backend: Where it ran.
        backend_reason: Why that backend was chosen, or a description of it.
        stopped: "finished", "target", "time-limit" or "interrupted".
        seconds: The time that it took, without compiling.
        evaluations: The candidates of the reported replicas' steps, or under `solve` of all its anneals.

    Examples:
        >>> glasses = ga.edwards_anderson(3, samples=2, seed=1)
        >>> result = ga.anneal(glasses, replicas=5)
        >>> result.best_values.shape, result.best_states.shape
        ((2, 5), (2, 5, 27))
    """

    _has_open_searches: bool = field(repr=False, default=False)  # Whether `resume` would go on with this `solve`.

    @property
    def best_values(self) -> NDArray[np.float64]:
        """Each replica's best value, after the polish."""
        return self._values([problem.best_values for problem in self.problems])

    @property
    def final_values(self) -> NDArray[np.float64]:
        """Each replica's value at its last step."""
        return self._values([problem.final_values for problem in self.problems])

    @functools.cached_property
    def best_states(self) -> Any:
        """Each replica's best state, after the polish."""
        return self._states([problem._best_states for problem in self.problems])

    @functools.cached_property
    def final_states(self) -> Any:
        """Each replica's state at its last step."""
        return self._states([problem._final_states for problem in self.problems])

    @property
    def values(self) -> NDArray[np.float64]:
        """Each problem's best value, or NaN if it has no feasible state."""
        return np.array([np.nan if (best := problem.best) is None else best for problem in self.problems])

    @property
    def states(self) -> Any:
        """Each problem's best state, as a row of one array. If they differ in size or one is missing, a list."""
        states: list[Any] = [problem.state for problem in self.problems]
        return (
            np.array(states) if all(state is not None and len(state) == len(states[0]) for state in states) else states
        )

    def summary(self) -> str:
        """Return a table as text. Its layout may change, so scripts should read the attributes."""
        return _SUMMARIES[self.job](self)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with a row for each replica that started, or from `solve` for each state."""
        return tables.frame(tables.of_replicas(self))

    def to_csv(self, path: str | os.PathLike[str], *, replicas: bool = False, overwrite: bool = False) -> None:
        """Write each problem's `answer`: a row for each variable, or for each stop of a tour.

        With `replicas`, it writes the best state of every replica that is feasible.

        Raises:
            ValueError: `overwrite` is false, and the file is a run file, or it exists and this run was cut short.
        """
        rows = tables.of_answers(self, replicas)
        tables.write_csv(rows, path, ("problem",), overwrite=overwrite, is_partial=self._is_partial)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that `load` reads.

        Raises:
            ValueError: The file cannot be written, or it exists and `overwrite` is false.
        """
        archive.save(path, overwrite, trees.to_tree(self))

    @property
    def _is_partial(self) -> bool:
        """Whether the run has work left. A time limit is the usual end of `solve`."""
        has_used_its_time = self.job == "solve" and self.stopped == "time-limit" and not self._has_open_searches
        return self.stopped in ("interrupted", "time-limit") and not has_used_its_time

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())

    def _values(self, rows: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        table = np.full((len(rows), self.settings.get("replicas", self.settings.get("keep", 1))), np.nan)
        for padded, row in zip(table, rows, strict=True):
            padded[: len(row)] = row
        return table[0] if self._single else table

    def _states(self, blocks: list[NDArray[np.integer]]) -> Any:
        if self._single:
            return widened(blocks[0])
        return (
            np.stack(blocks, dtype=np.int64)
            if len({block.shape for block in blocks}) == 1
            else list(map(widened, blocks))
        )
