"""Metropolis sweeps, of one sample or of many that lie on one graph and share their random numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends import fixed
from gpuanneal.backends.steps import StepKind, SweepStep
from gpuanneal.methods.base import Method, Option, setting
from gpuanneal.problems.model_protocol import Model
from gpuanneal.streams import GROUP_SIZE

ACCEPTANCES = {"hesitant": fixed.HESITANT, "plain": fixed.PLAIN, "gibbs": fixed.GIBBS}
ORDERS = ("colour", "random")
HEAT_BATH = "gibbs"
ACCEPTANCE = Option(
    "The rule of a sweep; gibbs is the heat bath.",
    choices=ACCEPTANCES,
    default="hesitant; in relax gibbs, unless the method is metropolis",
)


class Sweeps(Method):
    """A method whose step is a sweep."""

    steps_word: ClassVar[str] = "sweeps"
    record_interval: ClassVar[int | None] = 1

    def default_steps(self, model: Model) -> int:
        return 1000


@dataclass(frozen=True, kw_only=True)
class Metropolis(Sweeps):
    """Metropolis sweeps, for spins. A step is a sweep, which offers as many flips as there are spins.

    Args:
        acceptance: The chance that a flip is taken. All three rules keep detailed balance.
            "plain" is min(1, exp(-β ΔE)). "hesitant" is a little less where `|β ΔE| < 0.35`, which keeps a
            sweep in fixed order ergodic where ΔE = 0 is common. "gibbs" is the heat bath, 1 / (1 + exp(β ΔE)).
        order: "colour" takes each spin once, a colour class of the graph at a time.
            "random" draws spins with replacement, and is several times slower.

    Raises:
        ValueError: A setting is none of its choices.

    Examples:
        >>> result = ga.anneal(ga.edwards_anderson(4, seed=1), ga.Metropolis(acceptance="gibbs"), steps=200)
    """

    name: ClassVar[str] = "metropolis"

    acceptance: str = setting("hesitant", ACCEPTANCE)
    order: str = setting("colour", Option("Of a sweep.", choices=ORDERS))

    def __post_init__(self) -> None:
        checks.choice("acceptance", self.acceptance, ACCEPTANCES)
        checks.choice("order", self.order, ORDERS)

    def step_settings(self) -> SweepStep:
        return SweepStep(StepKind.METROPOLIS, ACCEPTANCES[self.acceptance], self.order == "random")

    def in_words(self) -> str:
        words = [self.name]
        if self.acceptance != "hesitant":
            words.append(f"{self.acceptance} acceptance")
        if self.order == "random":
            words.append("random order")
        return ", ".join(words)


@dataclass(frozen=True, kw_only=True)
class ColourSweeps(Sweeps):
    """The base of methods that sweep the spins one colour class of the graph at a time.

    `acceptance` names the rule for accepting a flip, such as the heat bath. If it is None, the job chooses.
    """

    _kind: ClassVar[StepKind]

    acceptance: str | None = setting(None, ACCEPTANCE)

    def __post_init__(self) -> None:
        if self.acceptance is not None:
            checks.choice("acceptance", self.acceptance, ACCEPTANCES)

    def step_settings(self) -> SweepStep:
        return SweepStep(self._kind, ACCEPTANCES[self.acceptance or "hesitant"])


class GroupedSweeps(ColourSweeps):
    """The base of methods that sweep many disorder samples at once, in groups that share their random numbers.

    They do not track the energy, so a replica swap, a measurement of observables or a check for a new best state costs
    about a sweep, and is done less often.
    """

    sweeps_a_swap: ClassVar[int] = 4
    sweeps_a_measurement: ClassVar[int] = 16
    record_interval: ClassVar[int | None] = 8

    def in_words(self) -> str:
        rule = f", {self.acceptance} acceptance" * (self.acceptance not in (None, "hesitant"))
        return f"{self.name}{rule} (groups of {GROUP_SIZE} samples share random numbers)"


@dataclass(frozen=True)
class Multispin(GroupedSweeps):
    """Sweeps with a bit for each sample, for couplings of ±J or 0 on one sparse graph.

    The samples must have one size, one J and one uniform field, and no spin may have over 15 neighbours.
    Groups of 32 samples share their random numbers, so error bars count groups.
    `average` and `relax` choose this step where they can.

    Args:
        acceptance: As in `Metropolis`, but "hesitant" takes every flip with 15/16 of the plain chance.
            By default `relax` takes "gibbs", the heat bath, and other jobs take "hesitant".

    Raises:
        ValueError: `acceptance` is none of its choices.

    Examples:
        >>> samples = ga.edwards_anderson(4, samples=256, couplings="bimodal", seed=1)
        >>> ga.anneal(samples, ga.Multispin(), replicas=4).best_values.shape
        (256, 4)
    """

    name: ClassVar[str] = "multispin"
    _kind: ClassVar[StepKind] = StepKind.MULTISPIN


@dataclass(frozen=True)
class SharedMetropolis(GroupedSweeps):
    """Sweeps of many samples with any couplings and fields on one sparse graph.

    The samples must have one size. Groups of 32 share their random numbers, so error bars count groups.
    `average` and `relax` choose this step where they can and `Multispin` cannot.

    Args:
        acceptance: As in `Metropolis`. By default `relax` takes "gibbs", the heat bath, and other jobs take "hesitant".

    Raises:
        ValueError: `acceptance` is none of its choices.

    Examples:
        >>> method = ga.Exchange(ga.SharedMetropolis(), fill=False)
        >>> ga.average(ga.edwards_anderson(4, samples=64, seed=1), [2.0, 1.5], method).samples
        64
    """

    name: ClassVar[str] = "shared-metropolis"
    _kind: ClassVar[StepKind] = StepKind.SHARED_METROPOLIS


@dataclass(frozen=True)
class FastestSweeps(ColourSweeps):
    """A placeholder, `Exchange(step="auto")`, which a job replaces by the fastest sweep that its problems allow."""

    name: ClassVar[str] = "auto"
    _kind: ClassVar[StepKind] = StepKind.METROPOLIS  # The step that it falls back on.
