"""`gpuanneal resume`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gpuanneal import Averages
from gpuanneal.cli import inputs, output
from gpuanneal.cli.delivery import Delivery
from gpuanneal.jobs.resume import Saved
from gpuanneal.runs.conduct import File, Where

_DOING = {"anneal": "annealing", "average": "averaging", "solve": "solving"}


@click.command("resume")
@click.argument("path", metavar="RUN.npz", type=click.Path(path_type=Path))
@inputs.place_options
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
    saved, placing = Saved(path), inputs.placing(options)
    kept = (options["out"] or path) if saved.is_unfinished else None
    delivery, problems = Delivery({**options, "out": kept}, [path, options["out"] or path]), saved.problems
    if options["tour"] and saved.job == "average":
        raise ValueError(f"--tour needs a map, and {path} is an average")
    if options["tour"] and (described := problems or getattr(saved.result(), "problems", None)):
        delivery.check(described)
    where = Where(*(placing[name] for name in Where._fields))
    with output.watching(_DOING[saved.job]) as (progress, caught):
        file = File(options["out"], options["checkpoint_every"], options["overwrite"])
        result = saved.resumed(options["time_limit"], progress, where, file)
    if isinstance(result, Averages):
        return delivery.of_averages([result], problems or [], caught, several=False)
    return delivery.of_result(result, problems or [], caught)
