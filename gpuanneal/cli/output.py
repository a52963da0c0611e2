"""Standard output holds the answer alone. Everything else goes to standard error."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from gpuanneal import ProblemResult, Result, __version__, stopwatch
from gpuanneal.formats import Reading
from gpuanneal.summary import printable

INTERRUPTED = 130
_TICKS = 1000


def note(message: str) -> None:
    """A message for a person."""
    click.echo("\n".join(map(printable, f"gpuanneal: {message}".split("\n"))), err=True)


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float], None] | None]:
    """A bar on a terminal, gone again at the end. Nothing at all elsewhere."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed} so far, {remaining} left"
    with tqdm(total=_TICKS, desc="annealing", bar_format=layout, leave=False, miniters=0, delay=0.2) as bar:

        def show(done: float) -> None:
            bar.set_description_str("compiling (once)" if stopwatch.is_paused() else "annealing", refresh=False)
            bar.update(round(done * _TICKS) - bar.n)

        yield show


def check_plot_path(path: Path) -> None:
    """Before the run, so that a slip in the name does not cost it."""
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"})
    if path.suffix[1:].lower() not in kinds:
        raise ValueError(f"--plot {path}: the name must end in one of .{', .'.join(kinds)}")
    if not path.parent.is_dir():
        raise ValueError(f"--plot {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"--plot {path}: no permission to write there")


def document(result: Result, readings: Sequence[Reading]) -> dict[str, Any]:
    """The object that `--json` prints."""
    settings = result.settings
    problems = [_problem(problem) for problem in result.problems]
    for entry, reading in zip(problems, readings, strict=False):
        entry.update(format=reading.format, convention=reading.convention)
    return {
        "backend": result.backend,
        "backend_reason": result.backend_reason,
        "version": __version__,
        "seed": result.seed,
        "stopped": result.stopped,
        "seconds": result.seconds,
        "evaluations": result.evaluations,
        "steps": _common_steps(result),
        "replicas": settings["replicas"],
        "polish": settings["polish"],
        "target": settings["target"],
        "method": {"name": "kmc", **dataclasses.asdict(settings["method"])},
        "schedule": dataclasses.asdict(settings["schedule"]),
        "problems": problems,
    }


def _common_steps(result: Result) -> int | None:
    planned = {problem.steps for problem in result.problems if problem.best is not None}
    return planned.pop() if len(planned) == 1 else result.settings["steps"]


def _problem(problem: ProblemResult) -> dict[str, Any]:
    started = problem.best is not None
    return {
        "name": problem.name,
        "size": problem.size,
        "objective": problem.objective,
        "best": None if problem.best is None else _plain(problem.best),
        "state": None if problem.state is None else problem.state.tolist(),
        "replica_best": [_plain(value) for value in problem.best_values.tolist()],
        "replica_final": [_plain(value) for value in problem.final_values.tolist()],
        "stopped": problem.stopped,
        "steps": problem.steps if started else None,
        "beta": problem.betas[[0, -1]].tolist() if started else None,
    }


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value
