"""Lines as rows of cells. All text formats are read through this."""

from __future__ import annotations

import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.numerals import Numerals, is_number
from gpuanneal.formats.text import COMMENT_MARKS, Text
from gpuanneal.native.routine import Routine

HEAD_ROWS = 200
# These lengths are in characters.
_CHUNK = 1 << 18
_WORTH_COMPILING = 1 << 15
_scan = Routine("gpuanneal.formats.scanning", "scan")
_LONGEST_SAMPLED = 2000  # Characters of a line.
# What a spreadsheet shows for a formula that failed. It is a cell, and starts no comment.
_ERROR_VALUE = re.compile(r'#(?:N/A|N/D|NV|NAME\?|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|ERROR)!)(?![^\s,;|"])')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    """One row of cells. They are stripped, and the last is not empty."""

    at: int
    cells: list[str]
    stop: int


class Block:
    """Some whole lines with one delimiter, which is None for spaces. `marks` start a comment line."""

    def __init__(
        self, text: Text, start: int = 0, stop: int | None = None, marks: tuple[str, ...] = COMMENT_MARKS
    ) -> None:
        self.text = text
        self.start = start
        self.stop = len(text.content) if stop is None else stop
        self._marks = marks
        self._quoted_marks = tuple(f'"{mark} ' for mark in marks)
        lines = (line[:_LONGEST_SAMPLED] for _, line in self.lines(start) if not self.is_comment(line))
        self._sampled = list(itertools.islice(lines, HEAD_ROWS))
        self.delimiter = text.delimiter or _delimiter_of(self._sampled)
        self.head = list(itertools.islice(self._short_rows(), HEAD_ROWS))

    def _short_rows(self) -> Iterator[Row]:
        """The first rows. Only a few are read if they are very long, as in a large matrix."""
        for count, row in enumerate(self.rows(self.start), 1):
            yield row
            if count > 8 and row.stop - self.start > 1 << 20:
                return

    def numerals(self, start: int) -> Numerals:
        return Numerals(self.text, start, self.stop, self.delimiter)

    def is_comment(self, line: str) -> bool:
        if line.startswith(self._quoted_marks):  # As a spreadsheet saves a comment. Numbers after it make it a name.
            return not re.search(r"\d", line.rpartition('"')[2])
        return line.startswith(self._marks) and not _ERROR_VALUE.match(line)

    @functools.cached_property
    def _usual_shape(self) -> str:
        """The shape of most of the first lines that have no remark."""
        shapes = Counter(shape_of(split(line, self.delimiter)) for line in self._sampled if not _has_mark(line))
        return max(shapes, key=lambda shape: ("n" in shape, shapes[shape]), default="")

    def lines(self, start: int, stop: int | None = None) -> Iterator[tuple[int, str]]:
        """Yield the offset and the stripped text of each line that is not blank."""
        content = self.text.content
        stop = self.stop if stop is None else stop
        while start < stop:
            end = content.index("\n", start)
            line = content[start:end].strip()
            if line.strip(',;|" \t'):
                yield start, line
            start = end + 1 if line else _after_blanks(content, end + 1)

    def rows(self, start: int, stop: int | None = None) -> Iterator[Row]:
        content = self.text.content
        delimiter = self.delimiter
        resume = start
        for at, line in self.lines(start, stop):
            if at < resume or self.is_comment(line):
                continue
            end = content.index("\n", at)
            if '"' in line and delimiter:
                cells, end = _quoted_cells(content, at, self.stop, delimiter)
            else:
                cells = split(content[at:end], delimiter)
            if _has_mark(line):
                cells = _without_remark(cells, delimiter, self._usual_shape)
            while cells and not cells[-1]:
                cells.pop()
            resume = end + 1
            if cells:
                yield Row(at, cells, resume)

    def chunk_end(self, start: int) -> int:
        """The end of a chunk. Large blocks are read in chunks, so that one odd line slows only its own."""
        return self.text.content.index("\n", min(start + _CHUNK, self.stop - 1)) + 1

    def scan(
        self, start: int, stop: int, numerals: Numerals, places: NDArray[np.int64], out: NDArray[np.float64]
    ) -> int | None:
        """Fill `out` at full speed, as `scanning.scan` does, and return the number of values; or None."""
        if self.stop - self.start < _WORTH_COMPILING or not (self.delimiter or "").isascii():
            return None
        data = np.frombuffer(self.text.content[start:stop].encode("ascii", "replace"), np.uint8)
        count = np.array([-1])
        _scan(data, ord(self.delimiter or "\0"), ord(numerals.decimal or "\0"), places, _powers(), out, count)
        return None if count[0] < 0 else int(count[0])

    def last_place(self) -> int:
        """The offset of the last line that is not blank, for an error about what is missing."""
        start = max(self.start - 1, self.stop - 10_000, 0)
        return start + max(len(self.text.content[start : self.stop].rstrip()) - 1, 0)


@functools.cache
def _powers() -> NDArray[np.float64]:
    """The powers of ten from 1e-250 to 1e250, each as the nearest number and the rest."""
    exact = (Fraction(10) ** power for power in range(-250, 251))
    return np.array([(float(power), float(power - Fraction(float(power)))) for power in exact])


