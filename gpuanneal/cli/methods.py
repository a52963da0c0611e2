"""The options of the methods, which follow from the fields of their settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import click

from gpuanneal.cli.inputs import together
from gpuanneal.methods import METHODS, STEPS, Method, Wrapper
from gpuanneal.methods.base import Option
from gpuanneal.methods.ensembles import STEP_CHOICES

_AUTOMATIC = "exchange, around the fastest sweep that the samples allow"
_TYPES = {"float": float, "int": int}


def _fields_of(name: str) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(METHODS[name])}


def _all_fields() -> dict[str, dataclasses.Field[Any]]:
    return {setting: field for name in METHODS for setting, field in _fields_of(name).items()}


def _takers(setting: str) -> list[str]:
    return [name for name in METHODS if setting in _fields_of(name)]


def _default_in_words(setting: str) -> str:
    """The default of a setting, for each method if they differ."""
    by_value: dict[str, list[str]] = {}
    for name in _takers(setting):
        value = getattr(METHODS[name](), setting)
        if isinstance(value, bool):
            by_value.setdefault(setting if value else f"no-{setting}", []).append(name)
        elif value is not None:
            by_value.setdefault(f"{value:g}" if isinstance(value, float) else str(value), []).append(name)
    if len(by_value) == 1:
        return next(iter(by_value))
    return "; ".join(f"{value} for {' and '.join(names)}" for value, names in by_value.items())


def _click_option(field: dataclasses.Field[Any]) -> Callable[[Any], Any]:
    option: Option = field.metadata["option"]
    default = option.default or _default_in_words(field.name)
    text = f"{option.help}  [default: {default}]" if default else option.help
    annotation = str(field.type).removesuffix(" | None")
    if annotation == "bool":
        return click.option(f"--{field.name}/--no-{field.name}", default=None, help=text)
    kind = click.Choice(list(option.choices)) if option.choices else _TYPES[annotation]
    return click.option(f"--{field.name}", type=kind, metavar=option.metavar, help=text)


def method_options(default: str | None, tours: bool) -> Callable[[Any], Any]:
    """A decorator that adds --method and an option for each setting. Settings for tours are added only with `tours`."""
    fields = [field for field in _all_fields().values() if tours or not field.metadata["option"].for_tours]
    method = click.option(
        "--method", type=click.Choice(list(METHODS)), default=default, help=f"[default: {default or _AUTOMATIC}]"
    )
    return together(method, *map(_click_option, fields))


def method_from(options: dict[str, Any]) -> Method:
    """The method that the options describe. An option that the method does not have is an error."""
    name = options["method"] or "exchange"
    given = {setting: options[setting] for setting in _all_fields() if options.get(setting) is not None}
    if name == "full-kmc" and given.get("moves") == "paper":  # Those are the only moves that it has.
        del given["moves"]
    if not issubclass(METHODS[name], Wrapper):
        return _made(name, given)
    of_step = {setting: value for setting, value in given.items() if STEPS.keys() & _takers(setting)}
    own = {setting: value for setting, value in given.items() if setting not in of_step}
    implied = "kmc" if of_step.keys() - _fields_of("metropolis").keys() else "metropolis"
    step = own.get("step", implied if of_step or options["method"] else "auto")
    return _made(name, {**own, "step": _made(step, of_step)})


def _made(name: str, given: dict[str, Any]) -> Method:
    for setting in given:
        if name not in _takers(setting):
            raise ValueError(f"--{setting} goes with {' or '.join(_takers(setting))}, not with {name}")
    return {**METHODS, **STEP_CHOICES}[name](**given)
