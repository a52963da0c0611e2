"""The best answer that annealing and recombination can find."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any

from gpuanneal.jobs.checkpoints import CheckpointOptions
from gpuanneal.jobs.executor import ExecutorOptions
from gpuanneal.jobs.run import execute
from gpuanneal.jobs.solve.run import SolveRequest, SolveRun
from gpuanneal.problems.base import Problem
from gpuanneal.results.result import Result


def solve(
    problems: Problem | Iterable[Problem],
    *,
    time_limit: float | None = None,
    rounds: int | None = None,
    target: float | None = None,
    known: float | Iterable[float] | None = None,
    keep: int = 1,
    start: Any = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: Iterable[int] | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Seek the lowest energy, largest cut or shortest tour of a problem, or of each of many in turn.

    A round anneals a fresh population and recombines it into one state. Rounds grow, and go on until a
    limit below. With none, they end once several have reached the same best value, or several have failed
    to improve it. A problem that is small, or has a low treewidth, is solved exactly and marked `optimal`.

    Args:
        problems: An `Ising`, a `TSP` or a `Constrained`, or a sequence of them, which may be lazy.
        time_limit: Seconds for each problem, not counting compiling. Rounds are sized to fit.
        rounds: How many to run. With no time limit, the seed then fixes every bit of the result.
        target: Stop a problem once it has a state at least this good.
        known: A value to report the gap to, or one for each problem. The search does not see it.
        keep: How many of the best distinct states to return. A tour's rotations and its reversal count as one.
            So does the flip of all spins, if there are no fields.
        start: A state or an `answer` to improve on, or for many problems one or None for each. The result is no worse.
        seed: Drawn if not given.
        backend: Where to anneal: "cuda", "cpu", "reference", "ptx" or "emulator". Recombination is always on the CPU.
            "auto" takes a GPU for sparse spins, if there are many problems or a time limit of some seconds.
        threads: CPU threads; all cores by default, or on a cluster one for each task.
        devices: The numbers of the GPUs to use; all that are visible by default.
        scheduler: A Dask scheduler's address or a `dask.distributed.Client`, to spread the work over.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file; by default 60, or more for a very large one.
        overwrite: Let that file replace one that exists.
        progress: Called about ten times a second with the share of the work that is done, as far as that is known.

    Returns:
        For each problem its answer, followed by the others that are kept. After Ctrl-C it has the best so far, with
        `stopped == "interrupted"` and a warning.

    Raises:
        ValueError: An argument is out of range, the run would not fit in memory, or `out` cannot be written.
        TypeError: An argument is of the wrong kind.
        BackendError: The backend or the cluster cannot run, or failed.

    Examples:
        >>> triangle = ga.Ising.from_maxcut({(0, 1): 2, (1, 2): 3, (0, 2): 1})
        >>> ga.solve(triangle).problems[0].best
        5.0
    """
    run = SolveRun(problems, SolveRequest(seed, time_limit, rounds, target, known, keep))
    run.start_from(start)
    where = ExecutorOptions(backend, threads, devices, scheduler)
    return execute(run, progress, where, CheckpointOptions(out, checkpoint_every, overwrite))
