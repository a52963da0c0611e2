"""A file's bytes, unpacked within the limits."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import lzma
import math
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from gpuanneal import checks, limits
from gpuanneal.formats.hints import Hints

READ_AS = "; read as "  # In a map's convention, this precedes the note on how its file was read.
ErrorAt = Callable[[int, object], ValueError]  # Builds an error from a row's index and a cause.
ZIP_MAGIC = b"PK\x03\x04"
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_USUAL_SUFFIX = (
    r"(?<=.)\.(txt|dat|tsp|sparse|csv|tsv|qubo|coo|npy|npz|xlsx|atsp|mtx|col|sg|geojson|json|gpx|qs|lp|mps|cnf|wcnf"
    r"|terms|opb)$"
)
_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
}
_CHUNK = 1 << 20
_COST = 2.5  # The least memory, in bytes, that reading takes for each byte of a file.


class Unreadable(ValueError, OSError):
    """A file that cannot be opened is bad input, and is also what `except OSError` expects."""


class Source:
    """The bytes of a file, with the user's hints.

    `name` is the file's name without a customary ending. Whoever decodes `data` clears it, to free the memory.
    """

    is_guessed = False  # Whether its encoding was guessed.
    is_npz = False  # Whether it is a NumPy archive of several arrays.

    def __init__(self, path: str | os.PathLike[str], hints: Hints) -> None:
        location = checks.path("path", path)
        self.path = os.fsdecode(path)
        self.hints = hints
        self._memory = limits.memory() or math.inf
        self.file_name = re.sub(r"\.(gz|xz|bz2)$", "", location.name, flags=re.IGNORECASE)
        try:
            with location.open("rb") as file:
                self._check_size(size := os.fstat(file.fileno()).st_size, "has")
                self.data = self._read(file, expected=size)
        except OSError as error:
            raise Unreadable(f"{self.path}: {error.strerror}") from error
        try:
            for magic, unpacked in _PACKINGS.items():
                if re.match(magic, self.data):
                    self.data = self._read(unpacked(io.BytesIO(self.data)), len(self.data))
            if self.data.startswith(ZIP_MAGIC):
                self._unzip(zipfile.ZipFile(io.BytesIO(self.data)))
        except (OSError, UnicodeError, *DAMAGE) as error:
            raise self.error(f"the packed data is truncated or damaged ({error})") from None
        self.name = re.sub(_USUAL_SUFFIX, "", self.file_name, flags=re.IGNORECASE)

    def has_suffix(self, *suffixes: str) -> bool:
        """Return whether the name of the unpacked file ends in one of the `suffixes`, in any letter case."""
        return self.file_name.lower().endswith(suffixes)

    def error(self, cause: object) -> ValueError:
        return ValueError(f"{self.path}: {cause}")

    @contextlib.contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Put the file's path before the message of any `ValueError` that the block raises."""
        try:
            yield
        except ValueError as error:
            raise self.error(error) from None

    def _unzip(self, archive: zipfile.ZipFile) -> None:
        """Take the one file in a zip archive. A workbook and several arrays stay as they are."""
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.DS_Store$", name)]
        if "checksum.npy" in names:
            raise self.error("this is a run file; open it with gpuanneal resume")
        self.is_npz = len(names) > 1 and all(name.endswith(".npy") for name in names)
        if self.is_npz or "[Content_Types].xml" in names:
            with self.locating_errors():
                return limits.check_archive(archive, len(self.data), cost=3)
        if len(names) != 1:
            raise self.error(f"this zip archive has {len(names)} files; unpack it, and name the one to read")
        if archive.getinfo(names[0]).header_offset < 0:
            raise zipfile.BadZipFile("its directory points outside it")
        if not self.has_suffix(".npz"):  # There the array has a name such as arr_0.
            self.file_name = names[0].rpartition("/")[2]
        self.data = self._read(archive.open(names[0]), len(self.data))

    def _read(self, stream: IO[bytes], packed_size: float = math.inf, expected: int = 0) -> bytes:
        """Read a `stream`. The limits are tested on the way, since a pipe or a packed file gives no size."""
        chunks = list[bytes]()
        size = 0
        while chunk := stream.read(max(expected - size, _CHUNK)):
            chunks.append(chunk)
            size += len(chunk)
            if chunks[0].startswith(bytes(64)):  # As from a device that has no end.
                raise self.error("this is binary data, not text")
            if size > max(limits.ALWAYS_UNPACKED, limits.MOST_RATIO * packed_size):
                cause = f"it unpacks to over {limits.MOST_RATIO} times its size"
                raise self.error(f"{cause}; unpack it first if it is sound")
            self._check_size(size, "has more than")
        return b"".join(chunks)

    def _check_size(self, size: int, verb: str) -> None:
        stated = f"it {verb} {limits.in_words(size)}"
        if size > limits.MAX_FILE_BYTES:
            raise self.error(f"{stated}, and the limit is {limits.in_words(limits.MAX_FILE_BYTES)}")
        if _COST * size > self._memory:
            need = limits.in_words(_COST * size)
            raise self.error(f"{stated}, and reading it would need at least {need} of memory, more than there is")
