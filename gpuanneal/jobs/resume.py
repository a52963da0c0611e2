"""Opening a run file, and finishing its run."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gpuanneal.engine.snapshot import InconsistentError
from gpuanneal.jobs.anneal import AnnealRequest, AnnealRun
from gpuanneal.jobs.arguments import checked_limit
from gpuanneal.jobs.average import AverageRequest, AverageRun
from gpuanneal.jobs.checkpoints import CheckpointOptions
from gpuanneal.jobs.executor import ExecutorOptions
from gpuanneal.jobs.run import BatchRun, Progress, Run, execute
from gpuanneal.jobs.solve import SolveRequest, SolveRun
from gpuanneal.problems import Problem
from gpuanneal.results import trees
from gpuanneal.results.averages import Averages
from gpuanneal.results.result import Result
from gpuanneal.storage import archive, files, problems, schema, settings
from gpuanneal.version import __version__

# What makes each job's run from its problems and its settings.
_RUNS: dict[str, Callable[[Any, dict[str, Any]], Run[Any]]] = {
    "anneal": lambda given, saved: AnnealRun(given, AnnealRequest(**saved), None),
    "average": lambda given, saved: AverageRun(given, AverageRequest(**saved), None),
    "solve": lambda given, saved: SolveRun(given, SolveRequest(**saved)),
}


def load(path: str | os.PathLike[str]) -> Result | Averages:
    """Read the result in a file from `out=` or `save`.

    Args:
        path: The run file.

    Returns:
        The result. Of a run that is not finished, it is the result so far.

    Raises:
        ValueError: The file is missing, damaged, or of a newer format.

    Examples:
        >>> ga.anneal(ga.edwards_anderson(3), seed=5).save("result.npz")
        >>> ga.load("result.npz").seed
        5
    """
    return RunFile(path).result()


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

    Args:
        path: The run file. It goes on being written, unless `out` names another.
        time_limit: Seconds for this call, for `anneal` and `average`; their first limit no longer holds.
            Each problem of `solve` keeps what was left of its own.
        backend: As in `anneal`, like all that follow. None of them changes a bit.
        threads: CPU threads.
        devices: The GPUs to use.
        scheduler: A Dask scheduler.
        out: Another file to write.
        checkpoint_every: Seconds between writes.
        overwrite: Let `out` replace a file.
        progress: Called with the share of the work that is done.

    Returns:
        What the job would have returned. Of a finished run, that is what `load` gives.

    Raises:
        ValueError: The file is missing, damaged, or of a newer format.
        BackendError: The backend or the cluster cannot run, or failed.

    Examples:
        >>> ga.anneal(ga.edwards_anderson(3), steps=5000, time_limit=0, out="run.npz").stopped
        'time-limit'
        >>> ga.resume("run.npz").stopped
        'finished'
    """
    where = ExecutorOptions(backend, threads, devices, scheduler)
    return RunFile(path).resume(time_limit, progress, where, CheckpointOptions(out, checkpoint_every, overwrite))


class RunFile:
    """A run file that has been read."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._tree = tree = archive.read(path)
        self.path = Path(path)
        self.problems: Sequence[Problem] | None = None
        with archive.blaming_file(self.path):
            schema.check(tree)
            self.job: str = tree["job"]
            self.is_unfinished = "progress" in tree
            if "problems" in tree:
                self.problems = problems.from_tree(tree["problems"])

    def _run(self) -> Run[Any]:
        tree = self._tree
        assert self.problems is not None
        run = _RUNS[self.job](
            self.problems[0] if tree["single"] else self.problems, settings.from_tree(tree["settings"])
        )
        run.restore(tree["progress"], tree["seconds"])
        return run

    def result(self) -> Result | Averages:
        """The result, or the result so far."""
        tree = self._tree
        result: Result | Averages
        with archive.blaming_file(self.path):
            if self.is_unfinished:
                run = self._run()
                run.cut_short = "time-limit" if tree["stopped"] == "time-limit" else "interrupted"
                result = run.result(tree["backend"], tree["backend_reason"])
            elif self.job == "average":
                result = Averages(**trees.averages_fields(tree))
            else:
                result = Result(**trees.result_fields(tree))
            result.summary()  # That reads whatever the schema cannot judge alone.
        return result

    def resume(
        self, time_limit: float | None, progress: Progress, where: ExecutorOptions, file: CheckpointOptions
    ) -> Result | Averages:
        """Finish the run, if it is not finished."""
        time_limit = checked_limit(time_limit)
        is_elsewhere = file.out is not None and os.path.realpath(file.out) != os.path.realpath(self.path)
        result = self.result()
        if not self.is_unfinished:
            if result.stopped == "interrupted" or (result.stopped == "time-limit" and self.job != "solve"):
                message = f"{self.path} holds only the result of a run that was stopped; to go on, a run needs out"
                warnings.warn(message, RuntimeWarning, stacklevel=3)
            if is_elsewhere:
                archive.write(files.checked_target(file.out, file.overwrite), self._tree)
            return result
        del result  # It was made only to check the file.
        with archive.blaming_file(self.path):
            run = self._run()
        if isinstance(run, BatchRun):
            run.time_limit = run.time_limit if time_limit is None else time_limit
        elif time_limit is not None:
            raise ValueError(f"{self.path} is a run of solve, whose problems keep the time limit that they were given")
        if (theirs := self._tree["gpuanneal"]) != __version__:
            message = f"{self.path} is from gpuanneal {theirs}, and {__version__} may end it on other bits"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        self._tree = {}  # The run has what it needs of that.
        if not is_elsewhere:
            file = CheckpointOptions(self.path, file.every, overwrite=True)
        try:
            return execute(run, progress, where, file)
        except InconsistentError as error:
            raise archive.RunFileError(f"{self.path} is damaged: {error}") from None
