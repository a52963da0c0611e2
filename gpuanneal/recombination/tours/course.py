"""The stages that a population of tours goes through: short cycles, any cycles, and then blocks of them.

A long cycle copies much of the mate. Taken early, it costs the diversity that the last gains come from.
"""

from __future__ import annotations

from gpuanneal import streams
from gpuanneal.driver.watch import Watch
from gpuanneal.recombination.tours.population import Population
from gpuanneal.recombination.tours.state import Rules

THRIFTY = Rules(children=12, in_blocks=False, reach=30, ranks=8, gives_up=True)
THOROUGH = Rules(children=24, in_blocks=False, reach=300, ranks=10, gives_up=False)

_STALLED = (0.3, 0.1, 0.03)  # Each stage ends when under this share of the members improves.
_SHORT_CYCLE, _DOUBLING = 80, 80  # In edges, and the generations in which that doubles.
_ENDGAME = 0.15  # With this share of the time left, length alone counts, and the population shrinks.
_FEWEST_KEPT = 8


class Course:
    def __init__(self, rules: Rules, watch: Watch) -> None:
        self._rules, self._watch, self._endgame = rules, watch, _ENDGAME * watch.seconds_left
        self._generation, self._stage, self._improving, self._greedy = 0, 0, 1.0, False

    @property
    def is_over(self) -> bool:
        return self._stage == len(_STALLED)

    def advance(self, population: Population, seed: int) -> None:
        """By one generation."""
        count, rules = len(population.members), self._rules
        if self._stage == 2:
            rules = THOROUGH._replace(children=rules.children, in_blocks=True)
        elif self._stage == 0 and not self._greedy:
            rules = rules._replace(longest_cycle=_SHORT_CYCLE << min(self._generation // _DOUBLING, 20))
        seeds = streams.seeds(seed, streams.BREED, 0, self._generation, count)
        improved, differ = population.generation(seeds, rules, self._greedy)
        self._generation, self._improving = self._generation + 1, 0.7 * self._improving + 0.3 * improved / count
        if not differ:
            self._stage = len(_STALLED)
        elif self._improving < _STALLED[self._stage]:
            self._stage, self._improving = self._stage + 1, 1.0
        if self._watch.seconds_left < self._endgame:
            population.keep(max(_FEWEST_KEPT, count // 2))
            self._endgame, self._greedy = self._endgame / 2, True
