"""From options to a method."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import click

from gpuanneal.cli.inputs import together
from gpuanneal.methods import KMC, METHODS, STEPS, BalancedKMC, Method
from gpuanneal.methods.kmc import MOVES
from gpuanneal.methods.metropolis import ACCEPTANCES, ORDERS

_OF_STEPS = ("lam", "candidates", "stay", "moves", "swaps", "reversals", "transports", "acceptance", "order")
_OF_WRAPPERS = ("step", "fill", "interval", "houdayer")


def _defaults(name: str) -> str:
    plain, balanced = (getattr(kind(), name) for kind in (KMC, BalancedKMC))
    return f"[default: {plain:g}, or {balanced:g} if balanced]"


def method_options(default: str) -> Callable[[Any], Any]:
    return together(
        click.option("--method", type=click.Choice(list(METHODS)), default=default, show_default=True),
        click.option(
            "--step",
            type=click.Choice(list(STEPS)),
            help="What exchange or population wraps.  [default: metropolis, or kmc given one of its options]",
        ),
        click.option("--lam", type=float, metavar="X", help=f"The tilt, lambda.  {_defaults('lam')}"),
        click.option(
            "--candidates",
            type=int,
            metavar="K",
            help=f"Candidates a step; for full-kmc, the non-local ones.  {_defaults('candidates')}",
        ),
        click.option("--stay/--no-stay", default=None, help="Let the state be a candidate.  [default: only for kmc]"),
        click.option("--acceptance", type=click.Choice(list(ACCEPTANCES)), help="Of a sweep.  [default: hesitant]"),
        click.option("--order", type=click.Choice(ORDERS), help="Of a sweep.  [default: colour]"),
        click.option("--fill/--no-fill", default=None, help="Add the temperatures that are needed.  [default: fill]"),
        click.option("--interval", type=int, metavar="N", help="Steps between swaps.  [default: two sweeps]"),
        click.option("--houdayer/--no-houdayer", default=None, help="Cluster moves.  [default: on square lattices]"),
    )


move_options = together(
    click.option("--moves", type=click.Choice(MOVES), help="Tour candidates.  [default: near]"),
    click.option("--swaps", type=int, metavar="N", help="How many of the paper's candidates are swaps."),
    click.option("--reversals", type=int, metavar="N", help="How many are reversals."),
    click.option("--transports", type=int, metavar="N", help="How many are transports."),
)


def method_from(options: dict[str, Any]) -> Method:
    """An option that the method does not have is an error, and is never ignored."""
    name = options["method"]
    of_step, own = ({k: options[k] for k in keys if options.get(k) is not None} for keys in (_OF_STEPS, _OF_WRAPPERS))
    if name == "full-kmc" and of_step.get("moves") == "paper":  # Those are the only moves that it has.
        del of_step["moves"]
    if name not in ("exchange", "population"):
        return _made(name, {**of_step, **own})
    implied = "kmc" if of_step.keys() - {"acceptance", "order"} else "metropolis"
    return _made(name, {**own, "step": _made(own.get("step", implied), of_step)})


def _made(name: str, given: dict[str, Any]) -> Method:
    for option in given:
        takers = [key for key, kind in METHODS.items() if option in (field.name for field in dataclasses.fields(kind))]
        if name not in takers:
            raise ValueError(f"--{option} goes with {' or '.join(takers)}, not with {name}")
    method: Method = METHODS[name](**given)
    return method
