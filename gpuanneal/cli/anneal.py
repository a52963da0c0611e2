"""`gpuanneal anneal`."""

from __future__ import annotations

from typing import Any

import click
import cloup

from gpuanneal import anneal, streams
from gpuanneal.cli import inputs, methods, output
from gpuanneal.cli import options as shared
from gpuanneal.cli.reporting import Reporter
from gpuanneal.jobs.anneal.run import REPLICAS, default_stages

_PASSED_ON = ("replicas", "steps", "polish", "time_limit")
_EXAMPLES = shared.examples(
    ("Anneal a spin glass of 8 x 8 x 8 spins.", "anneal --glass 8 --seed 1"),
    (
        "Choose the method, the schedule and the length.",
        "anneal --glass 8 --method metropolis --beta 0.1:3 --steps 1000",
    ),
    ("Anneal a map for 5 seconds, and draw the run.", "anneal stops.csv --time-limit 5 --plot run.png"),
)


@cloup.command("anneal", epilog=_EXAMPLES)
@cloup.option_group(
    "Common options",
    shared.limit_option,
    click.option("--steps", type=int, metavar="S", help="Steps or sweeps in all.  [default: from the size or time]"),
    click.option("--replicas", type=int, metavar="R", help=f"For each problem.  [default: {REPLICAS}]"),
    shared.seed_option,
    shared.best_states_option,
    click.option("--plot", type=shared.FILE, help="Draw the trace, the spread and the tour."),
    shared.json_option,
)
@cloup.option_group(
    "Start and end",
    shared.start_option,
    shared.target_option,
    click.option("--polish/--no-polish", default=True, show_default=True, help="End with a greedy descent."),
)
@shared.schedule_group
@cloup.option_group("Method", methods.method_options("kmc, with strides for wide whole numbers", tours=True))
@shared.problem_groups
@cloup.option_group("More outputs", shared.more_state_outputs)
@shared.run_file_group
@shared.hardware_group
def anneal_command(**options: Any) -> int:
    """Anneal independent replicas of one problem or many."""
    seed = streams.seed_or_drawn(options["seed"])
    method = methods.step_from(options, "kmc")
    schedule = inputs.schedule_from(options, default_stages(method))
    passed_on = {name: options[name] for name in _PASSED_ON} | inputs.execution_arguments(options)
    passed_on["target"] = inputs.target_from(options)
    reporter = Reporter(options, inputs.input_files(options))
    reporter.check(problems := inputs.problems_from(options, seed))
    passed_on["start"] = inputs.start_from(options, problems)
    with output.showing_progress("annealing") as (progress, caught):
        trace = bool(options["plot"])
        result = anneal(problems, method, schedule=schedule, seed=seed, trace=trace, progress=progress, **passed_on)
    return reporter.of_result(result, problems, caught)
