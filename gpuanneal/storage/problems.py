"""Problems as a tree. Generated glasses are kept as their recipe."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuanneal import checks
from gpuanneal.kinds.registry import model_of_form, model_type
from gpuanneal.kinds.spins.glass_samples import Glasses
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.kinds.spins.spin_glasses import GlassSets, spin_glass
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.problems.base import Problem
from gpuanneal.problems.labels import checked_labels
from gpuanneal.problems.stack import Stack
from gpuanneal.storage import labels
from gpuanneal.storage.old_glasses import OldGlasses
from gpuanneal.storage.tree import Tree, columns, rows_of

DIGEST_DIGITS = 16

_OF_LATTICES = ("size", "dim", "field", "couplings", "seed")
_OF_MODELS = ("graph", "degree", "boundaries", "dilution", "bias", "random_field")
_STACKED: dict[str, Callable[..., Problem]] = {
    "points": TSP,
    "matrix": TSP.from_matrix,
    "ising": Ising,
    "qubo": Ising.from_qubo,
    "maxcut": Ising.from_maxcut,
}


def to_tree(problems: Sequence[Problem]) -> Tree:
    if isinstance(problems, GlassSets):
        return {"sets": [to_tree(glasses) for glasses in problems.sets]}
    if isinstance(problems, Stack):
        return {"stack": _stack_to_tree(problems)}
    if not isinstance(problems, Glasses):
        return {"listed": columns([_row(problem) for problem in problems])}
    numbers = problems.numbers
    return {"glasses": {**recipe_of(problems), "numbers": (numbers.start, numbers.stop, numbers.step)}}


def recipe_of(glasses: Glasses) -> Tree:
    """Return the arguments that generate `glasses`, apart from which sample numbers are taken."""
    names: tuple[str, ...] = _OF_LATTICES if isinstance(glasses, OldGlasses) else _OF_LATTICES + _OF_MODELS
    names += ("sigma",) * (glasses.sigma is not None)
    return {name: getattr(glasses, name) for name in names}


def identity_of(samples: Sequence[Problem]) -> Tree:
    """Return a fingerprint of `samples`: their recipe if they are generated, or else their count and a digest."""
    if isinstance(samples, Glasses):
        return {**recipe_of(samples), "first": samples.numbers.start, "step": samples.numbers.step}
    digest = hashlib.sha256()
    for sample in samples:
        rest: object
        if isinstance(sample, Ising):
            arrays, rest = [sample.edges, sample.couplings, sample.fields], float(sample.offset)
        else:
            row = model_type(sample).to_row(sample).values()
            arrays = [value for value in row if isinstance(value, np.ndarray)]
            rest = [value for value in row if isinstance(value, str | int | float)]
        content = b"".join(np.ascontiguousarray(array, "<f8").tobytes() for array in arrays)
        digest.update(content + repr((len(content), rest, sample.objective)).encode())
    return {"digest": digest.hexdigest()[:DIGEST_DIGITS], "count": len(samples)}


def _row(problem: Problem) -> Tree:
    format, convention = problem.core.origin or (None, None)
    row = {"name": problem.name, "format": format, "convention": convention, "labels": labels.to_text(problem.labels)}
    return {**row, "known": problem.known, **model_type(problem).to_row(problem)}


def from_tree(tree: Tree) -> Sequence[Problem]:
    if "sets" in tree:
        return GlassSets([_glasses(each["glasses"]) for each in tree["sets"]])
    if "stack" in tree:
        return _stack(tree["stack"])
    if (recipe := tree.get("glasses")) is None:
        return [_problem(row) for row in rows_of(tree["listed"])]
    return _glasses(recipe)


def _stack_to_tree(stack: Stack[Any]) -> Tree:
    numbers = stack.numbers
    form = next(form for form, make in _STACKED.items() if make == stack.make)
    tree = {"form": form, "array": stack.array, "name": stack.name, "options": stack.options, "known": stack.known}
    return {**tree, "numbers": (numbers.start, numbers.stop, numbers.step), "origin": stack.origin}


def _stack(tree: Tree) -> Stack[Any]:
    make = _STACKED[checks.choice("form", tree["form"], _STACKED)]
    whole = Stack.of(make, "the stack", tree["array"], tree["name"], **tree["options"])
    known = None if tree["known"] is None else checks.real_array("known", tree["known"]).reshape(len(whole))
    numbers = range(*tree["numbers"])
    for end in (numbers[0], numbers[-1]):
        checks.whole("a problem's number", end, 0, len(whole) - 1)
    origin = None if tree["origin"] is None else (str(tree["origin"][0]), str(tree["origin"][1]))
    return replace(whole, numbers=numbers, known=known, origin=origin)


def _glasses(recipe: Tree) -> Glasses:
    numbers = range(*recipe["numbers"])
    checks.whole("a sample's number", min(numbers[0], numbers[-1]))
    arguments = {"samples": max(numbers[0], numbers[-1]) + 1, **{name: recipe[name] for name in _OF_LATTICES}}
    if "graph" in recipe:
        arguments |= {name: recipe[name] for name in _OF_MODELS} | {"sigma": recipe.get("sigma")}
        arguments["dim"] = recipe["dim"] if recipe["graph"] == "lattice" else None
    glasses = spin_glass(**arguments)
    assert isinstance(glasses, Glasses)
    if "graph" not in recipe:
        return OldGlasses(glasses.size, glasses.dim, glasses.field, glasses.couplings, glasses.seed, numbers)
    # Before version 4, a bias of 0.5 was drawn as any other bias is.
    return replace(glasses, numbers=numbers, bias=0.5 if recipe["bias"] == 0.5 else glasses.bias)


def _problem(row: Tree) -> Problem:
    problem = model_of_form(row["form"]).from_row(row)
    core = problem.core
    core.labels = checked_labels(labels.from_text(row.get("labels"), problem.size), problem.size, distinct=False)
    if row.get("format") is not None:
        core.origin = str(row["format"]), str(row["convention"])
    if row.get("known") is not None:
        core.known = checks.real("known", row["known"])
    return problem
