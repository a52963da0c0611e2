"""Kinetic Monte Carlo after Bertalan, Nishimori and Orland: the simplified step, a balanced one and the full one."""

from __future__ import annotations

import functools
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends.fixed import MAX_BARRED, MAX_CANDIDATES
from gpuanneal.backends.steps import KmcStep, StepKind
from gpuanneal.methods.base import Method, Option, setting
from gpuanneal.problems.model_protocol import Model

MOVES = ("near", "paper", "strides")
DEFAULT_CANDIDATES = 32

_LAM = Option("The tilt, lambda.", "X")
_CANDIDATES = Option("Candidates a step; for full-kmc, the non-local ones.", "K")
_STAY = Option("Let the state be a candidate.")
_REVERSALS = Option("How many are reversals.", "N", for_tours=True)
_TRANSPORTS = Option("How many are transports.", "N", for_tours=True)


def _given_counts(**counts: int | None) -> dict[str, int]:
    """Check the numbers of candidates of each kind of move, and return those that are not None."""
    return {kind: checks.whole(kind, count) for kind, count in counts.items() if count is not None}


def _check_counts(given: dict[str, int], kinds: int, candidates: int) -> None:
    """Refuse `given` counts of moves that cannot add up to the `candidates`. There are `kinds` kinds of move in all."""
    total = sum(given.values())
    if total > candidates or (len(given) == kinds and total != candidates):
        raise ValueError(f"the counts of {', '.join(given)} add up to {total}, but candidates is {candidates}")


def _with_move_counts(step: KmcStep, swaps: int | None, reversals: int | None, transports: int | None) -> KmcStep:
    """Return `step` with a count for each kind of uniform move. Kinds given as None share the remaining candidates."""
    counts = [swaps, reversals, transports]
    left = step.candidates - sum(count or 0 for count in counts)
    for kind, count in enumerate(counts):
        if count is None:
            taken = (left + kind) // 2 if None in counts[kind + 1 :] else left
            counts[kind] = taken
            left -= taken
    return step._replace(swaps=counts[0] or 0, reversals=counts[1] or 0)


def _rates_in_words(name: str, lam: float, candidates: str, stay: bool) -> str:
    """Describe the settings of a KMC step, for a summary."""
    return f"{name}, lam {lam:g}, {candidates}, {'stay' if stay else 'no stay'}"


@dataclass(frozen=True)
class KMC(Method):
    """Simplified kinetic Monte Carlo, for every kind of problem. It is an optimiser, and gives no thermal averages.

    Each step jumps to one of a few random candidates c, at the rate

        1 / (1 + exp(β ΔE_c)) + lam * exp(-β ΔE_c) / Σ_c' exp(-β ΔE_c').

    Args:
        lam: The tilt λ towards the lowest candidates.
        candidates: How many are drawn in a step. By default 32, or the sum of the counts below.
        stay: Whether the present state is a candidate too.
        moves: For tours. "near", the default, draws reversals and transports that join near neighbours.
            "paper" draws uniform moves: half swaps, and the rest shared by reversals and transports.
            For a `Constrained`, "strides" adds to whole numbers and transfers between them, in place of flipping bits.
        swaps: How many candidates are swaps. Any of the three counts implies "paper".
        reversals: How many are reversals.
        transports: How many are transports. Kinds with no count share what is left of `candidates`.
        barred: For spins and polynomials, how many of the last flips cannot be made again, up to 4.

    Raises:
        ValueError: A setting is out of range, or the counts do not fit `candidates`.

    Examples:
        >>> ga.KMC(swaps=4, reversals=6).candidates
        10
    """

    name: ClassVar[str] = "kmc"
    keeps_balance: ClassVar[bool] = False

    lam: float = setting(1000.0, _LAM)
    candidates: int | None = setting(None, _CANDIDATES)
    stay: bool = setting(True, _STAY)
    _: KW_ONLY
    moves: str | None = setting(
        None, Option("The kind of candidate; strides are for whole numbers.", choices=MOVES, for_tours=True)
    )
    swaps: int | None = setting(None, Option("How many of the paper's candidates are swaps.", "N", for_tours=True))
    reversals: int | None = setting(None, _REVERSALS)
    transports: int | None = setting(None, _TRANSPORTS)
    barred: int = setting(0, Option("How many of the last flips cannot be undone.", "N"))

    def __post_init__(self) -> None:
        given = _given_counts(swaps=self.swaps, reversals=self.reversals, transports=self.transports)
        moves = checks.choice("moves", ("paper" if given else "near") if self.moves is None else self.moves, MOVES)
        candidates = (sum(given.values()) or DEFAULT_CANDIDATES) if self.candidates is None else self.candidates
        candidates = checks.whole("candidates", candidates, 1, MAX_CANDIDATES)
        if given and moves != "paper":
            raise ValueError(f"a count of {next(iter(given))} needs the paper moves, not {moves!r}")
        _check_counts(given, 3, candidates)
        self._set(lam=checks.real("lam", self.lam, 0), stay=checks.flag("stay", self.stay))
        self._set(
            moves=moves, candidates=candidates, barred=checks.whole("barred", self.barred, 0, MAX_BARRED), **given
        )

    @property
    def near_moves(self) -> bool:
        return self.moves == "near"

    def step_settings(self) -> KmcStep:
        return _step_of(self)

    def in_words(self) -> str:
        words = _rates_in_words(self.name, self.lam, f"{self.candidates} candidates", self.stay)
        return words + ", strides" * (self.moves == "strides") + f", {self.barred} barred" * bool(self.barred)


