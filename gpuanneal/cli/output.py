"""Standard output holds the answer alone. Everything else goes to standard error."""

from __future__ import annotations

import contextlib
import json
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click

from gpuanneal import interrupts, stopwatch
from gpuanneal.results.text import printable

_TICKS = 1000


def note(message: str) -> None:
    """Print a `message` for the user on standard error."""
    click.echo("\n".join(map(printable, f"gpuanneal: {message}".split("\n"))), err=True)


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


@contextlib.contextmanager
def showing_progress(doing: str) -> Iterator[tuple[Callable[[float], None] | None, list[warnings.WarningMessage]]]:
    """Yield a callback that shows a run's progress under the label `doing`, and a list that gathers its warnings.

    From here to the end of the command, a signal stops the run, and still lets it be reported.
    """
    click.get_current_context().with_resource(interrupts.held())
    with warnings.catch_warnings(record=True) as caught, _progress_bar(doing) as progress:
        warnings.simplefilter("always", RuntimeWarning)
        log = logging.getLogger("gpuanneal")
        handler = _Notes()
        log.addHandler(handler)
        try:
            yield progress, caught
        finally:
            log.removeHandler(handler)


@contextlib.contextmanager
def warning_at_once() -> Iterator[None]:
    """Show the block's warnings as soon as it ends, while the user can still stop. If it raises, show none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        note(f"warning: {message}")


class _Notes(logging.Handler):
    """Prints the messages that cannot wait for the end of a long run."""

    def emit(self, record: logging.LogRecord) -> None:
        note(f"warning: {record.getMessage()}")


@contextlib.contextmanager
def _progress_bar(doing: str) -> Iterator[Callable[[float], None] | None]:
    """Yield a callback that draws a temporary progress bar, or None if standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed} so far, {remaining} left"
    with tqdm(total=_TICKS, desc=doing, bar_format=layout, leave=False, miniters=0, delay=0.2) as bar:

        def show(done: float) -> None:
            bar.set_description_str("compiling (once)" if stopwatch.is_paused() else doing, refresh=False)
            bar.update(round(done * _TICKS) - bar.n)

        yield show


def part_of(progress: Callable[[float], None] | None, place: int, parts: int) -> Callable[[float], None] | None:
    """Return a callback that reports the progress of part number `place`, of equal `parts`, to `progress`."""
    return None if progress is None else lambda done: progress((place + done) / parts)
