"""The generator of the run files whose recipe names no `graph`. Only a run begun before format version 4 has one."""

from __future__ import annotations

from gpuanneal.kinds.spins.glass_samples import Glasses


class OldGlasses(Glasses):
    """Edwards-Anderson samples drawn from the seed itself, instead of from a separate seed for each size.

    A slice or a longer range of them has this class too, so a stored run keeps its samples when it grows.
    """

    @property
    def stream(self) -> int:
        return self.seed
