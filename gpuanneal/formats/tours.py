"""TSPLIB tour files."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from gpuanneal.summary import number, printable


def tour_text(name: str, tour: NDArray[Any], length: float) -> str:
    """Cities are numbered from 1, by their place in the map's file."""
    head = f"NAME : {printable(name)}.tour", f"COMMENT : Length {number(length, 17)}", "TYPE : TOUR"
    return "\n".join([*head, f"DIMENSION : {len(tour)}", "TOUR_SECTION", *map(str, (tour + 1).tolist()), "-1", "EOF\n"])
