"""The settings of each method."""

from __future__ import annotations

import dataclasses
from typing import Any

from gpuanneal.methods.ensembles import STEPS, Exchange, Population, Single, settings_of
from gpuanneal.methods.full_kmc import FullKMC
from gpuanneal.methods.kmc import KMC, BalancedKMC
from gpuanneal.methods.metropolis import Metropolis

Method = Single | FullKMC | Exchange | Population
METHODS: dict[str, Any] = {**STEPS, **{kind._name: kind for kind in (FullKMC, Exchange, Population)}}


def checked_method(given: Any, default: str) -> Method:
    """A method's settings, from those, its name or None."""
    method: Method = settings_of("method", default if given is None else given, METHODS)
    return method


def single_step(method: Method) -> Single | FullKMC:
    """The method itself, or the step that it wraps."""
    return method.step if isinstance(method, Exchange | Population) else method


def as_dict(method: Method) -> dict[str, Any]:
    """The name and the settings, in plain types."""
    fields = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    return {"name": method._name, **{name: as_dict(v) if name == "step" else v for name, v in fields.items()}}


def from_dict(plain: dict[str, Any]) -> Method:
    """The inverse of `as_dict`."""
    fields = {name: from_dict(v) if name == "step" else v for name, v in plain.items() if name != "name"}
    method: Method = METHODS[plain["name"]](**fields)
    return method


def in_words(method: Method) -> str:
    """For a summary."""
    if isinstance(method, Exchange | Population):
        clusters = " with Houdayer's move" if isinstance(method, Exchange) and method.houdayer else ""
        return f"{method._name}{clusters}, around {in_words(method.step)}"
    if isinstance(method, Metropolis):
        acceptance = f", {method.acceptance} acceptance" * (method.acceptance != "hesitant")
        return method._name + acceptance + ", random order" * (method.order == "random")
    count = "every neighbour" if isinstance(method, FullKMC) else f"{method.candidates} candidates"
    return f"{method._name}, lam {method.lam:g}, {count}, {'stay' if method.stay else 'no stay'}"


__all__ = [
    "KMC",
    "METHODS",
    "STEPS",
    "BalancedKMC",
    "Exchange",
    "FullKMC",
    "Method",
    "Metropolis",
    "Population",
    "as_dict",
    "checked_method",
    "from_dict",
    "in_words",
    "single_step",
]
