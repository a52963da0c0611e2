"""A file's bytes, unpacked within the limits, and what the user has said about how to read them."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpuanneal import checks, limits

ErrorAt = Callable[[int, object], ValueError]  # The error for a cause in some row.

FORMATS = ("tsplib", "points", "matrix", "ising", "maxcut", "qubo", "qbsolv", "coo")
CHOICES = {
    "format": FORMATS,
    "metric": ("euclidean", "great_circle"),
    "mirrored": ("add", "once"),
    "vartype": ("spin", "binary"),
    "decimal": ("point", "comma"),
}
_ENDINGS = r"(?<=.)\.(txt|dat|tsp|sparse|csv|tsv|qubo|coo|npy|xlsx)$"
_CHUNK = 1 << 20
_COST = 2.5  # Bytes of memory for each that is read, at the least.


@dataclass(frozen=True)
class Hints:
    """The keywords of `read`."""

    format: str | None = None
    metric: str | None = None
    mirrored: str | None = None
    vartype: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: Any = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                plain = value.lower().replace("-", "_") if isinstance(value, str) else value
                object.__setattr__(self, name, checks.choice(name, plain, choices))
        if self.encoding is not None:
            try:
                b"a".decode(codecs.lookup(self.encoding).name, "ignore")
            except (LookupError, ValueError):
                raise ValueError(f"encoding must be the name of one, such as cp1251, not {self.encoding!r}") from None
        if self.columns is not None:
            words = self.columns.split(",") if isinstance(self.columns, str) else self.columns
            object.__setattr__(self, "columns", tuple(str(word).strip() for word in words))


class Unreadable(ValueError, OSError):
    """A file that cannot be opened is bad input, and is also what `except OSError` expects."""


class Source:
    """The bytes of a file, with the user's hints.

    `name` is the file's, without a customary ending. Whoever takes the `data` clears it.
    """

    is_guessed = False  # Whether its encoding is.

    def __init__(self, path: Any, hints: Hints) -> None:
        location = checks.path("path", path)
        self.path = os.fsdecode(path)
        self.hints = hints
        self.file_name = re.sub(r"\.gz$", "", location.name, flags=re.IGNORECASE)
        self.name = re.sub(_ENDINGS, "", self.file_name, flags=re.IGNORECASE)
        try:
            with location.open("rb") as file:
                self.data = self._unpacked(file)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise self.error(f"the gzip data is truncated or damaged ({error})") from None
        except OSError as error:
            raise Unreadable(f"{self.path}: {error.strerror}") from error

    def error(self, cause: object) -> ValueError:
        return ValueError(f"{self.path}: {cause}")

    def _unpacked(self, file: io.BufferedReader) -> bytearray:
        """The limits are tested as it goes, since neither a pipe nor a gzip file tells its size."""
        counted = _Counted(file)
        data = bytearray()
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        stream = gzip.GzipFile(fileobj=counted) if is_packed else file
        most = min(limits.MAX_FILE_BYTES, (limits.memory() or 1 << 62) / _COST)
        if (size := os.fstat(file.fileno()).st_size) > most:
            self._refuse(size, "has")
        if file.peek(64).startswith(bytes(64)):  # As from a device that has no end.
            raise self.error("this is binary data, not text")
        if size and not is_packed:
            del (data := bytearray(size))[file.readinto(data) :]
        while chunk := stream.read(_CHUNK):
            data += chunk
            if is_packed and len(data) > max(limits.ALWAYS_UNPACKED, limits.MOST_RATIO * counted.count):
                raise self.error(
                    f"it unpacks to over {limits.MOST_RATIO} times its size; unpack it first if it is sound"
                )
            if len(data) > most:
                self._refuse(len(data), "has more than")
        return data

    def _refuse(self, size: int, verb: str) -> None:
        limit = f"the limit is {limits.in_words(limits.MAX_FILE_BYTES)}"
        if size <= limits.MAX_FILE_BYTES:
            limit = f"reading it would need at least {limits.in_words(_COST * size)} of memory, more than there is"
        raise self.error(f"it {verb} {limits.in_words(size)}, and {limit}")


class _Counted(io.RawIOBase):
    """A stream that counts the bytes that are read from it."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        self.count = 0

    def readinto(self, buffer: Any) -> int:
        self.count += (count := self._file.readinto(buffer))
        return count
