"""Polynomials as text: a term on each line, with its variables and then its weight."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence

from gpuanneal.formats import edges
from gpuanneal.formats.cells import Block
from gpuanneal.formats.numerals import Numerals, is_number, rounding_fault, whole_number
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.polynomials.problem import Polynomial, polynomial_of
from gpuanneal.kinds.polynomials.terms import TermList

_BANNER = re.compile(r"(?i)\s*\"?#[ \t]*polynomial\b")
_PLAIN_NAME = re.compile(r"[A-Za-z_][\w.\[\]()-]*")


def looks_like(text: Text) -> bool:
    return bool(_BANNER.match(text.head))


def parse(text: Text) -> tuple[Polynomial, str]:
    """Read a polynomial from a file of its terms, and return it with a note for the user on how it was interpreted.

    Variables are all integers, or else names.
    """
    is_binary = edges.vartype_of(text, "terms") == "binary"
    block = Block(text, any_length=True)
    numerals = Numerals(text, block.start, block.stop, block.delimiter)
    rows = [(row.at, [cell for cell in row.cells if cell]) for row in block.rows(block.start)]
    if not (rows := [(at, cells) for at, cells in rows if cells]):
        raise text.error(0, "the file holds no terms")
    cells_of_variables = {cell for _, cells in rows for cell in cells[:-1]}
    numbers = {cell: whole_number(cell) for cell in cells_of_variables}
    are_numbers = None not in numbers.values()
    gathered = TermList(is_binary)
    for at, (*variables, weight) in rows:
        for cell in () if are_numbers else variables:
            if is_number(cell) and numbers[cell] is None:
                raise text.error(at, f"{quoted(cell)} is no variable; a line has its variables, and then one weight")
        if fault := rounding_fault(weight):
            raise text.error(at, fault)
        value = numerals.value(weight, at)
        try:
            gathered.add([numbers[cell] if are_numbers else text.name(cell) for cell in variables], value)
        except ValueError as error:
            raise text.error(at, error) from None
    if not are_numbers and 2 * sum(number is not None for number in numbers.values()) > len(numbers):
        at, name = next((at, cell) for at, cells in rows for cell in cells[:-1] if numbers[cell] is None)
        raise text.error(at, f"{quoted(name)} is no whole number, as most of the variables are")
    labels = sorted(set(numbers.values())) if are_numbers else None  # type: ignore[type-var]
    with text.source.locating_errors():
        problem = polynomial_of(is_binary, *gathered.finished(labels), text.source.name)
    return problem, f"minimise the sum of the terms, over {'0 and 1' if is_binary else 'spins of -1 and 1'}"


def lines_of(problem: Polynomial, names: Sequence[Hashable]) -> Iterator[str]:
    """Yield the lines of a file of terms. Every variable's linear term comes first, even if 0, to fix their order."""
    yield f"# polynomial, vartype={'BINARY' if problem.core.is_binary else 'SPIN'}"
    listed = list(problem.core.terms.listed())
    linear = {members[0]: weight for members, weight in listed if len(members) == 1}
    yield from (f"{name} {linear.get(place, 0.0)!r}" for place, name in enumerate(names))
    for members, weight in listed[len(linear) :]:
        yield " ".join([*(str(names[place]) for place in members), repr(weight)])
    if problem.core.constant:
        yield repr(problem.core.constant)


def can_hold(labels: Sequence[Hashable]) -> bool:
    """Return whether `labels` would be read back unchanged from a file of terms."""
    return (isinstance(labels, range) and labels.start >= 0 and labels.step == 1) or all(
        isinstance(label, str) and _PLAIN_NAME.fullmatch(label) and not is_number(label) for label in labels
    )
