"""Replica exchange and population annealing, which wrap a step and couple its replicas."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends.steps import Step
from gpuanneal.methods.base import Method, Option, setting, settings_of
from gpuanneal.methods.kmc import KMC, BalancedKMC
from gpuanneal.methods.sweeps import FastestSweeps, GroupedSweeps, Metropolis, Multispin, SharedMetropolis
from gpuanneal.problems.model_protocol import Model
from gpuanneal.streams import MAX_STEPS

# The methods that can be wrapped.
STEPS: dict[str, type[Method]] = {
    kind.name: kind for kind in (KMC, BalancedKMC, Metropolis, Multispin, SharedMetropolis)
}
STEP_CHOICES = {**STEPS, FastestSweeps.name: FastestSweeps}

_STEP = Option(
    "What exchange or population wraps.",
    choices=STEP_CHOICES,
    default="auto for exchange and metropolis for population, or the step whose options are given",
)


@dataclass(frozen=True)
class Wrapper(Method):
    """A method that adds moves between the replicas of another."""

    step: Method = setting(Metropolis(), _STEP)  # noqa: RUF009
    _: KW_ONLY
    fill: bool = setting(True, Option("Add the temperatures that are needed."))

    def __post_init__(self) -> None:
        self._set(step=settings_of("step", self.step, STEP_CHOICES), fill=checks.flag("fill", self.fill))
        if getattr(self.step, "barred", 0):
            raise ValueError(f"{self.name} cannot wrap a step with barred flips, which keeps no temperature")

    @property
    def mover(self) -> Method:
        return self.step

    def step_settings(self) -> Step:
        return self.step.step_settings()

    def default_steps(self, model: Model) -> int:
        return self.step.default_steps(model)

    def in_words(self) -> str:
        return f"{self.name}, around {self.step.in_words()}"


@dataclass(frozen=True)
class Exchange(Wrapper):
    """Exchange Monte Carlo, or parallel tempering, for spins. A replica is a whole ladder of temperatures.

    Args:
        step: The method that moves each rung, or its name. The default, "auto", is the fastest sweep that the
            problems allow.
        fill: Whether to add rungs: between the given temperatures where swaps would be rare,
            and above them until the spins decorrelate quickly.
        interval: Steps between the swaps of neighbouring rungs. By default about two sweeps' worth,
            or four sweeps of `Multispin` or `SharedMetropolis`.
        houdayer: Whether to add Houdayer's cluster move between pairs of ladders. By default, on square lattices.

    Raises:
        TypeError: `step` is no method that can be wrapped.
        ValueError: `interval` is below 1.

    Examples:
        >>> method = ga.Exchange(fill=False, interval=4)
        >>> ga.average(ga.edwards_anderson(3, seed=1), [2.0, 1.0], method).betas.tolist()
        [0.5, 1.0]
    """

    name: ClassVar[str] = "exchange"

    step: Method = setting(FastestSweeps(), _STEP)  # noqa: RUF009
    _: KW_ONLY
    interval: int | None = setting(None, Option("Steps between swaps.", "N", default="two sweeps, or four of a group"))
    houdayer: bool | None = setting(None, Option("Cluster moves.", default="on square lattices"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.interval is not None:
            self._set(interval=checks.whole("interval", self.interval, 1, MAX_STEPS))
        if self.houdayer is not None:
            self._set(houdayer=checks.flag("houdayer", self.houdayer))

    def in_words(self) -> str:
        clusters = " with Houdayer's move" if self.houdayer else ""
        return f"{self.name}{clusters}, around {self.step.in_words()}"


@dataclass(frozen=True)
class Population(Wrapper):
    """Population annealing, for spins. At each change of β the replicas are resampled by their Boltzmann weights.

    Args:
        step: The method that moves each replica in between, or its name.
        fill: Whether to add stages from β = 0 on, wherever the weights would differ too much.

    Raises:
        TypeError: `step` is no method that can be wrapped.
        ValueError: `step` is one whose samples share their random numbers.

    Examples:
        >>> run = ga.average(ga.edwards_anderson(3, seed=1), [1.0], ga.Population())
        >>> "free_energy" in run.observables
        True
    """

    name: ClassVar[str] = "population"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.step, GroupedSweeps | FastestSweeps):
            raise ValueError(f"population annealing cannot wrap the step {self.step.name}; use metropolis")
