"""`gpuanneal anneal`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from gpuanneal import KMC, anneal, streams
from gpuanneal.cli import inputs, output
from gpuanneal.jobs.anneal import REPLICAS
from gpuanneal.methods.kmc import CANDIDATES, MOVES

_METHOD = ("lam", "candidates", "stay", "moves", "swaps", "reversals", "transports")
_PASSED_ON = ("replicas", "steps", "polish", "target", "time_limit", "backend", "threads")


@click.command("anneal")
@inputs.problem_options
@click.option("--method", type=click.Choice(["kmc"]), default="kmc", help="Simplified kinetic Monte Carlo.")
@click.option("--lam", type=float, default=KMC.lam, show_default=True, metavar="X", help="The tilt, lambda.")
@click.option("--candidates", type=int, metavar="K", help=f"Candidates a step.  [default: {CANDIDATES}]")
@click.option("--stay/--no-stay", default=KMC.stay, show_default=True, help="Let the present state be a candidate.")
@click.option("--moves", type=click.Choice(MOVES), help="Tour candidates.  [default: near]")
@click.option("--swaps", type=int, metavar="N", help="How many of the paper's candidates are swaps.")
@click.option("--reversals", type=int, metavar="N", help="How many are reversals.")
@click.option("--transports", type=int, metavar="N", help="How many are transports.")
@inputs.schedule_options
@click.option("--steps", type=int, metavar="S", help="Steps in all.  [default: from the size, or the time limit]")
@click.option("--replicas", type=int, default=REPLICAS, show_default=True, metavar="R", help="For each problem.")
@click.option("--seed", type=int, metavar="N", help="Fixes the run and any generated problem.  [default: drawn]")
@click.option("--polish/--no-polish", default=True, show_default=True, help="End with a greedy descent.")
@inputs.backend_options
@click.option("--time-limit", type=float, metavar="SECONDS", help="For the whole run, without reading and compiling.")
@click.option("--target", type=float, metavar="VALUE", help="Stop a problem once a replica is this good.")
@inputs.json_option
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw the trace, the spread and the tour."
)
def anneal_command(as_json: bool, plot: Path | None, **options: Any) -> int:
    """Anneal independent replicas of one problem or many."""
    seed = streams.seed_or_drawn(options["seed"])
    method, schedule = KMC(**{name: options[name] for name in _METHOD}), inputs.schedule_from(options)
    if plot:
        output.check_plot_path(plot)
    problems, readings = inputs.problems_from(options, seed)
    passed_on = {name: options[name] for name in _PASSED_ON}
    with warnings.catch_warnings(record=True) as caught, output.progress_bar() as progress:
        warnings.simplefilter("always", RuntimeWarning)
        result = anneal(
            problems, method, schedule=schedule, seed=seed, trace=bool(plot), progress=progress, **passed_on
        )

    formats = dict.fromkeys(f"{reading.format}: {reading.convention}" for reading in readings)
    if as_json:
        output.print_json(output.document(result, readings))
    else:
        click.echo("\n".join([*(f"format    {line}" for line in formats), result.summary()]))
        if options["steps"] is None and options["time_limit"] is not None and result.stopped in ("finished", "target"):
            click.echo(
                f"to repeat this run, put --steps {result.settings['steps']} --seed {seed} in place of --time-limit"
            )
    for warning in caught:
        output.note(f"warning: {warning.message}")
    if plot:
        from gpuanneal import plots

        plots.overview(result, problems).savefig(plot, dpi=120)
    return output.INTERRUPTED if result.stopped == "interrupted" else 0
