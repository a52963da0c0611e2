"""From a file's bytes to lines and numbers, with errors that name the file and the line."""

from __future__ import annotations

import codecs
import gzip
import io
import math
import os
import re
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_MAX_COMPRESSION = 200  # Tables of numbers shrink less than tenfold, but for long runs of zeros.
_ALWAYS_UNPACKED = 1 << 26
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Text:
    """A file's lines, stripped, without the blank ones and `#` comments. Rows index `lines`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self.file_name = re.sub(r"\.gz$", "", Path(self.path).name, flags=re.IGNORECASE)
        content = self._decode(self._bytes()).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        stripped = [line.strip() for line in content.split("\n")]
        self.numbers = [number for number, line in enumerate(stripped, 1) if line and line[0] != "#"]
        self.lines = [stripped[number - 1] for number in self.numbers]
        if not self.lines:
            raise self.error(1, "the file holds no data")
        self.comments = list(enumerate(stripped[: self.numbers[0] - 1], 1))

    @property
    def name(self) -> str:
        """The file's name without a customary ending."""
        return re.sub(r"(?<=.)\.(txt|dat|tsp|sparse)$", "", self.file_name, flags=re.IGNORECASE)

    def error(self, line_number: int | None, cause: str) -> ValueError:
        """An error at a line of the file, or about all of it."""
        return ValueError(f"{self.path}{'' if line_number is None else f', line {line_number}'}: {cause}")

    def error_at(self, row: int, cause: str) -> ValueError:
        """An error at one of `lines`."""
        return self.error(self.numbers[row], cause)

    def table(self, rows: range, columns: int, layout: str) -> NDArray[np.float64]:
        """Finite numbers, `columns` of them on each line. `layout` shows a user what a line should be."""
        lines = self.lines[rows.start : rows.stop]
        table = _numbers(lines) if lines else np.zeros((0, columns))
        if table is not None and table.shape[1] == columns:
            return table
        values = []
        for row in rows:
            words = self._words(row)
            if len(words) != columns:
                raise self.error_at(row, f"expected `{layout}`, but found {quoted(self.lines[row])}")
            values.append([self._number(row, word) for word in words])
        return np.array(values)

    def stream(self, rows: range) -> NDArray[np.float64]:
        """Finite numbers, with lines broken anywhere."""
        words = [word for row in rows for word in self._words(row)]
        column = _numbers(words) if words else np.zeros(0)
        if column is not None:
            return column.ravel()
        return np.array([self._number(row, word) for row in rows for word in self._words(row)])

    def row_of(self, rows: range, position: int) -> int:
        """The row that holds a number of the `stream`."""
        counts = np.cumsum([len(self._words(row)) for row in rows])
        return rows[int(np.searchsorted(counts, position, side="right"))]

    def _words(self, row: int) -> list[str]:
        return self.lines[row].partition("#")[0].split()

    def _number(self, row: int, word: str) -> float:
        if not NUMBER.fullmatch(word):
            raise self.error_at(row, f"{quoted(word)} is not a number")
        if not math.isfinite(float(word)):
            raise self.error_at(row, f"{quoted(word)} is not a finite number")
        return float(word)

    def _bytes(self) -> bytes:
        try:
            data = Path(self.path).read_bytes()
        except OSError as error:
            raise _Unreadable(f"{self.path}: {error.strerror}") from error
        if not data.startswith(b"\x1f\x8b"):
            return data
        limit = max(_ALWAYS_UNPACKED, _MAX_COMPRESSION * len(data))
        try:
            with gzip.open(io.BytesIO(data)) as packed:
                data = packed.read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(None, f"the gzip data is truncated or damaged ({error})") from None
        if len(data) > limit:
            raise self.error(
                None, f"it unpacks to over {_MAX_COMPRESSION} times its size; unpack it first if it is sound"
            )
        return data

    def _decode(self, data: bytes) -> str:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and b"\0" in data[:2]:
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        try:
            content = data.decode(encoding)
        except UnicodeDecodeError:
            content = data.decode("cp1252", errors="replace")  # Only names and comments can be affected.
        if "\0" in content:
            raise self.error(content.count("\n", 0, content.index("\0")) + 1, "this is binary data, not text")
        return content


class _Unreadable(ValueError, OSError):
    """A file that cannot be opened is bad input, and is also what `except OSError` expects."""


def _numbers(lines: list[str]) -> NDArray[np.float64] | None:
    """The fast path, which cannot say what is wrong."""
    try:
        table = np.loadtxt(lines, ndmin=2)
    except ValueError:
        return None
    return table if np.isfinite(table).all() else None


def quoted(text: str) -> str:
    """A user's text, short and with control characters spelt out, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
