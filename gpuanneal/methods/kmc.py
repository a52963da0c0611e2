"""Simplified kinetic Monte Carlo, after Bertalan, Nishimori and Orland."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpuanneal import checks
from gpuanneal.backends import fixed
from gpuanneal.backends.base import BALANCED_STEP, Step

MOVES = ("near", "paper")
CANDIDATES = 32
_KINDS = ("swaps", "reversals", "transports")


@dataclass(frozen=True)
class KMC:
    """Each step jumps to one of a few random candidates c, at the rate

        1 / (1 + exp(β ΔE_c)) + lam * exp(-β ΔE_c) / Σ_c' exp(-β ΔE_c').

    `candidates` is their number, 32 by default. With `stay` the present state joins them.

    For tours, `moves` is "near" (the default: reversals and transports that join near neighbours) or
    "paper" (uniform moves: half swaps, and the rest shared by reversals and transports). Counts of
    `swaps`, `reversals` and `transports` imply "paper". Kinds without a count share what is left of
    `candidates`, or get none if `candidates` is not given.
    """

    _name: ClassVar[str] = "kmc"

    lam: float = 1000.0
    candidates: int | None = None
    stay: bool = True
    _: KW_ONLY
    moves: str | None = None
    swaps: int | None = None
    reversals: int | None = None
    transports: int | None = None

    def __post_init__(self) -> None:
        given = {kind: checks.whole(kind, getattr(self, kind)) for kind in _KINDS if getattr(self, kind) is not None}
        total = sum(given.values())
        moves = checks.choice("moves", ("paper" if given else "near") if self.moves is None else self.moves, MOVES)
        candidates = (total or CANDIDATES) if self.candidates is None else self.candidates
        candidates = checks.whole("candidates", candidates, 1, fixed.MAX_CANDIDATES)
        if given and moves != "paper":
            raise ValueError(f"a count of {next(iter(given))} needs the paper moves, not {moves!r}")
        if total > candidates or (len(given) == len(_KINDS) and total != candidates):
            raise ValueError(f"the counts of {', '.join(given)} add up to {total}, but candidates is {candidates}")
        checked = {"lam": checks.real("lam", self.lam, 0), "stay": checks.flag("stay", self.stay)}
        for name, value in {**checked, **given, "moves": moves, "candidates": candidates}.items():
            object.__setattr__(self, name, value)

    def _step(self) -> Step:
        assert self.candidates is not None
        counts = [self.swaps, self.reversals, self.transports]
        left = self.candidates - sum(count or 0 for count in counts)
        for kind, count in enumerate(counts):
            if count is None:
                share = (left + kind) // 2 if None in counts[kind + 1 :] else left
                counts[kind], left = share, left - share
        numbers = fixed.step_numbers(self.lam, self.candidates)
        return Step(self.candidates, self.stay, *numbers, self.moves == "near", counts[0] or 0, counts[1] or 0)


@dataclass(frozen=True)
class BalancedKMC:
    """For spins: the step of `KMC` as a proposal, accepted by the Metropolis-Hastings rule.

    The move back is weighed over the same candidate sites, so detailed balance holds for any `lam`.
    """

    _name: ClassVar[str] = "balanced-kmc"

    lam: float = 1.0
    candidates: int = 8
    stay: bool = False

    def __post_init__(self) -> None:
        checked = KMC(self.lam, self.candidates, self.stay)
        for name in ("lam", "candidates", "stay"):
            object.__setattr__(self, name, getattr(checked, name))

    def _step(self) -> Step:
        return KMC(self.lam, self.candidates, self.stay)._step()._replace(kind=BALANCED_STEP)
