"""TSPLIB files: their keywords and sections, and the maps that they describe."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpuanneal import limits
from gpuanneal.formats import points
from gpuanneal.formats.cells import Block
from gpuanneal.formats.numerals import is_number, whole_number
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import COMMENT_MARKS, Text, quoted
from gpuanneal.kinds.tours.metrics import METRICS, UNROUNDED
from gpuanneal.kinds.tours.roads import LARGEST, least_stand_in
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.problems.headers import OF_GLOBE

_KEYWORDS = {
    *("NAME", "TYPE", "COMMENT", "DIMENSION", "CAPACITY", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"),
    *("EDGE_DATA_FORMAT", "NODE_COORD_TYPE", "DISPLAY_DATA_TYPE"),
}
_SECTIONS = ("NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "DISPLAY_DATA_SECTION", "TOUR_SECTION", "FIXED_EDGES_SECTION")
_OTHER_TYPES = {
    "TSP": "a map, not a tour",
    "ATSP": "a map, not a tour",
    "SOP": "a sequential ordering problem",
    "HCP": "a Hamiltonian cycle problem",
    "CVRP": "a vehicle routing problem",
    "TOUR": "a tour, not a map; give it with --start",
}
_FILLER = ' \t,;"'  # What a spreadsheet leaves around the words.
_ENTRY = re.compile(rf"^[{_FILLER}]*([A-Za-z_]\w*)\b[{_FILLER}]*([:=]?)(.*)", re.MULTILINE)
_SURE_SIGN = re.compile(
    rf"^[{_FILLER}]*(?:(?:DIMENSION|EDGE_WEIGHT_TYPE|[A-Z_]{{4,20}}_SECTION)\b|TYPE[{_FILLER}]*:[{_FILLER}]*A?TSP)",
    re.MULTILINE | re.IGNORECASE,
)
_ROW = re.compile(
    rf"^[{_FILLER}]*[-+.\d]+[{_FILLER}]+[-+.\d][^A-Za-z\n]*$|^[{_FILLER}]*[-+.\d]+[{_FILLER}]*$", re.MULTILINE
)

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


def looks_like(text: Text) -> bool:
    return _SURE_SIGN.search(text.head) is not None


class Outline:
    """The offset and value of each keyword, and the range of each section. `kind` is the TYPE that is expected."""

    def __init__(self, text: Text, kind: str) -> None:
        self.text = text
        self.entries = dict[str, tuple[int, str]]()
        self.sections = dict[str, tuple[int, int]]()
        section = None
        start = 0
        for at, key, value, stop in self._marks():
            self._close(section, start, at)
            section = None
            start = stop
            if key == "EOF":
                for after, line in Block(text, stop).lines(stop):
                    if line.strip(_FILLER).upper() != "EOF" and not line.startswith(COMMENT_MARKS):
                        raise text.error(after, f"{quoted(line)} comes after EOF")
                return
            if key in (*self.entries, *self.sections) and key != "COMMENT":
                raise text.error(at, f"{key} appears twice")
            if not key.endswith("_SECTION"):
                self.entries[key] = at, value
                if key == "TYPE" and (found := self.word(key)[1]) not in (kind, f"A{kind}"):
                    what = _OTHER_TYPES.get(found, "not a known type")
                    raise text.error(
                        at,
                        f"TYPE {quoted(found)} is {what}"
                        + "; gpuanneal reads only TSP and ATSP" * (found not in ("TSP", "ATSP", "TOUR")),
                    )
            elif key not in _SECTIONS:
                raise text.error(at, f"{quoted(key)} is not part of a TSP")
            elif value.partition("#")[0].strip(_FILLER):
                raise text.error(at, f"the data of {key} must start on the next line")
            else:
                section = key
                self.sections[key] = (stop, stop)
        self._close(section, start, len(text.content))

    def _marks(self) -> Iterator[tuple[int, str, str, int]]:
        """Yield the offset, the keyword, the value and the next line's offset for each line with a keyword."""
        for entry in _ENTRY.finditer(self.text.content):
            key = entry[1].upper()
            value = entry[3].strip(_FILLER)
            is_bare = key in _KEYWORDS and not re.match(r"(?i)(x|y|lat|lon|id)\b", value)  # And no header of columns.
            if entry[2] or is_bare or key == "EOF" or key.endswith("_SECTION"):
                yield entry.start(), key, value, entry.end() + 1

    def _close(self, section: str | None, start: int, stop: int) -> None:
        """End a `section`. Text outside any section may have titles, but no numbers."""
        if section:
            self.sections[section] = start, stop
        elif stray := _ROW.search(self.text.content, start, stop):
            raise self.text.unexpected(stray.start(), "`KEYWORD: value` or a section")

    def word(self, keyword: str) -> tuple[int, str]:
        """Return the offset of `keyword` and the first word of its value, in upper case. The rest is ignored."""
        first_section = min((start - 1 for start, _ in self.sections.values()), default=len(self.text.content) - 1)
        at, value = self.entries.get(keyword, (first_section, ""))
        if not value.strip():
            raise self.text.error(at, f"{keyword} is missing")
        first = value.split()[0]
        return at, (first if is_number(first) else re.split(r'[,;"#]', first)[0]).upper()

    def dimension(self) -> tuple[int, int]:
        at, word = self.word("DIMENSION")
        if not (size := whole_number(word)):
            raise self.text.error(at, f"DIMENSION must be a whole number of at least 1, not {quoted(word)}")
        return at, size

    def section(self, name: str) -> Block:
        if name not in self.sections:
            raise self.text.error(len(self.text.content.rstrip()) - 1, f"the file ends with no {name}")
        return Block(self.text, *self.sections[name])


