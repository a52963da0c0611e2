"""A client's side of a cluster: checking the workers, and keeping each of their threads busy."""

from __future__ import annotations

import contextlib
import logging
import math
import pickle
import queue
import secrets
import threading
import time
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuanneal import version
from gpuanneal.backends import BackendError
from gpuanneal.cluster import worker
from gpuanneal.cluster.connection import Connection
from gpuanneal.cluster.shared_arrays import SharedArrays
from gpuanneal.cluster.worker import Profile, Reply, Request, WorkerOptions
from gpuanneal.engine.control import RunControl

if TYPE_CHECKING:
    from distributed import Future

_CHECK_SECONDS = 20.0  # A worker may have to import gpuanneal and start CUDA.
_POLL_SECONDS = 0.05
_HALT_SECONDS = 1.5  # How long answers are awaited after Ctrl-C.
_LONGEST_TASK = 30.0
_SHORTEST_TASK = 0.25
_BACKLOG_A_SLOT = 6  # Dask wants a thread for each 5 s of tasks, so this lets a cluster double.
_MOST_BACKLOG = 600
_UNATTENDED_SECONDS = 0.5
_PATIENCE_SECONDS = 60.0  # With no worker for this long, a run says so.
_MOST_TRIES = 3  # Dask itself gives up on a task once a few workers have died with it.

log = logging.getLogger("gpuanneal")


class Task(NamedTuple):
    """A call of `function(context, *arguments)` to run on a Dask worker.

    `label` is not sent, and identifies the reply.
    """

    label: Any
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Cluster:
    """The workers of a Dask scheduler. `task_seconds` is the longest that a task works before it reports."""

    def __init__(self, scheduler: object, options: WorkerOptions) -> None:
        self._options = options
        self.task_seconds = _LONGEST_TASK
        self._connection = Connection(scheduler)
        self._threads: dict[str, int] = {}
        self._counted = -1.0
        self._complaint_due: float | None = time.monotonic() + _PATIENCE_SECONDS
        self.profiles: set[Profile] = set()
        self._used: set[str] = set()
        try:
            with self._connection.reaching_scheduler():
                self._clock_offset = self._connection.client.run_on_scheduler(time.time) - time.time()
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def _check_workers(self) -> None:
        """Check every worker now, so that one that cannot do the job does not fail an hour later."""
        entry = _entry_point()
        payload = pickle.dumps(Request("", 0.0, self._options, worker.report_profile, ()))

        async def check() -> bytes:
            import asyncio

            return await asyncio.to_thread(entry, payload)

        # From a thread, since a worker that is suspended does not answer. Each task checks its worker too.
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def ask() -> None:
            try:
                with self._connection.reaching_scheduler():
                    answers.put(self._connection.client.run(check, on_error="return"))
            except Exception as error:
                answers.put(error)

        threading.Thread(target=ask, daemon=True).start()
        try:
            replies = answers.get(timeout=_CHECK_SECONDS)
        except queue.Empty:
            log.warning(f"some workers have not answered in {_CHECK_SECONDS:g} s; starting without a check of them")
            replies = {}
        if isinstance(replies, Exception):
            raise replies
        for address, reply in replies.items():
            if isinstance(reply, bytes):
                self.profiles.add(pickle.loads(reply).profile)
            elif not isinstance(reply, OSError):  # That one has just died.
                raise BackendError(f"the worker {address} cannot take part: {reply}")
        if not self.slots():
            log.warning(f"the scheduler at {self._connection.address} has no workers yet; waiting for some")

    def limit_task_seconds(self, seconds: float) -> None:
        self.task_seconds = min(max(seconds, _SHORTEST_TASK), _LONGEST_TASK)

    @property
    def name(self) -> str:
        return "+".join(sorted(self._used or {profile.backend for profile in self.profiles})) or self._options.backend

    @property
    def reason(self) -> str:
        workers = len(self._threads)
        threads = sum(self._threads.values()) * self._options.threads
        return f"Dask, {workers} worker{'s' * (workers != 1)} with {threads} thread{'s' * (threads != 1)} in all"

    def slots(self) -> int:
        """Return how many tasks can run at once. This changes as workers come and go."""
        if time.monotonic() - self._counted > 1:
            with self._connection.reaching_scheduler():
                self._threads = self._connection.client.nthreads()
                self._counted = time.monotonic()
            self._complain_if_idle()
        return sum(self._threads.values())

    def _complain_if_idle(self) -> None:
        """Warn once for each long period without a worker."""
        if self._threads:
            self._complaint_due = time.monotonic() + _PATIENCE_SECONDS
        elif self._complaint_due is not None and time.monotonic() > self._complaint_due:
            self._complaint_due = None
            log.warning(
                f"the scheduler at {self._connection.address} has had no worker for {_PATIENCE_SECONDS:g} s; "
                "the run is waiting, so look at the workers' logs or at the batch system's queue"
            )

    def run_tasks(
        self, next_task: Callable[[], Task | None], control: RunControl, backlog: Callable[[], float] = lambda: 0
    ) -> Generator[tuple[Any, Reply, int]]:
        """Run tasks until `next_task` has no more, and yield each one's label, reply and reply size.

        Tasks keep to the time limit themselves. Those that still run when this is closed are halted.
        `backlog` says about how many more tasks could run now, for a cluster that grows with its work.
        """
        sent = _SentTasks(self._connection, self._options, self._clock_offset, control)
        halted = None
        try:
            with control.delaying_interrupt():
                while halted is None or time.monotonic() < halted + _HALT_SECONDS:
                    if control.interrupted and halted is None:
                        halted = time.monotonic()
                        sent.halt()
                    while not control.interrupted and len(sent.open) < max(self.slots(), 1) and (task := next_task()):
                        sent.submit(task)
                    if not sent.open or (control.seconds_left < 0 and sent.is_unattended()):
                        return
                    sent.show_backlog(int(min(backlog(), _BACKLOG_A_SLOT * max(self.slots(), 1), _MOST_BACKLOG)))
                    if answer := sent.collect():
                        self.profiles.add(answer[1].profile)
                        self._used.add(answer[1].profile.backend)
                        yield answer
        finally:
            if sent.open:
                sent.halt().join(_HALT_SECONDS if halted is None else 0)
            sent.cancel()

    def close(self) -> None:
        self._connection.close()


