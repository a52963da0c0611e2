"""Pseudo-Boolean models in OPB: an objective with products, or a quadratic one under linear rows."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.polynomials.problem import Polynomial
from gpuanneal.kinds.polynomials.terms import TermList
from gpuanneal.problems.base import Problem

_BANNER = re.compile(r"\s*\* *#variable= *(\d{1,18})(?: *#constraint= *(\d{1,18}))?")
_COMMENT = re.compile(r"(?m)^[ \t]*\*.*")
_OBJECTIVE = re.compile(r"\s*min *:")
_WORD = re.compile(r"[+-]\s+(?=[\d.])\S+|\S+")
_WEIGHT = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_LITERAL = re.compile(r"~?[A-Za-z_][\w\[\]().,-]*")
_RELATION = re.compile(r">=|<=|=")
_MOST_NEGATED = 12  # Each one doubles the terms of its product.

_Term = tuple[list[str], float]


def looks_like(text: Text) -> bool:
    return bool(_BANNER.match(text.content))


def parse(text: Text) -> tuple[Problem, str]:
    """The problem and its convention."""
    content = _COMMENT.sub(lambda comment: " " * len(comment[0]), text.content)
    objective: list[_Term] = []
    rows: list[tuple[list[_Term], str, float]] = []
    start = 0
    for count, statement in enumerate(statements := content.split(";"), 1):
        stop = start + len(statement)
        at = stop - len(statement.lstrip())
        if count == len(statements):
            if statement.strip():
                raise text.error(at, "the last statement does not end in ;")
        elif count == 1 and (head := _OBJECTIVE.match(statement)):
            objective = list(_terms(text, content, head.end(), stop))
        elif relation := _RELATION.search(content, start, stop):
            bound = _number(text, content[relation.end() : stop].strip(), at)
            rows.append((list(_terms(text, content, start, relation.start())), relation[0], bound))
            if any(len(names) > 1 for names, _ in rows[-1][0]):
                raise text.error(at, "a constraint has a product, and must be linear")
        elif statement.strip():
            raise text.error(at, "expected `min:` first, or a constraint with >= or =")
        start = stop + 1
    banner = _BANNER.match(text.content)
    if banner and banner[2] and int(banner[2]) != len(rows):
        raise text.error(start, f"the header promises {banner[2]} constraints, but the file has {len(rows)}")
    used = {name for terms in (objective, *(row[0] for row in rows)) for names, _ in terms for name in names}
    if not used:
        raise text.source.error("the model has no variables")
    try:
        return _problem(objective, rows, sorted(used, key=lambda name: (len(name), name)), text.source.name)
    except ValueError as error:
        raise text.source.error(error) from None


def _number(text: Text, word: str, at: int) -> float:
    plain = re.sub(r"^([+-])\s+", r"\1", word)
    if not (_WEIGHT.fullmatch(plain) and math.isfinite(value := float(plain))):
        raise text.error(at, f"{quoted(word)} is not a finite number")
    if plain.lstrip("+-").isdigit() and int(plain) != value:
        text.warn(at, f"{quoted(word)} has more than 53 bits, and is rounded")
    return value


def _terms(text: Text, content: str, start: int, stop: int) -> Iterator[_Term]:
    """The terms of a sum, with each ~x multiplied out as 1 - x."""
    products: list[tuple[int, float, list[str]]] = []
    for word in _WORD.finditer(content, start, stop):
        if products and _LITERAL.fullmatch(word[0]):
            products[-1][2].append(word[0])
        else:
            products.append((word.start(), _number(text, word[0], word.start()), []))
    for at, weight, literals in products:
        negated = sorted({literal[1:] for literal in literals if literal[0] == "~"})
        if len(negated) > _MOST_NEGATED:
            raise text.error(at, f"a product has {len(negated)} negated variables, and the limit is {_MOST_NEGATED}")
        plain = {literal for literal in literals if literal[0] != "~"}
        for count in range(len(negated) + 1):
            for chosen in itertools.combinations(negated, count):
                yield sorted(plain.union(chosen)), weight * (-1) ** count


def _problem(objective: list[_Term], rows: list[Any], labels: list[str], name: str) -> tuple[Problem, str]:
    from scipy import sparse

    gathered = TermList(is_binary=True)
    for names, weight in objective:
        gathered.add(names, weight)
    polynomial = Polynomial._of(True, *gathered.finished(labels), name)
    if not rows:
        return polynomial, "minimise the objective over 0 and 1"
    if polynomial.order > 2:
        raise ValueError(f"the objective has order {polynomial.order}, and under constraints it must be quadratic")
    places = {label: place for place, label in enumerate(labels)}
    entries = [(row, places[names[0]], weight) for row, own in enumerate(rows) for names, weight in own[0] if names]
    table = np.array(entries).reshape(-1, 3)
    bounds = np.array([bound - math.fsum(weight for names, weight in terms if not names) for terms, _, bound in rows])
    relations = np.array([relation for _, relation, _ in rows])
    qubo = polynomial._simplest()
    model = Constrained(
        qubo._linear,
        sparse.coo_array((qubo._quadratic, (qubo._rows, qubo._columns)), (qubo.size, qubo.size)),
        rows=sparse.coo_array((table[:, 2], tuple(table[:, :2].T.astype(np.int64))), (len(rows), qubo.size)),
        lower=np.where(relations == "<=", -np.inf, bounds),
        upper=np.where(relations == ">=", np.inf, bounds),
        offset=qubo._constant,
        name=name,
        labels=labels,
        row_labels=range(1, len(rows) + 1),
    )
    return model, f"minimise the objective over 0 and 1, subject to {len(rows):,} row{'s' * (len(rows) != 1)}"


def lines_of(problem: Polynomial) -> Iterator[str]:
    """The lines of a file for a HUBO. OPB has no constant, so that is c x1 + c ~x1."""
    terms = [(" ".join(f"x{place + 1}" for place in members), weight) for members, weight in problem._terms.listed()]
    terms += [(f"x{place + 1}", 0.0) for place in np.setdiff1d(np.arange(problem.size), problem._terms.members)]
    terms += [("x1", problem._constant), ("~x1", problem._constant)] * bool(problem._constant)
    if not all(float(weight).is_integer() for _, weight in terms):
        raise ValueError(f"OPB takes only whole weights, and {problem.name} has others; write it as terms")
    orders = problem._terms.orders
    products = f" #product= {np.count_nonzero(orders > 1)} sizeproduct= {orders[orders > 1].sum()}"
    yield f"* #variable= {problem.size} #constraint= 0" + products * (problem.order > 1)
    yield " ".join(["min:", *(f"{int(weight):+d} {names}" for names, weight in terms), ";"])
