"""The `matrix` format: the distances of a map, in a square or a triangle."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.cells import Block
from gpuanneal.formats.hints import Hints
from gpuanneal.formats.matrix_layout import (
    BLANKS,
    NO_ROAD,
    MatrixLayout,
    city_name,
    has_header_of_pairs,
    labels_of,
    read_square,
    with_name_joined,
)
from gpuanneal.formats.source import ErrorAt, Source
from gpuanneal.kinds.tours import roads
from gpuanneal.kinds.tours.tsp import TSP

_NEAR = 0.1  # The relative tolerance on the distances from two coincident cities to a third.
_MOST_COMPARED = 4  # The most zeros that are checked in each row.
_OF_SPINS = "for a matrix Q or J, say --format qubo or --format ising"


def looks_like(block: Block) -> bool:
    """Return whether `block` is a distance matrix: it has the same names at the top and side, or an empty diagonal."""
    if has_header_of_pairs(block):
        return False
    layout = MatrixLayout(block)
    body = [row.cells[layout.indent :] for row in layout.head if row.at >= layout.start]
    if layout.is_named_twice:
        return True
    if layout.margin and not block.delimiter:
        body = [row and with_name_joined(row) for row in body]
    rows = [row[layout.margin :] for row in body]

    def cell(i: int, j: int) -> str:
        return rows[i][j] if j < len(rows[i]) else ""

    diagonal = [cell(i, i) for i in range(len(rows))]
    if len(rows) < 3 or any(
        entry not in BLANKS and entry.strip("0.,eE+") and not NO_ROAD.fullmatch(entry) for entry in diagonal
    ):
        return False
    if max(map(len, rows)) < len(rows) - (not any(diagonal)):
        return False
    return (
        len(rows) > 3
        or bool(layout.top and layout.margin)
        or all(len({cell(i, j), cell(j, i)} - {""}) == 1 for j in range(3) for i in range(j))
    )


def parse(block: Block) -> TSP:
    """Read a map from a matrix of distances. Refuse a diagonal that suggests a matrix Q or J."""
    hints = block.text.hints
    values, names, error_at = read_square(block, are_distances=True)
    diagonal = np.where(np.isfinite(values.diagonal()), values.diagonal(), 0)
    is_a_barrier = not diagonal.any() or diagonal.max() >= values[np.isfinite(values)].max()  # Such as 9999.
    if len(np.unique(diagonal[np.isfinite(values.diagonal())])) > 1 or not is_a_barrier:
        row = int(np.flatnonzero(diagonal)[0])
        if 2 * np.count_nonzero(diagonal) < len(diagonal):
            cause = f"{city_name(names, row)} is {diagonal[row]:.15g} from itself, and most others are 0"
            raise error_at(row, f"{cause}; mend this row, or, {_OF_SPINS}")
        if hints.format is None:
            raise error_at(row, f"the diagonal is not 0; for distances, say --format matrix, and {_OF_SPINS}")
    if hints.zeros is None:
        check_zeros(_distances(values, error_at), names, error_at)
    return problem_of(values, block.text.source, names, error_at)


def problem_of(matrix: NDArray[np.float64], source: Source, names: list[str], error_at: ErrorAt) -> TSP:
    """Build a map from a square `matrix`, in which NaN is a missing road."""
    matrix = with_missing_roads(_distances(matrix, error_at), source.hints)
    try:
        return TSP.from_matrix(matrix, name=source.name, labels=labels_of(names, len(matrix)))
    except ValueError as error:
        raise error_at(int(np.nan_to_num(matrix, posinf=0).max(axis=1).argmax()), error) from None


def _distances(matrix: NDArray[np.float64], error_at: ErrorAt) -> NDArray[np.float64]:
    """Return the distances in `matrix`, with inf for NaN. If one triangle is all zeros, the other is mirrored."""
    matrix[np.isnan(matrix)] = np.inf
    np.fill_diagonal(matrix, 0.0)
    for i, j in np.argwhere(matrix < 0)[:1]:
        raise error_at(i, f"a distance must be from 0 to {roads.LARGEST:g}, not {matrix[i, j]:.15g}; {_OF_SPINS}")
    return matrix if np.tril(matrix).any() and np.triu(matrix).any() else matrix + matrix.T


def with_missing_roads(distances: NDArray[np.float64], hints: Hints) -> NDArray[np.float64]:
    """Return the distances with inf for each 0, if the user has said that a 0 is a missing road."""
    return np.where(distances == 0, np.inf, distances) if hints.zeros == "missing" else distances


def check_zeros(distances: NDArray[np.float64], names: list[str], error_at: ErrorAt) -> None:
    """Refuse a 0 that may stand for "no road".

    A 0 is accepted in the row or the column of a dummy depot, which has no other lengths. It is also accepted between
    two coincident cities, which are about equally far from every other city.
    """
    is_zero = distances == 0
    np.fill_diagonal(is_zero, False)
    if not is_zero.any():
        return
    has_length = (distances > 0) & np.isfinite(distances)
    is_zero &= has_length.any(axis=1, keepdims=True) & has_length.any(axis=0)
    slack = _NEAR * np.median(distances[has_length]) if is_zero.any() else 0
    for i in np.flatnonzero(is_zero.any(axis=1)).tolist():
        for j in np.flatnonzero(is_zero[i])[:_MOST_COMPARED].tolist():
            from_i, from_j = distances[[i, j]][:, np.isfinite(distances[[i, j]]).all(axis=0)]
            if not np.allclose(from_i, from_j, rtol=_NEAR, atol=slack):
                cause = f"{city_name(names, i)} to {city_name(names, j)} is 0, though they are not at one place"
                remedy = "say --zeros missing if a 0 stands for no road, or --zeros free if such a road costs nothing"
                raise error_at(i, f"{cause}; {remedy}")
