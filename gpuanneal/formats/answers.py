"""States in files: a TSPLIB tour, a table that `--csv` wrote, or a number for each variable."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal.formats.hints import Hints
from gpuanneal.formats.source import Source
from gpuanneal.formats.text import Text
from gpuanneal.formats.tsplib import Outline
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.problems.base import Problem
from gpuanneal.results.problem_result import ProblemResult
from gpuanneal.results.text import number, printable

_HEADER = re.compile(r"(?im)^(?=.*\b(?:variable|stop)\b)(?=.*\b(?:value|city)\b).*?([,;\t])")


def read_answer(path: str | os.PathLike[str], problem: Problem) -> ArrayLike:
    """Read a state of `problem` from the file at `path`. The caller must still check that it is a valid one."""
    source = Source(path, Hints())
    content = Text(source).content
    header = _HEADER.search(content[: 1 << 14])
    if isinstance(problem, TSP) and not header:
        return read_tour(path, problem)
    try:
        if header:
            return _of_table(content[header.start() :], header[1], problem)
        return [float(word) for word in re.findall(r"[^\s,;]+", content)]
    except KeyError as error:
        raise source.error(f"this is no answer to {problem.name}: see the name {error}") from None
    except (ValueError, csv.Error) as error:
        raise source.error(f"this is no answer to {problem.name}: {error}") from None


def _of_table(content: str, delimiter: str, problem: Problem) -> list[int] | list[float]:
    titles, *lines = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    titles = [title.strip().lower() for title in titles]
    rows = [dict(zip(titles, line, strict=False)) for line in lines if "".join(line).strip()]
    rows = [row for row in rows if row.get("rank", "1") == "1"]
    if len(rows) != problem.size:
        raise ValueError(f"it has {len(rows):,} rows, and must have {problem.size:,}")
    places = {form: place for place, label in enumerate(problem.labels) for form in (f"'{label}", str(label))}
    if isinstance(problem, TSP):
        return [int(row["row"]) - 1 if "row" in titles else places[row["city"]] for row in rows]
    values = {places[row["variable"]]: float(row["value"].replace("\N{MINUS SIGN}", "-")) for row in rows}
    if len(values) < len(rows):
        raise ValueError("it names a variable twice")
    return [values[place] for place in range(problem.size)]


def _city_numbers(labels: Sequence[Hashable]) -> NDArray[np.int64]:
    """Return the cities' numbers in a tour file: their `labels` if distinct and positive, or else 1, 2, 3, ..."""
    are_ids = all(type(label) is int and 0 < label < 2**53 for label in labels) and len(set(labels)) == len(labels)
    return np.array(labels, np.int64) if are_ids else np.arange(1, len(labels) + 1)


def tour_text(answer: ProblemResult) -> str:
    assert answer.best is not None
    head = f"NAME : {printable(answer.name)}.tour", f"COMMENT : Length {number(answer.best, 17)}", "TYPE : TOUR"
    cities = map(str, _city_numbers(answer.labels)[answer.state].tolist())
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
    numbers = _city_numbers(cities.labels)
    values = block.numbers()
    order = np.argsort(numbers)
    tours = list[NDArray[np.intp]]()
    start = 0

    def error_at(position: int, cause: str) -> ValueError:
        return text.error(block.place_of_number(position), cause)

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
        if len(tour):
            tours.append(tour)
        start = stop + 1
    return np.array(tours[0] if len(tours) == 1 else tours, np.int32)
