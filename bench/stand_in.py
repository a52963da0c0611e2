"""A device that runs no kernel, for timing the host. It imports only what the first release had too."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.backends.gpu import emulator


class StandIn:
    """It has an A100's limits. Launches run one after another, and take `step_seconds` for each step of each block."""

    name = "emulator"
    description = "a stand-in"
    shared_limit = 163 << 10
    free_bytes = 40 << 30
    multiprocessors = 108
    resident_blocks = 108 * 32

    def __init__(self, step_seconds: float = 0.0) -> None:
        self.step_seconds = step_seconds
        self.busy_seconds = 0.0
        self._free_at = 0.0
        self._lock = threading.Lock()
        self._own = threading.local()

    def upload(self, array: NDArray[Any]) -> Any:
        return np.array(array, order="C")

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        return np.empty(shape, dtype)

    def download(self, array: Any, rows: slice) -> NDArray[Any]:
        return np.array(array[rows])

    def launcher(self, variant: Any, shared_bytes: int) -> Any:
        takes_steps = variant.kernel.startswith(("ising", "tour"))

        def launch(blocks: int, threads: int, arguments: Sequence[Any]) -> None:
            if not (takes_steps and self.step_seconds):
                return
            seconds = self.step_seconds * blocks * int(arguments[1] - arguments[0])
            with self._lock:
                self._own.ends = self._free_at = max(self._free_at, time.perf_counter()) + seconds
                self.busy_seconds += seconds

        return launch

    def on_stream(self, number: int) -> StandIn:
        return self

    def wait(self) -> None:
        if (left := getattr(self._own, "ends", 0) - time.perf_counter()) > 0:
            time.sleep(left)


def installed() -> StandIn:
    """The device that the backend "emulator" has from now on."""
    device = StandIn()
    emulator.EmulatedDevice = lambda: device
    return device
