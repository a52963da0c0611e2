"""Keeping Ctrl-C and SIGTERM from cutting short the saving of a run."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def despite_ctrl_c(work: Callable[[], T]) -> T:
    """The result of some work, which Ctrl-C does not stop."""
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        while True:
            with contextlib.suppress(KeyboardInterrupt):
                return outcome.result()


@contextlib.contextmanager
def terminating_later() -> Iterator[None]:
    """A context in which SIGTERM acts as Ctrl-C, and after which it ends the program.

    A program's own handler is left alone.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    with sigterm_as_ctrl_c() as received:
        try:
            yield
        finally:
            if received:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                signal.raise_signal(signal.SIGTERM)


@contextlib.contextmanager
def sigterm_as_ctrl_c() -> Iterator[list[int]]:
    """A context in which SIGTERM raises `KeyboardInterrupt`.

    Only the first counts, since a batch system may send one to the process and another to its group.
    """
    received: list[int] = []

    def handle(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, handle)
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, before)
