"""Reading a square or a triangle of numbers, with or without names along its top and side."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import limits
from gpuanneal.formats.cells import Block, Row, shape_of
from gpuanneal.formats.numerals import Numerals, is_number, plain_values
from gpuanneal.formats.points import as_labels
from gpuanneal.formats.source import ErrorAt
from gpuanneal.formats.table import counts_in, has_words
from gpuanneal.formats.text import quoted
from gpuanneal.problems.headers import OF_EDGES, roles_in
from gpuanneal.problems.labels import caseless

_MOST_LEADING = 10
# What people write on a diagonal, or in the half of a matrix that they leave out.
BLANKS = ("", "-", "--", "–", "—", "x", "X")
NO_ROAD = re.compile(r"(?i)\+?inf(inity)?|∞|nan|#?n/?a|null|none")


class Square(NamedTuple):
    """The numbers of a table, with NaN for a blank."""

    values: NDArray[np.float64]
    names: list[str]
    error_at: ErrorAt


class MatrixLayout:
    """The header, count and row names around a matrix, as found from its first rows.

    `top` has the names of the columns, `indent` counts the blank columns on the left, and `margin` is whether the rows
    have names. `start` is the offset of the first row of numbers.
    """

    def __init__(self, block: Block) -> None:
        self._block = block
        self._has_odd_names = not block.text.content.isascii() or (block.delimiter and "  " in block.text.content)
        self._aside = _column_of_names(block)
        self._spellings = _spellings_along_top(block)
        self.head = [self._in_order(row) for row in block.head]
        rows = list(self.head)
        self.count = None
        self.top = list[str]()
        self.indent = min((_indent(row) for row in rows if _numbers(row)), default=0)
        while len(rows) > 1 and not self.top:
            row = rows[0]
            below = rows[1:]
            side = [other.cells[self.indent] if len(other.cells) > self.indent else "" for other in below]
            if self._is_top(row.cells[self.indent :], side, below):
                self.top = row.cells[self.indent :]
            elif (
                len(counts := counts_in(block.text.line_at(row.at))) == 1
                and counts[0] > 1
                and _is_count(counts[0], below)
            ):
                self.count = row.at, counts[0]
            elif not (has_words(row) and not is_number(row.cells[0]) and self._is_title(row, below)):
                break
            rows.pop(0)
        self.start = rows[0].at if rows else block.stop
        side = [row.cells[self.indent] for row in rows if len(row.cells) > self.indent]
        is_named = 2 * sum(not is_number(name) and name not in BLANKS[:5] for name in side) > len(side)
        is_listed = bool(self.top) and set(side) <= set(self.top) - {""} and len(set(side)) == len(side)
        self.margin = is_named or (is_listed and (not is_number(self.top[0]) or len(rows[-1].cells) > len(self.top)))

    def _in_order(self, row: Row) -> Row:
        """Return `row` with its name moved to the front, and spelled as it is in the header."""
        cells = row.cells
        if self._has_odd_names:
            cells = [cell if is_number(cell) else self._block.text.name(cell) for cell in cells]
        if self._aside and len(cells) > 1:
            cells = cells + [""] * (self._aside + 1 - len(cells))
            cells.insert(0, cells.pop(self._aside))
        first = next((place for place, cell in enumerate(cells) if cell), 0)
        name = self._spellings.get(caseless(cells[first]), cells[first])
        return row._replace(cells=[*cells[:first], name, *cells[first + 1 :]])

    @property
    def is_named_twice(self) -> bool:
        """Whether the names of the first rows also occur in the header."""
        body = [row.cells[self.indent :] for row in self.head if row.at >= self.start][:2]
        is_named = self.margin and bool(body[0]) and all(row and row[0] in self.top for row in body)
        return is_named and any(map(_numbers, self.head)) and (not is_number(body[0][0]) or len(body[0]) > 3)

    def rows(self) -> Iterator[Row]:
        return map(self._in_order, self._block.rows(self.start))

    @staticmethod
    def _is_title(row: Row, below: list[Row]) -> bool:
        """Return whether `row` is a title.

        A lone name may be the first row of a triangle, so only a header `below` can tell.
        """
        if _numbers(row) != 1 or shape_of(row.cells) == shape_of(below[0].cells):
            return not _numbers(row)
        return len(row.cells) > 2 and _numbers(below[-1]) != len(below)

    def _is_top(self, cells: list[str], side: list[str], below: list[Row]) -> bool:
        names = [cell for cell in cells if cell]
        if len(names) < 2:
            return False
        if not any(map(is_number, names)):
            is_plain = all(is_number(name) or name in BLANKS for name in side)
            widest = max(len(row.cells) - self.indent for row in below)
            return side[0] in names or (_numbers(below[0]) > 0 and len(cells) in (widest, widest - (not is_plain)))
        if set(side) <= set(names) and len(set(side)) == len(side) > 1 and _numbers(below[-1]):
            # The first row of a symmetric matrix repeats its first column too, but its corner is like its diagonal.
            diagonal = below[0].cells[self.indent + 1 : self.indent + 2]
            is_cornered = not is_number(cells[0]) and (cells[0] not in BLANKS or diagonal not in ([], [cells[0]]))
            if is_cornered or (len(cells) > 2 and all(len(row.cells) - self.indent == len(cells) + 1 for row in below)):
                return True
        counts_up = cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1))
        return counts_up and len(below) == len(cells) and all(len(row.cells) == len(cells) for row in below)


def _spellings_along_top(block: Block) -> dict[str, str]:
    """Map each name in the header, in lower case, to its spelling there. Return {} if two differ only in case."""
    rows = [row.cells for row in reversed(block.head[:_MOST_LEADING]) if not _numbers(row)]
    names = {block.text.name(cell) for cell in max(rows, key=len, default=[]) if cell}
    spellings = {caseless(name): name for name in names}
    return spellings if len(spellings) == len(names) else {}


def _column_of_names(block: Block) -> int:
    """Return the column that holds the rows' names, if it comes after some numbers, and otherwise 0."""
    if len(block.head) < 3 or block.delimiter is None:
        return 0
    last = block.head[-1].cells
    for top in (set(row.cells) for row in block.head[:_MOST_LEADING] if len(row.cells) > 1 and not _numbers(row)):
        for place, cell in enumerate(last):
            if cell and cell in top and any(map(is_number, last[:place])):
                return place
    return 0


