"""The stages that a population of tours goes through: short cycles, any cycles, and then blocks of them.

A long cycle copies much of the mate. Taken early, it costs the diversity that the last gains come from.
"""

from __future__ import annotations

from gpuanneal import streams
from gpuanneal.engine.control import RunControl
from gpuanneal.search.tours.arrays import CrossoverRules
from gpuanneal.search.tours.population import TourPopulation

QUICK = CrossoverRules(children=12, in_blocks=False, reach=30, ranks=8, gives_up=True)
THOROUGH = CrossoverRules(children=24, in_blocks=False, reach=300, ranks=10, gives_up=False)

_STALLED = (0.3, 0.1, 0.03)  # Each stage ends when under this share of the members improves.
_SHORT_CYCLE = 80  # In edges.
_DOUBLING = 80  # The generations in which that doubles.
_FINAL_SHARE = 0.15  # With this share of the time left, length alone counts, and the population shrinks.
_FEWEST_KEPT = 8


class CrossoverSchedule:
    """The stage that a population has reached, and the rules of its next generation."""

    def __init__(self, rules: CrossoverRules, control: RunControl) -> None:
        self._rules = rules
        self._control = control
        self._final_seconds = _FINAL_SHARE * control.seconds_left
        self._generation = 0
        self._stage = 0
        self._improving = 1.0
        self._greedy = False

    @property
    def is_over(self) -> bool:
        return self._stage == len(_STALLED)

    def advance(self, population: TourPopulation, seed: int) -> None:
        """Run one generation."""
        count = len(population.members)
        rules = self._rules
        if self._stage == 2:
            rules = THOROUGH._replace(children=rules.children, in_blocks=True)
        elif self._stage == 0 and not self._greedy:
            rules = rules._replace(longest_cycle=_SHORT_CYCLE << min(self._generation // _DOUBLING, 20))
        seeds = streams.seeds(seed, streams.BREED, 0, self._generation, count)
        improved, differ = population.generation(seeds, rules, self._greedy)
        self._generation = self._generation + 1
        self._improving = 0.7 * self._improving + 0.3 * improved / count
        if not differ:
            self._stage = len(_STALLED)
        elif self._improving < _STALLED[self._stage]:
            self._stage = self._stage + 1
            self._improving = 1.0
        if self._control.seconds_left < self._final_seconds:
            population.keep(max(_FEWEST_KEPT, count // 2))
            self._final_seconds = self._final_seconds / 2
            self._greedy = True
