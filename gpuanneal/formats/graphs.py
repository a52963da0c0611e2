"""Graphs from other tools: DIMACS, Matrix Market and SNAP. They have no objective, so the format gives them one."""

from __future__ import annotations

import re

import numpy as np

from gpuanneal.formats import coupling_matrix, edges, pairs
from gpuanneal.formats.cells import Block
from gpuanneal.formats.edges import Entries
from gpuanneal.formats.numerals import whole_number
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text, quoted
from gpuanneal.problems.base import Problem

_DIMACS = re.compile(r'^[ \t"]*p[ \t,;"]+(edges?|col|sp)\b(.*)', re.IGNORECASE | re.MULTILINE)
_MATRIX_MARKET = re.compile(r"^[ \t]*[^\s#]{0,8}%MatrixMarket\b", re.IGNORECASE | re.MULTILINE)
_BANNERS = {
    "Matrix Market": _MATRIX_MARKET,
    "DIMACS": _DIMACS,
    "SNAP": re.compile(
        r'^"?#.*(FromNodeId|\bNodes: *\d+.*\bEdges: *\d+|\b(un)?directed graph\b.*:)', re.IGNORECASE | re.MULTILINE
    ),
}
_SNAP_SUFFIXES = (".edges", ".edgelist", ".el")
_MATRIX_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_OBJECTIVES = {
    "maxcut": "maximise the weight of the cut",
    "ising": "minimise E = -sum J s_i s_j - sum h s_i, with h on edges from a node to itself",
    "qubo": "minimise x'Qx over 0/1, Q symmetric, so i != j counts twice",
}


def kind_of(text: Text) -> str | None:
    """Return the kind of graph file that a banner or the file's ending announces, or None."""
    found = (kind for kind, banner in _BANNERS.items() if banner.search(text.head))
    return next(found, "SNAP" if text.source.has_suffix(*_SNAP_SUFFIXES) else None)


def refuse_lost_banner(text: Text) -> None:
    """Refuse a `.mtx` file that starts with a line of sizes, but has no banner to say whether it is symmetric."""
    if text.source.has_suffix(".mtx") and not kind_of(text):
        for row in Block(text).head[:1]:
            if len(row.cells) == 3 and all(map(str.isdecimal, row.cells)) and {"0", "1"}.isdisjoint(row.cells[:2]):
                remedy = "put `%%MatrixMarket matrix coordinate real general`, or `symmetric`, above this line of sizes"
                raise text.error(row.at, f"the banner is missing; {remedy}, or, if it is an edge, rename the file")


def parse(text: Text, kind: str, format: str | None) -> tuple[Problem, str]:
    """Read a graph file of a `kind` as a problem of `format`, and return it with a note on how it was interpreted."""
    if format not in (*_OBJECTIVES, "pairs", "matrix"):
        banner = _BANNERS[kind].search(text.content)
        remedy = "say what to solve with --format maxcut, ising or qubo, or --format pairs for a route along its edges"
        raise text.error(banner.end() if banner else 0, f"this is a {kind} graph, which has no objective; {remedy}")
    assert format is not None
    if kind == "Matrix Market":
        return _of_matrix_market(text, format)
    entries, is_weighted, is_directed = _of_dimacs(text) if kind == "DIMACS" else _of_snap(text)
    if format not in _OBJECTIVES:
        return pairs.problem_of(text, entries, is_directed), f"a {kind} graph"
    if not is_weighted:  # Such lists often have each edge in both directions.
        entries = _each_once(entries)
    problem = edges.problem_of(entries, format, None, text.hints.mirrored, text.source.name)
    return problem, f"a {kind} graph{', each edge once with weight 1' * (not is_weighted)}; {_OBJECTIVES[format]}"


def _each_once(entries: Entries) -> Entries:
    entries.table[:, :2].sort(axis=1)
    rows = np.sort(np.unique(entries.table[:, :2], axis=0, return_index=True)[1])
    return entries._replace(table=entries.table[rows], error_at=lambda row, cause: entries.error_at(rows[row], cause))


def _of_dimacs(text: Text) -> tuple[Entries, bool, bool]:
    """Read a DIMACS graph, and return its edges, whether they have weights, and whether they are directed."""
    program = _DIMACS.search(text.content)
    assert program is not None
    counts = [whole_number(word) for word in re.findall(r'[^\s,;"]+', program[2].partition("#")[0])]
    size, count = counts if len(counts) == 2 else (None, None)
    if size is None or count is None:
        raise text.error(program.start(), f"expected `p {program[1]} nodes edges`")
    edges.check_size(text, program.start(), size, count)
    if odd := re.compile(r'(?mi)^[ \t"]*(?![cea#%/\s",;]|p[ \t,;"]+(?:edges?|col|sp)\b).+').search(text.content):
        raise text.error(odd.start(), f"expected `e u v` or a comment, but found {quoted(odd[0])}")
    if early := re.compile(r'(?mi)^[ \t"]*[ea][ \t,;"]+\d').search(text.content, 0, program.start()):
        raise text.error(early.start(), "this edge is above the line `p`")
    table = Table(Block(text, program.end() + 1, marks=("c", "C", '"c', '"C')))
    is_weighted = table.shape.count("n") > 2
    table.shape = "n" * (3 + is_weighted)  # The letter is no name of several words.
    table.width = 3 + is_weighted
    found = table.numbers([1, 2, 3][: 2 + is_weighted], "e u v w" if is_weighted else "e u v")
    if 2 * count != len(found):  # Some count an edge once, and list it in both directions.
        table.check_count(program.start(), count, len(found), "edges")
    found = found if is_weighted else np.column_stack([found, np.ones(len(found))])
    first = 1 if text.hints.first_index is None else text.hints.first_index
    return Entries(found, first, size, *edges.places_in(table)), is_weighted, program[1].lower() == "sp"


