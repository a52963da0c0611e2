"""Which format a text is in, when the user has not said."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats import edges, matrix, outline, points
from gpuanneal.formats.cells import HEAD_ROWS, Block
from gpuanneal.formats.numerals import whole_number
from gpuanneal.formats.source import ErrorAt
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text
from gpuanneal.problems.headers import are_of_points, are_of_roads

_HEAD = 1 << 16  # Characters.
EITHER = "the three columns fit both edges `i j J` and numbered points `n x y`"
_SETTLE = "say which with --format ising or --format points"
_AS_PLACES = "; write its places as a table with name, lat and lon"
_AS_EDGES = "; write its edges as a table with i, j and weight"
# The banner of each kind of file that is not read, and what would help.
_FOREIGN = {
    "XML in the form of KML": (r"<kml\b", _AS_PLACES),
    "XML in the form of GraphML or GEXF": (r"<(graphml|gexf)\b", _AS_EDGES),
    "XML other than GPX": (r"\A\s*<[?!\w]", ""),
    "a GML graph": (r"(?m)^\s*graph\s*\[", _AS_EDGES),
    "a Graphviz graph": (r"(?m)^\s*(strict\s+)?(di)?graph\b[^\n]*\{", _AS_EDGES),
    "a Pajek network": (r"(?mi)^\*(vertices|network)\b", _AS_EDGES),
    "a Steiner tree problem": (r"(?i)\A33D32945 STP", ""),
    "a DIMACS problem of another kind": (r"(?m)^p[ \t]+(?!qubo)[a-z]+[ \t]+\d+[ \t]+\d+", ""),
    "a PDF document": (r"\A%PDF-", ""),
}


def refuse_foreign(text: Text) -> None:
    """Refuse a file whose banner shows that it is of a kind that is not read."""
    for kind, (banner, remedy) in _FOREIGN.items():
        if found := re.compile(banner).search(text.content, 0, _HEAD):
            raise text.error(found.end() - 1, f"this is {kind}, which gpuanneal does not read{remedy}")


def recognise(text: Text) -> tuple[str, Table | None]:
    """The format, and the text's table if that was needed."""
    if edges.VARTYPE.search(text.content, 0, _HEAD) or text.hints.vartype:
        return "coo", None
    if edges.PROGRAM_LINE.search(text.content, 0, _HEAD):
        return "qbsolv", None
    if outline.is_tsplib(text):
        return "tsplib", None
    block = Block(text)
    if not block.head:
        raise text.error(0, "the file holds no data")
    if not text.hints.columns and matrix.looks_like(block):
        frame = matrix.MatrixLayout(block)
        if not (frame.top or frame.margin or frame.count) and [len(row.cells) for row in block.head[-3:]] == [3, 3, 3]:
            cause = (
                "these rows fit both edges and a matrix of distances; say which with --format ising or --format matrix"
            )
            raise text.error(frame.start, cause)
        return "matrix", None
    table = Table(block)
    return _of_table(table), table


def _are_pairs_of_names(table: Table) -> bool:
    """Whether the first two columns draw on the same few names, which those of places do not."""
    firsts, seconds = ([row.cells[side] for row in table.head if len(row.cells) > 1] for side in (0, 1))
    return (
        table.shape.startswith("tt")
        and 2 * len(set(firsts) & set(seconds)) >= max(len(set(firsts)), 3)
        and firsts != seconds
    )


def _of_table(table: Table) -> str:
    text = table.text
    shape = table.shape.strip("-")
    counts = table.count[1] if table.count else []
    if are_of_points(table.roles):
        return "points"
    if are_of_roads(table.roles) or text.hints.distance:
        return "pairs"
    if len(counts) == 2:
        is_named_so = text.source.file_name.lower().endswith((".sparse", ".qs"))
        return "qubo" if is_named_so or edges.OFFSET.search(text.content, 0, _HEAD) else "maxcut"
    if table.roles or not shape:
        return "ising"
    if shape == "ttn" or _are_pairs_of_names(table):
        remedy = "say what they mean with --format pairs for a route, or --format ising or maxcut"
        raise table.error_at(0, f"these look like edges between names; {remedy}")
    if shape == "nnt" and not (counts or text.hints.metric) and table.head[0].cells[-1][0] in "+-.0123456789":
        return "ising"  # That is a damaged weight, and no name.
    if counts or text.hints.metric or not shape.startswith("nnn"):
        return "points" if shape.count("n") > 1 else "ising"
    first = table.shape.index("n")
    head = [whole_number(row.cells[first]) if len(row.cells) > first else None for row in table.head]
    known = {number for number in head if number is not None}
    if shape.count("n") > 4 or len(known) < len(head) or max(known, default=0) > HEAD_ROWS + 1:
        return "ising"
    numbers = table.numbers([place for place, kind in enumerate(table.shape) if kind == "n"], "i j J")
    return of_numbers(numbers, table.error_at, lambda message: text.warn(table.start, message))


def of_numbers(table: NDArray[np.float64], error_at: ErrorAt, warn: Callable[[str], None]) -> str:
    """The format of a table of numbers.

    It is edges unless the first column numbers the rows and the second does not follow it.
    """
    first = table[:, 0]
    second = table[:, 1]
    if len(table) < 3 or not points.is_numbered(first) or first.min() > 1:
        return "ising"
    if table.shape[1] > 3 or (second < 0).any() or (second != np.floor(second)).any():
        return "points"
    ends = (first == first.max()) & (second == first.min()) | (first == first.min()) & (second == first.max())
    if ((np.abs(second - first) <= 1) | ends).all():
        return "ising"
    if first.min() == 1 or second.max() > first.max() + 1:
        raise error_at(0, f"{EITHER}; {_SETTLE}")
    warn(f"{EITHER}, and are taken as edges; {_SETTLE}")
    return "ising"
