"""Problems as a tree. Generated glasses are kept as their recipe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from gpuanneal import checks
from gpuanneal.models import MODELS, model_type
from gpuanneal.problems import Problem
from gpuanneal.problems.generate import Glasses, edwards_anderson
from gpuanneal.problems.labels import checked_labels
from gpuanneal.storage import labels
from gpuanneal.storage.tree import Tree, columns, rows_of

_MODEL_OF_FORM = {form: model for model in MODELS for form in model.forms}


def to_tree(problems: Sequence[Problem]) -> Tree:
    if not isinstance(problems, Glasses):
        return {"listed": columns([_row(problem) for problem in problems])}
    recipe = {
        "size": problems.size,
        "dim": problems.dim,
        "field": problems.field,
        "couplings": problems.couplings,
        "seed": problems.seed,
        "numbers": (problems.numbers.start, problems.numbers.stop, problems.numbers.step),
    }
    return {"glasses": recipe}


def _row(problem: Problem) -> Tree:
    format, convention = problem._origin or (None, None)
    row = {"name": problem.name, "format": format, "convention": convention, "labels": labels.to_text(problem.labels)}
    return {**row, **model_type(problem).to_row(problem)}


def from_tree(tree: Tree) -> Sequence[Problem]:
    if (recipe := tree.get("glasses")) is None:
        return [_problem(row) for row in rows_of(tree["listed"])]
    numbers = range(*recipe["numbers"])
    checks.whole("a sample's number", min(numbers[0], numbers[-1]))
    arguments = {name: recipe[name] for name in ("size", "dim", "field", "couplings", "seed")}
    glasses = edwards_anderson(samples=max(numbers[0], numbers[-1]) + 1, **arguments)
    assert isinstance(glasses, Glasses)
    return replace(glasses, numbers=numbers)


def _problem(row: Tree) -> Problem:
    problem = _MODEL_OF_FORM[checks.choice("form", row["form"], _MODEL_OF_FORM)].from_row(row)
    problem._labels = checked_labels(labels.from_text(row.get("labels"), problem.size), problem.size, distinct=False)
    if row.get("format") is not None:
        problem._origin = str(row["format"]), str(row["convention"])
    return problem
