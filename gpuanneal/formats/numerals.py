"""Numbers as people write them. Each becomes the nearest float.

Most spellings are unambiguous. `1,234` and `1.234` are not: they follow the other numbers of the table, or else the
user must name the decimal mark. A coefficient that a float cannot hold is an error, since rounding it would give
another model.
"""

from __future__ import annotations

import math
import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.text import Text, quoted

UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"  # A number as programs write it.

_SPACERS = " \u00a0\u202f'’"
_GROUPED = rf"[1-9]\d{{0,2}}(?:(?:[{_SPACERS}]\d{{3}})+(?:[.,]\d*)?|(?:,\d{{3}})+(?:\.\d*)?|(?:\.\d{{3}})+(?:,\d+)?)"
_NUMBER = re.compile(
    rf"[+\-−]?(?:(?:\d+(?:\.\d*|,\d+)?|\.\d+)(?:[ed][+\-−]?\d+)?|{_GROUPED}|nan|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = str.maketrans({"−": "-", "d": "e", "D": "e", **dict.fromkeys(_SPACERS)})

_MARKED = re.compile(r"(?<![\w.,])\d+[.,][\d.,]*\d(?:[eE][+-]?\d+)?(?![\w.,])")  # A number with a point or a comma.
_REMARK = re.compile(r"(?:#|%|//).*")
_WINDOW = 1 << 14  # Characters. The first such window whose numbers show their decimal mark settles it.
_MOST_WINDOWS = 256
EXACT_BELOW = 2**53  # Up to here, a float holds every whole number.

# A long whole number, or a tiny one. Only these need a closer look.
SUSPECT = r"\d{16,}(?:\.0*)?|[\d.]+[eE]-0*[1-9]\d\d{1,9}"
_SUSPECT = re.compile(rf"[+-]?(?:{SUSPECT})", re.ASCII)
_FOR_INFINITY = re.compile(r"[+-]?10{20,}(\.0*)?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def whole_number(cell: str) -> int | None:
    """Return the count in `cell`, or None if it has none. A spreadsheet may have written it as 52.0 or 1.00E+03."""
    if cell.isascii() and cell.isdigit():
        return int(cell) if len(cell) < 100 else None
    if not is_number(cell) or _DOUBTFUL.fullmatch(cell):
        return None
    value = _value(cell.translate(_PLAIN), None)
    return int(value) if value.is_integer() and value >= 0 else None


def _decimal_mark(cell: str) -> str:
    """Return the decimal mark of an unambiguous number. A mark that occurs twice separates thousands."""
    marks = [mark for mark in cell if mark in ".,"]
    return "." if not marks else marks[-1] if marks.count(marks[-1]) == 1 else ".,"[marks[-1] == "."]


def _value(cell: str, decimal: str | None) -> float:
    thousands = ".,"[(decimal or _decimal_mark(cell)) == "."]
    return float(cell.replace(thousands, "").replace(",", "."))


def plain_values(words: list[str] | list[bytes]) -> NDArray[np.float64] | None:
    """Convert many `words` at once. Return None if any needs the care of `Numerals.value`."""
    import fastnumbers

    values: NDArray[np.float64] = fastnumbers.try_array(words, on_fail=math.nan)
    return values if (np.abs(values) < EXACT_BELOW).all() else None


def whole_rows(lines: str, delimiter: str | None) -> NDArray[np.int64] | None:
    """Convert `lines` that hold equally many whole numbers and nothing else, which NumPy does fastest."""
    digits = lines.encode(errors="replace").translate(None, f"- \n{delimiter or ' '}".encode())
    try:
        rows = np.loadtxt(lines.split("\n"), np.int64, None, delimiter, ndmin=2) if digits.isdigit() else None
    except ValueError:
        return None
    return rows if rows is not None and rows.min() > -EXACT_BELOW and rows.max() < EXACT_BELOW else None


class Numerals:
    """How numbers are written in some lines. `decimal` is their decimal mark, or None if they do not show it."""

    def __init__(self, text: Text, start: int, stop: int, delimiter: str | None) -> None:
        self._text = text
        self._is_sure = True  # Whether the other mark is known to be one of thousands.
        self.decimal: str | None = {"point": ".", "comma": ",", None: None}[text.hints.decimal]
        if self.decimal:
            return
        content = text.content
        has_commas = False
        sure = list[str]()
        for _ in range(_MOST_WINDOWS if content.find('"' if delimiter == "," else ",", start, stop) >= 0 else 0):
            lines = _REMARK.sub("", content[start : (start := content.index("\n", min(start + _WINDOW, stop - 1)) + 1)])
            if delimiter == ",":  # Only a comma in quotes is part of a number.
                parts = lines.split('"')
                lines = " ".join(part if place % 2 else part.replace(",", " ") for place, part in enumerate(parts))
            numbers = list(filter(is_number, _MARKED.findall(lines)))
            has_commas = has_commas or "," in "".join(numbers)
            if (sure := [number for number in numbers if not _DOUBTFUL.fullmatch(number)]) or start == stop:
                break
        marks = set(map(_decimal_mark, sure)) or ({"."} if not has_commas else {","} if delimiter == ";" else set())
        self.decimal = marks.pop() if len(marks) == 1 else None
        self._is_sure = self.decimal == "." or any("." in number for number in sure)

    def with_points(self, text: str) -> str:
        """Return `text` with points as decimal marks, for `plain_values`. Any other mark becomes "?", so it fails."""
        return text if self.decimal == "." else text.replace(".", "?").replace(",", "." if self.decimal else "?")

    def value(self, cell: str, at: int, is_small: bool = False, is_distance: bool = False) -> float:
        """Return the number in `cell`. An error names the line at the offset `at`.

        With `is_small` the number is known to be under 1,000, so any mark in it is decimal. With `is_distance` it may
        be inf, or a huge number that stands for that.
        """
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
        value = _value(plain, decimal)
        if is_distance and (EXACT_BELOW <= value < math.inf or cell.lower() in ("inf", "infinity")):
            return value
        if not math.isfinite(value):
            raise self._text.error(at, f"{quoted(cell)} is not a finite number")
        if abs(value) >= EXACT_BELOW and (fault := rounding_fault(plain)):
            raise self._text.error(at, fault)
        return value


def rounding_fault(word: str) -> str | None:
    """Return why a float cannot hold the number `word`, or None if it can. Rounding a fraction like 0.1 is allowed."""
    if not _SUSPECT.fullmatch(word) or word.count(".") > 1 or _FOR_INFINITY.fullmatch(word):
        return None
    if "e" in word.lower():
        is_lost = re.match(r"[^eE]*[1-9]", word) and not float(word)
        return f"{quoted(word)} is too small for a float; scale the model" if is_lost else None
    if Decimal(word) == Decimal(float(word)):
        return None
    return f"{quoted(word)} has more than 53 bits; scale the model, or write it as {float(word):.16e} to round it"
