"""The public names, arguments and flags of whichever gpuanneal is imported."""

import dataclasses
import importlib
import inspect

from gpuanneal import cli

MODULES = ("gpuanneal", "gpuanneal.ocean", "gpuanneal.plots", "gpuanneal.testing", "gpuanneal.theory")


def parameters(function):
    """The name, the kind and whether it is required, for each parameter in order."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:  # An exception class has no signature.
        return []
    return [f"{p.name} {p.kind.name} {'required' if p.default is p.empty else 'optional'}" for p in listed]


def members(kind):
    """The public attributes that our own classes give a class."""
    names = {name for base in kind.__mro__ if base.__module__.startswith("gpuanneal") for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def python_surface():
    """The parameters of each public name, or None for one that is not called."""
    surface = {"gpuanneal.__version__": None}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            surface[f"{module.__name__}.{name}"] = parameters(value)
            if not inspect.isclass(value):
                continue
            for member in members(value):
                attribute = getattr(value, member, None)
                surface[f"{module.__name__}.{name}.{member}"] = parameters(attribute) if callable(attribute) else None
    return surface


def command_surface():
    """For each flag or argument of each command: whether it takes a value, is required, and its choices."""
    surface = {}
    for name, command in {"gpuanneal": cli.commands, **cli.commands.commands}.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                surface[f"{name} {flag}"] = {
                    "takes_value": not getattr(parameter, "is_flag", False),
                    "required": parameter.required,
                    "choices": list(getattr(parameter.type, "choices", ())),
                }
    return surface
