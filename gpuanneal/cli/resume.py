"""`gpuanneal resume`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gpuanneal import Averages
from gpuanneal.cli import inputs, output
from gpuanneal.cli.reporting import Reporter
from gpuanneal.jobs.checkpoints import CheckpointOptions
from gpuanneal.jobs.executor import ExecutorOptions
from gpuanneal.jobs.growth import Goal
from gpuanneal.jobs.resume import RunFile

_DOING = {"anneal": "annealing", "average": "averaging", "solve": "solving"}


@click.command("resume")
@click.argument("path", metavar="RUN.npz", type=click.Path(path_type=Path))
@inputs.execution_options
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop anneal or average again after so long.")
@inputs.json_option
@click.option("--csv", type=inputs.FILE, help="Write the best states, or the table of an average.")
@click.option("--tour", type=inputs.FILE, help="Write a map's tour as a TSPLIB .tour file.")
@click.option("--plot", type=inputs.FILE, help="Draw the result.")
def resume_command(path: Path, **options: Any) -> int:
    """Finish a run from its --out file, or print the result of a finished one.

    It ends on the same bits as if it had never stopped, on any backend. The file goes on being written, unless
    --out names another.
    """
    saved = RunFile(path)
    arguments = inputs.execution_arguments(options)
    kept = (options["out"] or path) if saved.is_unfinished else None
    reporter = Reporter({**options, "out": kept}, [path, options["out"] or path])
    problems = saved.problems
    if options["tour"] and saved.job == "average":
        raise ValueError(f"--tour needs a map, and {path} is an average")
    if options["tour"] and (described := problems or getattr(saved.result(), "problems", None)):
        reporter.check(described)
    where = ExecutorOptions(*(arguments[name] for name in ExecutorOptions._fields))
    with output.showing_progress(_DOING[saved.job]) as (progress, caught):
        file = CheckpointOptions(options["out"], options["checkpoint_every"], options["overwrite"])
        result = saved.resume(options["time_limit"], progress, where, file, Goal())
    if isinstance(result, Averages):
        return reporter.of_averages([result], problems or [], caught, several=False)
    return reporter.of_result(result, problems or [], caught)
