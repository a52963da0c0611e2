"""`gpuanneal anneal`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gpuanneal import anneal, streams
from gpuanneal.cli import documents, inputs, methods, output
from gpuanneal.jobs.anneal import REPLICAS, default_stages

_PASSED_ON = ("replicas", "steps", "polish", "target", "time_limit", "backend", "threads")


@click.command("anneal")
@inputs.problem_options
@methods.method_options("kmc")
@methods.move_options
@inputs.schedule_options
@click.option("--steps", type=int, metavar="S", help="Steps or sweeps in all.  [default: from the size or time]")
@click.option("--replicas", type=int, default=REPLICAS, show_default=True, metavar="R", help="For each problem.")
@inputs.seed_option
@click.option("--polish/--no-polish", default=True, show_default=True, help="End with a greedy descent.")
@inputs.backend_options
@inputs.limit_option
@click.option("--target", type=float, metavar="VALUE", help="Stop a problem once a replica is this good.")
@inputs.json_option
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the trace, the spread and the tour."
)
def anneal_command(as_json: bool, plot: Path | None, **options: Any) -> int:
    """Anneal independent replicas of one problem or many."""
    seed = streams.seed_or_drawn(options["seed"])
    method = methods.method_from(options)
    schedule = inputs.schedule_from(options, default_stages(method))
    if plot:
        output.check_plot_path(plot)
    problems, readings = inputs.problems_from(options, seed)
    passed_on = {name: options[name] for name in _PASSED_ON}
    with output.watching("annealing") as (progress, caught):
        result = anneal(
            problems, method, schedule=schedule, seed=seed, trace=bool(plot), progress=progress, **passed_on
        )

    if as_json:
        output.print_json(documents.of_anneal(result, readings))
    else:
        output.print_summary(result, readings, options)
    for warning in caught:
        output.note(f"warning: {warning.message}")
    if plot:
        from gpuanneal import plots

        plots.overview(result, problems).savefig(plot, dpi=120)
    return output.INTERRUPTED if result.stopped == "interrupted" else 0
