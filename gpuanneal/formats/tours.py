"""TSPLIB tour files. Cities go by their labels if those are distinct positive integers, or else count from 1."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats import stream
from gpuanneal.formats.hints import Hints
from gpuanneal.formats.outline import Outline
from gpuanneal.formats.source import Source
from gpuanneal.formats.text import Text
from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.text import number, printable


def _numbers(labels: Sequence[Hashable]) -> NDArray[np.int64]:
    are_ids = all(type(label) is int and 0 < label < 2**53 for label in labels) and len(set(labels)) == len(labels)
    return np.array(labels, np.int64) if are_ids else np.arange(1, len(labels) + 1)


def tour_text(answer: ProblemResult) -> str:
    assert answer.best is not None
    head = f"NAME : {printable(answer.name)}.tour", f"COMMENT : Length {number(answer.best, 17)}", "TYPE : TOUR"
    cities = map(str, _numbers(answer.labels)[answer.state].tolist())
    return "\n".join([*head, f"DIMENSION : {answer.size}", "TOUR_SECTION", *cities, "-1", "EOF\n"])


def read_tour(path: str | os.PathLike[str], cities: TSP) -> NDArray[np.int32]:
    """Read a TSPLIB tour file, as for the `start` of `anneal`.

    Args:
        path: The file.
        cities: The map that the tour is of.

    Returns:
        The state, or a row for each if the file has several tours.

    Raises:
        ValueError: The file is missing or damaged, or is not of this map.

    Examples:
        >>> _ = Path("a.tour").write_text("TYPE: TOUR\\nDIMENSION: 3\\nTOUR_SECTION\\n1 3 2\\n-1")
        >>> ga.read_tour("a.tour", ga.random_map(3)).tolist()
        [0, 2, 1]
    """
    if not isinstance(cities, TSP):
        raise TypeError(f"cities must be the TSP that the tour is of, not {type(cities).__name__}")
    text = Text(Source(path, Hints()))
    outline = Outline(text, "TOUR")
    if "DIMENSION" in outline.entries and (stated := outline.dimension())[1] != cities.size:
        raise text.error(stated[0], f"DIMENSION is {stated[1]}, but {cities.name} has {cities.size} cities")
    block = outline.section("TOUR_SECTION")
    numbers = _numbers(cities.labels)
    values = stream.numbers_of(block)
    order = np.argsort(numbers)
    tours = list[Any]()
    start = 0

    def error_at(position: int, cause: str) -> ValueError:
        return text.error(stream.place_of(block, position), cause)

    for stop in [*np.flatnonzero(values == -1).tolist(), len(values)]:
        listed = values[start:stop]
        listed = listed[:-1] if len(listed) == cities.size + 1 and listed[0] == listed[-1] else listed
        tour = order[np.minimum(np.searchsorted(numbers[order], listed), cities.size - 1)]
        for place in np.flatnonzero(numbers[tour] != listed)[:1]:
            raise error_at(start + place, f"{cities.name} has no city {listed[place]:.15g}")
        for place in np.setdiff1d(np.arange(len(tour)), np.unique(tour, return_index=True)[1])[:1]:
            raise error_at(start + place, f"city {listed[place]:.15g} is visited twice")
        if len(tour) != cities.size and (len(tour) or not tours):
            raise error_at(stop, f"the tour has {len(tour)} cities, but {cities.name} has {cities.size}")
        tours = tours + [tour] * (len(tour) > 0)
        start = stop + 1
    return np.array(tours[0] if len(tours) == 1 else tours, np.int32)
