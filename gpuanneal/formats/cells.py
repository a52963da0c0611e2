"""Lines as rows of cells. CleverCSV finds the delimiter, and the `csv` module splits lines that have quotes."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.numerals import Numerals, is_number, plain_values
from gpuanneal.formats.text import COMMENT_MARKS, Text

HEAD_ROWS = 200
_CHUNK = 1 << 16  # Characters. A large block is read in chunks, so that an odd line slows only its own.
_LONGEST_SAMPLED = 2000  # Characters of a line.
_LONGEST_HEAD = 1 << 20  # Characters. Of a large matrix, a few rows will do.
_EVEN_SHARE = 0.6  # If fewer rows than this share have one length, as in a triangle, a row may have any length.
_ROW_END = b"\x01"  # A cell that stands for a newline, so that one call can split many lines.
_LINE = re.compile(r".+")
# What a spreadsheet shows for a formula that failed. It is a cell, and starts no comment.
_ERROR_VALUE = re.compile(r'#(?:N/A|N/D|NV|NAME\?|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|ERROR)!)(?![^\s,;|"])')
_LIKE_A_ROW = re.compile(r"\d|([\t,;|]).*\1")  # Matches a line of data, but seldom a title.
MARK_AND_SPACE = re.compile(r"[#%/]+( |$)")


class Row(NamedTuple):
    """A row's stripped cells, of which the last is not empty. `at` and `stop` are its offsets in the text."""

    at: int
    cells: list[str]
    stop: int


