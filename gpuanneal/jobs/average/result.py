"""What `average` returns."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks
from gpuanneal.jobs.average.summary import summarise
from gpuanneal.problems import spin_bits
from gpuanneal.results import statistics, tables, trees
from gpuanneal.results.data import AveragesData
from gpuanneal.results.statistics import Estimate
from gpuanneal.storage import archive


@dataclass(frozen=True, eq=False, kw_only=True)
class Averages(AveragesData):
    """The outcome of `average`.

    Arrays follow `temperatures`. Extensive quantities are per spin. What could not be measured is NaN.

    Attributes:
        temperatures: In the order given. If the run is not `thermal`, each is only 1 / β, a setting of the step.
            Its tables and plots then show β, and no specific heat, magnetic susceptibility or free energy.
        samples: The number of samples in the average. After an early stop, those are the first ones.
        size: The number of spins.
        side: L, if the samples are on a periodic lattice.
        equilibrated: Whether every check passed, at each temperature.
        advice: Which checks failed, and what to change.
        observables: An `Estimate` for each of energy, specific_heat, magnetization, abs_magnetization, q2, q4,
            binder, susceptibility, link_overlap, m2, m4, magnetization_binder and magnetic_susceptibility.
            A lattice adds susceptibility_k
            and correlation_length (ξ/L). The option `connected` adds connected_susceptibility, and on a lattice
            connected_susceptibility_k and connected_correlation_length.
            An order parameter adds order_parameter, order_m2, order_m4 and order_binder; on a lattice
            order_susceptibility_k and magnetic_correlation_length; and the connected forms of those two.
            `Population` adds free_energy and families, and `observe` its own names.
        per_sample: [sample, temperature], for the observables that are plain means.
        sample_numbers: The place of each of those samples among the problems.
        model: The "lattice", "couplings", "field" and "boundaries", in words.
        autocorrelation_times: The integrated times of the energy and of q2, in steps; not under `Population`.
        sample_overlap_distributions: With `keep="overlaps"`, P(q) as [sample, temperature, bin].
        doubling: If the run was to go on until the checks passed, why it ended: "equilibrated", "max-steps",
            "hopeless" (they could not be expected to pass by then), "time-limit" or "interrupted".
        overlap_edges: The edges of the bins of q.
        overlap_distribution: The density P(q), [temperature, bin].
        history: Energy, q2 and link_overlap, [temperature, bin], over the first eighth of the time, the
            second eighth, the second quarter and the second half. The observables are from that half.
        betas: Every β of the ladder or the cooling, hottest first, with those that were filled in.
        swap_rates: Under `Exchange`, the share of swaps taken between each two of those.
        round_trips: Under `Exchange`, the mean number of round trips in a ladder, for each sample.
        settings: The arguments that repeat the run bit for bit, unless a clock or Ctrl-C cut it short.
        backend: Where it ran.
        backend_reason: Why that backend was chosen, or a description of it.
        stopped: "finished", "target", "time-limit" or "interrupted".
        seconds: The time that it took, without compiling.
        evaluations: The number of candidate flips.

    Examples:
        >>> run = ga.average(ga.edwards_anderson(3, samples=20, seed=1), [2.0, 1.0], seed=1)
        >>> run.per_sample["q2"].shape, run.equilibrated.tolist()
        ((20, 2), [True, True])
    """

    def summary(self) -> str:
        """Return a table as text. Its layout may change, so scripts should read the attributes."""
        return summarise(self)

    def jackknife(self, function: Callable[..., ArrayLike], *values: str | ArrayLike) -> Estimate:
        """Estimate a function of means over the samples, with its jackknife error.

        If the step shares random numbers within groups of samples, the error allows for that.

        Args:
            function: Takes each mean as an array, and works on it element by element.
            values: Names in `per_sample`, or arrays with a row for each sample.

        Raises:
            ValueError: There are under two samples, or a name or a shape does not fit.

        Examples:
            >>> run = ga.average(ga.edwards_anderson(3, samples=20, seed=1), [2.0, 1.0], seed=1)
            >>> run.jackknife(lambda q2, squares: squares - q2**2, "q2", run.per_sample["q2"] ** 2).error.shape
            (2,)
        """
        if self.samples < 2 or not values:
            raise ValueError(f"a jackknife needs values of 2 samples or more, not {len(values)} of {self.samples}")
        columns = [
            self.per_sample[checks.choice("a name", column, self.per_sample)]
            if isinstance(column, str)
            else np.asarray(column)
            for column in values
        ]
        for column in columns:
            if column.shape[:1] != (self.samples,):
                raise ValueError(
                    f"values need a row for each of {self.samples:,} samples, not the shape {column.shape}"
                )
        return statistics.jackknife(lambda *means: np.asarray(function(*means)), *columns, groups=self._groups)

    def configurations(self, sample: int) -> NDArray[np.int8]:
        """Return the kept spins of one `sample`, as [temperature, snapshot, replica, spin].

        Raises:
            ValueError: The run had no `keep="configurations"`, or has no such row of `per_sample`.
        """
        if self._configurations is None:
            raise ValueError('this run kept no configurations; average with keep="configurations"')
        return spin_bits.unpacked(self._configurations[checks.whole("sample", sample, 0, self.samples - 1)], self.size)

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a row for each temperature, with every observable and its error in full.

        Raises:
            ValueError: `overwrite` is false, and the file is a run file, or it exists and this run was cut short.
        """
        tables.write_csv(tables.of_averages([self]), path, overwrite=overwrite, is_partial=self._is_partial)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with a row for each temperature. It needs pandas."""
        return tables.frame(tables.of_averages([self]))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a file that `load` reads.

        Raises:
            ValueError: The file cannot be written, or it exists and `overwrite` is false.
        """
        archive.save(path, overwrite, trees.to_tree(self))

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
