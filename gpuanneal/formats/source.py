"""A file's bytes, unpacked within the limits, and what the user has said about how to read them."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpuanneal import checks, limits

READ_AS = "; read as "  # In a map's convention, what comes before a note on its file.
ErrorAt = Callable[[int, object], ValueError]  # The error for a cause in some row.

FORMATS = (
    "tsplib",
    "points",
    "maps",
    "matrix",
    "pairs",
    "ising",
    "maxcut",
    "qubo",
    "qbsolv",
    "coo",
    "lp",
    "mps",
    "cnf",
    "wcnf",
    "qap",
    "terms",
    "opb",
)
CHOICES = {
    "format": FORMATS,
    "metric": ("euclidean", "great_circle"),
    "mirrored": ("add", "once", "never"),
    "vartype": ("spin", "binary"),
    "decimal": ("point", "comma"),
}
_ENDINGS = (
    r"(?<=.)\.(txt|dat|tsp|sparse|csv|tsv|qubo|coo|npy|npz|xlsx|atsp|mtx|col|sg|geojson|json|gpx|qs|lp|mps|cnf|wcnf"
    r"|terms|opb)$"
)
ZIP_MAGIC = b"PK\x03\x04"
_PACKINGS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file)),
    "xz": (rb"\xfd7zXZ\0", lzma.LZMAFile),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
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
    first_index: int | None = None
    maximize: bool | None = None
    distance: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                plain = value.lower().replace("-", "_") if isinstance(value, str) else value
                object.__setattr__(self, name, checks.choice(name, plain, choices))
        if self.first_index is not None:
            checks.whole("first_index", self.first_index, 0, 1)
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

    is_guessed = False  # Whether its encoding was guessed.
    is_npz = False  # Whether it is a NumPy archive of several arrays.
    _packing = "packed"

    def __init__(self, path: Any, hints: Hints) -> None:
        location = checks.path("path", path)
        self.path = os.fsdecode(path)
        self.hints = hints
        self.file_name = re.sub(r"\.(gz|xz|bz2)$", "", location.name, flags=re.IGNORECASE)
        try:
            with location.open("rb") as file:
                self.data = self._unpacked(file)
            if self.data.startswith(ZIP_MAGIC):
                self._unzip()
        except (OSError, *DAMAGE) as error:
            if isinstance(error, OSError) and error.errno:
                raise Unreadable(f"{self.path}: {error.strerror}") from error
            raise self.error(f"the {self._packing} data is truncated or damaged ({error})") from None
        self.name = re.sub(_ENDINGS, "", self.file_name, flags=re.IGNORECASE)

    def _unzip(self) -> None:
        """Take the one file in a zip archive. A workbook, a run file and several arrays stay as they are."""
        try:
            archive = zipfile.ZipFile(io.BytesIO(self.data))
        except (*DAMAGE, ValueError, OSError):
            return
        names = [own for own in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.DS_Store$", own)]
        if {"[Content_Types].xml", "checksum.npy"} & set(names) or any(own.startswith("xl/") for own in names):
            return
        if len(names) > 1 and all(own.endswith(".npy") for own in names):
            self.is_npz = True
            return
        if len(names) != 1:
            raise self.error(f"this zip archive has {len(names)} files; unpack it, and name the one to read")
        self._packing = "zip"
        if not self.file_name.lower().endswith(".npz"):  # There the array has a name such as arr_0.
            self.file_name = names[0].rpartition("/")[2]
        try:
            member = archive.open(names[0])
        except (RuntimeError, ValueError) as error:  # It has a password, or an unknown method.
            raise self.error(f"its file cannot be unpacked: {error}") from None
        packed = len(self.data)
        self.data = self._drained(member, bytearray(), lambda: packed)

    def error(self, cause: object) -> ValueError:
        return ValueError(f"{self.path}: {cause}")

    def _unpacked(self, file: io.BufferedReader) -> bytearray:
        """The bytes of a `file`, unpacked.

        The limits are tested as it is read, since a pipe or a packed file gives no size.
        """
        if (size := os.fstat(file.fileno()).st_size) > _most_bytes():
            self._refuse(size, "has")
        if file.peek(64).startswith(bytes(64)):  # As from a device that has no end.
            raise self.error("this is binary data, not text")
        counted = _Counted(file)
        for packing, (magic, opened) in _PACKINGS.items():
            if re.match(magic, file.peek(10)):
                self._packing = packing
                return self._drained(opened(counted), bytearray(), lambda: counted.count)
        del (data := bytearray(size))[file.readinto(data) :]
        return self._drained(file, data, lambda: len(data))

    def _drained(self, stream: Any, data: bytearray, packed_bytes: Callable[[], int]) -> bytearray:
        most = _most_bytes()
        while chunk := stream.read(_CHUNK):
            data += chunk
            if len(data) > max(limits.ALWAYS_UNPACKED, limits.MOST_RATIO * packed_bytes()):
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


def _most_bytes() -> float:
    return min(limits.MAX_FILE_BYTES, (limits.memory() or 1 << 62) / _COST)


class _Counted(io.RawIOBase):
    """A stream that counts the bytes that are read from it."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        self.count = 0

    def readinto(self, buffer: Any) -> int:
        self.count += (count := self._file.readinto(buffer))
        return count
