"""The rounds of `solve`: independent runs of growing effort, whose winners are recombined in their turn."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.problems import Ising
from gpuanneal.recombination.quest import Breeder, Quest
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


def run(quest: Quest, rounds: int | None) -> None:
    watch, breeder = quest.watch, breeder_for(quest)
    converges = rounds is None and watch.time_limit is None and quest.target is None
    winners: dict[float, NDArray[Any]] = {}  # One for each of the best values.
    pace, failures = _Pace(quest, breeder), 0
    for number in itertools.islice(range(MAX_ROUNDS), rounds):
        if breeder.is_solved or quest.ending:
            break
        before, began, style = quest.best, watch.seconds, breeder.style(number)
        effort = pace.effort(number, style)
        winner = breeder.run(number, effort)
        if quest.ending not in (None, "target"):
            break
        pace.rates[style] = (watch.seconds - began) / effort
        quest.runs.append(value := quest.value_of(winner))
        if value not in winners:
            ranked = sorted([*winners, value], key=lambda other: quest.sign * other)[:_MOST_WINNERS]
            winners = {other: winners.get(other, winner) for other in ranked}
            if value in winners and len(winners) > 1 and not quest.ending:
                breeder.combine(np.array(list(winners.values())), quest.seeds_of(number)[2])
        failures = 0 if quest.beats(quest.best, before) else failures + 1
        if converges and (quest.hits >= ENOUGH_HITS or failures >= PATIENCE):
            break
        watch.done = (number + 1) / rounds if rounds else 0.0


class _Pace:
    """The effort of each round. `rates` has the seconds that each style last took for a unit of it."""

    def __init__(self, quest: Quest, breeder: Breeder) -> None:
        self._quest, self._breeder, self.rates = quest, breeder, dict[str, float]()

    def effort(self, number: int, style: str) -> float:
        watch, least, most = self._quest.watch, self._breeder.least_effort, self._breeder.most_effort
        growths = min(max(0, number + 1 - self._breeder.trial_rounds), 40)
        if watch.time_limit is None:
            return min(least * 2**growths, max(least, _EFFORT_A_ROUND * (number + 1)), most)
        rate = self.rates.get(style) or min(self.rates.values(), default=1 / self._quest.threads.count)
        left, wanted = max(_PLANNED_SHARE * watch.seconds_left / rate, 1e-6), least * _TIMED_GROWTH**growths
        # One large run does more than two of half the size.
        return min(left if left < _TIMED_GROWTH * wanted else wanted, most)
