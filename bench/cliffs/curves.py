"""A measured curve, and the rules that flag its points."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

MOST_JUMP = 2.0  # The cost of an update, over that at a neighbouring point.
MOST_LOSS = 0.05  # By how many per cent `solve` may trail the plain anneal.
TRIES = 3  # For a point that would be flagged.


class Curve(NamedTuple):
    """The values `ys` of one job and family of problems, at rising points `xs` of one axis.

    For `solve` they are the per cent by which it trails a plain anneal. Otherwise they are nanoseconds an update.
    """

    job: str
    family: str
    axis: str
    xs: Sequence[float]
    ys: Sequence[float] = ()

    def flags(self) -> dict[int, str]:
        """Return what is wrong at each flagged point, by the point's index."""
        if self.job == "solve":
            return {index: f"loses by {loss:.2g}%" for index, loss in enumerate(self.ys) if loss > MOST_LOSS}
        found = {}
        for index, cost in enumerate(self.ys):
            neighbours = [other for other in (index - 1, index + 1) if 0 <= other < len(self.ys)]
            if over := [other for other in neighbours if cost > MOST_JUMP * self._fair_cost(index, other)]:
                other = min(over, key=self.ys.__getitem__)
                found[index] = f"costs {cost / self.ys[other]:.1f} times as much as at {self.xs[other]:,g}"
        return found

    def _fair_cost(self, index: int, other: int) -> float:
        """Return the cost to expect at one point from that at another. An update may pay for each of its neighbours."""
        return self.ys[other] * (max(self.xs[index] / self.xs[other], 1) if self.axis == "density" else 1)

    def measured(self, measure: Callable[[float, int], float]) -> Curve:
        """Return the curve with the values of `measure(x, seed)`. A point is flagged only after `TRIES` seeds.

        Other programs can only add to a cost, so the least is kept. Luck works both ways in `solve`, which keeps the
        median.
        """
        tries = [[measure(x, 1)] for x in self.xs]
        while True:
            curve = self._replace(ys=[*map(statistics.median if self.job == "solve" else min, tries)])
            if not (doubtful := [index for index in curve.flags() if len(tries[index]) < TRIES]):
                return curve
            for index in doubtful:
                tries[index].append(measure(self.xs[index], len(tries[index]) + 1))
