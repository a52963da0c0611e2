"""A dense Q, J or matrix of weights, as an array, a text or a sheet."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats import matrix_layout
from gpuanneal.formats.cells import Block, shape_of
from gpuanneal.formats.numerals import is_number
from gpuanneal.formats.source import Source
from gpuanneal.formats.text import Text
from gpuanneal.kinds.spins.ising import Ising

if TYPE_CHECKING:
    from scipy.sparse import coo_array

CONVENTIONS = {
    "ising": "a matrix J, each pair once, with h on its diagonal; minimise E = -sum J s_i s_j - sum h s_i",
    "maxcut": "a matrix of weights, each pair once; maximise the weight of the cut",
    "qubo": "a matrix Q; minimise x'Qx over 0/1",
}


def looks_like(block: Block, format: str) -> bool:
    """Return whether `block` is a square matrix. A 3 × 3 one that could be an edge list counts as that."""
    if block.text.hints.columns or not block.head or matrix_layout.has_header_of_pairs(block):
        return False
    if len(block.head) > 1 and all(shape_of(row.cells) == "ttn" for row in block.head):  # Edges between names.
        return False
    layout = matrix_layout.MatrixLayout(block)
    if layout.is_named_twice:
        return True
    rows = [row.cells[layout.indent + layout.margin :] for row in layout.head if row.at >= layout.start]
    widths = {len(row) for row in rows}
    is_whole = block.head[-1].stop > block.last_place()
    if not rows or not all(is_number(cell) for cell in rows[0] if cell):
        return False
    if max(widths) == 3 and (format != "qubo" or layout.top or len(rows[0]) == 2 or _are_terms(rows, block)):
        ends = [cell for row in rows for cell in row[:2]]
        return widths == {3} and len(rows) == 3 and not layout.margin and not all(map(str.isdigit, ends))
    return (
        max(widths) == len(rows) > 1 and not (len(rows) == 2 and layout.top) if is_whole else max(widths) >= len(rows)
    )


def could_be_small_q(text: Text) -> bool:
    """Return whether `text` is three rows of three numbers that `--format qubo` would read as a square."""
    if len(text.content) > 1000:
        return False
    block = Block(text)
    return [shape_of(row.cells) for row in block.head] == ["nnn"] * 3 and looks_like(block, "qubo")


def _are_terms(rows: list[list[str]], block: Block) -> bool:
    """Return whether `rows` are likelier the lines `i j q` of a tiny QUBO than a symmetric or triangular Q."""
    if block.text.hints.first_index is not None:
        return True
    if [len(row.cells) for row in block.head] != [3, 3, 3] or any(len(row) != 3 for row in rows):
        return False
    below, above = zip(*((rows[j][i], rows[i][j]) for j in range(3) for i in range(j)), strict=True)
    is_tidy = below == above or {"0"} in ({*below}, {*above})
    return not is_tidy and {cell for row in rows for cell in row[:2]} <= set("0123")


def parse(block: Block, format: str) -> tuple[Ising, str]:
    """Read a matrix as a problem of `format`, and return it with a note on how it was interpreted. Blanks are 0."""
    square = matrix_layout.read_square(block, are_distances=False)
    labels = matrix_layout.labels_of(square.names, len(square.values))
    return problem_of(block.text.source, np.nan_to_num(square.values), format, labels), CONVENTIONS[format]


def problem_of(
    source: Source, square: NDArray[np.float64] | coo_array, format: str, labels: Sequence[Hashable] | None = None
) -> Ising:
    """Build the problem of `format` from a dense or sparse matrix, `square`."""
    from scipy import sparse

    with source.locating_errors():
        if format != "ising":
            return (Ising.from_qubo if format == "qubo" else Ising.from_maxcut)(square, name=source.name, labels=labels)
        entries = sparse.coo_array(square)
        off = entries.row != entries.col
        couplings = sparse.coo_array((entries.data[off], (entries.row[off], entries.col[off])), entries.shape)
        return Ising(couplings, entries.diagonal(), name=source.name, labels=labels)