def _numbers(row: Row) -> int:
    return sum(map(is_number, row.cells[:1000]))


def _indent(row: Row) -> int:
    return next(place for place, cell in enumerate(row.cells) if cell)


def _is_count(count: int, below: list[Row]) -> bool:
    """Return whether a lone number is the `count` of cities, not the first row of a triangle with no diagonal."""
    return [len(row.cells) for row in below[:2]] != [2, 3] or count == len(below)


def has_header_of_pairs(block: Block) -> bool:
    """Return whether a header is that of a list of pairs. The titles of a matrix would recur as names of rows."""
    for row, below in itertools.pairwise(block.head[:10]):
        with contextlib.suppress(ValueError):
            if roles_in(row.cells).keys() >= OF_EDGES and set(below.cells[:2]).isdisjoint(row.cells):
                return True
    return False


def read_square(block: Block, are_distances: bool) -> Square:
    """Read the numbers and the names of a square table. If they `are_distances`, a triangle is mirrored."""
    text = block.text
    layout = MatrixLayout(block)
    if block.head and not any(map(_numbers, block.head)) and not layout.top:
        raise text.unexpected(block.head[0].at, "numbers")
    if layout.count:
        _check_size(block, *layout.count)
    numerals = block.numerals(layout.start)
    skipped = layout.indent + layout.margin
    top = layout.top[1:] if layout.margin and layout.top and _has_corner(layout) else layout.top
    places = list[int]()
    side = list[str]()
    table = list[NDArray[np.float64]]()
    written = list[int]()
    remarks = dict[int, str]()  # The cells of the first row that may head a column of remarks.
    for row in layout.rows():
        if not table:
            _check_size(block, row.at, max(len(row.cells) - skipped, 0))
        if any(row.cells[: layout.indent]):
            raise text.error(row.at, "this row starts further left than the others")
        cells = row.cells[layout.indent :]
        if layout.margin and block.delimiter is None:
            cells = with_name_joined(cells)
        side += cells[: layout.margin] or [""] * layout.margin
        cells = cells[layout.margin :]
        if not table:
            remarks = {place: cell for place, cell in enumerate(cells) if not _is_entry(cell)}
        places.append(row.at)
        table.append(_values_of(cells, row.at, numerals, remarks, are_distances))
        written.append(_written(block, row) - skipped)
    size = len(table)
    if not size:
        raise text.error(block.last_place(), "the file holds no distances")
    if layout.count and layout.count[1] != size:
        raise text.error(layout.count[0], f"the header promises {layout.count[1]} cities, but the file has {size}")
    _check_size(block, places[-1], size)

    def error_at(row: int, cause: object) -> ValueError:
        return text.error(places[row], cause)

    widest = max(len(top), *map(len, table))
    if widest > size + 1000:
        raise error_at(-1, f"the table has {widest} columns, but {size} rows")
    wide = np.full((size, max(widest, size)), np.nan)
    for whole, values in zip(wide, table, strict=True):
        whole[: len(values)] = values
    lengths = [len(values) for values in table]
    matrix = _square(
        wide, top, side, remarks, lengths if are_distances or not block.delimiter else [size] * size, error_at
    )
    is_given = ~np.isnan(matrix) & ~np.eye(size, dtype=bool)
    if (is_given & is_given.T).any():  # A full square, where only a cell that is there can be blank.
        for row in np.flatnonzero(np.array(written) < size - (np.arange(size) == size - 1))[:1]:
            raise error_at(row, f"this row has {written[row]} of {size} cells")
    elif are_distances:
        for row in np.flatnonzero(np.nan_to_num(matrix.diagonal()))[: size > 1]:
            cause = "a triangle must include its diagonal, as zeros or blanks, and so have a row for each city"
            raise error_at(row, cause)
        for i, j in np.argwhere(~(is_given | is_given.T | np.eye(size, dtype=bool)))[:1]:
            cause = f"the distance between {city_name(side, i)} and {city_name(side, j)} is missing"
            raise error_at(j, f"{cause}; if there is no road, write inf")
        matrix = np.where(is_given, matrix, matrix.T)
    return Square(matrix, [text.shown(name) for name in side or [name for name in top if name][:size]], error_at)


