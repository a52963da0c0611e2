"""Kinetic Monte Carlo proper, with every neighbour and a clock."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends.fixed import MAX_CANDIDATES
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.methods import kmc
from gpuanneal.methods.base import Method, setting
from gpuanneal.problems.model_protocol import Model


@dataclass(frozen=True)
class FullKMC(Method):
    """Kinetic Monte Carlo with the rates of `KMC` over every neighbour: all flips, or all swaps of two cities.

    Each replica keeps a clock, which a state advances by an exponential waiting time.

    Args:
        lam: The tilt λ. At 0 the replicas follow the master equation in their clock's time.
        candidates: For tours, the uniform non-local moves that each step adds. By default 32; it may be 0.
        stay: Whether to add a jump to the present state, which counts in the tilt's sum.
        reversals: How many of the non-local moves are reversals, as in `KMC`.
        transports: How many are transports.

    Raises:
        ValueError: A setting is out of range, or the counts do not fit `candidates`.

    Examples:
        >>> result = ga.anneal(ga.edwards_anderson(3, seed=1), ga.FullKMC(lam=0), replicas=4, schedule=1.0)
        >>> result.problems[0].times.shape
        (4,)
    """

    _name: ClassVar[str] = "full-kmc"
    _keeps_balance: ClassVar[bool] = False  # Even at λ = 0, a state must be weighted by its time on the clock.

    lam: float = setting(1000.0, kmc.LAM)
    candidates: int | None = setting(None, kmc.CANDIDATES)
    stay: bool = setting(False, kmc.STAY)
    _: KW_ONLY
    reversals: int | None = setting(None, kmc.REVERSALS)
    transports: int | None = setting(None, kmc.TRANSPORTS)

    def __post_init__(self) -> None:
        given = kmc.given_counts(reversals=self.reversals, transports=self.transports)
        default = sum(given.values()) if given else kmc.DEFAULT_CANDIDATES
        candidates = checks.whole("candidates", default if self.candidates is None else self.candidates)
        self._set(lam=checks.real("lam", self.lam, 0), stay=checks.flag("stay", self.stay))
        self._set(candidates=candidates, **given)
        kmc.check_counts(given, 2, candidates)

    def _step(self) -> KmcStep:
        return KmcStep.of(StepKind.FULL_KMC, self.lam, 1, self.stay)

    def _step_for(self, model: Model) -> KmcStep:
        has_non_local_moves = getattr(model, "has_non_local_moves", False)
        local = model.neighbourhood_size()
        count = local + (self.candidates or 0) * has_non_local_moves
        if count > MAX_CANDIDATES:
            raise ValueError(
                f"full-kmc would give {model.problem.name} {count:,} candidates a step, "
                f"and the limit is {MAX_CANDIDATES:,}; use kmc"
            )
        step = KmcStep.of(StepKind.FULL_KMC, self.lam, max(count, 1), self.stay)
        return kmc.with_move_counts(step, local, self.reversals, self.transports) if has_non_local_moves else step

    def _default_steps(self, model: Model) -> int:
        return max(1000, 10 * model.size)

    def _in_words(self) -> str:
        return kmc.rates_in_words(self._name, self.lam, "every neighbour", self.stay)
