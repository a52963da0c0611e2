"""The best answer that annealing and recombination can find."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpuanneal import checks, streams
from gpuanneal.jobs.common import checked_limit, listed_problems
from gpuanneal.jobs.memory import check_search
from gpuanneal.methods import KMC
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.recombination import search
from gpuanneal.recombination.quest import Quest
from gpuanneal.result import Result
from gpuanneal.runs.conduct import File, Where, conduct
from gpuanneal.runs.solve import SolveRun


def solve(
    problems: Problem | Iterable[Problem],
    *,
    time_limit: float | None = None,
    rounds: int | None = None,
    target: float | None = None,
    known: float | Iterable[float] | None = None,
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
    to improve it.

    Args:
        problems: An `Ising` or a `TSP`, or a sequence of them, which may be lazy.
        time_limit: Seconds for each problem, not counting compiling. Rounds are sized to fit.
        rounds: How many to run. With no time limit, the seed then fixes every bit of the result.
        target: Stop a problem once it has a state at least this good.
        known: A value to report the gap to, or one for each problem. The search does not see it.
        seed: Drawn if not given.
        backend: Where to anneal: "auto", "cuda", "cpu", "reference" or "emulator". Recombining is on the CPU.
        threads: CPU threads; all cores by default, or on a cluster one for each task.
        devices: The numbers of the GPUs to use; all that are visible by default.
        scheduler: A Dask scheduler's address or a `dask.distributed.Client`, to spread the work over.
        out: A file that keeps the run as it goes, for `resume`, and in the end its result, for `load`.
        checkpoint_every: Seconds between writes of that file; by default 60, or more for a very large one.
        overwrite: Let that file replace one that exists.
        progress: Called about ten times a second with the share of the work that is done, as far as that is known.

    Each problem has one row in the result, which is its answer. Ctrl-C returns the best so far, with
    `stopped == "interrupted"` and a warning.
    """
    run = planned(problems, time_limit, rounds, target, known, seed)
    return conduct(run, progress, Where(backend, threads, devices, scheduler), File(out, checkpoint_every, overwrite))


def planned(problems: Any, time_limit: Any, rounds: Any, target: Any, known: Any, seed: Any) -> SolveRun:
    """The run that some settings describe, once they have passed."""
    listed = listed_problems(problems, KMC())
    settings: dict[str, Any] = {
        "time_limit": checked_limit(time_limit),
        "rounds": None if rounds is None else checks.whole("rounds", rounds, 1, search.MAX_ROUNDS),
        "target": None if target is None else checks.real("target", target),
        "known": None if known is None else _known(known, len(listed)),
        "seed": streams.seed_or_drawn(seed),
    }
    check_search(listed)
    return SolveRun(listed, settings, isinstance(problems, Ising | TSP))


def recombine(
    result: Result, problems: Problem | Iterable[Problem], *, seed: int | None = None, threads: int | None = None
) -> Result:
    """Combine each problem's best states in a result of `anneal` into one that is at least as good as any.

    `problems` are those that were annealed. The seed is the result's own by default. What comes back
    is like the result of `solve`.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be a Result, as from anneal, not {type(result).__name__}")
    listed = listed_problems(problems, KMC())
    if len(listed) != len(result.problems):
        raise ValueError(f"the result has {len(result.problems):,} problems, but {len(listed):,} were given")

    def work(quest: Quest) -> None:
        problem, annealed = quest.problem, result.problems[quest.number]
        fits = (problem.size, problem.objective) == (annealed.size, annealed.objective)
        states = problem._internal("the result's states", annealed.best_states) if fits else None
        if states is None or not np.array_equal(problem._values(states), annealed.best_values):
            raise ValueError(f"{problem.name} is not the problem that gave the result's states for {annealed.name}")
        if annealed.state is not None:
            quest.offer(problem._internal("state", annealed.state)[0])
            search.breeder_for(quest).combine(states, quest.seeds_of(0)[2])

    settings = {"seed": result.seed if seed is None else streams.seed_or_drawn(seed)}
    return conduct(SolveRun(listed, settings, result._single, work), None, Where(threads=threads), File())


def _known(known: Any, count: int) -> tuple[float, ...]:
    values = np.atleast_1d(checks.real_array("known", list(known) if np.iterable(known) else known))
    if values.shape != (count,):
        raise ValueError(f"known must have one value for each of the {count:,} problems, not {values.size:,}")
    return tuple(values.tolist())
