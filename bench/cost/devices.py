"""Devices with the limits of a real card: one that runs no kernel, and one that counts what a few blocks execute."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.cost.cards import Card, Counts, missing_share
from bench.cost.counting import Memory, counted
from gpuanneal.backends.gpu import nvrtc, source
from gpuanneal.backends.gpu.device import Launcher
from gpuanneal.backends.gpu.host import HostDevice
from gpuanneal.backends.gpu.ptx.device import program_of

_SAMPLED_BLOCKS = 2


class IdleDevice(HostDevice):
    """A device like a `card`, whose launches return at once. With it, a job takes only the host's time."""

    name = "ptx"

    def __init__(self, card: Card) -> None:
        super().__init__()
        self.card = card
        self.description = f"a stand-in for an {card.name}"
        self.shared_limit = card.shared_limit
        self.free_bytes = card.memory_bytes
        self.multiprocessors = card.multiprocessors
        self.resident_blocks = card.multiprocessors * card.most_blocks

    def launcher(self, variant: source.Variant, shared_bytes: int) -> Launcher:
        return lambda blocks, threads, arguments: None


class Shape(NamedTuple):
    """How a kernel is launched, with the blocks of all batches that step side by side."""

    variant: source.Variant
    blocks: int
    threads: int
    held: int  # The blocks that a multiprocessor can hold.
    touched_bytes: float  # By the blocks that run at once.


class CountingDevice(IdleDevice):
    """It executes the first blocks of each launch, and adds the mean of their counts to `counted`.

    It is taken to run `side_by_side` such launches at once. Its results are not to be used.
    """

    def __init__(self, card: Card, side_by_side: int) -> None:
        super().__init__(card)
        self.side_by_side = side_by_side
        self.counted: list[tuple[Shape, Counts]] = []

    def launcher(self, variant: source.Variant, shared_bytes: int) -> Launcher:
        card = self.card
        program = program_of(variant, card.architecture)
        resources = nvrtc.machine_code_of(source.kernel_source(variant), card.architecture)[0]

        def launch(blocks: int, threads: int, arguments: Sequence[Any]) -> None:
            held = card.blocks_held(resources, threads, shared_bytes)
            in_all = blocks * self.side_by_side
            sharing = min(held, math.ceil(in_all / card.multiprocessors))
            touched: float = sum(own.nbytes for own in arguments if isinstance(own, np.ndarray))
            touched *= min(in_all, held * card.multiprocessors) / blocks
            missing = missing_share(card, touched)
            memory = Memory(
                cache_sectors=(card.l1_bytes // sharing - shared_bytes) // 32,
                shared_latency=card.shared_latency,
                cache_latency=card.l1_latency,
                miss_latency=round(card.l2_latency + missing * (card.memory_latency - card.l2_latency)),
            )
            sampled = min(blocks, _SAMPLED_BLOCKS)
            counts = counted(program, shared_bytes, sampled, threads, arguments, memory)
            shape = Shape(variant, in_all, threads, held, touched)
            self.counted.append((shape, Counts().plus(counts, 1 / sampled)))

        return launch
