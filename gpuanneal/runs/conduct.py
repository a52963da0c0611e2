"""Taking a run from its start to its result."""

from __future__ import annotations

import contextlib
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from gpuanneal import checks
from gpuanneal.runs.base import Progress, R, Run
from gpuanneal.runs.keeper import Keeper
from gpuanneal.runs.place import Place

T = TypeVar("T")
_MOST_WARNINGS = 3


class UnsavedWarning(RuntimeWarning):
    """The result is returned, but its file could not be written."""


class Where(NamedTuple):
    backend: str = "cpu"
    threads: int | None = None
    devices: Any = None
    scheduler: Any = None


class File(NamedTuple):
    out: Any = None
    every: float | None = None
    overwrite: bool = False


def conduct(run: Run[R], progress: Progress, where: Where, file: File) -> R:
    """Warnings come as from the caller of the function that calls this one."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of one number, not {progress!r}")
    if file.out is None and (file.every is not None or checks.flag("overwrite", file.overwrite)):
        raise ValueError(f"{'overwrite' if file.overwrite else 'checkpoint_every'} needs out, the file to write")
    keeper = None if file.out is None else Keeper(*file)
    with contextlib.closing(Place(*where)) as place:
        if keeper is None:
            run.go(place, progress, False, lambda: None)
            result = run.result(place.workplace.name, place.workplace.reason)
        else:
            result = _kept(run, place, keeper, progress)
    shown = run.warnings[:_MOST_WARNINGS]
    if len(run.warnings) > len(shown):
        shown.append(f"the same goes for {len(run.warnings) - len(shown):,} more problems")
    if result.stopped == "interrupted":
        shown.append(f"interrupted: the result is the {'average' if run.job == 'average' else 'best'} so far")
    for message in shown:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    if keeper and keeper.failure:
        warnings.warn(keeper.failure, UnsavedWarning, stacklevel=3)
    return result


def _kept(run: Run[R], place: Place, keeper: Keeper, progress: Progress) -> R:
    def end() -> R:
        if not run.is_complete:
            keeper.checkpoint(last=True)
        else:
            keeper.stop()
        result = run.result(place.workplace.name, place.workplace.reason)
        if run.is_complete:
            keeper.finish(result)
        return result

    if place.cluster and keeper.every is not None:
        place.cluster.hear_every(keeper.every)
    with _terminating_later():
        with keeper.keeping(run, place):
            run.go(place, progress, True, keeper.begin)
        return _despite_ctrl_c(end)


def _despite_ctrl_c(work: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        while True:
            with contextlib.suppress(KeyboardInterrupt):
                return outcome.result()


@contextlib.contextmanager
def _terminating_later() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C, and ends the program once the run is saved. A program's own handler is left alone."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    with sigterm_as_ctrl_c() as heard:
        try:
            yield
        finally:
            if heard:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                signal.raise_signal(signal.SIGTERM)


@contextlib.contextmanager
def sigterm_as_ctrl_c() -> Iterator[list[int]]:
    """Only the first counts, since a batch system may send one to the process and another to its group."""
    heard: list[int] = []

    def handle(number: int, _: Any) -> None:
        heard.append(number)
        if len(heard) == 1:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, handle)
    try:
        yield heard
    finally:
        signal.signal(signal.SIGTERM, before)
