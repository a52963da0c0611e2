"""Searches side by side: on the threads of one machine, or on a cluster. There, few searches spread their rounds."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends import Machine, choose_machine
from gpuanneal.cluster.client import Cluster, Task
from gpuanneal.cluster.worker import TaskContext, task_time_limit
from gpuanneal.engine.control import RunControl
from gpuanneal.jobs.memory import largest_model
from gpuanneal.jobs.solve.annealing import SharedBatches
from gpuanneal.jobs.solve.heavy_costs import strategy_for
from gpuanneal.jobs.solve.rounds import RoundPlanner
from gpuanneal.jobs.solve.search_snapshot import SearchSnapshot
from gpuanneal.jobs.solve.search_state import SearchState
from gpuanneal.kinds.search import SearchSettings
from gpuanneal.native.threads import Threads
from gpuanneal.problems.base import Problem, unlabelled

_MOST_AT_ONCE = 256
_SMALL_MODEL = 4 << 20  # In bytes.
_ROUNDS_SHARE = 0.93  # Of the time left. The rest is for the answer to come back and be combined.


def searches_at_once(problems: Sequence[Problem], searches: int, machine: Machine, is_timed: bool) -> int:
    """Return how many of `searches` to run side by side. Under a time limit, each must have a core to itself."""
    if searches < 2 or (largest_model(problems) >= _SMALL_MODEL and len(problems) > 1):
        return 1
    if machine.name == "cpu" or is_timed or largest_model(problems) >= _SMALL_MODEL:
        return machine.threads.count if 2 * machine.threads.count <= searches else 1
    return min(searches, max(machine.side_by_side, 2), _MOST_AT_ONCE)


def searches_on_threads(
    count: int,
    numbers: Iterable[int],
    start: Callable[[int, Machine], SearchState],
    end: Callable[[SearchState], None],
    machine: Machine,
    control: RunControl,
) -> None:
    """Run `count` searches at a time. On a device, the anneals of those with no time limit share batches."""
    is_cpu = machine.name == "cpu"
    shared = None if is_cpu else SharedBatches(count, machine, control)
    one_thread = choose_machine("cpu", Threads(1)) if is_cpu else machine._replace(threads=Threads(1))
    waiting = iter(numbers)

    def serve(_: int) -> None:
        try:
            for number in waiting:
                if control.reason_to_stop():
                    return
                search = start(number, one_thread)
                search.shared = shared if search.settings.time_limit is None else None
                search.descend_first()
                RoundPlanner(search).run()
                if not control.interrupted:
                    end(search)
        except BaseException:
            control.interrupted = True  # So the other threads end too.
            raise
        finally:
            if shared:
                shared.leave()

    Threads(count).each(serve, range(count))


class _SentSearch(NamedTuple):
    """A search on its way to a worker."""

    problem: Problem
    number: int
    settings: SearchSettings
    snapshot: SearchSnapshot

    def resumed(self, context: TaskContext) -> SearchState:
        search = SearchState(self.problem, self.number, self.settings, context.machine, self.snapshot)
        context.register(search.control)
        return search


def _run_rounds(context: TaskContext, sent: _SentSearch, seconds: float) -> tuple[SearchSnapshot, bool]:
    """Run whole rounds on a worker for about `seconds`. Return the search's snapshot, and whether it is over."""
    search = sent.resumed(context)
    pause = search.control.seconds + seconds
    paused = []

    def work() -> None:
        search.descend_first()
        paused.append(RoundPlanner(search).run(pause))

    search.control.supervise(work, None)
    return search.snapshot(), not any(paused) and not search.control.interrupted


def searches_on_cluster(
    cluster: Cluster,
    numbers: Iterable[int],
    search_of: Callable[[int], SearchState],
    note: Callable[[SearchState, bool], None],
    control: RunControl,
) -> None:
    """Run the searches `numbers` on the workers of `cluster`, as many at once as it can run tasks.

    `note` is called with each search that comes back, and with whether it is over.
    """
    waiting = deque(numbers)

    def next_task() -> Task | None:
        if not waiting or control.reason_to_stop():
            return None
        search = search_of(waiting.popleft())
        sent = _SentSearch(unlabelled(search.problem), search.number, search.settings, search.snapshot())
        return Task(search, _run_rounds, (sent, cluster.task_seconds))

    with contextlib.closing(cluster.run_tasks(next_task, control, lambda: len(waiting))) as replies:
        for search, reply, _ in replies:
            snapshot, is_over = reply.value
            note(SearchState(search.problem, search.number, search.settings, None, snapshot), is_over)
            if not is_over:
                waiting.appendleft(search.number)


def _run_round(
    context: TaskContext, sent: _SentSearch, number: int, effort: float
) -> tuple[SearchSnapshot, NDArray[np.integer] | None]:
    """Run round `number` on a worker. Return the search's snapshot, and the round's winner if it finished."""
    settings = sent.settings._replace(time_limit=context.left_of(sent.settings.time_limit))
    search = sent._replace(settings=settings).resumed(context)
    winners = []

    def work() -> None:
        strategy = strategy_for(search)
        if not strategy.is_solved:
            winners.append(strategy.run(number, effort))

    search.control.supervise(work, None)
    return search.snapshot(), winners[0] if winners and search.ending in (None, "target") else None


def rounds_on_cluster(cluster: Cluster, planner: RoundPlanner) -> None:
    """Run the rounds of one search on the workers of `cluster`, as many at once as it can run tasks.

    Their results are used in the order of the rounds, so rounds that started beyond the search's end change nothing.
    """
    search = planner.search
    control = search.control
    next_round = planner.rounds_done
    early: dict[int, tuple[SearchSnapshot, NDArray[np.integer] | None, float]] = {}

    def next_task() -> Task | None:
        nonlocal next_round
        if not planner.may_start(next_round) or next_round - planner.rounds_done > 4 * max(cluster.slots(), 1):
            return None
        settings = search.settings._replace(time_limit=task_time_limit(control, _ROUNDS_SHARE))
        snapshot = search.snapshot(with_reserve=False)._replace(seconds=0.0, evaluations=0)
        sent = _SentSearch(unlabelled(search.problem), search.number, settings, snapshot)
        plan = next_round, planner.effort(next_round, cluster.slots())
        next_round += 1
        return Task(plan, _run_round, (sent, *plan))

    control.awaits_workers = True
    with contextlib.closing(cluster.run_tasks(next_task, control)) as replies:
        for (number, effort), reply, _ in replies:
            snapshot, winner = reply.value
            early[number] = snapshot, winner, reply.seconds / effort
            # A timed search does not repeat exactly anyway, so count each state at once.
            if control.time_limit is not None:
                search.merge_best(snapshot)
            while planner.rounds_done in early and not planner.is_over:
                snapshot, winner, rate = early[planner.rounds_done]
                if winner is None and control.time_limit is None:  # It was halted.
                    search.merge_best(snapshot)
                    return
                del early[planner.rounds_done]
                search.merge_round(snapshot)
                planner.end_round(winner, rate)
            if planner.is_over and (control.time_limit is None or search.ending not in ("time-limit", "interrupted")):
                return
