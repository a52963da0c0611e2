"""Standard output holds the answer alone. Everything else goes to standard error."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from gpuanneal import Averages, Result, stopwatch
from gpuanneal.formats import Reading
from gpuanneal.summary import printable

INTERRUPTED = 130
_TICKS = 1000


def note(message: str) -> None:
    """A message for a person."""
    click.echo("\n".join(map(printable, f"gpuanneal: {message}".split("\n"))), err=True)


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def print_summary(result: Result | Averages, readings: Sequence[Reading], options: dict[str, Any]) -> None:
    formats = dict.fromkeys(f"format    {reading.format}: {reading.convention}" for reading in readings)
    click.echo("\n".join([*formats, result.summary()]))
    fitted = "steps" in options and options["steps"] is None and options["time_limit"] is not None
    if fitted and result.stopped in ("finished", "target"):
        steps = result.settings["steps"]
        click.echo(f"to repeat this run, put --steps {steps} --seed {result.seed} in place of --time-limit")


@contextlib.contextmanager
def watching(doing: str) -> Iterator[tuple[Callable[[float], None] | None, list[warnings.WarningMessage]]]:
    """A function to take a run's progress, and a list that gathers its warnings."""
    with warnings.catch_warnings(record=True) as caught, _progress_bar(doing) as progress:
        warnings.simplefilter("always", RuntimeWarning)
        yield progress, caught


@contextlib.contextmanager
def _progress_bar(doing: str) -> Iterator[Callable[[float], None] | None]:
    """A bar on a terminal, gone again at the end. Nothing at all elsewhere."""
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


def check_plot_path(path: Path) -> None:
    """Before the run, so that a slip in the name does not cost it."""
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"})
    if path.suffix[1:].lower() not in kinds:
        raise ValueError(f"--plot {path}: the name must end in one of .{', .'.join(kinds)}")
    check_writable("--plot", path, ())


def check_writable(option: str, path: Path, inputs: Sequence[str]) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"{option} {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"{option} {path}: no permission to write there")
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):
        raise ValueError(f"{option} {path}: that is one of the input files")
