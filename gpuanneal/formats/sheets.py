"""A sheet of an `.xlsx` workbook, as a text with a line for each row. From there it is read as any other."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

from gpuanneal import quiet
from gpuanneal.formats.numerals import is_number
from gpuanneal.formats.source import Source
from gpuanneal.formats.text import Text, quoted

OLD_MAGIC = b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 1 << 20
_MOST_CELLS = 100_000_000
_LOOKED_AT = 200  # Rows, to see whether a sheet has a table.


class _Refusal(ValueError):
    """An error about a workbook, whose message is ready for the user."""


def text_of(source: Source) -> Text:
    try:
        with quiet.muted():  # openpyxl warns of styles and the like.
            title, lines = _lines(source)
    except (_Refusal, MemoryError) as error:
        raise source.error(error) from None
    except Exception as error:  # openpyxl lets through whatever a damaged part raises.
        raise source.error(
            f"it is binary data, and no sound .xlsx workbook ({type(error).__name__}: {error})"
        ) from None
    return Text(source, "\n".join([*lines, ""]), "\t", f"sheet {quoted(title)}, row")


def _lines(source: Source) -> tuple[str, list[str]]:
    from openpyxl import load_workbook

    file = io.BytesIO(source.data)
    sheet = _chosen(load_workbook(file, read_only=True, keep_links=False).worksheets, source.hints.sheet)
    rows = list(_rows(sheet))
    if any(map(_formula, (cell for row in rows for cell in row))):
        saved = _rows(load_workbook(file, read_only=True, keep_links=False, data_only=True)[sheet.title], False)
        rows = [list(map(_saved_value, *pair)) for pair in zip(rows, saved, strict=True)]
    return sheet.title, ["\t".join(map(spelt, row)) for row in rows]


def _formula(value: object) -> str | None:
    """Return the text of the formula in a cell, or None. Array, spill and data-table formulas come as objects."""
    if type(value).__name__.endswith("Formula"):
        return getattr(value, "text", None) or "=TABLE()"
    return value if isinstance(value, str) and value.startswith("=") else None


def _saved_value(written: object, saved: Any) -> object:
    """Return a cell's saved value. A formula that was never computed stays as text, so it is not read as a blank."""
    return _formula(written) if saved.value is None and saved.data_type not in ("s", "str") else saved.value


def _rows(sheet: Any, values_only: bool = True) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # Some programs write them wrongly.
    cells = 0
    for count, row in enumerate(sheet.iter_rows(values_only=values_only), 1):
        cells += len(row)
        if count > _MOST_ROWS or cells > _MOST_CELLS:
            raise _Refusal(f"a sheet may have {_MOST_ROWS:,} rows and {_MOST_CELLS:,} cells")
        yield list(row)


def _chosen(sheets: list[Any], wanted: str | None) -> Any:
    """Return the sheet named `wanted`, or else the only one with rows of numbers."""

    def has_table(sheet: Any) -> bool:
        rows = itertools.islice(_rows(sheet), _LOOKED_AT)
        return sum(sum(is_number(str(cell)) for cell in row) > 1 for row in rows) > 1

    if wanted is None:
        fitting = sheets if len(sheets) == 1 else [sheet for sheet in sheets if has_table(sheet)] or sheets
    else:
        fitting = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
    if len(fitting) != 1:
        cause = "choose a sheet with --sheet" if wanted is None else f"there is no sheet {quoted(str(wanted))}"
        raise _Refusal(f"{cause}; it has {', '.join(quoted(sheet.title) for sheet in fitting or sheets)}")
    return fitting[0]


def spelt(value: object) -> str:
    """Return a value as a cell of text that gives the same value back."""
    if value is None:
        return ""
    if isinstance(value, float):  # With an exponent, a decimal point cannot be taken for a mark of thousands.
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        return text + "e0" * bool(re.fullmatch(r"-?\d{1,3}\.\d{3}", text))
    return '"' + " ".join(str(value).splitlines()).replace('"', '""') + '"'
