"""A block as a table: a title, a count and a header if it has them, and then rows that are all of one shape."""

from __future__ import annotations

import functools
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.cells import MARK_AND_SPACE, Block, Row, shape_of, split
from gpuanneal.formats.numerals import Numerals, is_number, plain_values, whole_number, whole_rows
from gpuanneal.problems import headers

_MOST_LEADING = 30  # Rows above a header.
_HOUSE_NUMBER = re.compile(r'[^\d\s",], \d+,\S')  # As in `Main St, 5,48.85`, where only one comma has a space.


def has_words(row: Row) -> bool:
    """Return whether `row` could be a title. A row of numbers with an unexpected delimiter cannot."""
    line = " ".join(row.cells[:64])[:1000]
    return not re.search(r"\d", line) or bool(
        re.search(r"[^\W\d_]", re.sub(r"(?i)(?<=\d)[ed](?=[-+\d])|nan|inf", "", line))
    )


def counts_in(line: str) -> list[int]:
    """Return the numbers in a header line `n` or `n m`, with any delimiter, or [] for any other line.

    A word may follow two numbers, but a damaged number may not.
    """
    words = [word for word in re.split(r'[\s,;|"]+', re.split("#|%|//", line[:1000])[0]) if word]
    if len(words) > 2 and words[2][0].isalpha() and not is_number(words[2]):
        words = words[:2]
    counts = [whole_number(word) for word in words] if len(words) <= 2 else [None]
    is_an_edge = counts[:1] == [0] and any(counts)  # Nothing has edges but no variables.
    return [] if None in counts or is_an_edge else [count or 0 for count in counts]


