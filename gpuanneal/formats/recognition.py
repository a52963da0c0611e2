"""Which format a text is in, when the user has not said."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats import coupling_matrix, distance_matrix, edges, matrix_layout, points, tsplib
from gpuanneal.formats.cells import HEAD_ROWS, Block, Row
from gpuanneal.formats.numerals import is_number, whole_number
from gpuanneal.formats.source import ErrorAt
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text, quoted
from gpuanneal.problems.headers import are_of_points, are_of_roads

_OF_QUBOS = (".qubo", ".qs", ".sparse")
_OF_OTHER_SIGNS = re.compile(r"(?i)q\W*(i\W*j\W*)?|q_ij|bias")  # Titles of weights that are no couplings J.
_OTHER_OBJECTIVE = re.compile(r"(?i)(qubo)|max[-_ ]?cut")
_AS_PLACES = "; write its places as a table with name, lat and lon"
_AS_EDGES = "; write its edges as a table with i, j and weight"
# The banner of each kind of file that is not read, and what would help.
_FOREIGN = {
    "XML in the form of KML": (r"<kml\b", _AS_PLACES),
    "XML in the form of GraphML or GEXF": (r"<(graphml|gexf)\b", _AS_EDGES),
    "XML other than GPX": (r"\A\s*<[?!\w]", ""),
    "a GML graph": (r"(?m)^\s*graph\s*\[", _AS_EDGES),
    "a Graphviz graph": (r"(?m)^\s*(strict\s+)?(di)?graph\b[^\n]*\{", _AS_EDGES),
    "an edge list with NetworkX's attributes": (r"(?m)^\S+ \S+ \{('.*)?\}$", _AS_EDGES),
    "a Pajek network": (r"(?mi)^\*(vertices|network)\b", _AS_EDGES),
    "a Steiner tree problem": (r"(?i)\A33D32945 STP", ""),
    "a DIMACS problem of another kind": (r"(?m)^p[ \t]+(?!qubo)[a-z]+[ \t]+\d+[ \t]+\d+", ""),
    "a PDF document": (r"\A%PDF-", ""),
}


def refuse_foreign(text: Text) -> None:
    """Refuse a file whose banner shows that it is of a kind that is not read."""
    for kind, (banner, remedy) in _FOREIGN.items():
        if found := re.compile(banner).search(text.head):
            raise text.error(found.end() - 1, f"this is {kind}, which gpuanneal does not read{remedy}")


def recognise(text: Text) -> tuple[str, Table | None]:
    """Guess the format of `text`. Return it with the text's table, if that had to be built."""
    if edges.VARTYPE.search(text.head) or text.hints.vartype:
        return "coo", None
    if edges.PROGRAM_LINE.search(text.head):
        return "qbsolv", None
    if tsplib.looks_like(text):
        return "tsplib", None
    block = Block(text)
    if not block.head:
        raise text.error(0, "the file holds no data")
    if not text.hints.columns and distance_matrix.looks_like(block):
        frame = matrix_layout.MatrixLayout(block)
        if not (frame.top or frame.margin or frame.count) and [len(row.cells) for row in block.head[-3:]] == [3, 3, 3]:
            cause = (
                "these rows fit both edges and a matrix of distances; say which with --format ising or --format matrix"
            )
            raise text.error(frame.start, cause)
        return "matrix", None
    table = table_of(block)
    is_bare = not (table.roles or table.unknown_header or text.hints.metric or table.shape.strip("n"))
    if is_bare and len(table.shape) > 3 and coupling_matrix.looks_like(block, "qubo"):
        remedy = "say --format matrix for distances, --format qubo for Q, or --format ising for J"
        remedy += ", or --format points" * (len(table.shape) == 4)
        raise table.error_at(0, f"this is a square whose diagonal is not 0; {remedy}")
    if is_bare and table.count and table.count[1] == [3] and _is_small_square(table):
        remedy = "say --format matrix for distances, --format qubo for Q, --format ising for J, or --columns x,y,z"
        raise table.error_at(0, f"these rows fit both a square and three points; {remedy}")
    format = format_of(table)
    if format == "ising":
        _check_signs(table)
    return format, table


def _is_small_square(table: Table) -> bool:
    """Return whether `table` is 3 × 3, and is either symmetric or has no first column that numbers its rows."""
    rows = [tuple(row.cells) for row in table.head]
    if list(map(len, rows)) != [3, 3, 3]:
        return False
    columns = list(zip(*rows, strict=True))
    return rows == columns or "".join(columns[0]) not in ("012", "123")


def table_of(block: Block) -> Table:
    """Build the table of `block`, or raise an error if every line of it would count as a title."""
    table = Table(block)
    if block.head and not (table.head or table.header or table.count):
        raise _misfit(block, block.head[0])
    return table


def _misfit(block: Block, row: Row) -> ValueError:
    """Make the error for a row that fits no format."""
    cause = "a row needs two numbers, or two names and a number, with spaces, tabs, commas or semicolons between"
    if len(row.cells) == 2:
        cause += "; two names alone need the header `source target`"
    for cell in row.cells[:1000]:
        if (inner := cell.rstrip(",").strip("[](){}' ")) != cell.rstrip(",") and is_number(inner):
            cause = f"{quoted(cell)} is not a number; write the numbers without brackets or single quotes"
            break
    return block.text.error(row.at, f"{quoted(block.text.line_at(row.at))} fits no format: {cause}")


