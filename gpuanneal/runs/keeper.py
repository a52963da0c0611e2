"""Keeping a run in its file: as it goes, when it is stopped, and at its end."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpuanneal import checks
from gpuanneal.averages import Averages
from gpuanneal.driver.parcel import MisfitError
from gpuanneal.result import Result
from gpuanneal.runs.base import Run
from gpuanneal.runs.place import Place
from gpuanneal.storage import archive, files, problems, results
from gpuanneal.storage.tree import Tree

INTERVAL = 60.0
_MOST_SHARE = 0.01  # Of the time. The default interval grows with the file, so that writing takes no more.
_SHORTEST = 0.01
_PROMPTLY = 5.0  # A run that fails within so many seconds has nothing worth keeping.

log = logging.getLogger("gpuanneal")


class Keeper:
    """It writes from a thread of its own, so the run waits only while its batches are put down."""

    def __init__(self, path: Any, every: float | None, overwrite: bool) -> None:
        self.every = None if every is None else checks.real("checkpoint_every", every, 0)
        self.target = files.claimed(path, overwrite)
        self.path, self._is_new = Path(path), not self.target.exists()
        self.failure: str | None = None  # Why the last write failed, if it did.
        self._writing, self._begun, self._ended, self._writes = threading.Lock(), False, threading.Event(), 0

    @contextlib.contextmanager
    def keeping(self, run: Run[Any], place: Place) -> Iterator[None]:
        """Between `begin` and the end of the block. If the run fails, what it had done is saved."""
        self._run, self._place, self._inputs = run, place, problems.to_tree(run.problems)
        try:
            yield
        except BaseException as error:
            if (
                isinstance(error, ValueError | TypeError)
                and self._is_new
                and self._writes <= 1
                and run.seconds < _PROMPTLY
            ):
                self.stop()
                self.target.unlink(missing_ok=True)  # Bad input should not leave a file in the way of the next try.
            elif self._begun and not isinstance(error, MisfitError):
                self.checkpoint(last=True)
            raise
        finally:
            self._ended.set()

    def begin(self) -> None:
        """The first checkpoint must succeed, since the user is still there to hear of it."""
        self.checkpoint()
        if self.failure:
            raise OSError(self.failure)
        self._begun = True
        threading.Thread(target=self._keep, name="gpuanneal-checkpoints", daemon=True).start()

    def _keep(self) -> None:
        wait = INTERVAL if self.every is None else max(self.every, _SHORTEST)
        while not self._ended.wait(min(wait, threading.TIMEOUT_MAX)):
            began, failed_before = time.perf_counter(), self.failure
            self.checkpoint()
            if self.failure and not failed_before:
                log.warning(f"{self.failure}. The run goes on, and will try again")
            if self.every is None:
                wait = max(INTERVAL, (time.perf_counter() - began) / _MOST_SHARE)

    def checkpoint(self, last: bool = False) -> None:
        run, where = self._run, self._place.workplace
        with self._writing:
            if self._ended.is_set() and not last:
                return
            settings, progress = run.capture()
            facts = {"backend": where.name, "backend_reason": where.reason, "stopped": run.cut_short}
            head = {"job": run.job, "single": run.single, "settings": results.settings_to_tree(settings), **facts}
            self._write({**head, "seconds": run.seconds, "progress": progress}, last)

    def stop(self) -> None:
        """Wait for a checkpoint that is being written."""
        with self._writing:
            self._ended.set()

    def finish(self, result: Result | Averages) -> None:
        with self._writing:
            self._write(results.to_tree(result), last=True)

    def _write(self, tree: Tree, last: bool) -> None:
        if last:
            self._ended.set()
        try:
            archive.write(self.target, {**tree, "problems": self._inputs})
            self.failure, self._writes = None, self._writes + 1
        except (OSError, MemoryError) as error:
            cause = getattr(error, "strerror", None) or str(error) or "out of memory"
            self.failure = f"{self.path} could not be written: {cause}" + ". It holds the last checkpoint" * self._begun
