"""NumPy's `.npy` files. A square array is a matrix of whatever the format says, and any other is a table."""

from __future__ import annotations

import io
import tokenize
import warnings

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks, limits, quiet
from gpuanneal.formats import edges, matrix, points, recognition, squares
from gpuanneal.formats.source import ErrorAt, Source
from gpuanneal.problems import headers
from gpuanneal.problems.base import Problem
from gpuanneal.storage.archive import read_array

MAGIC = b"\x93NUMPY"


def parse(source: Source, array: NDArray[np.float64]) -> tuple[Problem, str, str | None]:
    """The problem in an `array` of two axes, its format, and its convention unless it is a map."""
    hints = source.hints

    def error_at(row: int, cause: object) -> ValueError:
        return ValueError(f"{source.path}, row {min(row, len(array) - 1)}: {cause}")

    roles = headers.given_roles(hints.columns) if hints.columns else {}
    if roles and len(hints.columns) != array.shape[1]:
        raise source.error(f"columns lists {len(hints.columns)}, but the array has {array.shape[1]}")
    is_square = array.shape[0] == array.shape[1] and not roles
    format = hints.format or _recognise(source, array, roles, error_at)
    if format != "matrix" and np.isinf(array).any():
        raise error_at(int(np.isinf(array).any(axis=1).argmax()), "only a distance can be inf")
    if format == "points":
        return _of_points(source, array, roles, error_at), format, None
    if format == "matrix" and is_square:
        return matrix.problem_of(array, source.name, [], error_at), format, None
    if format in squares.CONVENTIONS and is_square and (len(array) != 3 or format == "qubo" or _is_one_sided(array)):
        return squares.problem_of(source, array, format), format, squares.CONVENTIONS[format]
    if format not in squares.CONVENTIONS or not (
        roles.keys() >= {"i", "j", "weight"} if roles else array.shape[1] == 3
    ):
        raise source.error(f"an array of shape {array.shape} cannot be read as {format}")
    table = array[:, [roles[role] for role in ("i", "j", "weight")]] if roles else array
    first = int(format != "ising" and table[:, :2].min() > 0) if hints.first_index is None else hints.first_index
    if hints.first_index is None and not first and table[:, :2].min() > 0:
        cause = "no row mentions variable 0, so it is added as a free one; if they count from 1, say --first-index 1"
        warnings.warn(f"{source.path}: {cause}", RuntimeWarning, stacklevel=2)
    entries = edges.Entries(table, first, None, error_at, "row {}".format)
    convention = f"rows of edges from {first};" + edges.CONVENTIONS[format].partition(";")[2]
    return edges.problem_of(entries, format, None, hints.mirrored, source.name), format, convention


def loaded(source: Source) -> NDArray[np.float64]:
    try:
        with quiet.muted():  # NumPy warns of a header that Python 2 wrote.
            array = read_array(io.BytesIO(source.data), len(source.data), "biuf")
        source.data = bytearray()
        if array.ndim == 3 and array.size:
            return array
        if array.ndim != 2 or not array.size:
            raise ValueError(f"the array must be a table, a matrix or a stack of those, not of shape {array.shape}")
        limits.check_memory(f"an array of shape {array.shape}", 18 * array.size)
        return checks.real_array("array", array, allow_inf=array.shape[0] == array.shape[1])
    except (
        ValueError,
        TypeError,
        SyntaxError,
        LookupError,
        OverflowError,
        RecursionError,
        tokenize.TokenError,
    ) as error:
        raise source.error(error) from None


def _is_one_sided(array: NDArray[np.float64]) -> bool:
    return bool((array == array.T).all() or not np.tril(array, -1).any() or not np.triu(array, 1).any())


def _recognise(source: Source, array: NDArray[np.float64], roles: headers.Roles, error_at: ErrorAt) -> str:
    if roles:
        return "points" if headers.are_of_points(roles) else "ising"
    rows, columns = array.shape
    if rows == columns > 2 and (rows > 3 or _is_one_sided(array)):
        if (
            array.diagonal()[np.isfinite(array.diagonal())].any()
            or (array < 0).any()
            or 2 * np.count_nonzero(array) <= rows * (rows - 1)
        ):
            raise source.error("a square array needs --format matrix, ising, maxcut or qubo, to say what it holds")
        return "matrix"
    if columns == 2 or source.hints.metric or (array[:, :2] != np.floor(array[:, :2])).all(axis=1).any():
        return "points"
    if columns not in (3, 4):
        raise source.error(f"an array of shape {array.shape} needs --columns, to say what it holds")
    return recognition.of_numbers(
        array, error_at, lambda text: warnings.warn(f"{source.path}: {text}", RuntimeWarning, 2)
    )


def _of_points(source: Source, array: NDArray[np.float64], roles: headers.Roles, error_at: ErrorAt) -> Problem:
    on_globe = roles.keys() >= headers.OF_GLOBE
    axes = [roles[axis] for axis in (("lat", "lon") if on_globe else "xyz") if axis in roles]
    if not roles and array.shape[1] in (2, 3, 4):
        is_numbered = array.shape[1] > 2 and points.numbers_first(array, error_at)
        axes = list(range(is_numbered, array.shape[1]))
    if not axes:
        raise source.error(f"an array of shape {array.shape} needs --columns, with x and y or lat and lon")
    metric = source.hints.metric or ("great_circle" if on_globe else "euclidean")
    return points.problem_of(array[:, axes], metric, source.name, None, error_at)
