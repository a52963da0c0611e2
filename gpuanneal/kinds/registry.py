"""The kinds of problem. Each has a folder here, which is imported when a problem of that kind is first seen.

A folder has these parts, each a module or a package:

    problem    the user's data, as a subclass of `Problem` whose `_kind` is the folder's name
    model      `MODEL`, the class of its fixed-point form
    costs      `costs_of(problem)`, its objective as weighted terms; see `kinds.costs`
    reference  `STEPS` and `OPERATIONS` in plain NumPy
    cpu        the same on the CPU
    gpu        the same as kernels, and their `VARIANTS`
    search     what `solve` needs; see `kinds.search`
    cases      `cases(seed)`, which `verify` compares with the reference
"""

from __future__ import annotations

import functools
import importlib
from typing import TYPE_CHECKING, Any

from gpuanneal import checks
from gpuanneal.backends.cycle import CLUSTER_MOVE, CORRELATION, SWAP
from gpuanneal.methods import METHODS, Method, Wrapper
from gpuanneal.problems.adapters import hint_for
from gpuanneal.problems.base import Problem
from gpuanneal.problems.model_protocol import Model

if TYPE_CHECKING:
    from gpuanneal.backends.gpu.source import Variant

KINDS = (
    "spins",
    "tours",
    "constrained",
    "integers",
    "polynomials",
)
_OF_THE_COST = ("value", "objective", "couplings", "edges", "fields", "offset", "terms", "coordinates", "metric")


@functools.cache
def part_of(kind: str, part: str) -> Any:
    """Import and return the module `part` of the package of a `kind`."""
    return importlib.import_module(f"{__package__}.{kind}.{part}")


def model_type(problem: object) -> type[Model]:
    """Return the model class for a `problem`. Raise `TypeError` if it is no `Problem`, or overrides the cost."""
    if not isinstance(problem, Problem):
        hint = "; for a stack, use TSP.from_batch or Ising.from_batch" if getattr(problem, "ndim", 0) == 3 else ""
        hint = hint or hint_for(problem)
        raise TypeError(
            f"a problem must be an Ising, a Polynomial, a TSP or a Constrained, not {type(problem).__name__}{hint}"
        )
    if name := _overridden(type(problem)) or ("value" if "value" in vars(problem) else None):
        raise TypeError(
            f"{type(problem).__name__} overrides {name}, which the compiled steps cannot call, so they would search "
            "its parent's cost. Put your cost in the coefficients, or write it as a Polynomial or a Constrained"
        )
    return part_of(problem._kind, "model").MODEL


@functools.cache
def _overridden(problem_class: type) -> str | None:
    """Return the name of a part of the cost that a user's subclass replaces, if there is one."""
    ours = [base for base in problem_class.__mro__ if base.__module__.startswith("gpuanneal.")]
    inherited = (name for name in _OF_THE_COST if hasattr(ours[0], name))
    return next((name for name in inherited if getattr(problem_class, name) is not getattr(ours[0], name)), None)


def model_of_form(form: object) -> type[Model]:
    """Return the model class that reads problems stored under this `form` in a run file."""
    models = {name: part_of(kind, "model").MODEL for kind in KINDS for name in part_of(kind, "model").MODEL.forms}
    return models[checks.choice("form", form, models)]


def takes(kind: str, method: Method) -> bool:
    """Return whether a `kind` implements the step of a `method`, and the other operations that it needs."""
    if getattr(method._mover, "moves", None) == "strides" and kind != "integers":
        return False
    cpu = part_of(kind, "cpu")
    needs = {
        SWAP: isinstance(method, Wrapper),
        CLUSTER_MOVE: getattr(method, "houdayer", False),
        CORRELATION: getattr(method, "barred", 0),  # Only spins have that, and only they have flips to bar.
    }
    return method._step().kind in cpu.STEPS and all(name in cpu.OPERATIONS for name in needs if needs[name])


def checked_problem(problem: Any, method: Method | None = None) -> Problem:
    """Return the `problem`, after checking that it is a `Problem` and that its kind supports the `method`."""
    model = model_type(problem)
    if method is not None and not takes(problem._kind, method):
        needed = " or ".join(
            dict.fromkeys(part_of(kind, "model").MODEL.plural for kind in KINDS if takes(kind, method))
        )
        others = " or ".join(name for name, settings in METHODS.items() if takes(problem._kind, settings()))
        asked = method._in_words() if takes(problem._kind, METHODS[method._name]()) else method._name
        raise ValueError(
            f"{problem.name} is {model.noun}, and the method {asked} needs {needed}; {model.plural} take {others}"
        )
    return problem


def fitted_problem(problem: object, method: Method | None = None) -> Problem:
    """Check a `problem` and convert it to the kind that the `method` runs. States and values are unchanged."""
    fitted = checked_problem(problem)._simplest()
    if getattr(method, "moves", None) == "strides" and fitted._kind == "constrained":
        fitted = part_of("integers", "problem").Integers.of(fitted._tightened())  # type: ignore[attr-defined]
    return checked_problem(fitted, method)


def prefers_strides(problem: Problem) -> bool:
    """Return whether `KMC` does better on a `problem` with the moves "strides" than with its default ones."""
    return problem._kind == "constrained" and bool(part_of("integers", "problem").anneals_by_strides(problem))


def all_variants() -> list[Variant]:
    """List every variant of a GPU kernel that a run can launch."""
    from gpuanneal.backends.gpu.source import SHARED_VARIANTS

    return [*(variant for kind in KINDS for variant in part_of(kind, "gpu").VARIANTS), *SHARED_VARIANTS]