def parse(text: Text) -> TSP:
    """Read the map in a TSPLIB file, with the file's metric unless the user has given another."""
    outline = Outline(text, "TSP")
    problem = _map_of(outline)
    if "FIXED_EDGES_SECTION" not in outline.sections:
        return problem
    block = outline.section("FIXED_EDGES_SECTION")
    ends = block.numbers().tolist()
    ends = ends[:-1] if ends[-1:] == [-1] else ends
    with text.locating_errors(block.start):
        if len(ends) % 2 or not all(end.is_integer() for end in ends):
            raise ValueError("expected two cities for each fixed edge, and then -1")
        return problem.route(fixed=zip(map(int, ends[::2]), map(int, ends[1::2]), strict=True))


def _map_of(outline: Outline) -> TSP:
    text = outline.text
    metric = None if text.hints.metric == "rounded" else text.hints.metric
    name = outline.entries.get("NAME", (0, ""))[1].removesuffix(".tsp").removesuffix(".atsp") or text.source.name
    (place, size) = outline.dimension()
    (at, weights) = outline.word("EDGE_WEIGHT_TYPE")
    try:
        limits.check_cities(size, has_matrix=weights == "EXPLICIT" and metric is None)
    except ValueError as error:
        raise text.error(place, f"DIMENSION is {size}, but {error}") from None
    known = [key.upper() for key, rule in METRICS.items() if rule.rounding != UNROUNDED]
    if weights in ("EXACT_2D", "EXACT_3D"):
        return _of_points(outline, "NODE_COORD_SECTION", size, metric or "euclidean", name, int(weights[-2]))
    if weights in known:
        dimensions = METRICS[weights.lower()].dimensions[0]
        problem = _of_points(outline, "NODE_COORD_SECTION", size, metric or weights.lower(), name, dimensions)
        if text.hints.metric is None and _is_blurred_by_rounding(problem):
            cause = f"{weights} rounds each distance to a whole number, and these cities are only a unit or two apart"
            remedy = "say --metric euclidean for unrounded distances, or --metric rounded for those of the file"
            raise text.error(at, f"{cause}; {remedy}")
        return problem
    if weights != "EXPLICIT":
        raise text.error(
            at, f"EDGE_WEIGHT_TYPE {quoted(weights)} is not one of EXPLICIT, EXACT_2D, EXACT_3D, {', '.join(known)}"
        )
    section = next((key for key in ("NODE_COORD_SECTION", "DISPLAY_DATA_SECTION") if key in outline.sections), None)
    solid = section == "NODE_COORD_SECTION" and "THREED" in outline.entries.get("NODE_COORD_TYPE", (0, ""))[1].upper()
    drawn = _of_points(outline, section, size, metric or "euclidean", name, 3 if solid else 2) if section else None
    if metric is None:
        coordinates = drawn.coordinates if drawn else None
        return TSP.from_matrix(_matrix(outline, size), coordinates=coordinates, name=name, labels=range(1, size + 1))
    if drawn is None:
        raise text.error(at, f"the {metric} metric needs coordinates, and this file has only a matrix")
    return drawn