@functools.lru_cache(maxsize=64)  # A tiny run asks for it six times.
def _step_of(method: KMC) -> KmcStep:
    assert method.candidates is not None
    step = KmcStep.of(StepKind.KMC, method.lam, method.candidates, method.stay)
    step = step._replace(near=method.near_moves, barred=method.barred)
    return _with_move_counts(step, method.swaps, method.reversals, method.transports)


@dataclass(frozen=True)
class BalancedKMC(Method):
    """The step of `KMC` as a proposal that is accepted by the Metropolis-Hastings rule, for spins.

    The move back is weighed over the same candidate sites, so detailed balance holds for any `lam`.

    Args:
        lam: The tilt λ of the proposal.
        candidates: How many sites are drawn in a step.
        stay: Whether the present state is a candidate too.

    Raises:
        ValueError: A setting is out of range.

    Examples:
        >>> run = ga.average(ga.edwards_anderson(3, seed=1), [2.0], ga.BalancedKMC(lam=0, candidates=4), steps=2000)
    """

    name: ClassVar[str] = "balanced-kmc"

    lam: float = setting(1.0, _LAM)
    candidates: int = setting(8, _CANDIDATES)
    stay: bool = setting(False, _STAY)

    def __post_init__(self) -> None:
        checked = KMC(self.lam, self.candidates, self.stay)
        self._set(lam=checked.lam, candidates=checked.candidates, stay=checked.stay)

    def step_settings(self) -> KmcStep:
        return KmcStep.of(StepKind.BALANCED_KMC, self.lam, self.candidates, self.stay)

    def in_words(self) -> str:
        return _rates_in_words(self.name, self.lam, f"{self.candidates} candidates", self.stay)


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

    name: ClassVar[str] = "full-kmc"
    keeps_balance: ClassVar[bool] = False  # Even at λ = 0, a state must be weighted by its time on the clock.

    lam: float = setting(1000.0, _LAM)
    candidates: int | None = setting(None, _CANDIDATES)
    stay: bool = setting(False, _STAY)
    _: KW_ONLY
    reversals: int | None = setting(None, _REVERSALS)
    transports: int | None = setting(None, _TRANSPORTS)

    def __post_init__(self) -> None:
        given = _given_counts(reversals=self.reversals, transports=self.transports)
        default = sum(given.values()) if given else DEFAULT_CANDIDATES
        candidates = checks.whole("candidates", default if self.candidates is None else self.candidates)
        self._set(lam=checks.real("lam", self.lam, 0), stay=checks.flag("stay", self.stay))
        self._set(candidates=candidates, **given)
        _check_counts(given, 2, candidates)

    def step_settings(self) -> KmcStep:
        return KmcStep.of(StepKind.FULL_KMC, self.lam, 1, self.stay)

    def step_for(self, model: Model) -> KmcStep:
        has_non_local_moves = getattr(model, "has_non_local_moves", False)
        local = model.neighbourhood_size()
        count = local + (self.candidates or 0) * has_non_local_moves
        if count > MAX_CANDIDATES:
            raise ValueError(
                f"full-kmc would give {model.problem.name} {count:,} candidates a step, "
                f"and the limit is {MAX_CANDIDATES:,}; use kmc"
            )
        step = KmcStep.of(StepKind.FULL_KMC, self.lam, max(count, 1), self.stay)
        return _with_move_counts(step, local, self.reversals, self.transports) if has_non_local_moves else step

    def default_steps(self, model: Model) -> int:
        return max(1000, 10 * model.size)

    def in_words(self) -> str:
        return _rates_in_words(self.name, self.lam, "every neighbour", self.stay)
