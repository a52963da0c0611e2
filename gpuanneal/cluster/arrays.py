"""Sending a problem's large arrays to a cluster once, however many tasks need them."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

LARGE_BYTES = 1 << 18


class SharedArrays:
    """The arrays of the latest task, which the next is likely to need too. `send` turns bytes into a Dask future."""

    def __init__(self, send: Callable[[bytes], Any]) -> None:
        self._send = send
        self._sent: dict[int, tuple[Any, Any]] = {}  # By its id, an array and its future.

    def pickled(self, value: Any) -> tuple[bytes, list[Any]]:
        """A value without its large read-only arrays, and the futures of those."""
        places: dict[int, int] = {}

        def place_of(item: Any) -> int | None:
            if not isinstance(item, np.ndarray) or item.flags.writeable or item.nbytes < LARGE_BYTES:
                return None
            if id(item) not in self._sent:
                self._sent[id(item)] = item, self._send(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            return places.setdefault(id(item), len(places))

        class Pickler(pickle.Pickler):
            persistent_id = staticmethod(place_of)

        Pickler(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
        self.keep(places)
        return stream.getvalue(), [self._sent[key][1] for key in places]

    def keep(self, wanted: Container[int]) -> None:
        """Release all arrays but the `wanted` ones. Dask keeps each for as long as a task needs it."""
        for key in [key for key in self._sent if key not in wanted]:
            self._sent.pop(key)[1].release()


def unpickled(payload: bytes, arrays: Sequence[bytes]) -> Any:
    """The inverse of `SharedArrays.pickled`, with the futures' values."""
    loaded = [pickle.loads(array) for array in arrays]

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return loaded[place]

    return Unpickler(io.BytesIO(payload)).load()
