"""`gpuanneal anneal`."""

from __future__ import annotations

from typing import Any

import click

from gpuanneal import anneal, streams
from gpuanneal.cli import inputs, methods, output
from gpuanneal.cli.reporting import Reporter
from gpuanneal.jobs.anneal.run import REPLICAS, default_stages

_PASSED_ON = ("replicas", "steps", "polish", "time_limit")


@click.command("anneal")
@inputs.problem_options
@methods.method_options("kmc, with strides for wide whole numbers", tours=True)
@inputs.schedule_options
@click.option("--steps", type=int, metavar="S", help="Steps or sweeps in all.  [default: from the size or time]")
@click.option("--replicas", type=int, metavar="R", help=f"For each problem.  [default: {REPLICAS}]")
@inputs.start_option
@inputs.seed_option
@click.option("--polish/--no-polish", default=True, show_default=True, help="End with a greedy descent.")
@inputs.limit_option
@inputs.target_option
@inputs.execution_options
@inputs.json_option
@inputs.state_outputs
@click.option("--plot", type=inputs.FILE, help="Draw the trace, the spread and the tour.")
def anneal_command(**options: Any) -> int:
    """Anneal independent replicas of one problem or many."""
    seed = streams.seed_or_drawn(options["seed"])
    method = methods.step_from(options, "kmc")
    schedule = inputs.schedule_from(options, default_stages(method))
    passed_on = {name: options[name] for name in _PASSED_ON} | inputs.execution_arguments(options)
    passed_on["target"] = inputs.target_from(options)
    reporter = Reporter(options, [*options["files"], *[options["start"]] * bool(options["start"])])
    reporter.check(problems := inputs.problems_from(options, seed))
    passed_on["start"] = inputs.start_from(options, problems)
    with output.showing_progress("annealing") as (progress, caught):
        trace = bool(options["plot"])
        result = anneal(problems, method, schedule=schedule, seed=seed, trace=trace, progress=progress, **passed_on)
    return reporter.of_result(result, problems, caught)
