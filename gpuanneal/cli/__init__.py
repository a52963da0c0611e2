"""The `gpuanneal` command. Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.

Nothing heavy is imported here, so that signals are answered from the first moment.
"""

from __future__ import annotations

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from gpuanneal import interrupts


def main() -> NoReturn:
    """Run the command line of this process, and exit with its status."""
    interrupts.end_command_on_signals()
    gc.set_threshold(100_000)  # Imports and Numba make millions of objects, which each collection looks through.
    gc.disable()  # Imports make many objects and little garbage. `group.commands` turns it back on after them.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Any name can be shown on any terminal.
    status = run()

    from gpuanneal import cache

    cache.remove_copies()  # The command skips an orderly exit.
    interrupts.exit_now(status)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    from gpuanneal.cli.group import status_of

    return status_of(arguments)
