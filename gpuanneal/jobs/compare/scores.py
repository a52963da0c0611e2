"""What a comparison keeps of its anneals, and how it scores them against the best value seen.

Values are signed here, so that lower is better. The best value can fall until the last anneal has ended, so each
anneal is kept relative to its own lowest value, and is scored only at the end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Floats
from gpuanneal.jobs.compare.times_to_solution import Trials
from gpuanneal.problems.precision import rounding_of
from gpuanneal.results.result import Result

_ROUNDING = 1e-12  # Of a value without its constant. A known value may come from a less careful sum.


class Tally(NamedTuple):
    """A summary of one anneal, with an entry for each problem. It is NaN where the anneal has not run."""

    lowest: Floats  # The best value that any replica reached.
    share: Floats  # The share of the replicas that reached it.
    excess: Floats  # The mean of the final value less the lowest.
    spread: Floats  # The standard deviation of the final value.
    candidates: Floats
    seconds: Floats
    steps: Floats

    @classmethod
    def of(cls, result: Result, signs: NDArray[np.int64], constants: Floats) -> Tally:
        """Summarise the `result` of a finished anneal. `signs` and `constants` are those of the objectives."""
        best = signs[:, None] * result.best_values
        lowest = best.min(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):  # An infeasible state has an infinite value.
            excess = np.where(np.isfinite(lowest), signs[:, None] * result.final_values - lowest, np.inf)
            spread = excess.std(axis=1, ddof=1) if best.shape[1] > 1 else np.full(len(best), np.nan)
        share = np.mean(~beats(lowest, best, constants[:, None]), axis=1)
        costs = result.evaluations / best.size, result.seconds / best.size, result.settings["steps"]
        return cls(lowest[:, 0], share, excess.mean(axis=1), spread, *(np.full(len(best), cost) for cost in costs))

    def scored(self, known: Floats, sizes: NDArray[np.int64], constants: Floats) -> Trials:
        """Score this tally's [problem, length] arrays against `known`, the best value seen for each problem."""
        known, sites = known[:, None], np.maximum(sizes, 1)[:, None]
        gap = self.lowest - known
        gap[np.isfinite(gap) & ~beats(known, self.lowest, constants[:, None])] = 0
        success = np.where(np.isnan(gap), np.nan, self.share * (gap == 0))
        residual = (self.excess + gap) / sites
        return Trials(residual, self.spread / sites, success, self.candidates, self.seconds, self.steps)


def beats(value: Floats, other: Floats, constants: Floats) -> NDArray[np.bool_]:
    """Return where `value` is lower than `other` by more than rounding, given the objectives' `constants`."""
    with np.errstate(invalid="ignore"):
        return other - value > rounding_of(value, constants, _ROUNDING)


class Known(NamedTuple):
    """The reference value of each problem, which the anneals try to reach. A missing value is NaN."""

    stated: Floats  # By the user or by the problem.
    solved: Floats
    is_proven: NDArray[np.bool_]  # By `solve`.

    def best_with(self, lowest: Floats, constants: Floats, are_given: bool) -> tuple[Floats, str, int]:
        """Return the best values seen, their source in words, and how many of the stated ones were beaten.

        `lowest` has the best that the anneals reached.
        """
        seen = np.fmin(self.solved, np.where(np.isfinite(lowest), lowest, np.nan))
        is_stated = ~np.isnan(self.stated)
        is_beaten = beats(seen, self.stated, constants)
        stands = is_stated & ~is_beaten
        of_solve = ~stands & ~np.isnan(self.solved) & ~beats(seen, self.solved, constants)
        sources = {
            "given" if are_given else "those that came with the problems": stands,
            "proven by solve": of_solve & self.is_proven,
            "found by solve, and unproven": of_solve & ~self.is_proven,
            "found by the anneals, and unproven": ~stands & ~of_solve & ~np.isnan(seen),
            "none found": ~stands & np.isnan(seen),
        }
        counts = {words: count for words, where in sources.items() if (count := np.count_nonzero(where))}
        parts = [words + f" ({count:,} of {len(seen):,})" * (len(counts) > 1) for words, count in counts.items()]
        if beaten := np.count_nonzero(is_beaten):
            parts.append(f"they beat {beaten:,} that {'you gave' if are_given else 'came with the problems'}")
        return np.where(stands, self.stated, seen), "; ".join(parts), int(beaten)
