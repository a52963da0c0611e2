"""`gpuanneal solve`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click

from gpuanneal import solve, streams
from gpuanneal.cli import inputs, output
from gpuanneal.cli.reporting import Reporter
from gpuanneal.kinds.spins.spin_glasses import GlassSets

_PASSED_ON = ("time_limit", "rounds", "keep", "min_distance", "replicas", "total_time_limit", "mip")


@click.command("solve")
@inputs.problem_options
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each problem or replica, unlike in anneal.")
@click.option("--total-time-limit", type=float, metavar="SECONDS", help="For all, without reading and compiling.")
@click.option("--replicas", type=int, metavar="R", help="Independent searches, each of one round or up to a limit.")
@click.option("--rounds", type=int, metavar="N", help="For each search. In place of a time, they repeat exactly.")
@inputs.target_option
@click.option("--known", metavar="V1,V2,...", help="A value for each problem, to show the gap to.")
@click.option("--domain-walls", is_flag=True, help="Solve each glass with antiperiodic boundaries too.")
@click.option("--keep", type=int, default=1, metavar="K", help="Return the K best distinct states.")
@click.option("--min-distance", type=int, default=1, metavar="D", help="In edges or variables, between those.")
@click.option("--mip/--no-mip", default=True, help="Run HiGHS beside the annealer, on a linear model.  [default: mip]")
@inputs.start_option
@inputs.seed_option
@inputs.execution_options
@inputs.json_option
@inputs.state_outputs
@click.option("--plot", type=inputs.FILE, help="Draw the search and the tour, an ensemble, or many answers.")
def solve_command(**options: Any) -> int:
    """Seek the lowest energy, largest cut, shortest tour or best feasible state.

    With no limit, it ends once several independent runs agree, or several have failed to improve.
    """
    seed = streams.seed_or_drawn(options["seed"])
    known = None if options["known"] is None else inputs.numbers_from("--known", options["known"], float)
    passed_on = {name: options[name] for name in _PASSED_ON} | inputs.execution_arguments(options)
    passed_on["target"] = inputs.target_from(options)
    reporter = Reporter(options, [*options["files"], *[options["start"]] * bool(options["start"])])
    problems = _with_twins(options, seed) if options["domain_walls"] else inputs.problems_from(options, seed)
    reporter.check(problems)
    passed_on["start"] = inputs.start_from(options, problems)
    with output.showing_progress("solving") as (progress, caught):
        result = solve(problems, known=known, seed=seed, progress=progress, **passed_on)
    return reporter.of_result(result, problems, caught)


def _with_twins(options: dict[str, Any], seed: int) -> Any:
    """Each size's periodic glasses, and then the same with antiperiodic boundaries."""
    if options["glass"] is None or options["graph"] not in (None, "lattice") or options["boundaries"] is not None:
        raise ValueError("--domain-walls goes with --glass on a lattice, and chooses the boundaries itself")
    twins: Any = inputs.problems_from({**options, "boundaries": "antiperiodic"}, seed)
    sets: Any = twins.sets if isinstance(twins, GlassSets) else [twins]
    return GlassSets([own for twin in sets for own in (replace(twin, boundaries="periodic"), twin)])
