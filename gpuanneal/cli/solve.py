"""`gpuanneal solve`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from gpuanneal import TSP, solve, streams
from gpuanneal.cli import documents, inputs, output
from gpuanneal.formats.tours import tour_text
from gpuanneal.problems import Problem

_PASSED_ON = ("time_limit", "rounds", "target", "backend", "threads")
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("solve")
@inputs.problem_options
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each problem, without reading and compiling.")
@click.option("--rounds", type=int, metavar="N", help="Independent runs. In place of a time, they repeat exactly.")
@click.option("--target", type=float, metavar="VALUE", help="Stop a problem once it has a state this good.")
@click.option("--known", metavar="V1,V2,...", help="A value for each problem, to show the gap to.")
@inputs.seed_option
@inputs.backend_options
@inputs.json_option
@click.option("--tour", type=_FILE, help="Write a map's tour as a TSPLIB .tour file.")
@click.option("--plot", type=_FILE, help="Draw the best value against time, and the tour.")
def solve_command(as_json: bool, tour: Path | None, plot: Path | None, **options: Any) -> int:
    """Seek the lowest energy, largest cut or shortest tour.

    With no limit, it ends once several independent runs agree, or several have failed to improve.
    """
    seed = streams.seed_or_drawn(options["seed"])
    known = None if options["known"] is None else inputs.numbers_from("--known", options["known"], float)
    if plot:
        output.check_plot_path(plot)
    problems, readings = inputs.problems_from(options, seed)
    if tour:
        _check_tour(tour, problems, options["files"])
    passed_on = {name: options[name] for name in _PASSED_ON}
    with output.watching("solving") as (progress, caught):
        result = solve(problems, known=known, seed=seed, progress=progress, **passed_on)

    if as_json:
        output.print_json(documents.of_solve(result, readings))
    else:
        output.print_summary(result, readings, options)
    for warning in caught:
        output.note(f"warning: {warning.message}")
    answer = result.problems[0]
    if tour and answer.state is not None and answer.best is not None:
        tour.write_text(tour_text(answer.name, answer.state, answer.best), "utf-8")
    if plot:
        from gpuanneal import plots

        plots.overview(result, problems).savefig(plot, dpi=120)
    return output.INTERRUPTED if result.stopped == "interrupted" else 0


def _check_tour(path: Path, problems: Sequence[Problem], files: Sequence[str]) -> None:
    if len(problems) != 1:
        raise ValueError(f"--tour writes the tour of one map, but there are {len(problems):,} problems")
    if not isinstance(problems[0], TSP):
        raise ValueError(f"--tour needs a map, and {problems[0].name} has spins")
    output.check_writable("--tour", path, files)
