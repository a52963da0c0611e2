"""Sweeps of many samples on one graph, in which the samples of a group share their random numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gpuanneal.backends.steps import StepKind, SweepStep
from gpuanneal.methods.metropolis import Sweeps
from gpuanneal.streams import GROUP_SIZE


class GroupedSweeps(Sweeps):
    """A sweep that keeps no energy, so that a swap, a measurement or a record costs about as much as a sweep."""

    _sweeps_a_swap: ClassVar[int] = 4
    _sweeps_a_measurement: ClassVar[int] = 16
    _record_interval: ClassVar[int | None] = 8

    def _in_words(self) -> str:
        return f"{self._name} (groups of {GROUP_SIZE} samples share random numbers)"


@dataclass(frozen=True)
class Multispin(GroupedSweeps):
    """Metropolis sweeps with a bit for each sample, for couplings of ±J or 0 on one sparse graph.

    The samples must have one size, one J and one uniform field, and no spin may have over 15 neighbours.
    Groups of 32 samples share their random numbers, so error bars count groups. A flip is taken with 15/16 of
    Metropolis's chance, which keeps a sweep in fixed order ergodic. `average` chooses this step where it can.

    Examples:
        >>> samples = ga.edwards_anderson(4, samples=256, couplings="bimodal", seed=1)
        >>> ga.anneal(samples, ga.Multispin(), replicas=4).best_values.shape
        (256, 4)
    """

    _name: ClassVar[str] = "multispin"

    def _step(self) -> SweepStep:
        return SweepStep(StepKind.MULTISPIN)


@dataclass(frozen=True)
class SharedMetropolis(GroupedSweeps):
    """Metropolis sweeps of many samples with any couplings and fields on one sparse graph.

    The samples must have one size. Groups of 32 share their random numbers, so error bars count groups.
    The rule is the "hesitant" one of `Metropolis`. `average` chooses this step where it can and `Multispin` cannot.

    Examples:
        >>> method = ga.Exchange(ga.SharedMetropolis(), fill=False)
        >>> ga.average(ga.edwards_anderson(4, samples=64, seed=1), [2.0, 1.5], method).samples
        64
    """

    _name: ClassVar[str] = "shared-metropolis"

    def _step(self) -> SweepStep:
        return SweepStep(StepKind.SHARED_METROPOLIS)


@dataclass(frozen=True)
class FastestSweeps(Sweeps):
    """The step "auto" of `Exchange`, which a job replaces by the fastest sweep that its problems allow."""

    _name: ClassVar[str] = "auto"

    def _step(self) -> SweepStep:
        """The step that it falls back on."""
        return SweepStep(StepKind.METROPOLIS)
