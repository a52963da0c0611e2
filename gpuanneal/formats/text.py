"""A file as text, with errors that name the file and the line. A position `at` is an offset in characters."""

from __future__ import annotations

import contextlib
import io
import math
import re
from collections.abc import Iterator

from gpuanneal.formats.source import Source
from gpuanneal.problems.labels import Spellings

COMMENT_MARKS = ("#", "%", "//")
_HEAD_SIZE = 1 << 16
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_ANNOUNCEMENT = re.compile(r'"?sep=([^\w\n])"?[ ,;\t]*(?=\n)', re.IGNORECASE)  # Excel's line that names the delimiter.


class Text:
    """The decoded `content` of a file, in which every line ends in a newline.

    `delimiter` is set only if it is certain, as for a sheet or after Excel's line `sep=`. `head` is the start of
    the content, in which a format's banner is sought.
    """

    def __init__(
        self, source: Source, content: str | None = None, delimiter: str | None = None, unit: str = "line"
    ) -> None:
        self.source = source
        self.hints = source.hints
        self.delimiter = delimiter
        self._unit = unit
        self.is_sheet = unit != "line"
        self.spellings = Spellings()
        content = _decoded(source) if content is None else content
        source.data = b""
        content = io.IncrementalNewlineDecoder(None, translate=True).decode(content, final=True)
        self.content = content if content.endswith("\n") else content.rstrip("\x1a") + "\n"
        if "\0" in self.content:
            raise self.error(self.content.index("\0"), "this is binary data, not text")
        if announced := _ANNOUNCEMENT.match(self.content):
            self.content = self.content[announced.end() :]
            self.delimiter = announced[1].strip(" ") or None
        self.head = self.content[:_HEAD_SIZE]

    def shown(self, cell: str) -> str:
        """Return `cell` as the user sees it, without the "e0" that `sheets.spelt` adds to numbers such as 1.234."""
        return cell[:-2] if self.is_sheet and re.fullmatch(r"-?\d{1,3}\.\d{3}e0", cell) else cell

    def name(self, cell: str) -> str:
        """Return `cell` as a name, in the spelling with which that name first occurred."""
        return self.spellings(self.shown(cell))

    def line_at(self, at: int) -> str:
        return self.content[at : self.content.find("\n", at)].strip()

    def place(self, at: int) -> str:
        """Name the line that holds the offset `at`, as in "line 3"."""
        return f"{self._unit} {self.content.count(chr(10), 0, min(at, len(self.content) - 1)) + 1}"

    def error(self, at: int, cause: object) -> ValueError:
        return ValueError(f"{self.source.path}, {self.place(at)}: {cause}")

    def unexpected(self, at: int, expected: str) -> ValueError:
        """Make the error for the line at the offset `at`, which is not what was `expected`."""
        return self.error(at, f"expected {expected}, but found {quoted(self.line_at(at))}")

    @contextlib.contextmanager
    def locating_errors(self, at: int) -> Iterator[None]:
        """Put the path and the line of the offset `at` before the message of any `ValueError` that the block raises."""
        try:
            yield
        except ValueError as error:
            raise self.error(at, error) from None


def _decoded(source: Source) -> str:
    if named := source.hints.encoding:
        try:
            return source.data.decode(named).removeprefix("\ufeff")
        except UnicodeError as error:
            raise source.error(f"it is not valid {named}: {error}") from None
    from charset_normalizer import from_bytes

    matches = from_bytes(source.data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    if not matches:
        raise source.error("this is binary data, or text whose code page must be named, such as --encoding cp1251")
    # The library's own ranking is made for prose, and can prefer a code page to valid UTF-8 in a table.
    best = min(
        matches, key=lambda match: (_is_garbled(str(match)), match.encoding != "utf_8", match.encoding != "cp1252")
    )
    source.is_guessed = best.encoding == "cp1252"
    return str(best).removeprefix("\ufeff")


def _is_garbled(content: str) -> bool:
    return "\0" in content or not re.search(r"[\n\r0-9]", content)


def quoted(text: str) -> str:
    """Quote a user's `text` for a message, shortened and with its control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
