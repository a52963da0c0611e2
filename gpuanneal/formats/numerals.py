"""Numbers as people write them.

Most spellings settle themselves. `1,234` and `1.234` do not, and follow the rest of the table or else need the user.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.text import Text, quoted

_SPACERS = " \u00a0\u202f'’"
_GROUPED = rf"[1-9]\d{{0,2}}(?:(?:[{_SPACERS}]\d{{3}})+(?:[.,]\d*)?|(?:,\d{{3}})+(?:\.\d*)?|(?:\.\d{{3}})+(?:,\d+)?)"
_NUMBER = re.compile(
    rf"[+\-−]?(?:(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:[ed][+\-−]?\d+)?|{_GROUPED}|nan|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = str.maketrans({"−": "-", "d": "e", "D": "e", **dict.fromkeys(_SPACERS)})

_WHOLE = r"(?<![\w.,]){}(?![\w.,])"
_SURE = {
    mark: re.compile(_WHOLE.format(rf"(?![1-9]\d{{0,2}}\{mark}\d{{3}}(?![\de]))\d+\{mark}\d+(?:[eE][+-]?\d+)?"))
    for mark in ".,"
}
_IN_GROUPS = {  # By the decimal mark that goes with them.
    mark: re.compile(_WHOLE.format(rf"[1-9]\d{{0,2}}\{other}\d{{3}}(?:(?:\{other}\d{{3}})+(?:\{mark}\d+)?|\{mark}\d+)"))
    for mark, other in (".,", ",.")
}
_NOT_PLAIN = re.compile(r"[^-+0-9.eE ]")
# The first few thousand numbers that can settle the mark do so.
_WINDOW = 1 << 18
_MOST_WINDOWS = 16
_QUOTED = re.compile(r'"([^"\n]*)"')
_REMARKS = re.compile(r"(?:#|%|//).*")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def whole_number(cell: str) -> int | None:
    """A count, which a spreadsheet may have turned into 52.0 or 1.00E+03."""
    if cell.isascii() and cell.isdigit():
        return int(cell) if len(cell) < 100 else None
    if not is_number(cell) or _DOUBTFUL.fullmatch(cell):
        return None
    value = _value(cell.translate(_PLAIN), None)
    return int(value) if value.is_integer() and value >= 0 else None


def _value(cell: str, decimal: str | None) -> float:
    if decimal is None:
        marks = [mark for mark in cell if mark in ".,"]
        decimal = "." if not marks else marks[-1] if marks.count(marks[-1]) == 1 else ".,"[marks[-1] == "."]
    return float(cell.replace(".,"[decimal == "."], "").replace(",", "."))


def _marked_windows(content: str, start: int, stop: int, delimiter: str | None) -> Iterator[str]:
    """Runs of lines with a point or a comma in a cell, without their remarks and delimiting commas."""
    while start < stop:
        lines = content[start : (start := content.index("\n", min(start + _WINDOW, stop - 1)) + 1)]
        lines = _REMARKS.sub("", lines) if any(mark in lines for mark in ("#", "%", "//")) else lines
        if delimiter == ",":
            lines = _QUOTED.sub(lambda cell: cell[1].replace(",", "\0"), lines).replace(",", " ").replace("\0", ",")
        if "." in lines or "," in lines:
            yield lines


class Numerals:
    """How numbers are written in some lines. `decimal` is their decimal mark, or None if they do not show it."""

    def __init__(self, text: Text, start: int, stop: int, delimiter: str | None) -> None:
        self._text = text
        self._is_sure = True
        self.decimal: str | None = {"point": ".", "comma": ",", None: None}[text.hints.decimal]
        if self.decimal:
            return
        if text.content.find('"' if delimiter == "," else ",", start, stop) < 0:
            self.decimal = "."
            self._is_sure = False
            return
        marks = set[str]()
        grouped = set[str]()
        has_commas = False
        for lines in itertools.islice(_marked_windows(text.content, start, stop, delimiter), _MOST_WINDOWS):
            grouped = {mark for mark in ".," if ".,"[mark == "."] in lines and _IN_GROUPS[mark].search(lines)}
            marks = grouped | {mark for mark in ".," if mark in lines and _SURE[mark].search(lines)}
            has_commas = has_commas or bool(re.search(r"\d,\d", lines))
            if marks:
                break
        marks = marks or ({"."} if not has_commas else {","} if delimiter == ";" else set())
        self.decimal = marks.pop() if len(marks) == 1 else None
        self._is_sure = self.decimal in grouped or self.decimal == "."

    def plain(self, words: list[str]) -> NDArray[np.float64] | None:
        """Convert many `words` at full speed. Returns None if any needs care."""
        joined = " ".join(words)
        if _NOT_PLAIN.search(joined) or (self.decimal != "." and "." in joined):
            return None
        try:
            values = np.array(list(map(float, words)))
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def value(self, cell: str, at: int, is_small: bool = False) -> float:
        """The number in a `cell`. One that `is_small` is known to be under 1,000, so any mark in it is decimal."""
        if not is_number(cell):
            raise self._text.error(at, f"{quoted(cell)} is not a number" if cell else "a number is missing")
        plain = cell.translate(_PLAIN)
        decimal = None
        if not is_small and (check := _DOUBTFUL.fullmatch(cell.replace("−", "-"))):
            decimal = self.decimal
            if decimal is None or (check[1] != decimal and not self._is_sure):
                small, large = (_value(plain, mark) for mark in (check[1], ".,"[check[1] == "."]))
                remedy = "name the decimal mark with --decimal comma or --decimal point"
                raise self._text.error(at, f"{quoted(cell)} could be {small:g} or {large:.0f}; {remedy}")
        if not math.isfinite(value := _value(plain, decimal)):
            raise self._text.error(at, f"{quoted(cell)} is not a finite number")
        return value
