"""TSPLIB files of symmetric problems."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.formats.text import NUMBER, Text, quoted
from gpuanneal.problems import TSP
from gpuanneal.problems.metrics import METRICS
from gpuanneal.problems.tsp import LARGEST

_ENTRY = re.compile(r"([A-Za-z_]\w*)\s*(:?)\s*(.*)")
_KEYWORDS = {
    *("NAME", "TYPE", "COMMENT", "DIMENSION", "CAPACITY", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"),
    *("EDGE_DATA_FORMAT", "NODE_COORD_TYPE", "DISPLAY_DATA_TYPE"),
}
_SECTIONS = ("NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "DISPLAY_DATA_SECTION", "TOUR_SECTION")
_OTHER_TYPES = {
    "ATSP": "an asymmetric problem",
    "SOP": "a sequential ordering problem",
    "HCP": "a Hamiltonian cycle problem",
    "CVRP": "a vehicle routing problem",
    "TOUR": "a tour, not a map",
}
# Whether the numbers fill the upper triangle row by row, and whether they include the diagonal.
# One triangle by columns is the other by rows.
_TRIANGLES = {
    "UPPER_ROW": (True, False),
    "LOWER_COL": (True, False),
    "UPPER_DIAG_ROW": (True, True),
    "LOWER_DIAG_COL": (True, True),
    "LOWER_ROW": (False, False),
    "UPPER_COL": (False, False),
    "LOWER_DIAG_ROW": (False, True),
    "UPPER_DIAG_COL": (False, True),
}


@dataclass
class _Outline:
    """Each keyword's row and value, and each section's rows."""

    text: Text
    entries: dict[str, tuple[int, str]] = field(default_factory=dict)
    sections: dict[str, range] = field(default_factory=dict)

    def word(self, keyword: str) -> tuple[int, str]:
        """A keyword's row and first word; remarks may follow that."""
        row, value = self.entries.get(keyword, (0, ""))
        if not value:
            first_section = min((rows.start - 1 for rows in self.sections.values()), default=-1)
            raise self.text.error_at(row or first_section, f"{keyword} is missing")
        return row, value.split()[0].upper()

    def section(self, name: str) -> range:
        if name not in self.sections:
            raise self.text.error_at(-1, f"the file ends with no {name}")
        return self.sections[name]


def starts_like(line: str) -> bool:
    """Whether a first line marks a TSPLIB file."""
    entry = _ENTRY.match(line)
    return bool(entry and (entry[2] or entry[1].upper() in (*_KEYWORDS, *_SECTIONS)))


def parse(text: Text, metric: str | None) -> TSP:
    """The map in a TSPLIB file, under its own metric unless another is given."""
    outline = _outline(text)
    row, word = outline.word("DIMENSION")
    if not (NUMBER.fullmatch(word) and float(word).is_integer() and float(word) >= 1):
        raise text.error_at(row, f"DIMENSION must be a whole number of at least 1, not {quoted(word)}")
    size, name = int(float(word)), outline.entries.get("NAME", (0, ""))[1].removesuffix(".tsp") or text.name
    row, weights = outline.word("EDGE_WEIGHT_TYPE")
    if weights == "EXPLICIT":
        drawn = next((key for key in ("NODE_COORD_SECTION", "DISPLAY_DATA_SECTION") if key in outline.sections), None)
        solid = drawn == "NODE_COORD_SECTION" and "THREED" in outline.entries.get("NODE_COORD_TYPE", (0, ""))[1].upper()
        coordinates = _coordinates(outline, drawn, size, 3 if solid else 2) if drawn else None
        if metric is None:
            return TSP.from_matrix(_matrix(outline, size), coordinates=coordinates, name=name)
        if coordinates is None:
            raise text.error_at(row, f"the {metric} metric needs coordinates, and this file has only a matrix")
        return TSP(coordinates, metric=metric, name=name)
    known = [key.upper() for key in METRICS if key != "euclidean"]
    if weights not in known:
        raise text.error_at(row, f"EDGE_WEIGHT_TYPE {quoted(weights)} is not one of EXPLICIT, {', '.join(known)}")
    coordinates = _coordinates(outline, "NODE_COORD_SECTION", size, METRICS[weights.lower()].dimensions[0])
    return TSP(coordinates, metric=metric or weights.lower(), name=name)