def _is_entry(cell: str) -> bool:
    return cell in BLANKS or is_number(cell) or bool(NO_ROAD.fullmatch(cell))


def _written(block: Block, row: Row) -> int:
    """Count the cells of `row`, including blank ones at its end. For a spreadsheet, return a huge number."""
    if block.text.is_sheet:
        return 1 << 30
    return max(len(row.cells), block.text.content.count(block.delimiter or "\n", row.at, row.stop - 1) + 1)


def _has_corner(layout: MatrixLayout) -> bool:
    side = {
        row.cells[layout.indent] for row in layout.head if row.at >= layout.start and len(row.cells) > layout.indent
    }
    widest = max(len(row.cells) for row in layout.head if row.at >= layout.start) - layout.indent
    return not layout.top[0] or (layout.top[0] not in side and len(layout.top) >= widest)


def with_name_joined(cells: list[str]) -> list[str]:
    """Join the words of the name that begins the `cells`, for rows that are split at spaces."""
    words = 1 + len(list(itertools.takewhile(lambda cell: not _is_entry(cell), cells[1:])))
    return [" ".join(cells[:words]), *cells[words:]]


def _check_size(block: Block, at: int, size: int) -> None:
    with block.text.locating_errors(at):
        limits.check_cities(size, has_matrix=True)


def _values_of(
    cells: list[str], at: int, numerals: Numerals, remarks: dict[int, str], are_distances: bool
) -> NDArray[np.float64]:
    """Convert the `cells` of the row at offset `at` to numbers. A blank or "n/a" becomes NaN, and "inf" becomes inf."""
    if not remarks and (values := plain_values(numerals.with_points("\0".join(cells)).split("\0"))) is not None:
        return values

    def value(place: int, cell: str) -> float:
        if cell in BLANKS or (place in remarks and not is_number(cell)):
            return np.nan
        if are_distances and (word := NO_ROAD.fullmatch(cell)):
            return np.nan if word[0][0] in "nN#" else np.inf
        return numerals.value(cell, at, is_distance=are_distances)

    return np.array(list(itertools.starmap(value, enumerate(cells))))


def _square(
    wide: NDArray[np.float64],
    top: list[str],
    side: list[str],
    remarks: dict[int, str],
    lengths: list[int],
    error_at: ErrorAt,
) -> NDArray[np.float64]:
    """Select the columns of `wide` that belong to cities, and return them in the order of the rows."""
    size = len(wide)
    used = np.array(~np.isnan(wide).all(axis=0))
    if top and side and not set(top).isdisjoint(side):
        places = {name: place for place, name in enumerate(top)}
        times = Counter(top) + Counter(side)
        if top[:size] != side:
            for row, name in enumerate(side):
                if name not in places or times[name] > 2:
                    raise error_at(row, f"{quoted(name)} {'is named twice' if name in places else 'has no column'}")
        columns = list(range(size)) if top[:size] == side else [places[name] for name in side]
    else:
        columns = [place for place in range(wide.shape[1]) if used[place] or place not in remarks][:size]
        if lengths == list(range(size, 0, -1)) and size > 1:  # An upper triangle that is pushed to the left.
            wide = np.array([np.roll(row, place) for place, row in enumerate(wide)])
    for place in sorted(remarks.keys() & columns)[:1]:
        raise error_at(0, f"{quoted(remarks[place])} is not a number")
    used[columns] = False
    if used.any() or len(columns) < size:
        spare = [name for name, is_used in zip(top, used, strict=False) if is_used and side]
        more = f"{quoted(spare[0])} has no row: " if spare else ""
        raise error_at(-1, f"{more}the table has {len(columns) + used.sum()} columns of numbers, but {size} rows")
    if max(lengths) < size - 1 or (min(lengths) == max(lengths) < size and size > 2):
        raise error_at(-1, f"the table has {max(lengths)} columns of numbers, but {size} rows")
    return wide[:, columns]


def city_name(names: list[str], place: int) -> str:
    return quoted(names[place]) if names else f"city {place + 1}"


def labels_of(names: list[str], size: int) -> Sequence[Hashable] | None:
    return as_labels(names) if len(names) == size else None