class Table:
    """The rows and columns of a text.

    `roles` maps what a column holds, such as "x", to its index. It comes from --columns or the header, and is otherwise
    empty. `shape` is that of most rows, as `shape_of` gives it.

    A line is taken for a title only if it cannot be a damaged row, so that no row is ever dropped.
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.text = block.text
        self.header: Row | None = None
        self.unknown_header: Row | None = None
        self.count: tuple[int, list[int]] | None = None  # The place of a line `n` or `n m`, and its numbers.
        self.roles: headers.Roles = {}
        self.layout = "a row like the others"
        self._starts: list[tuple[int, int]] = []  # Of each chunk that has been read: its first row and its offset.
        shapes = [self._merged(shape_of(row.cells)) for row in block.head]
        total_row = Counter(shape for shape in reversed(shapes) if "n" in shape)
        self.shape = max(total_row, key=lambda shape: (total_row[shape], shape.count("n")), default="")
        self._find_header()
        self.head = list(itertools.dropwhile(self._leads, block.head))
        self.start = self.head[0].at if self.head else block.head[-1].stop if block.head else block.stop
        if self.header is None:
            self._find_header_in_comment()
        elif not self.text.hints.columns and self._has_row_names(self.header):
            self.header = self.header._replace(cells=["", *self.header.cells])
            self.roles = self._roles_of(self.header)
        if self.text.hints.columns:
            self.roles = headers.given_roles(self.text.hints.columns)
        self.width = max(len(self.header.cells if self.header else self.shape), len(self.text.hints.columns or ()))

    def _merged(self, shape: str) -> str:
        """Return a row's `shape` (a letter per cell, "t" for text) with each run of text counted as one cell.

        That applies only if rows are split at spaces, where a name may have several words.
        """
        return shape if self.block.delimiter else re.sub("t+", "t", shape)

    def _roles_of(self, row: Row) -> headers.Roles:
        try:
            return headers.roles_in(row.cells)
        except ValueError as error:
            if self.text.hints.columns:
                return {}
            raise self.text.error(row.at, f"{error}; say what each column holds with --columns") from None

    def _find_header(self) -> None:
        for row in self.block.head[:_MOST_LEADING]:
            cells = row.cells[0].split() if len(row.cells) == 1 else row.cells
            if self.block.delimiter is None:  # A unit stands apart.
                cells = [cell for cell in cells if cell[:1] not in "(["]
            if shape_of(cells).count("n") < 2 and (roles := self._roles_of(row._replace(cells=cells))):
                self.header = row._replace(cells=cells)
                self.roles = roles
                return

    def _find_header_in_comment(self) -> None:
        """Look for a header as NumPy writes one: the line before the rows, and as wide as they are."""
        at, line = next(reversed(list(self.block.lines(max(self.block.start, self._before()), self.start))), (0, ""))
        if self.block.is_comment(line):
            for delimiter in (self.block.delimiter, None, ","):
                row = Row(at, split(line.lstrip("#%/ "), delimiter), at)
                if len(row.cells) == len(self.shape) and (roles := self._roles_of(row)):
                    self.header = row
                    self.roles = roles
                    return

    def _has_row_names(self, header: Row) -> bool:
        """Return whether each row starts with a name that has no title in the `header`, as R's write.table has it.

        The untitled column could be the last instead. So the first must hold quoted numbers beside unquoted ones, or
        else names or 1, 2, 3 and so on under the title of a coordinate.
        """
        names = [row.cells[0] for row in self.head if len(row.cells) == len(header.cells) + 1]
        if not len(set(names)) == len(self.head) > 1:
            return False
        if all(re.match(r'"\d+".*[\s,;]-?[\d.]+([\s,;]|$)', self.text.line_at(row.at)) for row in self.head):
            return True
        axes = [place for role, place in self.roles.items() if role in headers.OF_PLANE | headers.OF_GLOBE]
        are_names = names == [str(n + 1) for n in range(len(names))] or not any(map(is_number, names))
        return are_names and 0 in axes and all(is_number(row.cells[axis + 1]) for row in self.head for axis in axes)

    def _before(self) -> int:
        return self.text.content.rfind("\n", 0, max(self.start - 2000, 0)) + 1

    def _leads(self, row: Row) -> bool:
        """Return whether `row` precedes the data, as a title, a line of counts or the header, and record which it is.

        Call it on the rows in order.
        """
        line = self.text.line_at(row.at)
        shape = self._merged(shape_of(row.cells))
        counts = counts_in(line)
        is_alone = row is self.block.head[-1]
        is_narrow = len(counts) < self.shape.count("n") and len(row.cells) <= 3
        if (
            counts
            and self.count is None
            and (row.at < self.header.at and is_narrow if self.header else is_narrow or is_alone)
        ):
            self.count = row.at, counts
            return True
        if self.header and row.at == self.header.at:
            return True
        if self.header and row.at < self.header.at:
            if not has_words(row) or (shape == self.shape and shape.count("n") > 1):
                raise self.text.error(row.at, "this looks like data, but is above the header; move it, or remove it")
            return True
        if self.header or not (self._numbers_the_columns(row) or self._is_title(row, shape)):
            return False
        is_as_wide = len(shape) == len(self.shape) > 1 or len(row.cells) == len(self.block.head[-1].cells) > 1
        is_prose = self.block.delimiter is None and re.match(r"\D+\d*[:,;] ", line)
        if is_as_wide and not (is_prose or self.text.hints.columns):
            self.unknown_header = row
        return True

    def _numbers_the_columns(self, row: Row) -> bool:
        """Return whether `row` is the header `,0,1` that pandas gives to unnamed columns, beside its index.

        With no index it looks like a row. That is an error if it has an integer where all the others have decimals,
        or if, as an edge, it occurs again or has the only weight of many that is not ±1.
        """
        first, *others = self.block.head
        titles = row.cells[not row.cells[0] :]
        if row is not first or not self.block.delimiter or titles != list(map(str, range(max(len(titles), 2)))):
            return False
        if not row.cells[0]:
            return self.shape == "n" * len(row.cells)
        columns = zip(*(other.cells for other in others), strict=False)
        is_odd = any(all("." in cell for cell in column) for column in columns)
        if len(titles) == 3:
            is_odd |= any(other.cells[:2] == titles[:2] for other in others)
            is_odd |= len(others) > 9 and all(other.cells[2:] in (["1"], ["-1"]) for other in others)
        if len(others) > 2 and not self.count and is_odd:
            remedy = f"remove it, or, if it is a row, write its {titles[-1]} as {titles[-1]}.0"
            raise self.text.error(row.at, f"this line could be a header that numbers the columns; {remedy}")
        return False

    def _is_title(self, row: Row, shape: str) -> bool:
        if not has_words(row):
            return False
        if not self.shape.lstrip("-").startswith("n"):
            return "nn" not in map("".join, zip(shape, self.shape, strict=False))
        first = shape.lstrip("-")[:1]
        rest = shape.lstrip("-")[1:]
        is_damaged = len(shape) == len(self.shape) or not row.cells[0][:1].isalpha()
        return first == "t" and not (rest and not rest.strip("n") and is_damaged)

    def rows(self, start: int | None = None, stop: int | None = None) -> Iterator[Row]:
        """Yield the rows, padded to `width` cells. Text beyond that is a comment, but a number there is an error."""
        wordy = self._wordy_column()
        is_shifted = self._test_of_shift()
        for row in self.block.rows(self.start if start is None else start, stop):
            cells = row.cells
            if MARK_AND_SPACE.match(cells[0]) and self.text.line_at(row.at)[0] != '"' and not self.text.is_sheet:
                raise self.text.error(row.at, "this is a comment or a row; put a name in quotes, or remove a comment")
            extra = len(row.cells) - self.width
            if extra <= 0 and is_shifted and is_shifted(row):
                remedy = "put the name in quotes, or, if the cells are right, write the commas as in the other rows"
                raise self.text.error(row.at, f"a comma in a name may have shifted the cells of this row; {remedy}")
            is_quoted = extra > 0 and self.header and self.text.content[row.at] == '"'  # Then no name is split.
            if extra > 0 and wordy is not None and not (is_quoted or is_number(cells[wordy])):
                if all(map(is_number, cells[wordy + 1 : wordy + 1 + extra])) and self.header is None:
                    raise self.misshapen(row)
                cells[wordy : wordy + extra + 1] = [" ".join(cells[wordy : wordy + extra + 1])]
            elif extra > 0 and any(
                is_number(cell) for cell in cells[self.width :][: 1 if not self.block.delimiter else None]
            ):
                raise self.misshapen(row)
            cells += [""] * (self.width - len(cells))
            yield row

    def _test_of_shift(self) -> Callable[[Row], bool] | None:
        """Return a test of whether an unquoted comma in a name has pushed a row's numbers into an empty column.

        It takes two of three signs that most rows lack: a comma too many, a space after only the name's comma, and a
        number after the last numeric column. Return None if the table cannot have this fault.
        """
        end = self.shape.rfind("n") + 1
        if self.block.delimiter != "," or not (self.header and self.head and "t" in self.shape[:end]):
            return None
        lines = [self.text.line_at(row.at) for row in self.head]
        commas = max(self.width - 1, statistics.median_low(line.count(",") for line in lines))
        is_space_rare = 2 * sum(", " in line for line in lines if '"' not in line) <= len(lines)

        def is_shifted(row: Row) -> bool:
            line = self.text.content[row.at : row.stop]
            signs = (line.count(",") > commas) + bool(is_space_rare and ", " in line and _HOUSE_NUMBER.search(line))
            return signs > 0 and '"' not in line and signs + any(map(is_number, row.cells[end : end + 1])) > 1

        return is_shifted

    def _wordy_column(self) -> int | None:
        """Return the column whose text may be several words, if rows are split at spaces."""
        if self.block.delimiter is not None:
            return None
        return self.roles.get("name", self.shape.index("t") if "t" in self.shape else None)

    def misshapen(self, row: Row) -> ValueError:
        return self.text.unexpected(row.at, f"`{self.layout}`")

    def numbers(self, columns: Sequence[int], layout: str, are_small: bool = False) -> NDArray[np.float64]:
        """Return the finite numbers in `columns`, as [row, column]. An error shows `layout` as the expected row."""
        self.layout = layout
        self._starts = []
        self.width = max(self.width, max(columns) + 1)
        numerals = self.block.numerals(self.start)
        start = self.start
        count = 0
        if are_small and numerals.decimal is None:
            numerals.decimal = ","
        lines = self.text.content.count("\n", start, self.block.stop)
        table = np.empty((len(columns), min(lines, (self.block.stop - start) // (2 * len(columns)) + 1))).T
        while start < self.block.stop:
            stop = self.block.chunk_end(start)
            self._starts.append((count, start))
            if plain := self._plain_columns(self.text.content[start:stop], columns, numerals):
                table.T[:, count : (count := count + len(plain[0]))] = plain
            for row in () if plain else self.rows(start, stop):
                if not all(cells := [row.cells[column] for column in columns]):
                    raise self.misshapen(row)
                table[count] = [numerals.value(cell, row.at, are_small) for cell in cells]
                stop, count = max(stop, row.stop), count + 1
            start = stop
        return table[:count]

    def _plain_columns(self, chunk: str, columns: Sequence[int], numerals: Numerals) -> list[NDArray[Any]]:
        """Convert the `columns` of a `chunk` of lines to numbers at once. Return [] if it must be parsed row by row."""
        if (rows := whole_rows(chunk, self.block.delimiter)) is not None and rows.shape[1] == self.width:
            return [rows[:, column] for column in columns]
        cells = self.block.columns(chunk, numerals)
        if len(cells) < self.width or any(map(any, cells[self.width :])):
            return []
        plain = [values for column in columns if (values := plain_values(cells[column])) is not None]
        return plain if len(plain) == len(columns) else []

    def texts(self, column: int) -> list[str]:
        return [self.text.shown(row.cells[column]) for row in self.rows()]

    def numbered_ends(self, columns: tuple[int, int]) -> tuple[list[str], NDArray[np.int64]]:
        """Return the distinct names in two `columns`, in order of appearance, and each row's indices into them."""
        numbers = dict[str, int]()
        name = functools.cache(self.text.name)
        pairs = [[numbers.setdefault(name(row.cells[end]), len(numbers)) for end in columns] for row in self.rows()]
        if "" in numbers:
            raise self.error_at(next(row for row, pair in enumerate(pairs) if numbers[""] in pair), "a name is missing")
        return list(numbers), np.array(pairs, np.int64).reshape(-1, 2)

    def place_of(self, index: int) -> int:
        """Return the offset in the text of the data row `index`, or of the last line if there are fewer rows."""
        first, start = max((chunk for chunk in self._starts if chunk[0] <= index), default=(0, self.start))
        row = next(itertools.islice(self.block.rows(start), index - first, None), None)
        return self.block.last_place() if row is None else row.at

    def error_at(self, index: int, cause: object) -> ValueError:
        return self.text.error(self.place_of(index), cause)

    def check_count(self, place: int, promised: int, found: int, what: str) -> None:
        if promised != found:
            cause = f"the header on {self.text.place(place)} promises {promised} {what}, but the file has {found}"
            raise self.error_at(promised, cause)

    def numeric_titles(self, besides: Iterable[int]) -> dict[int, str]:
        """Return the title of each numeric column by its index, leaving out the indices in `besides`."""
        titles = (self.header or self.unknown_header or Row(0, [], 0)).cells
        places = sorted({place for place, kind in enumerate(self.shape) if kind == "n"} - set(besides))
        return {place: titles[place] if place < len(titles) else "" for place in places}
