"""The best answer that annealing and recombination can find."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from gpuanneal import checks, streams
from gpuanneal.backends import choose_backend
from gpuanneal.driver.harvest import ENDINGS, not_started
from gpuanneal.driver.setup import checked_problem
from gpuanneal.driver.watch import PunctualWatch, Watch
from gpuanneal.jobs.common import checked_limit, listed_problems, warn
from gpuanneal.methods import KMC
from gpuanneal.native.threads import Threads
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.recombination import search
from gpuanneal.recombination.quest import Quest
from gpuanneal.result import ProblemResult, Result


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
        threads: CPU threads; all cores by default.
        progress: Called about ten times a second with the share of the work that is done, as far as that is known.

    Each problem has one row in the result, which is its answer. Ctrl-C returns the best so far, with
    `stopped == "interrupted"` and a warning.
    """
    listed, time_limit = listed_problems(problems, KMC()), checked_limit(time_limit, progress)
    settings: dict[str, Any] = {
        "time_limit": time_limit,
        "rounds": None if rounds is None else checks.whole("rounds", rounds, 1, search.MAX_ROUNDS),
        "target": None if target is None else checks.real("target", target),
        "known": None if known is None else _known(known, len(listed)),
        "seed": streams.seed_or_drawn(seed),
    }

    def work(quest: Quest) -> None:
        search.run(quest, settings["rounds"])

    return _each(listed, isinstance(problems, Ising | TSP), settings, backend, Threads(threads), work, progress)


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
    return _each(listed, result._single, settings, "cpu", Threads(threads), work, None)


def _known(known: Any, count: int) -> tuple[float, ...]:
    values = np.atleast_1d(checks.real_array("known", list(known) if np.iterable(known) else known))
    if values.shape != (count,):
        raise ValueError(f"known must have one value for each of the {count:,} problems, not {values.size:,}")
    return tuple(values.tolist())


def _each(
    problems: Sequence[Problem],
    single: bool,
    settings: dict[str, Any],
    backend: str,
    threads: Threads,
    work: Callable[[Quest], None],
    progress: Callable[[float], None] | None,
) -> Result:
    """Give each problem in turn a quest, with a clock of its own."""
    chosen, results, evaluations = choose_backend(backend, threads), list[ProblemResult](), 0
    whole, known = Watch(None), settings.get("known")

    def shown(done: float) -> None:
        if progress:
            used = watch.seconds / watch.time_limit if watch.time_limit else 0.0
            progress((len(results) + min(max(done, used), 1.0)) / len(problems))

    try:
        for number in range(len(problems)):
            problem, watch = checked_problem(problems[number], KMC()), PunctualWatch(settings.get("time_limit"))
            quest = Quest(problem, number, settings["seed"], settings.get("target"), chosen, threads, watch)
            watch.oversee(functools.partial(work, quest), shown)
            results.append(quest.result(None if known is None else known[number]))
            evaluations += quest.evaluations
            if watch.interrupted:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        whole.interrupted = True
        results += [not_started(problems, number, "interrupted") for number in range(len(results), len(problems))]
    warn([], *["interrupted: the result is the best so far"] * whole.interrupted, depth=1)
    return Result(
        problems=tuple(results),
        settings=settings,
        backend=chosen.name,
        backend_reason=chosen.reason,
        stopped="interrupted" if whole.interrupted else max((each.stopped for each in results), key=ENDINGS.index),
        seconds=whole.seconds,
        evaluations=evaluations,
        _single=single,
    )
