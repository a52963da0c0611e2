"""Methods that wrap a step, and tie its replicas together."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

from gpuanneal import checks
from gpuanneal.backends.base import Step
from gpuanneal.methods.kmc import KMC, BalancedKMC
from gpuanneal.methods.metropolis import Metropolis
from gpuanneal.streams import MAX_STEPS

Single = KMC | BalancedKMC | Metropolis
STEPS: dict[str, Any] = {kind._name: kind for kind in (KMC, BalancedKMC, Metropolis)}


def settings_of(name: str, given: Any, kinds: dict[str, Any]) -> Any:
    """The settings as given, or the defaults of the kind that is named."""
    if isinstance(given, str):
        return kinds[checks.choice(name, given, kinds)]()
    if not isinstance(given, tuple(kinds.values())):
        listed = ", ".join(f"{kind.__name__}()" for kind in kinds.values())
        raise TypeError(f"{name} must be one of {listed} or its name, not {given!r}")
    return given


@dataclass(frozen=True)
class _Wrapper:
    step: Single = field(default_factory=Metropolis)
    _: KW_ONLY
    fill: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", settings_of("step", self.step, STEPS))
        object.__setattr__(self, "fill", checks.flag("fill", self.fill))

    def _step(self) -> Step:
        return self.step._step()


@dataclass(frozen=True)
class Exchange(_Wrapper):
    """For spins: exchange Monte Carlo, or parallel tempering. A replica is a whole ladder of temperatures.

    `step` moves each rung. Neighbouring rungs are offered a swap every `interval` steps, by default
    about two sweeps' worth. With `fill`, rungs are added between the given temperatures where swaps
    would be rare, and above them until the spins forget quickly. `houdayer` adds Houdayer's cluster
    move between pairs of ladders; by default it is on for square lattices.
    """

    _name: ClassVar[str] = "exchange"

    _: KW_ONLY
    interval: int | None = None
    houdayer: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.interval is not None:
            object.__setattr__(self, "interval", checks.whole("interval", self.interval, 1, MAX_STEPS))
        if self.houdayer is not None:
            object.__setattr__(self, "houdayer", checks.flag("houdayer", self.houdayer))


@dataclass(frozen=True)
class Population(_Wrapper):
    """For spins: population annealing. At each change of β the replicas are resampled by their Boltzmann weights.

    `step` moves each replica in between. With `fill`, stages are added from β = 0 on, wherever the
    weights would differ too much.
    """

    _name: ClassVar[str] = "population"