def _is_blurred_by_rounding(problem: TSP) -> bool:
    """Return whether rounding would swamp the distances: fractional coordinates, and neighbours a unit or two apart."""
    coordinates = problem.coordinates
    assert coordinates is not None
    if problem.metric.startswith(("geo", "xray")) or (coordinates == np.floor(coordinates)).all():
        return False
    places = coordinates / (np.sqrt(10) if problem.metric == "att" else 1)
    count = _count_distinct(places)
    is_small = 0 < max(map(np.ptp, places.T)) < 2 * count ** (1 / places.shape[1])
    is_crowded = 2 * _count_distinct(np.floor(places)) < count  # As in clusters that are far apart.
    return bool(is_small or is_crowded)


def _count_distinct(places: NDArray[np.float64]) -> int:
    """Count the distinct points by projecting them on an irrational direction, since numbers sort faster than rows."""
    return len(np.unique(places @ np.sqrt([1, 2, 3][: places.shape[1]])))


def _of_points(outline: Outline, section: str, size: int, metric: str, name: str, dimensions: int) -> TSP:
    table = Table(outline.section(section))
    axes = "xyz"[:dimensions]
    layout = " ".join(["number", *axes])
    roles = table.roles
    if table.count:
        raise table.text.unexpected(table.count[0], f"`{layout}`")
    named = ("lat", "lon") if roles.keys() >= OF_GLOBE and dimensions == 2 else tuple(axes)
    if roles.keys() >= set(named):
        columns = [roles[axis] for axis in named]
        columns.insert(0, roles.get("id", min(set(range(dimensions + 1)) - set(columns))))
    else:
        columns = list(range(dimensions + 1))
        table.width = dimensions + 1
    numbers = table.numbers(columns, layout, are_small=metric in ("geo", "geom", "great_circle"))
    if len(numbers) != size:
        raise table.error_at(size, f"DIMENSION is {size}, but {section} has {len(numbers)} cities")
    ids = numbers[:, 0]
    for row in np.setdiff1d(np.arange(size), np.unique(ids, return_index=True)[1], assume_unique=True)[:1]:
        raise table.error_at(row, f"city {ids[row]:.15g} is listed twice")
    for row in np.flatnonzero((ids != np.floor(ids)) | (np.abs(ids) > 2**53))[:1]:
        raise table.error_at(row, f"a city's number must be whole, not {ids[row]:.15g}")
    labels = range(1, size + 1) if (ids == np.arange(1, size + 1)).all() else ids.astype(np.int64).tolist()
    return points.problem_of(numbers[:, 1:], metric, name, labels, table.error_at)


def _matrix(outline: Outline, size: int) -> NDArray[np.float64]:
    row, layout = outline.word("EDGE_WEIGHT_FORMAT")
    text = outline.text
    block = outline.section("EDGE_WEIGHT_SECTION")
    full = layout == "FULL_MATRIX"
    if not full and layout not in _TRIANGLES:
        raise text.error(row, f"EDGE_WEIGHT_FORMAT {quoted(layout)} is not one of FULL_MATRIX, {', '.join(_TRIANGLES)}")
    upper, diagonal = _TRIANGLES.get(layout, (True, True))
    wanted = size * size if full else size * (size + 1 if diagonal else size - 1) // 2
    values = block.numbers(allow_inf=True)
    if len(values) != wanted:
        cause = f"{layout} with DIMENSION {size} takes {wanted} numbers, but the section has {len(values)}"
        raise text.error(block.place_of_number(wanted), cause)
    given = np.ones((size, size), bool) if full else np.tri(size, k=0 if diagonal else -1, dtype=bool)
    given = given.T if upper else given
    matrix = np.zeros((size, size))
    matrix[given] = values
    np.fill_diagonal(matrix, 0.0)
    is_wrong = (matrix < 0) | ((matrix >= LARGEST) & (matrix < least_stand_in(matrix)))
    for position in np.flatnonzero(is_wrong[given])[:1]:
        cause = f"a distance must be from 0 to {LARGEST:g}, not {values[position]:.15g}"
        raise text.error(block.place_of_number(position), cause)
    return matrix if full else matrix + matrix.T