def _check_signs(table: Table) -> None:
    """Refuse to read an edge list as Ising couplings J if its file name or header suggests a QUBO or the other sign."""
    text = table.text
    ending = "." + text.source.file_name.lower().rpartition(".")[2]
    if ending == ".coo":
        raise text.error(table.start, f"this coo file has no line `# vartype=`; {edges.WHICH_SIGNS}")
    remedy = "for a sum of the lines over 0 and 1 say --vartype binary, and for couplings J say --format ising"
    if ending in _OF_QUBOS:
        raise text.error(table.start, f"this {ending} file has no line `n m` or `p qubo`; {remedy}")
    if named := _OTHER_OBJECTIVE.search(f"{text.source.name} {text.head[: table.start]}"):
        remedy = remedy if named[1] else "for a cut say --format maxcut, and for couplings J say --format ising"
        raise text.error(table.start, f"the file's name or title says {quoted(named[0])}; {remedy}")
    if table.header and not text.hints.columns and "weight" in table.roles:
        title = table.header.cells[table.roles["weight"]]
        if _OF_OTHER_SIGNS.fullmatch(title):
            raise text.error(table.header.at, f"{quoted(title)} is no title of couplings J; {edges.WHICH_SIGNS}")


def _are_pairs_of_names(table: Table) -> bool:
    """Return whether the first two columns share many names, as the ends of edges do."""
    firsts, seconds = ([row.cells[side] for row in table.head if len(row.cells) > 1] for side in (0, 1))
    return (
        table.shape.startswith("tt")
        and 2 * len(set(firsts) & set(seconds)) >= max(len(set(firsts)), 3)
        and firsts != seconds
    )


def _are_bare_edges(table: Table) -> bool:
    """Return whether two columns could be edges: each row joins two nodes, numbered from 0 or 1 with no gaps."""
    if len(table.head) < 4 or not all(cell.isdigit() for row in table.head for cell in row.cells if cell):
        return False
    ends = table.numbers([place for place, kind in enumerate(table.shape) if kind == "n"], "x y")
    return bool((ends[:, 0] != ends[:, 1]).all() and ends.min() <= 1 and points.is_numbered(np.unique(ends)))


def format_of(table: Table) -> str:
    """Return the format that the header or the first rows of a table show."""
    text = table.text
    shape = table.shape.replace("-", "")
    counts = table.count[1] if table.count else []
    if are_of_points(table.roles):
        return "points"
    if are_of_roads(table.roles) or text.hints.distance:
        return "pairs"
    if len(counts) == 2:
        is_named_so = text.source.has_suffix(*_OF_QUBOS)
        return "qubo" if is_named_so or edges.OFFSET.search(text.head) else "maxcut"
    if table.roles:
        return "ising"
    if shape.count("n") < 2 and not shape.startswith("tt"):
        raise _misfit(table.block, (table.head if shape and table.head else table.block.head)[0])
    if shape == "ttn" or _are_pairs_of_names(table):
        remedy = "say what they mean with --format pairs for a route, or --format ising or maxcut"
        raise table.error_at(0, f"these look like edges between names; {remedy}")
    if shape == "nnt" and not (counts or text.hints.metric) and table.head[0].cells[-1][0] in "+-.0123456789":
        return "ising"  # That is a damaged weight, and no name.
    if shape == "nn" and not (counts or text.hints.metric) and _are_bare_edges(table):
        remedy = "say which with --format points, or with --format maxcut --columns i,j"
        raise table.error_at(0, f"the two columns fit both points and the edges of a graph; {remedy}")
    if counts or text.hints.metric or not shape.startswith("nnn"):
        return "points" if shape.count("n") > 1 else "ising"
    first = table.shape.index("n")
    head = [whole_number(row.cells[first]) if len(row.cells) > first else None for row in table.head]
    known = {number for number in head if number is not None}
    if not known and shape == "nnn":
        remedy = "for points, say something like --columns x,y,z or --columns lat,lon,-"
        raise table.error_at(0, f"the first column has no whole numbers, so these are no edges; {remedy}")
    if shape.count("n") > 4 or len(known) < len(head) or max(known, default=0) > HEAD_ROWS + 1:
        return "ising"
    numbers = table.numbers([place for place, kind in enumerate(table.shape) if kind == "n"], "i j J")
    return _of_numbers(numbers, table.error_at)


def _of_numbers(table: NDArray[np.float64], error_at: ErrorAt) -> str:
    """Guess whether a `table` of numbers is an edge list, "ising", or numbered "points".

    It is an edge list unless the first column numbers the rows and the second does not look like their neighbours.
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
    are_nodes = first.min() <= second.min() and second.max() <= first.max() + 1
    if are_nodes and (
        (np.abs(table[:, 2]) == 1).all() or (table[:, 2] % 1).any()
    ):  # Such third values are weights, and not the y of a whole x.
        return "ising"
    cause = "the three columns fit both edges `i j J` and numbered points `n x y`"
    raise error_at(0, f"{cause}; say which with --format ising or --format points")
