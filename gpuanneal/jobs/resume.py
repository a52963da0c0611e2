"""Opening a run file, and finishing its run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gpuanneal.averages import Averages
from gpuanneal.driver.parcel import MisfitError
from gpuanneal.jobs import anneal, average, solve
from gpuanneal.jobs.common import checked_limit
from gpuanneal.problems import Problem
from gpuanneal.result import Result
from gpuanneal.runs.base import BatchRun, Run
from gpuanneal.runs.conduct import File, Where, conduct
from gpuanneal.storage import archive, files, problems, results, schema
from gpuanneal.version import __version__

_PLANS: dict[str, Any] = {"anneal": anneal.planned, "average": average.planned, "solve": solve.planned}


def load(path: str | os.PathLike[str]) -> Result | Averages:
    """The result in a file from `out=` or `save`. Of a run that is not finished, it is the result so far."""
    return Saved(path).result()


def resume(
    path: str | os.PathLike[str],
    *,
    time_limit: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Result | Averages:
    """Finish the run in a file from `out=`, with the bits that it would have had if it had never stopped.

    The file goes on being written, unless `out` names another. Of a finished run, this is `load`.
    `time_limit` is the seconds for this call, for `anneal` and `average`; their first limit no longer holds.
    Each problem of `solve` keeps what was left of its own. The other arguments are as in `anneal`.
    """
    saved = Saved(path)
    return saved.resumed(
        time_limit, progress, Where(backend, threads, devices, scheduler), File(out, checkpoint_every, overwrite)
    )


class Saved:
    """A run file that has been read."""

    def __init__(self, path: Any) -> None:
        self._tree = tree = archive.read(path)
        self.path = Path(path)
        with archive.refusing(self.path):
            schema.check(tree)
            self.job, self.is_unfinished = tree["job"], "progress" in tree
            self._plan = _PLANS[self.job]
            self.problems: Sequence[Problem] | None = (
                problems.from_tree(tree["problems"]) if "problems" in tree else None
            )

    def _run(self) -> Run[Any]:
        tree = self._tree
        assert self.problems is not None
        given = self.problems[0] if tree["single"] else self.problems
        run: Run[Any] = self._plan(given, **{"time_limit": None, **results.settings_from_tree(tree["settings"])})
        run.restore(tree["progress"], tree["seconds"])
        return run

    def result(self) -> Result | Averages:
        with archive.refusing(self.path):
            if self.is_unfinished:
                run = self._run()
                run.cut_short = "time-limit" if self._tree["stopped"] == "time-limit" else "interrupted"
                result: Result | Averages = run.result(self._tree["backend"], self._tree["backend_reason"])
            else:
                result = results.from_tree(self._tree)
            result.summary()  # That reads whatever the schema cannot judge alone.
            return result

    def resumed(self, time_limit: Any, progress: Any, where: Where, file: File) -> Result | Averages:
        time_limit = checked_limit(time_limit)
        is_elsewhere = file.out is not None and os.path.realpath(file.out) != os.path.realpath(self.path)
        if not self.is_unfinished:
            result = self.result()
            if result.stopped == "interrupted" or (result.stopped == "time-limit" and self.job != "solve"):
                message = f"{self.path} holds only the result of a run that was stopped; to go on, a run needs out"
                warnings.warn(message, RuntimeWarning, stacklevel=3)
            if is_elsewhere:
                archive.write(files.claimed(file.out, file.overwrite), self._tree)
            return result
        with archive.refusing(self.path):
            self.result()
            run = self._run()
        if isinstance(run, BatchRun):
            run.time_limit = run.time_limit if time_limit is None else time_limit
        elif time_limit is not None:
            raise ValueError(f"{self.path} is a run of solve, whose problems keep the time limit that they were given")
        if (theirs := self._tree["gpuanneal"]) != __version__:
            message = f"{self.path} is from gpuanneal {theirs}, and {__version__} may end it on other bits"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        self._tree = {}  # The run has what it needs of that.
        file = file if is_elsewhere else File(self.path, file.every, overwrite=True)
        try:
            resumed: Result | Averages = conduct(run, progress, where, file)
        except MisfitError as error:
            raise archive.Refusal(f"{self.path} is damaged: {error}") from None
        return resumed
