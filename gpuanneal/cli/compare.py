"""`gpuanneal compare`."""

from __future__ import annotations

from typing import Any

import click

from gpuanneal import compare, streams
from gpuanneal.cli import inputs, methods, output
from gpuanneal.cli.reporting import Reporter
from gpuanneal.jobs.anneal.run import REPLICAS
from gpuanneal.schedule import STAGES


@click.command("compare")
@inputs.problem_options
@methods.listed_method_options
@inputs.schedule_options
@click.option("--steps", required=True, metavar="S1,S2,...", help="The lengths of anneal.")
@click.option("--replicas", type=int, default=REPLICAS, show_default=True, metavar="R", help="For each of them.")
@click.option("--known", metavar="V1,V2,...", help="Each problem's optimum.  [default: its own, or from solve]")
@inputs.seed_option
@inputs.machine_options
@inputs.json_option
@click.option("--csv", type=inputs.FILE, help="Write the table.")
@click.option("--plot", type=inputs.FILE, help="Draw the residuals, the chances and the times to solution.")
def compare_command(**options: Any) -> int:
    """Compare methods or settings by residual energy, chance of success and time to solution.

    --method and each of its settings take a list with commas between. Every combination is run.
    """
    seed = streams.seed_or_drawn(options["seed"])
    named = methods.methods_from(options)
    arguments = {"steps": inputs.numbers_from("--steps", options["steps"], int), "replicas": options["replicas"]}
    if options["known"] is not None:
        arguments["known"] = inputs.numbers_from("--known", options["known"], float)
    if any(options[name] is not None for name in inputs.OF_SCHEDULES):
        arguments["schedule"] = inputs.schedule_from(options, STAGES)
    reporter = Reporter(options, options["files"])
    problems = inputs.problems_from(options, seed)
    with output.showing_progress("comparing") as (progress, caught):
        found = compare(problems, named, seed=seed, progress=progress, **arguments, **inputs.machine_arguments(options))
    return reporter.of_comparison(found, caught)