def _of_snap(text: Text) -> tuple[Entries, bool, bool]:
    """Read a SNAP list, and return its edges, whether they have weights, and whether they are directed.

    The nodes are the numbers that occur, which may have gaps.
    """
    table = Table(Block(text))
    if table.count:
        raise text.unexpected(table.count[0], "an edge")
    is_weighted = table.shape.count("n") > 2 or table.shape == "ttn"
    if not table.roles or (is_weighted and "weight" not in table.roles):
        table.roles = {"i": 0, "j": 1, **({"weight": 2} if is_weighted else {})}
    entries = edges.rows_of(table, "i j w")
    if not len(entries.table):
        raise text.error(table.block.last_place(), "the file holds no edges")
    if not entries.labels:
        ends = entries.table[:, :2]
        for row in np.flatnonzero(((ends % 1 != 0) | (np.abs(ends) >= 2**53)).any(axis=1))[:1]:
            raise table.error_at(row, "a node must be a whole number below 2^53")
        nodes, places = np.unique(ends, return_inverse=True)
        ends[:] = places.reshape(-1, 2)
        entries = entries._replace(labels=nodes.astype(np.int64).tolist())
    return entries, is_weighted, bool(re.search(r"(?i)\bdirected graph", text.head))


def _of_matrix_market(text: Text, format: str) -> tuple[Problem, str]:
    """Read a Matrix Market file, and return the problem and a note for the user on how it was interpreted.

    SciPy's reader is not used, since it silently reads a damaged value such as `3,5` or `3x` as 3.
    """
    from scipy import sparse

    block = Block(text)
    at = next(_MATRIX_MARKET.finditer(text.content)).start()
    banner = text.line_at(at).lower().strip('"').replace(",", " ").replace(";", " ").split()
    kinds = (("coordinate", "array"), _MATRIX_FIELDS, ("general", "symmetric"))
    if (
        banner[1:2] != ["matrix"]
        or len(banner) < 5
        or not all(map(tuple.__contains__, kinds, banner[2:]))
        or not block.head
    ):
        raise text.error(at, "expected a real matrix that is general or symmetric, and a line with its size")
    is_listed = banner[2] == "coordinate"
    counts = [whole_number(cell) or 0 for cell in block.head[0].cells]
    if len(counts) != 2 + is_listed or counts[0] != counts[1] or not counts[0]:
        raise text.error(block.head[0].at, "expected the size of a square matrix")
    size = counts[0]
    count = counts[2] if is_listed else size * size if banner[4] == "general" else size * (size + 1) // 2
    edges.check_size(text, block.head[0].at, size, count)
    table = Table(Block(text, block.head[0].stop))
    table.start = block.head[0].stop
    table.width = 3 - (banner[3] == "pattern") if is_listed else 1
    found = table.numbers(range(table.width), "i j value" if is_listed else "value")
    table.check_count(block.head[0].at, count, len(found), "entries")
    if is_listed:
        is_wrong = (found[:, :2] < 1) | (found[:, :2] > size) | (found[:, :2] % 1 != 0)
        for row in np.flatnonzero(is_wrong.any(axis=1))[:1]:
            raise table.error_at(row, f"a row or a column must be a whole number from 1 to {size}")
        values = found[:, 2] if table.width == 3 else np.ones(count)
        ends = found[:, :2].astype(np.int64) - 1
    else:  # By columns.
        values = found[:, 0]
        ends = np.argwhere(np.ones((size, size)) if banner[4] == "general" else np.tri(size).T)[:, ::-1]
    if banner[4] == "symmetric":
        is_off = ends[:, 0] != ends[:, 1]
        ends, values = np.vstack([ends, ends[is_off, ::-1]]), np.append(values, values[is_off])
    if format not in _OBJECTIVES:
        entries = Entries(np.column_stack([ends + 1, values]), 1, size, *edges.places_in(table))
        return pairs.problem_of(text, entries, is_directed=True), "a Matrix Market file"
    matrix = sparse.coo_array((values, (ends[:, 0], ends[:, 1])), (size, size))
    if banner[3] == "pattern" and format != "qubo":
        matrix = sparse.coo_array((matrix + matrix.T) > 0, dtype=np.float64)
    return coupling_matrix.problem_of(text.source, matrix, format, range(1, size + 1)), coupling_matrix.CONVENTIONS[
        format
    ]
