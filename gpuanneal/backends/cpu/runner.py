"""Running a batch's steps and operations on several threads, with no return to Python between them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll
from numpy.typing import NDArray

from gpuanneal.arrays import Ints, Longs
from gpuanneal.backends.cpu.state import StepRange
from gpuanneal.native.compiler import Routine, address_of_code, call_at, compile_ahead, compiled, routine, types_of
from gpuanneal.native.threads import Threads

LEAST_TASK = 1 << 16  # The fewest evaluations in a task. Fewer take less time than the call from Python.
_NO_STEPS = StepRange(0, 0, 0, 0, 0)


class Stepper(NamedTuple):
    """The compiled routine of a Monte Carlo step, and its arguments.

    It takes a `StepRange`, the context, the tables and scratch memory.
    """

    routine: Routine
    context: Any
    tables: object


class Periodic(NamedTuple):
    """The compiled routine of an operation, such as a swap or a measurement, with its tables and when it is due.

    It takes the same kinds of arguments as a step.
    """

    routine: Routine
    tables: object
    interval: int  # In steps.
    also_at: int = -1  # One more step after which it is due.
    is_measurement: bool = False


class _Code(NamedTuple):
    """The machine code that Python calls, and the addresses of the step and the operations if that is `run_cycles`."""

    entry: Callable[..., None]
    addresses: list[int]


# Finding Numba's types takes longer than a small job, so the code is looked up by the `_outline` of its arguments.
_codes: dict[Hashable, _Code] = {}


class CycleRunner:
    """A runner that takes steps, and makes the `operations` between them, on several threads.

    The operations share one `context`. Each thread has `scratch` 32-bit words of memory. Making the runner compiles
    the routines.
    """

    def __init__(self, step: Stepper, operations: list[Periodic], context: Any, scratch: int, threads: Threads) -> None:
        self._step = step
        self._context = context
        self._scratch = scratch
        self._threads = threads
        self._idle = [aligned(np.empty(scratch, np.int32))]
        self._operations = tuple(operations)
        if (key := _outline((step, self._operations, context))) not in _codes:
            _codes[key] = _compile(step, self._operations, context)
        self._entry, addresses = _codes[key]
        if operations:
            self._step, self._operations = _at_addresses(step, self._operations, addresses)
        self._work(np.zeros(1, np.int64), _NO_STEPS, 1, False)

    def run(self, cuts: Longs, steps: StepRange, period: int, measuring: bool, evaluations: int) -> None:
        """Advance the replicas through the Monte Carlo `steps`, sharing the chunks between `cuts` among the threads.

        A swap or measurement can be due only at a multiple of `period` steps.
        """
        # Tasks shrink towards the end, so that threads finish together with few calls from Python. A task takes
        # all of the launch's steps: handing replicas between cores part-way costs more than it evens out.
        tasks = []
        fewest = LEAST_TASK * (len(cuts) - 1) // max(evaluations, 1)
        while len(cuts) > 1:
            taken = max(fewest, -(-(len(cuts) - 1) // (2 * self._threads.count - 1)))
            tasks.append(cuts[: taken + 1])
            cuts = cuts[taken:]
        self._threads.each(lambda task: self._work(task, steps, period, measuring), tasks)

    def _work(self, cuts: Longs, steps: StepRange, period: int, measuring: bool) -> None:
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = aligned(np.empty(self._scratch, np.int32))
        step = self._step
        if self._operations:
            self._entry(step, self._operations, self._context, cuts, steps, period, measuring, memory)
        else:
            self._entry(steps._replace(begin=cuts[0], end=cuts[-1]), step.context, step.tables, memory)
        self._idle.append(memory)


def _outline(value: object) -> Hashable:
    """Return what the compiled code for `value` depends on: its routines, and the types of all else."""
    if isinstance(value, tuple):
        return type(value), *map(_outline, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous
    return id(value if callable(value) else type(value))


def _compile(step: Stepper, operations: tuple[Periodic, ...], context: Any) -> _Code:
    """Compile the routines of `step` and `operations`, with the help of a second process."""
    memory = np.zeros(0, np.int32)
    parts = [step, *((part.routine, context, part.tables) for part in operations)]
    calls = [(function, types_of(_NO_STEPS, *arguments, memory)) for function, *arguments in parts]
    if not operations:
        return _Code(step.routine.compile(calls[0][1]), [])
    cycle = _at_addresses(step, operations, [0] * len(parts))
    types = types_of(*cycle, context, np.zeros(1, np.int64), _NO_STEPS, 1, True, memory)
    compile_ahead((run_cycles, types), *calls[:0:-1])
    addresses = [address_of_code(*call) for call in calls]
    return _Code(run_cycles.compile(types), addresses)


def _at_addresses(
    step: Stepper, operations: tuple[Periodic, ...], addresses: list[int]
) -> tuple[Stepper, tuple[Periodic, ...]]:
    """Return `step` and `operations`, with `addresses` in place of their routines."""
    pairs = zip(operations, addresses[1:], strict=True)
    return step._replace(routine=addresses[0]), tuple(part._replace(routine=address) for part, address in pairs)


@routine
def run_cycles(
    step: Stepper,
    operations: tuple[Periodic, ...],
    context: Any,
    cuts: Longs,
    steps: StepRange,
    period: int,
    measuring: bool,
    memory: Ints,
) -> None:
    """Take `steps`, and after every `period` of them make the operations that are due.

    Each chunk of rows between two `cuts` is finished before the next, so that it stays in the cache. The routines come
    as addresses, so that each is compiled once, whatever it is combined with.
    """
    for chunk in range(len(cuts) - 1):
        first = steps.first
        while first < steps.last:
            last = min(steps.last, first - first % period + period)
            todo = StepRange(first, last, steps.stage, cuts[chunk], cuts[chunk + 1])
            call_at(step.routine, (todo, step.context, step.tables, memory))
            _operate(operations, todo, context, measuring, memory)
            first = last


@compiled
def _operate(operations: tuple[Periodic, ...], todo: StepRange, context: Any, measuring: bool, memory: Ints) -> None:
    """Make the `operations` that are due after the steps `todo`.

    This is a function of its own, since each pass of `literal_unroll` takes stack memory that only a return frees.
    """
    for operation in literal_unroll(operations):
        is_due = todo.last % operation.interval == 0 or todo.last == operation.also_at
        if is_due and (measuring or not operation.is_measurement):
            call_at(operation.routine, (todo, context, operation.tables, memory))


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy of `array` that starts on a cache line, so that no vector load spans two lines."""
    memory = np.empty(array.nbytes + 64, np.uint8)
    start = -memory.ctypes.data % 64
    copy = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
