"""`solve` on a cluster. Many problems get a slot each. For a few, the independent rounds of one run side by side."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from gpuanneal.cluster.connection import Cluster, Task
from gpuanneal.cluster.worker import Site, limit_of, unlabelled
from gpuanneal.driver.watch import Watch
from gpuanneal.problems import Problem
from gpuanneal.recombination.quest import Quest, Terms
from gpuanneal.recombination.search import Search, breeder_for
from gpuanneal.storage.tree import Tree

_ROUNDS_SHARE = 0.93  # Of the time left. The rest is for the answer to come back and be combined.


def _pursue(site: Site, problem: Problem, number: int, terms: Terms, state: Tree, leg: float) -> tuple[Tree, bool]:
    """Whole rounds for about a leg. Returns the quest's state, and whether it is over."""
    quest = Quest(problem, number, terms, site.machine, state)
    site.heed(quest.watch)
    pause, paused = quest.watch.seconds + leg, []
    quest.watch.oversee(lambda: paused.append(Search(quest).run(pause)), None)
    return quest.state(), not any(paused) and not quest.watch.interrupted


def side_by_side(
    cluster: Cluster,
    numbers: Iterable[int],
    quest_of: Callable[[int], Quest],
    note: Callable[[Quest, bool], None],
    watch: Watch,
) -> None:
    waiting = deque(numbers)

    def next_task() -> Task | None:
        if not waiting:
            return None
        quest = quest_of(waiting.popleft())
        return Task(quest, _pursue, (unlabelled(quest.problem), quest.number, quest.terms, quest.state(), cluster.leg))

    with contextlib.closing(cluster.deal(next_task, watch)) as replies:
        for quest, reply, _ in replies:
            state, is_over = reply.value
            note(Quest(quest.problem, quest.number, quest.terms, None, state), is_over)
            if not is_over:
                waiting.appendleft(quest.number)


def _round(site: Site, problem: Problem, number: int, terms: Terms, state: Tree, round_: int, effort: float) -> Any:
    """The quest's state after one round, and that round's winner if it came to its end."""
    quest, winners = Quest(problem, number, terms, site.machine, {**state, "seconds": 0.0}), []
    site.heed(quest.watch)
    quest.evaluations = 0

    def work() -> None:
        breeder = breeder_for(quest)
        if not breeder.is_solved:
            winners.append(breeder.run(round_, effort))

    quest.watch.oversee(work, None)
    return quest.state(), winners[0] if winners and quest.ending in (None, "target") else None


def rounds_side_by_side(cluster: Cluster, search: Search) -> None:
    """Rounds are taken in in order, so those that started beyond the end of the search change nothing."""
    quest, watch, dealt = search.quest, search.quest.watch, search.rounds_done
    early: dict[int, tuple[Tree, Any, float]] = {}

    def next_task() -> Task | None:
        nonlocal dealt
        if not search.may_start(dealt) or dealt - search.rounds_done > 4 * max(cluster.slots(), 1):
            return None
        terms = quest.terms._replace(time_limit=limit_of(watch, _ROUNDS_SHARE))
        plan, dealt = (dealt, search.effort(dealt, cluster.slots())), dealt + 1
        return Task(
            plan, _round, (unlabelled(quest.problem), quest.number, terms, quest.state(with_reserve=False), *plan)
        )

    watch.is_patient = True
    with contextlib.closing(cluster.deal(next_task, watch)) as replies:
        for (number, effort), reply, _ in replies:
            state, winner = reply.value
            early[number] = state, winner, reply.seconds / effort
            if watch.time_limit is not None:  # Nothing is exact then, and no state should wait to be counted.
                quest.learn_best(state)
            while search.rounds_done in early and not search.is_over:
                state, winner, rate = early[search.rounds_done]
                if winner is None and watch.time_limit is None:  # It was halted.
                    quest.learn_best(state)
                    return
                del early[search.rounds_done]
                quest.learn(state)
                search.take(winner, rate)
            if search.is_over and (watch.time_limit is None or quest.ending not in ("time-limit", "interrupted")):
                return
