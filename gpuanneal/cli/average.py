"""`gpuanneal average`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from gpuanneal import Averages, average, streams
from gpuanneal.cli import inputs, methods, output
from gpuanneal.cli.reporting import Reporter

_PASSED_ON = ("replicas", "steps")


@click.command("average")
@inputs.file_options
@click.option("--glass", metavar="L[,L...]", help="Generate Edwards-Anderson glasses of side L, or of several in turn.")
@inputs.glass_options
@click.option("--cities", type=int, hidden=True)  # So that the answer to it is that an average needs spins.
@click.option("--temperatures", required=True, metavar="T1,T2,...", help="In the problem's units.")
@methods.method_options(None, tours=False)
@click.option("--steps", type=int, metavar="S", help="Steps or sweeps in all.  [default: from the size or time]")
@click.option("--replicas", type=int, metavar="R", help="For each sample, in pairs.  [default: 2, or more for few]")
@inputs.seed_option
@inputs.limit_option
@inputs.execution_options
@inputs.json_option
@click.option("--csv", type=inputs.FILE, help="Write the table.")
@click.option("--plot", type=inputs.FILE, help="Draw the observables and P(q).")
def average_command(**options: Any) -> int:
    """Thermal and disorder averages of spin models, with error bars."""
    seed = streams.seed_or_drawn(options["seed"])
    method = methods.method_from(options)
    temperatures = inputs.numbers_from("--temperatures", options["temperatures"], float)
    sides = [None] if options["glass"] is None else inputs.numbers_from("--glass", options["glass"], int)
    if options["out"] and len(sides) > 1:
        raise ValueError(
            "--out keeps one run, and each side is a run of its own; give a command for each side, "
            "with the seeds N, N + 1 and so on, which is what a list of sides does"
        )
    reporter = Reporter(options, options["files"])
    # Each side has its own seed, so that the sizes are independent, and one can be repeated alone.
    seeds = [(seed + place) % 2**64 for place in range(len(sides))]
    sets: list[Any] = [
        inputs.problems_from({**options, "glass": s, "metric": None}, n) for s, n in zip(sides, seeds, strict=True)
    ]
    runs: list[Averages] = []
    limit = options["time_limit"]
    passed_on = {name: options[name] for name in _PASSED_ON} | inputs.execution_arguments(options)
    with output.showing_progress("averaging") as (progress, caught):
        for problems, own_seed in zip(sets, seeds, strict=True):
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
    return reporter.of_averages(runs, sets[0], caught, several=len(sets) > 1)


def _part_of(progress: Callable[[float], None] | None, done: int, parts: int) -> Callable[[float], None] | None:
    return None if progress is None else lambda share: progress((done + share) / parts)