class _Sent(NamedTuple):
    """A task that was sent: when, how much time had been excluded by then, and how often Dask has given up on it."""

    task: Task
    when: float  # By the scheduler's clock.
    excluded: float
    deaths: int


class _SentTasks:
    """The tasks of one call of `run_tasks` that have not answered."""

    def __init__(
        self, connection: Connection, options: WorkerOptions, clock_offset: float, control: RunControl
    ) -> None:
        self._connection = connection
        self._options = options
        self._clock_offset = clock_offset  # How far the scheduler's clock is ahead of ours.
        self._entry = _entry_point()
        self._control = control
        self._token = secrets.token_hex(8)
        self.open: dict[Future, _Sent] = {}
        self._arrived: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        self._excluded = 0.0
        self._arrays = SharedArrays(lambda data: connection.submit(_identity(), data, name="gpuanneal-problem"))
        self._placeholders: list[Future] = []
        self._asking: threading.Thread | None = None
        self._unattended_since = math.inf

    def submit(self, task: Task, lost: _Sent | None = None) -> None:
        """Send a task, perhaps in place of one that was lost."""
        when = lost.when if lost else time.time() + self._clock_offset
        payload, arrays = self._arrays.pickled(Request(self._token, when, self._options, task.function, task.arguments))
        future = self._connection.submit(self._entry, payload, *arrays)
        self.open[future] = _Sent(task, when, self._excluded, lost.deaths + 1 if lost else 0)
        # If the worker dies between finishing and handing over, fetching lasts as long as the task.
        future.add_done_callback(lambda done: threading.Thread(target=self._fetch, args=(done,), daemon=True).start())

    def _fetch(self, future: Future) -> None:
        try:
            self._arrived.put((future, future.result()))
        except BaseException as error:
            self._arrived.put((future, error))

    def collect(self) -> tuple[Any, Reply, int] | None:
        try:
            future, value = self._arrived.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            with self._connection.reaching_scheduler():
                return None
        sent = self.open.pop(future)
        self._unattended_since = math.inf
        future.release()
        if isinstance(value, BaseException):
            self._recover(sent, value)
            return None
        reply = pickle.loads(value)
        if (more := reply.compiling - (self._excluded - sent.excluded)) > 0:
            self._excluded += more
            self._control.exclude_seconds(more)
        return sent.task.label, reply, len(value)

    def _recover(self, sent: _Sent, error: BaseException) -> None:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            if sent.deaths + 1 < _MOST_TRIES:
                return self.submit(sent.task, sent)
            raise BackendError("one piece of the run has ended every worker that took it; they may lack memory")
        if isinstance(error, ValueError | TypeError | MemoryError | BackendError):
            raise error
        if isinstance(error, CancelledError | OSError):
            raise BackendError(f"the Dask scheduler at {self._connection.address} was lost, or cancelled the run")
        raise BackendError(f"a worker cannot take part: {error}") from error

    def cancel(self) -> None:
        """Take the open tasks off the scheduler, where those that are queued would outlive the run."""
        for future in self.open:
            future.release()
        self.open.clear()
        self.show_backlog(0)
        self._arrays.keep(())

    def show_backlog(self, count: int) -> None:
        """Keep `count` tasks on the scheduler that no worker can take. An adaptive cluster counts them as work."""
        while len(self._placeholders) > count:
            self._placeholders.pop().release()
        while len(self._placeholders) < count:
            self._placeholders.append(self._connection.submit(int, resources={"gpuanneal-backlog": 1}))

    def is_unattended(self) -> bool:
        """Return whether no worker has been running any of these tasks for a while.

        A worker that has begun one may be compiling, and is worth waiting for.
        """

        def ask() -> None:
            began = time.monotonic()
            self._unattended_since = min(self._unattended_since, began)
            with contextlib.suppress(Exception):
                answers = self._connection.client.run(_of_worker("is_serving"), self._token, on_error="ignore")
                if any(answer is True for answer in answers.values()):
                    self._unattended_since = math.inf

        if not (self._asking and self._asking.is_alive()):
            if time.monotonic() - self._unattended_since > _UNATTENDED_SECONDS:
                return True
            self._asking = threading.Thread(target=ask, daemon=True)
            self._asking.start()
        return False

    def halt(self) -> threading.Thread:
        """Tell the workers to stop, from a thread, since a worker that hangs does not answer."""

        def tell() -> None:
            with contextlib.suppress(Exception):
                self._connection.client.run(_of_worker("halt"), self._token, on_error="ignore")

        (thread := threading.Thread(target=tell, daemon=True)).start()
        return thread


# These are sent by value. So the scheduler needs no gpuanneal, and a worker is checked before it uses its own.
def _entry_point() -> Callable[..., bytes]:
    ours = version.__version__, version.fingerprint()

    def run(payload: bytes, *arrays: bytes) -> bytes:
        import importlib

        try:
            theirs = importlib.import_module("gpuanneal").__version__, "unknown"
            theirs = theirs[0], importlib.import_module("gpuanneal.version").fingerprint()
        except ImportError as error:
            raise RuntimeError(f"it cannot import gpuanneal ({error}); install version {ours[0]} there") from None
        if theirs != ours:
            raise RuntimeError(
                "it has gpuanneal version {} (source {}), and the client has version {} (source {}); "
                "install the same on both".format(*theirs, *ours)
            )
        served: bytes = importlib.import_module("gpuanneal.cluster.worker").serve(payload, arrays)
        return served

    return run


def _of_worker(name: str) -> Callable[[str], object]:
    def call(token: str) -> object:
        import importlib

        return getattr(importlib.import_module("gpuanneal.cluster.worker"), name)(token)

    return call


def _identity() -> Callable[[bytes], bytes]:
    return lambda data: data
