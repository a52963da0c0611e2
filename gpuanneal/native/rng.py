"""Scalar random choices for compiled code: SplitMix64, seeded for each child from its Philox stream."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import inlined


@inlined
def word(rng: Any) -> int:
    """32 random bits. `rng` is an array of one uint64."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (rng[0] ^ rng[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(mixed >> np.uint64(32))  # type: ignore[return-value]


@inlined
def draw_below(rng: Any, count: int) -> int:
    """A choice from range(count)."""
    return word(rng) * count >> 32
