"""Pseudo-Boolean models in OPB: an objective with products, or a quadratic one under linear rows."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import limits
from gpuanneal.formats.numerals import UNSIGNED, rounding_fault
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.constrained.problem import Constrained
from gpuanneal.kinds.polynomials.problem import Polynomial, polynomial_of, simplest
from gpuanneal.kinds.polynomials.terms import MAX_ORDER, Terms, check_count
from gpuanneal.kinds.spins.ising import Ising
from gpuanneal.problems.base import Problem

_BANNER = re.compile(r"\s*\* *#variable= *(\d{1,18})(?: *#constraint= *(\d{1,18}))?")
_COMMENT = re.compile(r"(?m)(?:^|(?<=;))[ \t]*\*.*")
_LITERAL = r"~?[A-Za-z_][\w.]*(?:[\[(][\w.,+-]*[\])][\w.]*)*"
_TOKEN = re.compile(rf"\s*((?:[+-]\s*)?[\d.](?:[eE][+-]|(?!x\d)[\w.,])*|(?i:min|max) *:|{_LITERAL}|[<>]=|\S)")
# Each kind of token has a letter: a variable, a signed or an unsigned number, a relation, the sense and the end.
_KIND = re.compile(
    rf"(?P<v>{_LITERAL})|(?P<s>[+-]\s*(?a:{UNSIGNED}))|(?P<u>(?a:{UNSIGNED}))|(?P<r>[<>]?=)|(?P<m>.+:)|(?P<e>;)", re.I
)
_ROW = re.compile(r"(?:(?:s|(?<![su])u)v?)*(r[su]?)?")
_OBJECTIVE = re.compile(r"m(?:(?:s|(?<![su])u)v*)*")
_BYTES_OF_A_MEMBER = 16  # For the limit on how much a file may grow.

_Weight = int | Fraction  # Sums of these are exact.


def looks_like(text: Text) -> bool:
    return bool(_BANNER.match(text.content))


def parse(text: Text) -> tuple[Problem, str]:
    """Read a pseudo-Boolean (OPB) file, and return the problem and a note for the user on how it was interpreted."""
    tokens = _Tokens(text)
    tokens.check_grammar()
    size, count = len(tokens.labels), tokens.kinds.count("r")
    if banner := _BANNER.match(text.content):
        if banner[2] and int(banner[2]) != count:
            raise tokens.error(-1, f"the header promises {banner[2]} constraints, but the file has {count}")
        if int(banner[1]) < size:
            raise text.error(0, f"the header promises {banner[1]} variables, but the file has {size}")
    if not size:
        raise text.source.error("the model has no variables")
    start = tokens.kinds.find("e") if tokens.kinds.startswith("m") else 0  # Of the rows.
    weights = tokens.multiplied_out(0, start)
    rows = tokens.rows(start) if count else None
    with text.source.locating_errors():
        polynomial = polynomial_of(True, Terms.of(weights), weights.get((), 0.0), tokens.labels, text.source.name)
        convention = f"{'maximise' if tokens.is_maximised else 'minimise'} the objective over 0 and 1"
        if rows is None:
            return _maximised(polynomial) if tokens.is_maximised else polynomial, convention
        convention += f", subject to {count:,} row{'s' * (count != 1)}"
        return _constrained(polynomial, rows | {"maximize": tokens.is_maximised}), convention


class _Tokens:
    """The tokens of an OPB file. Each distinct token is parsed once, and the constraints are built from arrays."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self._content = _COMMENT.sub(lambda comment: " " * len(comment[0]), text.content).rstrip()
        self._words: list[str] = _TOKEN.findall(self._content)
        codes: dict[str, int] = defaultdict(itertools.count().__next__)
        self._codes = np.fromiter(map(codes.__getitem__, self._words), np.int64, len(self._words))
        kinds = {word: str(found.lastgroup) if (found := _KIND.fullmatch(word)) else "?" for word in codes}
        self.kinds = np.array(list(kinds.values()), "S1")[self._codes].tobytes().decode()
        self.is_maximised = self.kinds.startswith("m") and self._words[0].lower().startswith("max")
        names = {word.lstrip("~") for word, kind in kinds.items() if kind == "v"}
        self.labels = tuple(sorted(names, key=lambda name: (len(name), name)))
        self._places = {label: place for place, label in enumerate(self.labels)}
        self._numbers = {word: self._number(word) for word, kind in kinds.items() if kind in "su?"}
        self._distinct = list(codes)

    def error(self, token: int, cause: str) -> ValueError:
        found = next(itertools.islice(_TOKEN.finditer(self._content), token, None), None) if token >= 0 else None
        return self._text.error(found.start(1) if found else len(self._content), cause)

    def _number(self, word: str) -> _Weight:
        plain = "".join(word.split())
        if not (_KIND.fullmatch(word) and math.isfinite(value := float(plain))):
            is_numeric = any(map(str.isdigit, word))
            cause = (
                "is not a finite number"
                if is_numeric
                else "does not fit; a file has `min:` or `max:`, terms such as +2 x1, and rows"
            )
            raise self.error(self._words.index(word), f"{quoted(word)} {cause}")
        if fault := rounding_fault(plain):
            raise self.error(self._words.index(word), fault)
        return int(value) if value.is_integer() else Fraction(value)

    def check_grammar(self) -> None:
        *statements, rest = self.kinds.split("e")
        sound = {""}
        at = 0
        for statement in statements:
            if statement not in sound:
                found = _OBJECTIVE.match(statement) if not at and statement[0] == "m" else _ROW.match(statement)
                end = found.end() if found else 0
                if statement[max(end - 1, 0) : end + 1] == "vv":
                    raise self.error(at + end, "a constraint has a product, and must be linear")
                if end < len(statement) or not re.search(r"^m|r[su]$", statement):
                    cause = "expected `min:` or `max:` first, or a constraint such as +2 x1 +1 x2 >= 2 ;"
                    raise self.error(at + end, f"{quoted(self._words[at + end])} does not fit; {cause}")
                sound.add(statement if statement[0] != "m" else "")
            at += len(statement) + 1
        if rest:
            raise self.error(at, "the last statement does not end in ;")

    def multiplied_out(self, start: int, stop: int, constant: _Weight = 0) -> dict[tuple[int, ...], float]:
        """Return the weight of each monomial in the tokens from `start` to `stop`, with ~x expanded as 1 - x."""
        products = []
        members = 0
        most = max(limits.ALWAYS_UNPACKED, limits.MOST_RATIO * len(self._content)) // _BYTES_OF_A_MEMBER
        for term in re.compile("[su]v*").finditer(self.kinds, start, stop):
            weight, *literals = self._words[term.start() : term.end()]
            plain = {self._places[literal] for literal in literals if literal[0] != "~"}
            negated = {self._places[literal[1:]] for literal in literals if literal[0] == "~"}
            if len(plain | negated) > MAX_ORDER:
                raise self.error(term.start(), f"a product has more variables than the limit of {MAX_ORDER}")
            if (members := members + (2 * len(plain) + len(negated)) * 2 ** len(negated) // 2) > most:
                cause = f"the terms up to here have over {most:,} variables in all, which is the limit for this file"
                raise self.error(term.start(), f"with each ~x multiplied out as 1 - x, {cause}")
            products.append((self._numbers[weight], plain, negated))
        with self._text.source.locating_errors():
            check_count(len(self.labels), members)
        totals: dict[tuple[int, ...], _Weight] = defaultdict(int, {(): constant})
        for factor, plain, negated in products:
            for count in range(len(negated) + 1):
                for chosen in itertools.combinations(negated, count):
                    totals[tuple(sorted(plain.union(chosen)))] += -factor if count % 2 else factor
        for total in totals.values():
            if not -1e300 < total < 1e300 or (isinstance(total, int) and total != float(total)):
                raise self.error(start, "weights of this statement add up to a number of more than 53 bits")
        return {key: float(total) for key, total in totals.items()}

    def rows(self, start: int) -> dict[str, Any]:
        """Return the constraints from the token `start` on, as keyword arguments of `Constrained`."""
        from scipy import sparse

        def of_each(facts: list[float]) -> NDArray[Any]:
            return np.array(facts)[self._codes]

        kinds = np.frombuffer(self.kinds.encode(), "S1")
        numbers = of_each([float(self._numbers.get(word, 0)) for word in self._distinct])
        places = of_each([self._places.get(word.lstrip("~"), -1) for word in self._distinct])
        is_negated = of_each([word[0] == "~" for word in self._distinct])
        relations = np.flatnonzero(kinds == b"r")
        terms = start + np.flatnonzero(np.isin(kinds[start:], (b"s", b"u")))
        terms = terms[kinds[terms - 1] != b"r"]
        owners, weights, columns = np.searchsorted(relations, terms), numbers[terms], places[terms + 1]
        is_constant = is_negated[terms + 1] | (columns < 0)
        bounds = numbers[relations + 1] - np.bincount(owners, weights * is_constant, len(relations))
        sizes = np.abs(numbers[relations + 1]) + np.bincount(owners, np.abs(weights), len(relations))
        for row in np.flatnonzero(sizes >= 2**53).tolist():  # Floats might round the sums of these.
            stop = relations[row]
            bound = self._numbers[self._words[stop + 1]]
            bounds[row] = -self.multiplied_out(self.kinds.rfind("e", 0, stop) + 1, stop, -bound)[()]
        values = np.where(is_negated[terms + 1], -weights, weights)
        entries = values[columns >= 0], (owners[columns >= 0], columns[columns >= 0])
        signs = np.array([self._words[at] for at in relations.tolist()])
        return {
            "rows": sparse.coo_array(entries, (len(relations), len(self.labels))),
            "lower": np.where(signs == "<=", -np.inf, bounds),
            "upper": np.where(signs == ">=", np.inf, bounds),
            "row_labels": range(1, len(relations) + 1),
        }


def _maximised(objective: Polynomial) -> Ising:
    if objective.order > 2:
        remedy = "write `min:` and reverse every sign"
        raise ValueError(f"the objective has order {objective.order}, and under `max:` it must be quadratic; {remedy}")
    qubo: Ising = simplest(objective)
    qubo.core.form = "maxqubo"
    return qubo


def _constrained(objective: Polynomial, rows: dict[str, Any]) -> Constrained:
    from scipy import sparse

    if objective.order > 2:
        raise ValueError(f"the objective has order {objective.order}, and under constraints it must be quadratic")
    qubo = simplest(objective)
    core = qubo.core
    quadratic = sparse.coo_array((core.quadratic, (core.rows, core.columns)), (qubo.size, qubo.size))
    return Constrained(core.linear, quadratic, **rows, offset=core.constant, name=qubo.name, labels=qubo.labels)


def lines_of(problem: Polynomial) -> Iterator[str]:
    """Yield the lines of an OPB file for a binary polynomial. OPB has no constant, so c becomes c x1 + c ~x1."""
    core = problem.core
    terms = [(" ".join(f"x{place + 1}" for place in members), weight) for members, weight in core.terms.listed()]
    terms += [(f"x{place + 1}", 0.0) for place in np.setdiff1d(np.arange(problem.size), core.terms.members)]
    terms += [("x1", core.constant), ("~x1", core.constant)] * bool(core.constant)
    if not all(float(weight).is_integer() for _, weight in terms):
        raise ValueError(f"OPB takes only whole weights, and {problem.name} has others; write it as terms")
    orders = core.terms.orders
    products = f" #product= {np.count_nonzero(orders > 1)} sizeproduct= {orders[orders > 1].sum()}"
    yield f"* #variable= {problem.size} #constraint= 0" + products * (problem.order > 1)
    yield " ".join(["min:", *(f"{int(weight):+d} {names}" for names, weight in terms), ";"])
