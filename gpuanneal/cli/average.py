"""`gpuanneal average`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gpuanneal import Averages, average, streams
from gpuanneal.averages import write_csv
from gpuanneal.cli import documents, inputs, methods, output

_PASSED_ON = ("replicas", "steps", "backend", "threads")


@click.command("average")
@inputs.file_options
@click.option("--glass", metavar="L[,L...]", help="Generate Edwards-Anderson glasses of side L, or of several in turn.")
@inputs.glass_options
@click.option("--cities", type=int, hidden=True)  # So that the answer to it is that an average needs spins.
@click.option("--temperatures", required=True, metavar="T1,T2,...", help="In the problem's units.")
@methods.method_options("exchange")
@click.option("--steps", type=int, metavar="S", help="Steps or sweeps in all.  [default: from the size or time]")
@click.option("--replicas", type=int, metavar="R", help="For each sample, in pairs.  [default: 2, or more for few]")
@inputs.seed_option
@inputs.backend_options
@inputs.limit_option
@inputs.json_option
@click.option("--csv", type=click.Path(dir_okay=False, path_type=Path), help="Write the table.")
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the observables and P(q).")
def average_command(as_json: bool, csv: Path | None, plot: Path | None, **options: Any) -> int:
    """Thermal and disorder averages of spin models, with error bars."""
    seed, method = streams.seed_or_drawn(options["seed"]), methods.method_from(options)
    temperatures = inputs.numbers_from("--temperatures", options["temperatures"], float)
    sides = [None] if options["glass"] is None else inputs.numbers_from("--glass", options["glass"], int)
    if csv:
        output.check_writable("--csv", csv, options["files"])
    if plot:
        output.check_plot_path(plot)
    # Each side has its own seed, so that the sizes are independent, and one can be repeated alone.
    seeds = [(seed + place) % 2**64 for place in range(len(sides))]
    sets: list[Any] = [
        inputs.problems_from({**options, "glass": s, "metric": None}, n) for s, n in zip(sides, seeds, strict=True)
    ]
    runs: list[Averages] = []
    limit, passed_on = options["time_limit"], {name: options[name] for name in _PASSED_ON}
    with output.watching("averaging") as (progress, caught):
        for (problems, _), own_seed in zip(sets, seeds, strict=True):
            share = None if limit is None else (limit - min(sum(r.seconds for r in runs), max(limit, 0)))
            run = average(
                problems,
                temperatures,
                method,
                seed=own_seed,
                time_limit=None if share is None else share / (len(sets) - len(runs)),
                progress=_part_of(progress, len(runs), len(sets)),
                **passed_on,
            )
            runs.append(run)
            if run.stopped == "interrupted":
                break

    if as_json:
        printed = [documents.of_average(run, sets[0][1]) for run in runs]
        output.print_json(printed[0] if len(sets) == 1 else {"runs": printed})
    for place, run in enumerate(runs):
        for advice in run.advice if as_json else ():
            output.note(f"warning: {advice}")
        if not as_json:
            click.echo("\n" * (place > 0), nl=False)
            output.print_summary(run, sets[0][1], options)
    for warning in caught:
        output.note(f"warning: {warning.message}")
    if csv:
        write_csv(runs, csv)
    if plot:
        from gpuanneal import plots

        plots.averages(runs).savefig(plot, dpi=120)
    return output.INTERRUPTED if runs[-1].stopped == "interrupted" else 0


def _part_of(progress: Callable[[float], None] | None, done: int, parts: int) -> Callable[[float], None] | None:
    return None if progress is None else lambda share: progress((done + share) / parts)
