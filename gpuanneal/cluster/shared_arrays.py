"""Sending a problem's large arrays to a cluster once, however many tasks need them."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Container, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from distributed import Future

LARGE_BYTES = 1 << 18


class SharedArrays:
    """A pickler that sends each large array once, and keeps those of the latest task for the next.

    `send` turns bytes into a Dask future.
    """

    def __init__(self, send: Callable[[bytes], Future]) -> None:
        self._send = send
        self._sent: dict[int, tuple[NDArray[np.generic], Future]] = {}  # Each array and its future, by the array's id.

    def pickled(self, value: object) -> tuple[bytes, list[Future]]:
        """Pickle `value` without its large read-only arrays. Return the pickle, and the futures of those arrays."""
        places: dict[int, int] = {}

        def place_of(item: object) -> int | None:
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
    """Rebuild the value that `SharedArrays.pickled` made into `payload`. `arrays` are the results of its futures."""
    loaded = [pickle.loads(array) for array in arrays]

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return loaded[place]

    return Unpickler(io.BytesIO(payload)).load()
