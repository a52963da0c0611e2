"""The settings of each method."""

from __future__ import annotations

import dataclasses
from typing import Any

from gpuanneal.methods.base import Method, settings_of
from gpuanneal.methods.kmc import KMC, BalancedKMC, FullKMC
from gpuanneal.methods.sweeps import Metropolis, Multispin, SharedMetropolis
from gpuanneal.methods.wrappers import STEP_CHOICES, STEPS, Exchange, Population, Wrapper

METHODS: dict[str, type[Method]] = {**STEPS, **{kind.name: kind for kind in (FullKMC, Exchange, Population)}}


def checked_method(given: object, default: str) -> Method:
    """Return the method that `given` stands for: a `Method`, its name, or None for the name `default`."""
    return settings_of("method", default if given is None else given, METHODS)


def as_dict(method: Method) -> dict[str, Any]:
    """Return the name and settings of `method` as plain types. The keys are public, so files may rely on them."""
    plain: dict[str, Any] = {"name": method.name}
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        plain[field.name] = as_dict(value) if isinstance(value, Method) else value
    return plain


def from_dict(plain: dict[str, Any]) -> Method:
    """Rebuild a method from the output of `as_dict`."""
    fields = {name: from_dict(value) if name == "step" else value for name, value in plain.items() if name != "name"}
    return (METHODS | STEP_CHOICES)[plain["name"]](**fields)


__all__ = [
    "KMC",
    "METHODS",
    "STEPS",
    "BalancedKMC",
    "Exchange",
    "FullKMC",
    "Method",
    "Metropolis",
    "Multispin",
    "Population",
    "SharedMetropolis",
    "Wrapper",
    "as_dict",
    "checked_method",
    "from_dict",
]