class Block:
    """A range of whole lines of a text, split into cells at one `delimiter`, which is None for whitespace.

    A line that starts with one of the `marks` is a comment. One that starts with `#`, `%` or `//` is a comment unless
    it has the shape of the rows, since a name or a damaged cell can start so. Set `any_length` if the rows may differ
    in length, as clauses do. `head` holds the first rows.
    """

    def __init__(
        self, text: Text, start: int = 0, stop: int | None = None, marks: tuple[str, ...] = (), any_length: bool = False
    ) -> None:
        self.text = text
        self.start = start
        self.stop = len(text.content) if stop is None else stop
        self._marks = marks
        sample = self._sample(lambda line: not line.lstrip('"').startswith(COMMENT_MARKS))
        if sum(bool(re.search(r"\d", line)) for line in sample) < 2:  # Every name may start with a mark.
            sample = self._sample(lambda line: not MARK_AND_SPACE.match(line.lstrip('"')))
        self.delimiter = text.delimiter or _delimiter_of(sample)
        rows = [split(line, self.delimiter) for line in sample]
        shapes = Counter(shape_of(cells).rstrip("-") for cells in rows if not _has_mark("".join(cells[1:])))
        self._usual = max(shapes, key=lambda shape: ("n" in shape, shapes[shape], shape.count("n")), default="")
        lengths = Counter(len(shape) for shape in shapes.elements() if "n" in shape)
        self._any_length = any_length or max(lengths.values(), default=0) < _EVEN_SHARE * lengths.total()
        self.head = list[Row]()
        for row in itertools.islice(self.rows(start), HEAD_ROWS):
            self.head.append(row)
            if len(self.head) > 8 and row.stop - start > _LONGEST_HEAD:
                break

    def _sample(self, is_wanted: Callable[[str], bool]) -> list[str]:
        """Return the first lines for which `is_wanted` holds, with their indents, and truncated if they are long."""
        starts = (at for at, line in self.lines(self.start) if is_wanted(line) and not line.startswith(self._marks))
        pieces = (self.text.content[at : at + _LONGEST_SAMPLED] for at in itertools.islice(starts, HEAD_ROWS))
        return [piece.partition("\n")[0] for piece in pieces]

    def numerals(self, start: int) -> Numerals:
        return Numerals(self.text, start, self.stop, self.delimiter)

    def is_comment(self, line: str) -> bool:
        """Return whether a stripped `line` is a comment."""
        if line.startswith(self._marks):
            return True
        if line.startswith('"'):  # As a spreadsheet saves a comment. Numbers after it make it a name.
            return bool(MARK_AND_SPACE.match(line, 1)) and not re.search(r"\d", line.rpartition('"')[2])
        return line.startswith(COMMENT_MARKS) and not _ERROR_VALUE.match(line) and not self._fits(line)

    def _fits(self, line: str) -> bool:
        """Return whether a `line` that starts with a comment mark, such as #, is really a row of data.

        It is if its cells after the first have the usual row's pattern of numbers and text.
        """
        first, *rest = split(line, self.delimiter)
        usual = self._usual
        # A spreadsheet in any language starts an error with #.
        shape = shape_of([first, *("0" if re.match(r"#\w", cell) else cell for cell in rest[:63])]).rstrip("-")
        stands_apart = MARK_AND_SPACE.match(first)
        if stands_apart and (usual[:1] == "n" and " " in first if self.delimiter else usual[:1] == "t"):
            return False  # The mark is not part of a cell, so this is prose or a row that was commented out.
        if len(shape) == len(usual) > 1 and ("n" not in usual or (self.delimiter and " " not in first)):
            return True
        if self._any_length and shape.endswith("n") and not (stands_apart and "t" in shape[1:]):
            return True
        if self.delimiter is None and usual[:1] == "t":  # A name can have several words.
            shape, usual = (re.sub("t+", "t", letters) for letters in (shape, usual))
        numeric = {shape[place : place + 1] for place, kind in enumerate(usual) if place and kind == "n"}
        return "n" in numeric and numeric <= {"n", "-"} and (len(shape) == len(usual) or self.delimiter is not None)

    def lines(self, start: int, stop: int | None = None) -> Iterator[tuple[int, str]]:
        """Yield the offset and the stripped text of each line that is not blank."""
        for found in _LINE.finditer(self.text.content, start, self.stop if stop is None else stop):
            if (line := found[0].strip()).strip(',;|" \t'):
                yield found.start(), line

    def rows(self, start: int, stop: int | None = None) -> Iterator[Row]:
        content = self.text.content
        resume = start
        for at, line in self.lines(start, stop):
            if at < resume or self.is_comment(line):
                continue
            resume = content.index("\n", at) + 1
            if self.delimiter and line.count('"') % 2:
                cells, resume = self._row_of_several_lines(at)
            else:
                cells = split(content[at : resume - 1], self.delimiter)
            if _has_mark(line):
                cells = _without_remark(cells, self.delimiter, self._usual)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(at, cells, resume)

    def _row_of_several_lines(self, at: int) -> tuple[list[str], int]:
        """Return the cells and the end of a row in which a quoted cell may go on in the next line."""
        ends = [at]

        def lines() -> Iterator[str]:
            while ends[-1] < self.stop:
                ends.append(self.text.content.index("\n", ends[-1]) + 1)
                yield self.text.content[ends[-2] : ends[-1]]

        try:
            return [cell.strip() for cell in _parsed(lines(), str(self.delimiter), strict=True)], ends[-1]
        except csv.Error:
            raise self.text.error(at, "a quote opens a cell here, and none closes it") from None

    def chunk_end(self, start: int) -> int:
        return self.text.content.index("\n", min(start + _CHUNK, self.stop - 1)) + 1

    def columns(self, chunk: str, numerals: Numerals) -> list[list[bytes]]:
        """Split a `chunk` of many lines into columns at once, with each decimal mark turned into a point.

        Return no columns if some line is a comment, or is not as long as the others.
        """
        if self.delimiter is None and "#" in chunk:
            chunk = re.sub(r"(?m)(?<=\d) +#( .*)?$", "", chunk)
        if any(mark[0] in chunk and mark in chunk for mark in (*COMMENT_MARKS, *self._marks, _ROW_END.decode())):
            return []
        gap = (self.delimiter or " ").encode()
        data = (chunk if '"' in chunk else numerals.with_points(chunk)).encode(errors="replace")
        line = data.replace(b"\n", gap + _ROW_END + gap)  # Bytes are split and converted faster than strings.
        if '"' in chunk:
            cells = numerals.with_points("\0".join(split(line.decode(), self.delimiter))).encode().split(b"\0")
        else:
            cells = line.split(gap if self.delimiter else None)
        count = (len(line) - len(data)) // (2 * len(gap))
        stride = count and len(cells) // count
        if not stride or cells[stride - 1 :: stride][:count].count(_ROW_END) != count:
            filled = re.sub(r"(?m)^\n", "", chunk)
            return self.columns(filled, numerals) if filled != chunk else []
        return [cells[place : count * stride : stride] for place in range(stride - 1)]

    def numbers(self, allow_inf: bool = False) -> NDArray[np.float64]:
        """Return all the numbers of the block in one array, wherever its lines are broken."""
        numerals = self.numerals(self.start)
        start = self.start
        parts = [np.zeros(0)]
        while start < self.stop:
            stop = self.chunk_end(start)
            chunk = self.text.content[start:stop].replace(self.delimiter or " ", " ")
            values = plain_values(numerals.with_points(chunk).split())
            if values is None:
                words = ((word, row.at) for row in self.rows(start, stop) for word in _words(row))
                values = np.array([numerals.value(word, at, is_distance=allow_inf) for word, at in words])
            parts.append(values)
            start = stop
        return np.concatenate(parts)

    def place_of_number(self, position: int) -> int:
        """Return the offset of the line with the number at index `position`, or of the last line if there are fewer."""
        for row in self.rows(self.start):
            position -= len(_words(row))
            if position < 0:
                return row.at
        return self.last_place()

    def last_place(self) -> int:
        """Return an offset in the last line that is not blank, for an error about something missing."""
        start = max(self.start - 1, self.stop - 10_000, 0)
        return start + max(len(self.text.content[start : self.stop].rstrip()) - 1, 0)


