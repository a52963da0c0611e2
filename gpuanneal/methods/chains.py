"""The settings of the Markov chains with which `solve` anneals spins.

They do not sample a Boltzmann distribution, so they are not a public method.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.steps import SELECTION, Cycle, Operation, StepKind, SweepStep
from gpuanneal.methods.sweeps import Sweeps
from gpuanneal.schedule import Schedule, stage_ends

CHAINS = 32  # In a pack.
BUNDLE = 8  # The packs that share a random stream, so that the CPU can sweep them in one vector of bits.
QUENCH = (0.75, 0.5, 0.3, 0.1, 0.0)  # The temperatures of a quench, as fractions of its starting temperature.

_HOT, _COLD = 0.75, 0.17  # A glass freezes at about 0.5.
_FEWEST_TEMPERATURES = 20
_MOST_TEMPERATURES = 120
_SWEEPS_A_TEMPERATURE = 150


@dataclass(frozen=True)
class Chains(Sweeps):
    """The annealing method of `solve` for spins: groups of Markov chains cool for `sweeps` and are then quenched.

    The cooling is cut into `stages`. Between them, the worst chains of each group are replaced by copies of its best.
    """

    name: ClassVar[str] = "chains"
    record_interval: ClassVar[int | None] = 1 << 30  # A chain keeps no best state, and ends in a local minimum.
    coupled_replicas: ClassVar[int] = CHAINS

    sweeps: int
    stages: int = 1

    @property
    def steps(self) -> int:
        return self.sweeps + len(QUENCH) * self._quench_sweeps

    @property
    def _quench_sweeps(self) -> int:
        """The sweeps at each temperature of the final quench."""
        return min(1 + self.sweeps // 200, 30)

    @property
    def schedule(self) -> Schedule:
        count = min(max(self.sweeps // _SWEEPS_A_TEMPERATURE, _FEWEST_TEMPERATURES), _MOST_TEMPERATURES, self.sweeps)
        cooling = _HOT + (_COLD - _HOT) * (np.arange(count) + 0.5) / count
        return Schedule.of(1 / np.maximum(np.append(cooling, np.multiply(QUENCH, cooling[-1])), 1e-9))

    def step_settings(self) -> SweepStep:
        return SweepStep(StepKind.CHAINS)

    def stage_ends(self, stages: int, steps: int) -> NDArray[np.int64]:
        quench = self.sweeps + self._quench_sweeps * np.arange(1, len(QUENCH) + 1)
        return np.append(stage_ends(stages - len(QUENCH), self.sweeps), quench)

    def cycle(self) -> Cycle:
        """Return what runs between sweeps: after each stage, the worst chains are replaced by copies of the best.

        It carries the step at which those selections stop, so that the chains end distinct.
        """
        selection = Operation(SELECTION, -(-self.sweeps // self.stages), self.sweeps)
        return Cycle(CHAINS, (selection,) if self.stages > 1 else ())