def _after_blanks(content: str, at: int) -> int:
    """The start of the next line that is not empty, found in one step."""
    found = re.compile(r"\S").search(content, at)
    return len(content) if found is None else max(at, content.rfind("\n", at, found.start()) + 1)


def shape_of(cells: list[str]) -> str:
    """A letter for each of the first cells: "n" for a number, "t" for text, and "-" for a blank."""
    return "".join("n" if is_number(cell) else "t" if cell else "-" for cell in cells[:64])


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [(a.replace('""', '"').strip() or b) for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if '"' in line:
        return _quoted_cells(line + "\n", 0, len(line) + 1, delimiter)[0]
    return [cell.strip() for cell in line.split(delimiter)]


@functools.cache
def _cell(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    return re.compile(rf' *"([^"]*(?:""[^"]*)*)" *(?=[{mark}\n])|([^{mark}\n]*)')


def _quoted_cells(content: str, at: int, stop: int, delimiter: str) -> tuple[list[str], int]:
    """A row, and the offset of its newline. A quoted cell can span lines, and any other quote is a plain character."""
    cells = []
    pattern = _cell(delimiter)
    while True:
        cell = pattern.match(content, at, stop)
        assert cell is not None
        cells.append((cell[2] if cell[1] is None else cell[1].replace('""', '"')).strip())
        if content[cell.end()] == "\n":
            return cells, cell.end()
        at = cell.end() + 1


def _has_mark(line: str) -> bool:
    return "#" in line or "%" in line or "//" in line


def _without_remark(cells: list[str], delimiter: str | None, usual_shape: str = "") -> list[str]:
    """The cells before any remark.

    A remark comes straight after a number, so `Stop #3` is a name. In a row with as many cells as the `usual_shape`,
    a remark can neither take the place of a cell nor cut a name short.
    """
    is_as_usual = len(cells) == len(usual_shape)
    for place, cell in enumerate(cells):
        before, *remark = re.split(r"#|//|(?<!\S)%", cell, maxsplit=1)
        if not remark or _ERROR_VALUE.match(cell):
            continue
        if is_number(before := before.strip()) and not (is_as_usual and usual_shape[place] == "t"):
            return [*cells[:place], before]
        follows_a_number = not before and delimiter is None and place and is_number(cells[place - 1])
        if follows_a_number and not (is_as_usual and remark[0]):
            return cells[:place]
    return cells


def _delimiter_of(lines: list[str]) -> str | None:
    """The delimiter that gives the most numbers.

    A tab wins over spaces, which may be inside names, unless it only aligns columns.
    """

    def table(delimiter: str | None) -> list[list[str]]:
        return [_without_remark(split(line, delimiter), delimiter) for line in lines]

    present = [mark for mark in ";\t|," if any(mark in line for line in lines)]
    tables = {mark: table(mark) for mark in (*(m for m in present if m != ","), None, *present[-1:])}
    counts = {mark: sum(_numbers_in(cell) for row in rows for cell in row) for mark, rows in tables.items()}
    counts[None] = sum(is_number(cell) for row in tables[None] for cell in row)
    if any(mark and mark != "\t" and _parts_names(rows, mark, lines) for mark, rows in tables.items()):
        counts[None] = 0
    if "\t" in counts and _only_aligns(tables["\t"]):
        del counts["\t"]
    elif "\t" in counts and 2 * sum(len(row) > 1 for row in tables["\t"]) > len(lines):
        del counts[None]
    best = max(counts, key=lambda mark: counts[mark])
    return best if counts[best] or not present else present[0]


def _numbers_in(cell: str) -> int:
    """How many numbers a cell has. A latitude and a longitude can share one."""
    return 1 if is_number(cell) else 2 * bool(re.fullmatch(r"[-+]?\d+\.\d+ ?, ?[-+]?\d+\.\d+|POINT *\(.*\)", cell))


def _parts_names(rows: list[list[str]], mark: str, lines: list[str]) -> bool:
    """Whether `mark` splits the lines into even rows of three or more cells, with numbers.

    Spaces are then inside names.
    """
    body = [row for row in rows if any(map(is_number, row))]
    is_decimal = mark == "," and all(re.search(r"\d,\d", line) for line in lines[-2:])
    return not is_decimal and 2 * len(body) >= len(rows) and len(set(map(len, body))) == 1 and len(body[0]) > 2


def _only_aligns(rows: list[list[str]]) -> bool:
    """Whether numbers are also parted by spaces, or by varying runs of tabs."""
    words = (cell.split() for row in rows if len(row) > 1 for cell in row if not is_number(cell))
    if any(len(parts) > 1 and all(map(is_number, parts)) for parts in words):
        return True
    plain = [row for row in rows if len(row) > 1 and all(is_number(cell) for cell in row if cell)]
    is_diagonal = len(plain) > 2 and all(row[place : place + 1] == [""] for place, row in enumerate(plain[1:-1], 1))
    is_even = len({sum(map(bool, row)) for row in plain}) == 1 and len(plain) >= len(rows) - 3
    return is_even and not is_diagonal and len(set(map(len, plain))) > 1