def _outline(text: Text) -> _Outline:
    outline, section = _Outline(text), None
    for row, line in enumerate(text.lines):
        entry = _ENTRY.match(line)
        key = entry[1].upper() if entry else ""
        if key == "EOF":
            if row + 1 < len(text.lines) and text.lines[row + 1].upper() != "EOF":
                raise text.error_at(row + 1, f"{quoted(text.lines[row + 1])} comes after EOF")
            break
        if key in (*outline.entries, *outline.sections) and key != "COMMENT":
            raise text.error_at(row, f"{key} appears twice")
        if key == "FIXED_EDGES_SECTION":
            raise text.error_at(row, "FIXED_EDGES_SECTION forces edges into the tour, which gpuanneal cannot do")
        if entry and key.endswith("_SECTION"):
            if key not in _SECTIONS:
                raise text.error_at(row, f"{quoted(key)} is not part of a plain symmetric TSP")
            if entry[3].partition("#")[0]:
                raise text.error_at(row, f"the data of {key} must start on the next line")
            section, outline.sections[key] = key, range(row + 1, row + 1)
        elif entry and (entry[2] or key in _KEYWORDS):
            section, outline.entries[key] = None, (row, entry[3])
            if key == "TYPE" and (kind := outline.word(key)[1]) != "TSP":
                what = _OTHER_TYPES.get(kind, "not a known type")
                raise text.error_at(row, f"TYPE {quoted(kind)} is {what}; gpuanneal reads only the symmetric TSP")
        elif section:
            outline.sections[section] = range(outline.sections[section].start, row + 1)
        else:
            raise text.error_at(row, f"expected `KEYWORD: value` or a section, but found {quoted(line)}")
    return outline


def _coordinates(outline: _Outline, section: str, size: int, dimensions: int) -> NDArray[np.float64]:
    text, rows = outline.text, outline.section(section)
    table = text.table(rows, 1 + dimensions, "number x y z" if dimensions == 3 else "number x y")
    if len(table) != size:
        cause = f"DIMENSION is {size}, but {section} has {len(table)} cities"
        raise text.error_at(min(rows.start + size, rows.stop - 1), cause)
    repeats = np.setdiff1d(np.arange(size), np.unique(table[:, 0], return_index=True)[1], assume_unique=True)
    for row in repeats[:1]:
        raise text.error_at(rows[row], f"city {table[row, 0]:.15g} is listed twice")
    for row, _ in np.argwhere(np.abs(table) >= LARGEST)[:1]:
        raise text.error_at(rows[row], f"coordinates must be smaller than {LARGEST:g}")
    return table[:, 1:]


def _matrix(outline: _Outline, size: int) -> NDArray[np.float64]:
    row, layout = outline.word("EDGE_WEIGHT_FORMAT")
    text, rows, full = outline.text, outline.section("EDGE_WEIGHT_SECTION"), layout == "FULL_MATRIX"
    if not full and layout not in _TRIANGLES:
        raise text.error_at(
            row, f"EDGE_WEIGHT_FORMAT {quoted(layout)} is not one of FULL_MATRIX, {', '.join(_TRIANGLES)}"
        )
    upper, diagonal = _TRIANGLES.get(layout, (True, True))
    wanted = size * size if full else size * (size + 1 if diagonal else size - 1) // 2
    values = text.stream(rows)
    if len(values) != wanted:
        cause = f"{layout} with DIMENSION {size} takes {wanted} numbers, but the section has {len(values)}"
        raise text.error_at(text.row_of(rows, wanted) if len(values) > wanted else rows.stop - 1, cause)
    given = np.ones((size, size), bool) if full else np.tri(size, k=0 if diagonal else -1, dtype=bool)
    given = given.T if upper else given
    matrix = np.zeros((size, size))
    matrix[given] = values
    np.fill_diagonal(matrix, 0.0)
    for position in np.flatnonzero(((matrix < 0) | (matrix >= LARGEST))[given])[:1]:
        cause = f"a distance must be from 0 to {LARGEST:g}, not {values[position]:.15g}"
        raise text.error_at(text.row_of(rows, position), cause)
    if not full:
        return matrix + matrix.T
    for i, j in np.argwhere(np.tril(checks.differ(matrix, matrix.T)))[:1]:
        cause = f"city {i + 1} to {j + 1} is {matrix[i, j]:.15g}, but the way back is {matrix[j, i]:.15g}"
        raise text.error_at(text.row_of(rows, i * size + j), f"the distances are not symmetric: {cause}")
    return matrix
