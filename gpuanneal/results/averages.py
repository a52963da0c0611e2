"""What `average` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from gpuanneal.results import average_summary, tables, trees
from gpuanneal.results.data import AveragesData
from gpuanneal.storage import archive, files


@dataclass(frozen=True, eq=False, kw_only=True)
class Averages(AveragesData):
    """The outcome of `average`.

    Arrays follow `temperatures`. Extensive quantities are per spin. What could not be measured is NaN.

    Attributes:
        temperatures: In the order given.
        samples: How many are in the average. After an early stop, the first so many.
        size: The number of spins.
        side: L, if the samples are on a periodic lattice.
        equilibrated: Whether every check passed, at each temperature.
        advice: Why not, and what to change.
        observables: An `Estimate` for each of energy, specific_heat, magnetization, abs_magnetization, q2, q4,
            binder, susceptibility and link_overlap. A lattice adds susceptibility_k and correlation_length (ξ/L).
            `Population` adds free_energy and families.
        per_sample: [sample, temperature], for those of them that are plain means.
        overlap_edges: The edges of the bins of q.
        overlap_distribution: The density P(q), [temperature, bin].
        history: Energy, q2 and link_overlap, [temperature, bin], over the first eighth of the time, the
            second eighth, the second quarter and the second half. The observables are from that half.
        betas: Every β of the ladder or the cooling, hottest first, with those that were filled in.
        swap_rates: Under `Exchange`, the share of swaps taken between each two of those.
        round_trips: Under `Exchange`, the mean number of round trips in a ladder, for each sample.
        settings: The arguments that repeat the run bit for bit, unless a clock or Ctrl-C cut it short.
        backend: Where it ran.
        backend_reason: Why there, or what that is.
        stopped: "finished", "target", "time-limit" or "interrupted".
        seconds: The time that it took, without compiling.
        evaluations: The flips that were offered.

    Examples:
        >>> run = ga.average(ga.edwards_anderson(3, samples=20, seed=1), [2.0, 1.0], seed=1)
        >>> run.per_sample["q2"].shape, run.equilibrated.tolist()
        ((20, 2), [True, True])
    """

    def summary(self) -> str:
        """A table for people. Its layout may change; scripts should read the attributes."""
        return average_summary.summarise(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each temperature, with every observable and its error in full."""
        tables.write_csv(tables.of_averages([self]), path)

    def to_pandas(self) -> Any:
        """A `DataFrame` with a row for each temperature. It needs pandas."""
        return tables.frame(tables.of_averages([self]))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that `load` reads.

        Raises:
            ValueError: The file cannot be written, or it exists and `overwrite` is false.
        """
        archive.write(files.checked_target(path, overwrite), trees.to_tree(self))

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
