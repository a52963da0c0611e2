"""QAPLIB's quadratic assignments: n, and then two matrices."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from gpuanneal import limits
from gpuanneal.formats.cells import Block
from gpuanneal.formats.numerals import SUSPECT, rounding_fault, whole_number
from gpuanneal.formats.text import Text
from gpuanneal.kinds.constrained.problem import Constrained

_CONVENTION = "n, then the matrices A and B; minimise sum A_ij B_p(i)p(j), where x[i,k] = 1 means p(i) = k"
_MOST_RECOGNISED = 1000


def looks_like(text: Text) -> bool:
    """Return whether the first line has n, perhaps with the optimum or two bounds on it, and 2 n² numbers follow."""
    head = text.head.lstrip().partition("\n")[0]
    size, *known = [whole_number(word) for word in head[:100].split()] or [None]
    if size is None or not 3 < size <= _MOST_RECOGNISED or len(known) > 2 or None in known:
        return False
    widths = [len(line.split()) for line in text.content[: 1 << 24].lstrip().split("\n")[1:]]
    return sum(widths) == 2 * size * size and not (known and set(widths) <= {0, 3})  # Those could be edges.


def parse(text: Text) -> tuple[Constrained, str]:
    """Read a QAPLIB file, and return the problem and a note for the user on how it was interpreted."""
    block = Block(text)
    size = whole_number(block.head[0].cells[0]) if block.head else None
    if not size:
        raise text.error(block.head[0].at if block.head else 0, "expected the number of rows")
    numbers = block.numbers()
    skipped = len(block.head[0].cells) if len(block.head[0].cells) <= 3 else 1  # Some give the optimum too.
    if len(numbers) - skipped != 2 * size * size:
        cause = f"two matrices of {size} rows have {2 * size * size} numbers, but the file has {len(numbers) - skipped}"
        raise text.error(block.place_of_number(skipped + 2 * size * size), cause)
    for word in re.finditer(rf"(?<![^\s-])(?:{SUSPECT})(?!\S)", text.content):
        if fault := rounding_fault(word[0]):
            raise text.error(word.start(), fault)
    with text.source.locating_errors():
        flows, distances = numbers[skipped:].reshape(2, size, size)
        return assignment(flows, distances, text.source.name), _CONVENTION


def assignment(flows: NDArray[np.float64], distances: NDArray[np.float64], name: str) -> Constrained:
    """Build the quadratic assignment model, with a binary variable for each pair of a facility and a location."""
    from scipy import sparse

    size = len(flows)
    limits.check_spins(size * size, 2 * int(np.count_nonzero(flows) * np.count_nonzero(distances)))
    largest = float(np.abs(flows).max()) * float(np.abs(distances).max())
    if largest > 2**53 and not (np.any(flows % 1) or np.any(distances % 1)):
        raise ValueError("a flow times a distance has more than 53 bits; scale one of the matrices")
    identity = sparse.identity(size)
    ones = np.ones((1, size))
    with np.errstate(over="ignore"):
        quadratic = sparse.kron(sparse.coo_array(flows), sparse.coo_array(distances), "coo")
    return Constrained(
        np.zeros(size * size),
        quadratic,
        rows=sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)]),
        lower=1,
        upper=1,
        name=name,
        labels=[f"x[{row + 1},{place + 1}]" for row in range(size) for place in range(size)],
        row_labels=[f"{kind} {number + 1}" for kind in ("row", "place") for number in range(size)],
    )
