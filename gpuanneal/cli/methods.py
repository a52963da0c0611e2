"""The options of the methods, which follow from the fields of their settings."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import click

from gpuanneal.cli.options import Decorator, Options, together
from gpuanneal.methods import METHODS, STEPS, Method, Wrapper
from gpuanneal.methods.base import Option
from gpuanneal.methods.wrappers import STEP_CHOICES

STEP_NAMES = tuple(name for name, kind in METHODS.items() if not issubclass(kind, Wrapper))

_AUTOMATIC = "exchange, around the fastest sweep that the samples allow"
_TYPES = {"float": float, "int": int, "bool": bool}


def _fields_of(name: str) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(METHODS[name])}


def _all_fields() -> dict[str, dataclasses.Field[Any]]:
    return {setting: field for name in METHODS for setting, field in _fields_of(name).items()}


def _takers(setting: str) -> list[str]:
    return [name for name in METHODS if setting in _fields_of(name)]


def _default_in_words(setting: str) -> str:
    """Describe the default of a `setting` for the help, method by method if their defaults differ."""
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


def _type_of(field: dataclasses.Field[Any]) -> Any:
    choices = field.metadata["option"].choices
    return click.Choice(list(choices)) if choices else _TYPES[str(field.type).removesuffix(" | None")]


def _click_option(field: dataclasses.Field[Any], as_list: bool = False) -> Decorator:
    option: Option = field.metadata["option"]
    default = option.default or _default_in_words(field.name)
    text = f"{option.help}  [default: {default}]" if default else option.help
    if (kind := _type_of(field)) is bool:
        return click.option(f"--{field.name}/--no-{field.name}", default=None, help=text)
    if as_list:
        return click.option(f"--{field.name}", type=_Listed(kind), metavar=f"{option.metavar or 'NAME'},...", help=text)
    return click.option(f"--{field.name}", type=kind, metavar=option.metavar, help=text)


class _Listed(click.ParamType):  # type: ignore[type-arg]  # It is generic only in the newest releases of click.
    """Values of some type, with commas between."""

    name = "list"

    def __init__(self, kind: Any) -> None:
        self._kind = click.types.convert_type(kind)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        return list(dict.fromkeys(self._kind.convert(word.strip(), param, ctx) for word in value.split(",")))


def listed_method_options(command: Any) -> Any:
    """Add --method and every method's settings to a click `command`, as options that take comma-separated lists."""
    method = click.option(
        "--method", type=_Listed(click.Choice(list(METHODS))), metavar="NAME,...", help="[default: kmc]"
    )
    return together(method, *(_click_option(field, as_list=True) for field in _all_fields().values()))(command)


def methods_from(options: Options) -> dict[str, Method]:
    """Build every combination of a listed method with the listed settings that it takes, keyed by a title."""
    names = options["method"] or ["kmc"]
    given = {setting: options[setting] for setting in _all_fields() if options[setting] is not None}
    lists = {setting: value if isinstance(value, list) else [value] for setting, value in given.items()}

    def takes(name: str, setting: str) -> bool:
        return name in _takers(setting) or (
            issubclass(METHODS[name], Wrapper) and bool(STEPS.keys() & _takers(setting))
        )

    for setting in (setting for setting in lists if not any(takes(name, setting) for name in names)):
        raise ValueError(f"--{setting} goes with {' or '.join(_takers(setting))}, not with {' or '.join(names)}")
    methods = {}
    for name in names:
        taken = {setting: values for setting, values in lists.items() if takes(name, setting)}
        for values in itertools.product(*taken.values()):
            chosen = dict(zip(taken, values, strict=True))
            varied = [
                f"{key} {f'{value:g}' if isinstance(value, float) else value}"
                for key, value in chosen.items()
                if len(taken[key]) > 1
            ]
            title = ", ".join([name] * (len(names) > 1 or not varied) + varied)
            methods[title] = method_from({"method": name, **chosen})
    return methods


def method_options(default: str | None, tours: bool, names: Sequence[str] = tuple(METHODS)) -> Decorator:
    """Return a decorator that adds --method, with the choices `names`, and an option for each of their settings.

    Settings for tours are added only with `tours`. A `default` that is not in `names` is only shown in the help.
    """
    fields = [field for name, field in _all_fields().items() if set(_takers(name)) & set(names)]
    fields = [field for field in fields if tours or not field.metadata["option"].for_tours]
    chosen = default if default in names else None
    method = click.option(
        "--method", type=click.Choice(names), default=chosen, help=f"[default: {default or _AUTOMATIC}]"
    )
    return together(method, *map(_click_option, fields))


def step_from(options: Options, usual: str = "metropolis") -> Method | None:
    """Build the Monte Carlo method that the command's options describe, or return None if they leave it to the job.

    Settings with no --method imply the method `usual`, or kmc if that lacks one of them.
    """
    given = {setting for setting in _all_fields() if options.get(setting) is not None}
    implied = "kmc" if given - _fields_of(usual).keys() else usual
    return method_from({**options, "method": options["method"] or implied}) if given or options["method"] else None


def method_from(options: Options) -> Method:
    """Build the method that the options describe. An option that the method does not have is an error."""
    name = options["method"] or "exchange"
    given = {setting: options[setting] for setting in _all_fields() if options.get(setting) is not None}
    if name == "full-kmc" and given.get("moves") == "paper":  # Those are the only moves that it has.
        del given["moves"]
    if not issubclass(METHODS[name], Wrapper):
        return _made(name, given)
    of_step = {setting: value for setting, value in given.items() if STEPS.keys() & _takers(setting)}
    of_wrapper = {setting: value for setting, value in given.items() if setting not in of_step}
    implied = "kmc" if of_step.keys() - _fields_of("metropolis").keys() else "metropolis"
    step = of_wrapper.get("step", "auto" if name == "exchange" and not of_step else implied)
    return _made(name, {**of_wrapper, "step": _made(step, of_step)})


def _made(name: str, given: dict[str, Any]) -> Method:
    for setting in given:
        if name not in _takers(setting):
            raise ValueError(f"--{setting} goes with {' or '.join(_takers(setting))}, not with {name}")
    return {**METHODS, **STEP_CHOICES}[name](**given)
