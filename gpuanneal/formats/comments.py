"""Comments that could be rows, since a name or a damaged cell can start as a comment does."""

from __future__ import annotations

import heapq
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from gpuanneal.formats.cells import Block, Row, shape_of, split
from gpuanneal.formats.text import COMMENT_MARKS, Text, quoted
from gpuanneal.problems import headers

_EVEN_SHARE = 0.6  # If fewer rows than this share have one length, as in a triangle, any length fits.


def warn_of_hidden_rows(text: Text, any_length: bool) -> None:
    """Warn of the first comment that has the shape of a row beside it. Rows such as clauses have `any_length`."""
    if not any(mark in text.content for mark in COMMENT_MARKS):
        return
    if hidden := list(itertools.islice(hidden_rows(Block(text), any_length), 1000)):
        others = f", and so are {len(hidden) - 1:,} more" if len(hidden) > 1 else ""
        text.warn(
            hidden[0].at,
            f"{quoted(text.line_at(hidden[0].at))} has the shape of a row, but is skipped as a comment{others}; "
            "if it is a row, mend its first cell or put that in quotes",
        )


def hidden_rows(block: Block, any_length: bool = False) -> Iterator[Row]:
    """The comments that have the shape of the row above them or of the row below."""
    lengths = Counter(len(row.cells) for row in block.head if "n" in shape_of(row.cells))
    is_ragged = any_length or max(lengths.values(), default=0) < _EVEN_SHARE * lengths.total()
    for comments, neighbours in _runs_of_comments(block):
        for row in comments:
            if any(_fits(block, row.cells, other, is_ragged, bool(lengths)) for other in neighbours):
                yield row


def _runs_of_comments(block: Block) -> Iterator[tuple[list[Row], list[list[str]]]]:
    """Each run of comments with no row in between, and the cells of the rows above and below it."""
    content = block.text.content
    start = block.start
    for found in heapq.merge(*(_places_of(mark, content, block.start, block.stop) for mark in COMMENT_MARKS)):
        if found < start:
            continue
        at = content.rfind("\n", 0, found) + 1
        start = content.index("\n", at) + 1
        if not block.is_comment(block.text.line_at(at)):
            continue
        lines = itertools.takewhile(lambda line: block.is_comment(line[1]), block.lines(at))
        comments = [Row(place, split(line, block.delimiter), content.index("\n", place) + 1) for place, line in lines]
        start = comments[-1].stop
        above = at
        while above > block.start and not content[above:at].strip(',;|" \t\n'):
            above = content.rfind("\n", 0, above - 1) + 1
        yield comments, [row.cells for row in (*block.rows(above, at), *itertools.islice(block.rows(start), 1))]


def _places_of(mark: str, content: str, start: int, stop: int) -> Iterator[int]:
    while (start := content.find(mark, start, stop) + 1) > 0:
        yield start - 1


def _fits(block: Block, cells: list[str], neighbour: list[str], is_ragged: bool, has_numbers: bool) -> bool:
    """Whether the `cells` of a comment, after the first, are numbers where those of a `neighbour` are."""
    if not has_numbers:  # Pairs of names, with no weights.
        has_own_cell = block.delimiter is not None or bool(cells[0].lstrip("#%/"))
        return has_own_cell and len(cells) == len(neighbour) > 1 and not _is_header(cells)
    theirs = shape_of(neighbour)
    # A spreadsheet in any language starts an error with #.
    ours = shape_of([cells[0], *("0" if re.match(r"#\w", cell) else cell for cell in cells[1:64])]).rstrip("-")
    if block.delimiter is None and theirs.startswith("t"):  # A name can have several words.
        ours, theirs = (re.sub("t+", "t", shape) for shape in (ours, theirs))
    if "n" not in ours[1:]:
        return False
    if is_ragged and "t" not in ours[1:] + theirs[1:]:
        return True
    is_as_long = len(ours) == len(theirs) or block.delimiter is not None
    numeric = [place for place, kind in enumerate(theirs) if place and kind == "n"]
    return is_as_long and bool(numeric) and all(ours[place : place + 1] in ("n", "-") for place in numeric)


def _is_header(cells: list[str]) -> bool:
    return {headers.role_of(cell) for cell in cells} >= headers.OF_EDGES