def shape_of(cells: list[str]) -> str:
    """Return a row's shape: for each of its first 64 cells, "n" for a number, "t" for text, or "-" for a blank."""
    return "".join("n" if is_number(cell) else "t" if cell else "-" for cell in cells[:64])


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the stripped cells of one line."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in _parsed([line if delimiter else " ".join(line.split())], delimiter or " ")]
    except csv.Error:  # A cell is longer than any name.
        return [line]


def _parsed(lines: Iterable[str], delimiter: str, strict: bool = False) -> list[str]:
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict))


def _words(row: Row) -> list[str]:
    return [word for cell in row.cells for word in ([cell] if is_number(cell) and " " not in cell else cell.split())]


def _has_mark(line: str) -> bool:
    return "#" in line or "%" in line or "//" in line


def _without_remark(cells: list[str], delimiter: str | None, usual_shape: str) -> list[str]:
    """Return the `cells` of a row up to any trailing comment.

    Such a comment comes straight after a number, so `Stop #3` is a name. In a row with as many cells as the
    `usual_shape`, a comment can neither take the place of a cell nor cut a name short.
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
    """Return the delimiter of some lines, or None for spaces."""
    sample = "\n".join(map(_outline, [line for line in lines if _LIKE_A_ROW.search(line)] or lines))
    if re.search(r"(?m)(^|\t)0 0( 0)*(\t|$)", sample) or _has_runs_of_tabs(sample):  # The tabs only align columns.
        sample = re.sub("[ \t]+", " ", sample)
    marks = [mark for mark in ";\t|, " if mark in sample]
    if len(marks) > 1:
        from clevercsv import Detector

        dialect = Detector().detect(sample, delimiters=marks, method="consistency")
        marks = [dialect.delimiter] if dialect and dialect.delimiter else marks
    return None if marks[:1] in ([], [" "]) else marks[0]


def _outline(line: str) -> str:
    """Simplify a `line` for the detection of its delimiter.

    This removes the commas and spaces that are inside numbers, names, quotes and trailing comments.
    """
    line = re.sub(r'"[^"]*"', "a", line)
    line = re.sub(r"(?<=\d) +(#|%|//)(?![^\s,;|]*[\t,;|]).*", "", line).strip(" ")
    for gaps in (r"([\t;|])", r"([\s;|]+)"):  # A number can have a space inside, or a comma.
        if len(words := re.split(gaps, line)) > 1:
            line = "".join("0" if is_number(word) else word for word in words)
    has_spaced_numbers = re.search(r"(?<![^\s;|])0 +0(?![^\s;|])", line)
    if re.search(r"\d *[\t,;|]|[\t,;|] *[-+]?\d", line) and not has_spaced_numbers:
        return line.replace(" ", "")
    return re.sub(r" *([\t,;| ]) *", r"\1", line)


def _has_runs_of_tabs(sample: str) -> bool:
    """Return whether tabs only align the columns: rows have equally many numbers, but varying numbers of tabs."""
    rows = [line.split("\t") for line in sample.split("\n") if re.fullmatch("[0\t]*\t[0\t]*", line)]
    is_even = len({row.count("0") for row in rows}) == 1 and len(rows) >= sample.count("\n") - 2
    return is_even and len(set(map(len, rows))) > 1
