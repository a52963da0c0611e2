"""From options to problems and schedules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from gpuanneal import Schedule, edwards_anderson, random_map
from gpuanneal.backends import BACKENDS
from gpuanneal.cli import output
from gpuanneal.formats import read
from gpuanneal.formats.source import CHOICES
from gpuanneal.problems import Problem
from gpuanneal.problems.generate import DISTRIBUTIONS
from gpuanneal.schedule import SHAPES, STAGES

_OF_FILES = ("format", "metric", "mirrored", "vartype", "columns", "decimal", "encoding", "sheet")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several options as one decorator, listed in this order."""

    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _choice(name: str) -> Any:
    return click.Choice(CHOICES[name], case_sensitive=False)


file_options = together(
    click.argument("files", nargs=-1, metavar="[FILE]..."),
    click.option("--format", type=_choice("format"), help="The files' format; recognised if not given."),
    click.option("--mirrored", type=_choice("mirrored"), help="What an edge listed in both directions means."),
    click.option("--vartype", type=_choice("vartype"), help="For a coo file that does not say."),
    click.option(
        "--columns", metavar="C1,C2,...", help="What each column holds, such as name,lat,lon or i,j,-,weight."
    ),
    click.option("--decimal", type=_choice("decimal"), help="The decimal mark, for numbers such as 1,234."),
    click.option("--encoding", metavar="NAME", help="The code page of the names, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)
glass_options = together(
    click.option("--samples", type=int, metavar="S", help="How many glasses.  [default: 1]"),
    click.option("--dim", type=int, metavar="D", help="Their dimension.  [default: 3]"),
    click.option("--field", type=float, metavar="H", help="Their uniform field.  [default: 0]"),
    click.option("--couplings", type=click.Choice(DISTRIBUTIONS), help="Their couplings.  [default: gaussian]"),
)
problem_options = together(
    file_options,
    click.option(
        "--metric", type=_choice("metric"), help="Unrounded distances or kilometres, in place of a file's own."
    ),
    click.option("--glass", type=int, metavar="L", help="Generate Edwards-Anderson glasses of side L."),
    glass_options,
    click.option("--cities", type=int, metavar="N", help="Generate a map of N cities in the unit square."),
)
schedule_options = together(
    click.option(
        "--beta",
        metavar="A:B|B|B1,B2,...",
        help="A range, a constant or a list, in the problem's units.  [default: from its scale]",
    ),
    click.option(
        "--schedule",
        type=click.Choice([*SHAPES, "paper"]),
        help="How beta goes from A to B; paper is B + delta * stage.  [default: geometric, or linear from 0]",
    ),
    click.option("--delta", type=float, help="The paper schedule's rise a stage, from --beta or 40.  [default: 3.5]"),
    click.option(
        "--stages", type=int, metavar="N", help=f"Values of beta.  [default: {STAGES}; a ladder is filled in]"
    ),
)
backend_options = together(
    click.option("--backend", type=click.Choice(BACKENDS), default="auto", show_default=True, help="Where to run."),
    click.option("--threads", type=int, metavar="T", help="CPU threads.  [default: all cores]"),
)
FILE = click.Path(dir_okay=False, path_type=Path)
execution_options = together(
    backend_options,
    click.option("--devices", metavar="N1,N2,...", help="The GPUs to use.  [default: all that are visible]"),
    click.option("--scheduler", metavar="ADDRESS", help="Spread the work over the Dask cluster there."),
    click.option("--out", type=FILE, metavar="RUN.npz", help="Keep the run in this file, so that it can be resumed."),
    click.option("--checkpoint-every", type=float, metavar="SECONDS", help="Between writes of it.  [default: 60]"),
    click.option("--overwrite", is_flag=True, help="Let --out replace a file."),
)
seed_option = click.option(
    "--seed", type=int, metavar="N", help="Fixes the run and generated problems.  [default: drawn]"
)
limit_option = click.option(
    "--time-limit", type=float, metavar="SECONDS", help="In all, without reading and compiling."
)
answers_option = click.option("--csv", type=FILE, help="Write each problem's best state, with your own names.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


def problems_from(options: dict[str, Any], seed: int) -> Sequence[Problem]:
    """Those in the files, or those to be generated."""
    sources = {"FILE": options["files"] or None, "--glass": options["glass"], "--cities": options["cities"]}
    given = [name for name, value in sources.items() if value is not None]
    if len(given) != 1:
        raise ValueError(
            f"give one of FILE..., --glass L and --cities N{', not ' + ' and '.join(given) if given else ''}"
        )
    glass = {name: options[name] for name in ("samples", "dim", "field", "couplings")}
    needs = {
        **dict.fromkeys(glass, ("--glass",)),
        **dict.fromkeys(_OF_FILES, ("FILE",)),
        "metric": ("FILE", "--cities") if options["metric"] == "euclidean" else ("FILE",),
    }
    for name, allowed in needs.items():
        if options[name] is not None and given[0] not in allowed:
            raise ValueError(f"--{name} goes with {allowed[0]}, not with {given[0]}")
    if given == ["--glass"]:
        return edwards_anderson(options["glass"], seed=seed, **{k: v for k, v in glass.items() if v is not None})
    if given == ["--cities"]:
        return [random_map(options["cities"], seed=seed)]
    with output.warning_at_once():
        return [read(path, **{name: options[name] for name in _OF_FILES}) for path in options["files"]]


def execution_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """A job's arguments from the `execution_options`."""
    if (
        options["out"] is None
        and (options["overwrite"] or options["checkpoint_every"] is not None)
        and "files" in options
    ):
        raise ValueError(f"--{'overwrite' if options['overwrite'] else 'checkpoint-every'} goes with --out")
    devices = None if options["devices"] is None else numbers_from("--devices", options["devices"], int)
    names = ("backend", "threads", "scheduler", "out", "checkpoint_every", "overwrite")
    return {"devices": devices, **{name: options[name] for name in names}}


def numbers_from(option: str, text: str, kind: Callable[[str], T]) -> list[T]:
    """A list with commas between."""
    try:
        return [kind(word) for word in text.split(",")]
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise ValueError(f"{option} must be {what} with commas between, not {text!r}") from None


def schedule_from(options: dict[str, Any], default_stages: int) -> Schedule:
    """The schedule that --beta, --schedule, --delta and --stages describe."""
    text, shape, delta, stages = (options[name] for name in ("beta", "schedule", "delta", "stages"))
    is_range = text is not None and ":" in text
    try:
        values = () if text is None else tuple(map(float, text.split(":" if is_range else ",")))
    except ValueError:
        raise ValueError(f"--beta must be A:B, B or B1,B2,..., not {text!r}") from None
    if shape == "paper" or delta is not None:
        if shape not in (None, "paper") or len(values) > 1:
            raise ValueError("the paper schedule takes a single --beta and a --delta, and no other takes --delta")
        given = {"beta0": values[0] if values else None, "delta": delta, "stages": stages}
        return Schedule.paper(**{name: value for name, value in given.items() if value is not None})
    if is_range or not values:
        return Schedule(
            shape or ("linear" if 0 in values else "geometric"),
            values or None,
            default_stages if stages is None else stages,
        )
    if len(values) == 1:
        return Schedule.of(values[0]) if stages is None else Schedule("linear", values * 2, stages)
    if shape is not None or stages not in (None, len(values)):
        raise ValueError(f"--beta lists all {len(values)} stages, so --schedule and --stages do not apply")
    return Schedule.of(values)
