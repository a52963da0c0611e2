"""Metropolis sweeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends import fixed
from gpuanneal.backends.steps import StepKind, SweepStep
from gpuanneal.methods.base import Method, Option, setting
from gpuanneal.problems.model_protocol import Model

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

    _steps_word: ClassVar[str] = "sweeps"
    _record_interval: ClassVar[int | None] = 1

    def _default_steps(self, model: Model) -> int:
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

    _name: ClassVar[str] = "metropolis"

    acceptance: str = setting("hesitant", ACCEPTANCE)
    order: str = setting("colour", Option("Of a sweep.", choices=ORDERS))

    def __post_init__(self) -> None:
        checks.choice("acceptance", self.acceptance, ACCEPTANCES)
        checks.choice("order", self.order, ORDERS)

    def _step(self) -> SweepStep:
        return SweepStep(StepKind.METROPOLIS, ACCEPTANCES[self.acceptance], self.order == "random")

    def _in_words(self) -> str:
        words = [self._name]
        if self.acceptance != "hesitant":
            words.append(f"{self.acceptance} acceptance")
        if self.order == "random":
            words.append("random order")
        return ", ".join(words)
