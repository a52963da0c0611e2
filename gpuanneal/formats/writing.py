"""Writing problems to files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from gpuanneal import checks
from gpuanneal.formats import maps
from gpuanneal.problems.base import Problem
from gpuanneal.storage import files


def write(problems: Problem | Iterable[Problem], path: str | os.PathLike[str], *, tours: Any = None) -> None:
    """Write maps to a file with one on each line, which `read` and the makers of neural solvers take.

    Args:
        problems: Maps of points in a plane.
        path: The file, which is replaced if it exists.
        tours: A tour for each, such as `Result.states`.

    Raises:
        ValueError: A problem is of another kind, or a tour does not fit its map.

    Examples:
        >>> maps = ga.TSP.from_batch([[[0, 0], [3, 0], [3, 4]]])
        >>> ga.write(maps, "labelled.txt", tours=[[0, 1, 2]])
        >>> Path("labelled.txt").read_text()
        '0.0 0.0 3.0 0.0 3.0 4.0 output 1 2 3 1\\n'
    """
    listed: Any = [problems] if isinstance(problems, Problem) else list(problems)
    if tours is not None and len(tours) != len(listed):
        raise ValueError(f"tours must have a row for each of the {len(listed):,} maps, not {len(tours):,}")
    lines = maps.lines_of(listed, [None] * len(listed) if tours is None else tours)
    files.write_whole(checks.path("path", path), "".join(lines).encode())
