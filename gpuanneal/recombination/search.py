"""The rounds of `solve`: independent runs of growing effort, whose winners are recombined in their turn."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.problems import Ising
from gpuanneal.recombination.quest import Breeder, Milestone, Quest
from gpuanneal.recombination.spins.breeder import SpinBreeder
from gpuanneal.recombination.tours.breeder import TourBreeder
from gpuanneal.streams import MAX_REPLICAS

MAX_ROUNDS = MAX_REPLICAS
ENOUGH_HITS, PATIENCE = 3, 4  # With no limit, so many runs agree, or so many rounds in a row fail to improve.
_MOST_WINNERS = 16
_EFFORT_A_ROUND = 4.0  # With no clock, effort doubles, but in the end grows only by this.
_TIMED_GROWTH, _PLANNED_SHARE = 4, 0.9


def breeder_for(quest: Quest) -> Breeder:
    return SpinBreeder(quest) if isinstance(quest.problem, Ising) else TourBreeder(quest)


class Search:
    """It starts from the quest's milestone. A round that was under way is run again."""

    def __init__(self, quest: Quest) -> None:
        quest.go_back()
        self.quest, self._breeder = quest, breeder_for(quest)
        if quest.milestone.best is None and not quest.watch.interrupted:
            quest.milestone = quest.milestone._replace(best=quest.found)

    @property
    def rounds_done(self) -> int:
        return self.quest.milestone.rounds

    @property
    def is_over(self) -> bool:
        quest, (_, time_limit, rounds, target) = self.quest, self.quest.terms
        if self._breeder.is_solved or quest.ending or self.rounds_done == (rounds or MAX_ROUNDS):
            return True
        hits = sum(not quest.beats(quest.best, value) for value in quest.runs)
        converged = hits >= ENOUGH_HITS or quest.milestone.failures >= PATIENCE
        return converged and rounds is None and time_limit is None and target is None

    def may_start(self, number: int) -> bool:
        """Whether a round can start before those ahead of it have ended. The trial rounds settle the style."""
        trials = self._breeder.trial_rounds
        waits = self.rounds_done < trials <= number and trials > 1
        return not (self.is_over or waits) and number < (self.quest.terms.rounds or MAX_ROUNDS)

    def run(self, pause: float = math.inf) -> bool:
        """Round after round, here. Returns whether it has only paused, after the first to end past that time."""
        quest, watch = self.quest, self.quest.watch
        while not self.is_over:
            began, effort = watch.seconds, self.effort(self.rounds_done)
            winner = self._breeder.run(self.rounds_done, effort)
            if quest.ending not in (None, "target"):
                break
            self.take(winner, (watch.seconds - began) / effort)
            if watch.seconds > pause:
                return not self.is_over
        return False

    def take(self, winner: NDArray[Any] | None, rate: float) -> None:
        """End the next round, which took `rate` seconds for a unit of effort. One that was cut short has no winner."""
        quest, before, number = self.quest, self.quest.milestone, self.rounds_done
        winners, rates = {quest.value_of(state): state for state in before.winners}, dict(before.rates)
        if winner is not None:
            rates[self._breeder.style(number)] = rate
            quest.runs.append(value := quest.value_of(winner))
            if value not in winners:
                ranked = sorted([*winners, value], key=lambda other: quest.sign * other)[:_MOST_WINNERS]
                winners = {other: winners.get(other, winner) for other in ranked}
                if value in winners and len(winners) > 1 and not quest.ending:
                    self._breeder.combine(np.array(list(winners.values())), quest.seeds_of(number)[2])
        if quest.watch.interrupted and quest.terms.time_limit is None:  # The combining may not have been whole.
            return
        failures = before.failures + 1 if before.best and not quest.beats(quest.best, before.best.value) else 0
        kept = (
            tuple(quest.runs),
            tuple(winners.values()),
            quest.found,
            failures,
            quest.evaluations,
            tuple(rates.items()),
        )
        quest.milestone = Milestone(number + 1, *kept)
        quest.watch.done = (number + 1) / quest.terms.rounds if quest.terms.rounds else 0.0

    def effort(self, number: int, abreast: int = 1) -> float:
        """That of a round, when so many run at a time."""
        watch, least, most = self.quest.watch, self._breeder.least_effort, self._breeder.most_effort
        growths = max(0, number + 1 - self._breeder.trial_rounds)
        if watch.time_limit is None:
            return min(least * 2 ** min(growths, 40), max(least, _EFFORT_A_ROUND * (number + 1)), most)
        rates = dict(self.quest.milestone.rates)
        rate = rates.get(self._breeder.style(number)) or min(rates.values(), default=1 / self.quest.threads.count)
        left = max(_PLANNED_SHARE * watch.seconds_left / rate, 1e-6)
        wanted = least * _TIMED_GROWTH ** min(-(-growths // max(abreast, 1)), 40)
        # One large run does more than two of half the size.
        return min(left if left < _TIMED_GROWTH * wanted else wanted, most)
