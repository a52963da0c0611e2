"""Problems as a tree. Generated glasses are kept as their recipe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuanneal import checks
from gpuanneal.problems import TSP, Ising, Problem
from gpuanneal.problems.generate import Glasses, edwards_anderson
from gpuanneal.problems.ising import FORMS
from gpuanneal.problems.labels import checked_labels
from gpuanneal.problems.terms import Terms
from gpuanneal.storage import labels
from gpuanneal.storage.tree import Tree, columns, rows_of

_RECIPE = ("size", "dim", "field", "couplings", "seed")


def to_tree(problems: Sequence[Problem]) -> Tree:
    if isinstance(problems, Glasses):
        numbers = problems.numbers.start, problems.numbers.stop, problems.numbers.step
        return {"glasses": {**{name: getattr(problems, name) for name in _RECIPE}, "numbers": numbers}}
    return {"listed": columns([_row(problem) for problem in problems])}


def _row(problem: Problem) -> Tree:
    format, convention = problem._origin or (None, None)
    row = {"name": problem.name, "format": format, "convention": convention, "labels": labels.to_text(problem.labels)}
    if isinstance(problem, TSP):
        matrix = problem._geometry.matrix if problem.metric == "explicit" else None
        return {**row, "form": "tsp", "metric": problem.metric, "coordinates": problem.coordinates, "matrix": matrix}
    names = ("form", "rows", "columns", "quadratic", "linear", "constant")
    return {**row, **{name: getattr(problem, f"_{name}") for name in names}}


def from_tree(tree: Tree) -> Sequence[Problem]:
    if (recipe := tree.get("glasses")) is None:
        return [_problem(row) for row in rows_of(tree["listed"])]
    numbers = range(*recipe["numbers"])
    checks.whole("a sample's number", min(numbers[0], numbers[-1]))
    glasses = edwards_anderson(samples=max(numbers[0], numbers[-1]) + 1, **{name: recipe[name] for name in _RECIPE})
    assert isinstance(glasses, Glasses)
    return replace(glasses, numbers=numbers)


def _problem(row: Tree) -> Problem:
    problem: Problem
    if row["form"] != "tsp":
        problem = _ising(row)
    elif row["metric"] == "explicit":
        problem = TSP.from_matrix(row["matrix"], coordinates=row.get("coordinates"), name=row["name"])
    else:
        problem = TSP(row["coordinates"], metric=row["metric"], name=row["name"])
    problem._labels = checked_labels(labels.from_text(row.get("labels"), problem.size), problem.size, distinct=False)
    if row.get("format") is not None:
        problem._origin = str(row["format"]), str(row["convention"])
    return problem


def _ising(row: Tree) -> Ising:
    """Compiled code trusts the indices."""
    linear, values = (checks.real_array(name, row[name]) for name in ("linear", "quadratic"))
    rows, others = (np.array(row[name]).astype(np.int32, casting="safe") for name in ("rows", "columns"))
    keys = rows.astype(np.int64) * len(linear) + others
    fits = linear.ndim == values.ndim == 1 and rows.shape == others.shape == values.shape
    if not (fits and ((rows >= 0) & (rows < others) & (others < len(linear))).all() and (np.diff(keys) > 0).all()):
        raise ValueError(f"the couplings of {row['name']} are not sorted pairs of its spins")
    form, constant = checks.choice("form", row["form"], FORMS), checks.real("constant", row["constant"])
    return Ising._of(form, Terms(len(linear), rows, others, values), linear, constant, row["name"])
