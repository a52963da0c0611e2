"""Reading problems from files."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence

from gpuanneal.formats import arrays, edges, matrix, points, sheets, tsplib
from gpuanneal.formats.cells import Block
from gpuanneal.formats.recognition import recognise
from gpuanneal.formats.source import Hints, Source
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text, quoted
from gpuanneal.problems import TSP, Problem

_FOREIGN = re.compile(
    "[^\0-\x7f]{3}|[\x80-\x9f\xa1-\xa9\xac-\xaf\xb1-\xb9ƒ‚„†‡ˆ‰‹›]"
)  # What other code pages look like in ours.
# The formats that each hint is for.
_TAKERS = {
    "metric": ("tsplib", "points"),
    "vartype": ("coo",),
    "columns": ("tsplib", "points", *edges.CONVENTIONS),
}


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    metric: str | None = None,
    mirrored: str | None = None,
    vartype: str | None = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Problem:
    """Read the problem in a text file, a `.npy` array or an `.xlsx` workbook, gzipped or not.

    Each keyword settles what a file leaves open. One is needed only if an error asks for it.

    Args:
        path: The file.
        format: "tsplib", "points", "matrix", "ising", "maxcut", "qubo", "qbsolv" or "coo". Recognised if not given.
        metric: "euclidean" for unrounded distances between the raw coordinates, or "great_circle" for kilometres
            between latitudes and longitudes, in place of the file's own.
        mirrored: What an edge listed as both `i j` and `j i` means: "add" the two, or count it "once".
        vartype: "spin" or "binary", for a `coo` file that does not say.
        columns: What each column holds, such as "name,lat,lon" or "j,i,-,weight", where "-" skips one.
        decimal: "point" or "comma", which settles numbers such as 1,234.
        encoding: For names in a code page other than Western European, such as "cp1251".
        sheet: The name of a workbook's sheet.

    Returns:
        An `Ising` or a `TSP`.

    Raises:
        ValueError: The file is missing, damaged or ambiguous. The message names the line, and what would help.

    Examples:
        >>> _ = Path("stops.csv").write_text("name,x,y\\nA,0,0\\nB,3,0\\nC,3,4")
        >>> ga.read("stops.csv").labels
        ('A', 'B', 'C')
    """
    source = Source(path, Hints(format, metric, mirrored, vartype, decimal, encoding, columns, sheet))
    if source.data.startswith(sheets.OLD_MAGIC):
        raise source.error("this is an .xls workbook, or has a password; save it as a plain .xlsx or as CSV")
    if sheet is not None and not source.data.startswith(sheets.MAGIC):
        raise source.error("a sheet was named, but this is no .xlsx workbook")
    problem, format, convention = (arrays.parse if source.data.startswith(arrays.MAGIC) else _of_text)(source)
    _check_hints(source, format)
    names = [problem.name, *(problem.labels if isinstance(problem.labels, tuple) else ())] if source.is_guessed else []
    if odd := next((name for name in map(str, names) if _FOREIGN.search(name) and name != source.name), None):
        message = f"{source.path}: a name reads {quoted(odd)} in Western European; if that is wrong, see --encoding"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if isinstance(problem, TSP):
        convention = f"{points.CONVENTION}, metric {problem.metric}" + " in km" * (problem.metric == "great_circle")
    problem._origin = format, str(convention)
    return problem


def _check_hints(source: Source, format: str) -> None:
    for name, takers in _TAKERS.items():
        if getattr(source.hints, name) is not None and format not in takers:
            raise source.error(f"--{name} goes with {' or '.join(takers[:2])}, and this is read as {format}")


def _of_text(source: Source) -> tuple[Problem, str, str | None]:
    text = sheets.text_of(source) if source.data.startswith(sheets.MAGIC) else Text(source)
    format, table = (source.hints.format, None) if source.hints.format else recognise(text)
    _check_hints(source, format)
    if format == "tsplib":
        return tsplib.parse(text), format, None
    if format == "matrix":
        return matrix.parse(Block(text)), format, None
    if format == "points":
        return points.parse(table or Table(Block(text))), format, None
    problem, convention = edges.parse(text, format, table)
    return problem, format, convention
