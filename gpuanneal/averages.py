"""What `average` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.summary import summarise_averages, tables


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values with their standard errors. In `Averages`, the first axis follows the temperatures."""

    mean: NDArray[np.float64]
    error: NDArray[np.float64]


@dataclass(frozen=True, eq=False, kw_only=True)
class Averages:
    """The outcome of `average`. `average(problems, **result.settings)` repeats it, bit for bit.

    Arrays follow `temperatures`, which are in the order given. Extensive quantities are per spin, and
    what could not be measured is NaN.

    Attributes:
        observables: An `Estimate` for each of energy, specific_heat, magnetization, abs_magnetization, q2, q4,
            binder, susceptibility and link_overlap; on a lattice, susceptibility_k and correlation_length
            (ξ/L); and under `Population`, free_energy and families.
        per_sample: [sample, temperature], for those of them that are plain means.
        overlap_distribution: The density P(q), [temperature, bin], between the `overlap_edges`.
        history: Energy, q2 and link_overlap, [temperature, bin], over the first eighth of the time, the
            second eighth, the second quarter and the second half. The observables are from that half.
        equilibrated: Whether every check passed. `advice` says why not, and what to change.
        samples: How many are in the average. After an early stop, the first so many.
        size, side: The number of spins, and L if the samples are on a periodic lattice.
        betas: Every β of the ladder or the cooling, hottest first, with those that were filled in.
        swap_rates, round_trips: Under `Exchange`, the share of swaps taken between each two of those, and
            for each sample the mean number of round trips in a ladder.
    """

    temperatures: NDArray[np.float64]
    samples: int
    size: int
    side: int | None
    equilibrated: NDArray[np.bool_]
    advice: tuple[str, ...] = field(repr=False)
    observables: dict[str, Estimate] = field(repr=False)
    per_sample: dict[str, NDArray[np.float64]] = field(repr=False)
    overlap_edges: NDArray[np.float64] = field(repr=False)
    overlap_distribution: Estimate = field(repr=False)
    history: dict[str, Estimate] = field(repr=False)
    betas: NDArray[np.float64] = field(repr=False)
    swap_rates: NDArray[np.float64] | None = field(repr=False, default=None)
    round_trips: NDArray[np.float64] | None = field(repr=False, default=None)
    settings: dict[str, Any] = field(repr=False)
    backend: str
    backend_reason: str = field(repr=False)
    stopped: str
    seconds: float
    evaluations: int

    @property
    def seed(self) -> int:
        """The seed, even if it was drawn."""
        return int(self.settings["seed"])

    def summary(self) -> str:
        """A table for people. Its layout may change; scripts should read the attributes."""
        return summarise_averages(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that `load` reads. An existing one is replaced only with `overwrite`."""
        from gpuanneal.storage.results import save

        save(self, path, overwrite)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each temperature, with every observable and its error in full."""
        tables.write_csv(tables.of_averages([self]), path)

    def to_pandas(self) -> Any:
        """That table as a `DataFrame`."""
        return tables.frame(tables.of_averages([self]))

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
