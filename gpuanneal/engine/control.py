"""Stopping on the clock and on Ctrl-C, and reporting progress.

The work runs in a thread of its own while the caller's thread supervises it. So Ctrl-C is answered even
in the middle of a compile.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from gpuanneal import interrupts, stopwatch
from gpuanneal.native.threads import Background

PAUSE = "pause"  # A reason to stop for which no answer is wanted, since the work will go on.

_POLL_SECONDS = 0.02
_PROGRESS_SECONDS = 0.1
_POLISH_AFTER_INTERRUPT = 0.35
_WAIT_AFTER_INTERRUPT = 0.6


class RunControl:
    """The clock and the stop flags of a run, which the working thread and the supervising one share."""

    def __init__(self, time_limit: float | None, seconds: float = 0.0) -> None:
        """Start the clock as if `seconds` had already passed."""
        self.time_limit = time_limit
        self._interrupted = [False]
        self.abort = np.zeros(1, np.int32)  # Set when there is no more time even for the polish.
        self.done = 0.0
        self.may_leave: Callable[[], bool] = lambda: False  # Whether the work may be abandoned once time is up.
        self.is_left_behind = False
        self._delays = 0
        self._released = threading.Condition()
        self._began = stopwatch.now() - seconds

    @property
    def interrupted(self) -> bool:
        return self._interrupted[0]

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupted[0] = value

    @property
    def seconds(self) -> float:
        return stopwatch.now() - self._began

    @property
    def seconds_left(self) -> float:
        return np.inf if self.time_limit is None else self.time_limit - self.seconds

    def reason_to_stop(self) -> str | None:
        return "interrupted" if self.interrupted else "time-limit" if self.seconds_left <= 0 else None

    def wants_more(self) -> bool:
        """Return whether to start another batch."""
        return not self.reason_to_stop()

    def exclude_seconds(self, seconds: float) -> None:
        """Put the clock back by `seconds`, which another machine spent compiling."""
        self._began += seconds
        self.abort[0] = self.interrupted

    @property
    def has_unstored_steps(self) -> bool:
        return self._delays > 0

    @contextlib.contextmanager
    def delaying_interrupt(self) -> Iterator[None]:
        """Make Ctrl-C wait for the end of this context, in which replicas take steps that are not yet stored."""
        with self._released:
            self._delays += 1
        try:
            yield
        finally:
            with self._released:
                self._delays -= 1
                self._released.notify_all()

    def supervise(self, work: Callable[[], object], progress: Callable[[float], None] | None) -> None:
        """Run `work`. After Ctrl-C, return soon whether or not it has ended."""
        worker = Background(work)
        try:
            self._wait(worker.start(), progress)
        except KeyboardInterrupt:
            self.interrupted = True
            worker.wait(_POLISH_AFTER_INTERRUPT)
            self.abort[0] = 1
            worker.wait(_WAIT_AFTER_INTERRUPT - _POLISH_AFTER_INTERRUPT)
            with self._released:
                self._released.wait_for(lambda: not self._delays)
        finally:
            if not worker.has_ended:
                self.interrupted = self.interrupted or self.seconds_left > 0
                self.abort[0] = 1
        worker.raise_its_error()

    def _is_past_waiting(self, grace: float) -> bool:
        if -self.seconds_left > grace:
            self.abort[0] = 1
            self.is_left_behind = self.may_leave()
        return self.is_left_behind

    def _wait(self, worker: Background, progress: Callable[[float], None] | None) -> None:
        reported = time.perf_counter()
        while not worker.wait(_POLL_SECONDS):
            if interrupts.is_pending():
                raise KeyboardInterrupt
            if self.time_limit is not None and self._is_past_waiting(max(0.1, 0.05 * self.time_limit)):
                break
            if progress and time.perf_counter() - reported >= _PROGRESS_SECONDS:
                reported = time.perf_counter()
                progress(min(self.done, 1.0))
        if progress:
            progress(min(self.done, 1.0))


class DeadlineControl(RunControl):
    """The control of work that always keeps its best answer so far.

    Once there is an answer, a step that overruns the limit is abandoned.
    """

    has_answer = False
    is_settled = False  # Set when another thread has finished the search.
    awaits_workers = False  # Set while workers have yet to answer. They keep to the limit by their own clocks.

    def __init__(self, time_limit: float | None, seconds: float = 0.0, parent: RunControl | None = None) -> None:
        """Start the clock from `seconds`. With a `parent`, share its interrupt and abort flags."""
        super().__init__(time_limit, seconds)
        if parent:
            self._interrupted, self.abort = parent._interrupted, parent.abort  # noqa: SLF001

    def reason_to_stop(self) -> str | None:
        return "finished" if self.is_settled and not self.interrupted else super().reason_to_stop()

    def _is_past_waiting(self, grace: float) -> bool:
        if self.seconds_left < 0:
            self.abort[0] = 1
        return self.has_answer and not self.awaits_workers and -self.seconds_left > grace
