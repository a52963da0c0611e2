"""A file as text, with errors that name the file and the line. Places in it are offsets."""

from __future__ import annotations

import codecs
import re
import warnings

from gpuanneal.formats.source import Source
from gpuanneal.problems.names import Spellings

COMMENT_MARKS = ("#", "%", "//")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ANNOUNCEMENT = re.compile(r'"?sep=([^\w\n])"?[ ,;\t]*(?=\n)', re.IGNORECASE)  # Excel's line that names the delimiter.


class Text:
    """Every line of the `content` ends in a newline. `delimiter` is set only if the file is sure to have it."""

    def __init__(
        self, source: Source, content: str | None = None, delimiter: str | None = None, unit: str = "line"
    ) -> None:
        self.source = source
        self.hints = source.hints
        self.delimiter = delimiter
        self._unit = unit
        self.is_sheet = unit != "line"
        self.spellings = Spellings()
        self.content = content = _decoded(source) if content is None else content
        source.data = bytearray()
        if "\r" in content:
            content = content.replace("\r\n", "\n").replace("\r", "\n")
        self.content = content if content.endswith("\n") else content.rstrip("\x1a") + "\n"
        if "\0" in self.content:
            raise self.error(self.content.index("\0"), "this is binary data, not text")
        if announced := _ANNOUNCEMENT.match(self.content):
            self.content = self.content[announced.end() :]
            self.delimiter = announced[1].strip(" ") or None

    def shown(self, cell: str) -> str:
        """A cell as the user sees it. In a sheet, 1.234 has an exponent so as not to be taken for 1,234."""
        return cell[:-2] if self.is_sheet and re.fullmatch(r"-?\d{1,3}\.\d{3}e0", cell) else cell

    def name(self, cell: str) -> str:
        """A cell as a name, in the first spelling that the text has of it."""
        return self.spellings(self.shown(cell))

    def warn_of_case(self) -> None:
        if pair := self.spellings.alike_but_for_case():
            at = max(self.content.find(name) for name in pair)
            self.warn(at, f"{quoted(pair[0])} and {quoted(pair[1])} differ only in case, and count as two")

    def line_at(self, at: int) -> str:
        return self.content[at : self.content.find("\n", at)].strip()

    def place(self, at: int) -> str:
        """Such as "line 3"."""
        return f"{self._unit} {self.content.count(chr(10), 0, min(at, len(self.content) - 1)) + 1}"

    def error(self, at: int, cause: object) -> ValueError:
        return ValueError(f"{self.source.path}, {self.place(at)}: {cause}")

    def warn(self, at: int, message: str) -> None:
        warnings.warn(str(self.error(at, message)), RuntimeWarning, stacklevel=2)


def _decoded(source: Source) -> str:
    data = source.data
    named = source.hints.encoding
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even = data[0:400:2].count(0)
    odd = data[1:400:2].count(0)
    if not marked and not named and max(even, odd) > 4 * min(even, odd) + min(len(data), 400) // 8:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(marked or named or "utf-8").removeprefix("\ufeff")
    except UnicodeError as error:
        if marked or named:
            raise source.error(f"it is not valid {marked or named}: {error}") from None
    # Only names and comments are affected.
    source.is_guessed = True
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(mixed) - len(data.decode("utf-8", "ignore"))
    if len(mixed) - len(mixed.encode("ascii", "ignore")) > 2 * strays:  # UTF-8, into which something was pasted.
        return mixed.translate({0xDC00 + code: _WESTERN[code] for code in range(128, 256)})
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


# The bytes that this code page lacks keep their own numbers.
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))


def quoted(text: str) -> str:
    """A user's text, short and with control characters spelt out, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
