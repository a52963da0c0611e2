"""Edge lists: the `ising`, `maxcut` and `qubo` formats."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.text import NUMBER, Text, quoted
from gpuanneal.problems import Ising
from gpuanneal.problems.terms import MAX_SIZE, Terms

MIRRORED = ("add", "once")
_LAYOUTS = {"ising": "i j J", "maxcut": "i j w", "qubo": "i j q"}


def header(line: str) -> tuple[int, int] | None:
    """The counts on an `n m` line. A word may follow them, but not a damaged number."""
    words = line.partition("#")[0].split()
    if len(words) < 2 or not all(word.isascii() and word.isdigit() and len(word) < 100 for word in words[:2]):
        return None
    if len(words) > 2 and (NUMBER.fullmatch(words[2]) or not words[2][0].isalpha()):
        return None
    return int(words[0]), int(words[1])


def parse(text: Text, format: str, mirrored: str | None) -> Ising:
    """The problem in an edge list."""
    first = 0 if format == "ising" else 1  # Both the first row of edges and the first variable's number.
    size, promised = (MAX_SIZE, None) if format == "ising" else _counts(text)
    rows = range(first, len(text.lines))
    table = text.table(rows, 3, _LAYOUTS[format])
    if promised is not None and promised != len(rows):
        cause = f"the header on line {text.numbers[0]} promises {promised} entries, but the file has {len(rows)}"
        raise text.error_at(min(promised + 1, len(rows)), cause)
    ends = table[:, :2] - first
    for row, column in np.argwhere((ends != np.floor(ends)) | (ends < 0) | (ends >= size))[:1]:
        cause = f"variable {table[row, column]:.15g} must be a whole number from {first} to {size - 1 + first}"
        raise text.error_at(rows[row], cause)
    if format == "ising":
        size = int(ends.max()) + 1
    terms = Terms(size, ends[:, 0].astype(np.int64), ends[:, 1].astype(np.int64), table[:, 2])
    if mirrored != "add":
        terms = terms.where(~_mirror_images(text, rows, terms, mirrored))
    pairs, linear = terms.pairs(), np.zeros(size) if format == "maxcut" else terms.diagonal()
    try:
        with np.errstate(over="ignore"):
            doubled = pairs._replace(values=2 * pairs.values) if format == "qubo" else pairs
        return Ising._of(format, doubled, linear, 0.0, text.name)
    except ValueError as error:
        raise text.error_at(rows[int(np.abs(table[:, 2]).argmax())], str(error)) from None


def _counts(text: Text) -> tuple[int, int]:
    counts = header(text.lines[0])
    if counts is None:
        raise text.error_at(0, f"expected the header `n m`, but found {quoted(text.lines[0])}")
    if counts[0] > MAX_SIZE:
        raise text.error_at(0, f"{counts[0]:,} variables are more than the limit of {MAX_SIZE:,}")
    return counts


def _mirror_images(text: Text, rows: range, terms: Terms, mirrored: str | None) -> NDArray[np.bool_]:
    """The lines `j i` that only repeat a line `i j`, if the user has said that such lines do."""
    forward, backward = terms.rows < terms.columns, terms.rows > terms.columns
    keys = np.minimum(terms.rows, terms.columns) * terms.size + np.maximum(terms.rows, terms.columns)
    both = np.isin(keys, np.intersect1d(keys[forward], keys[backward])) if backward.any() else backward
    if both.any():
        shared, group = np.unique(keys[both], return_inverse=True)
        one_way, other_way = (np.bincount(group, (terms.values * side)[both]) for side in (forward, backward))
        for key in (shared if mirrored is None else shared[one_way != other_way])[:1]:
            early, late = sorted(rows[np.flatnonzero(side & (keys == key))[0]] for side in (forward, backward))
            cause = "count it once (--mirrored once), or add the two (--mirrored add)?"
            if mirrored:
                cause = "the two weights differ, so it cannot be counted once"
            raise text.error_at(late, f"this edge is on line {text.numbers[early]} in the other direction: {cause}")
    return both & backward
