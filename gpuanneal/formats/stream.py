"""A block as a stream of numbers, whose lines may be broken anywhere."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.cells import Block, Row
from gpuanneal.formats.numerals import is_number


def numbers_of(block: Block, allow_inf: bool = False) -> NDArray[np.float64]:
    numerals = block.numerals(block.start)
    start = block.start
    parts = [np.zeros(0)]
    while start < block.stop:
        stop = block.chunk_end(start)
        buffer = np.empty((stop - start) // 2 + 1)
        if (count := block.scan(start, stop, numerals, np.zeros(0, np.int64), buffer)) is not None:
            parts.append(buffer[:count].copy())
        else:
            words = ((word, row.at) for row in block.rows(start, stop) for word in _words(row))
            parts.append(
                np.array(
                    [
                        np.inf if allow_inf and word.lower() in ("inf", "infinity") else numerals.value(word, at)
                        for word, at in words
                    ]
                )
            )
        start = stop
    return np.concatenate(parts)


def _words(row: Row) -> list[str]:
    return [word for cell in row.cells for word in ([cell] if is_number(cell) and " " not in cell else cell.split())]


def place_of(block: Block, position: int) -> int:
    """The offset of the line that holds the number at `position`, or of the last line if there are fewer numbers."""
    for row in block.rows(block.start):
        position -= len(_words(row))
        if position < 0:
            return row.at
    return block.last_place()
