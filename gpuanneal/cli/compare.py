"""`gpuanneal compare`."""

from __future__ import annotations

from typing import Any

import click
import cloup

from gpuanneal import compare, streams
from gpuanneal.cli import inputs, methods, output
from gpuanneal.cli import options as shared
from gpuanneal.cli.reporting import Reporter
from gpuanneal.jobs.anneal.run import REPLICAS
from gpuanneal.schedule import STAGES

_EXAMPLES = shared.examples(
    ("Compare two methods on 10 spin glasses.", "compare --glass 4 --samples 10 --method kmc,metropolis"),
    (
        "Compare three values of one setting, and draw them.",
        "compare --glass 4 --candidates 8,32,128 --plot candidates.png",
    ),
)


@cloup.command("compare", epilog=_EXAMPLES)
@cloup.option_group(
    "Common options",
    click.option(
        "--steps",
        metavar="S1,S2,...",
        help="The lengths of anneal, in steps of the costliest method.  [default: as many as bracket the best]",
    ),
    click.option("--replicas", type=int, default=REPLICAS, show_default=True, metavar="R", help="For each anneal."),
    click.option("--known", metavar="V1,V2,...", help="Each problem's optimum.  [default: its own, or from solve]"),
    shared.seed_option,
    shared.table_option,
    click.option("--plot", type=shared.FILE, help="Draw the residuals, the chances and the times to solution."),
    shared.json_option,
)
@cloup.option_group("Methods to compare", methods.listed_method_options)
@shared.schedule_group
@shared.problem_groups
@shared.run_file_group
@shared.hardware_group
def compare_command(**options: Any) -> int:
    """Compare methods or settings by residual energy, chance of success and time to solution.

    --method and each of its settings take a list with commas between. Every combination is run,
    and a method with cheaper steps takes more of them, so that all do the same work.
    """
    seed = streams.seed_or_drawn(options["seed"])
    named = methods.methods_from(options)
    arguments = {"replicas": options["replicas"], **inputs.execution_arguments(options)}
    if options["steps"] is not None:
        arguments["steps"] = inputs.numbers_from("--steps", options["steps"], int)
    if options["known"] is not None:
        arguments["known"] = inputs.numbers_from("--known", options["known"], float)
    if any(options[name] is not None for name in inputs.OF_SCHEDULES):
        schedule = inputs.schedule_from(options, STAGES)
        # A bare range leaves the stages to each method, so that exchange chooses its own rungs.
        is_bare_range = schedule.shape != "list" and options["schedule"] is None and options["stages"] is None
        arguments["schedule"] = schedule.beta if is_bare_range else schedule
    reporter = Reporter(options, options["files"])
    problems = inputs.problems_from(options, seed)
    with output.showing_progress("comparing") as (progress, caught):
        found = compare(problems, named, seed=seed, progress=progress, **arguments)
    return reporter.of_comparison(found, caught)
