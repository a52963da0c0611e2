"""A state to start from: a table that `--csv` wrote, a TSPLIB tour, or a number for each variable."""

from __future__ import annotations

import csv
import io
import os
from typing import Any

from gpuanneal.formats.source import Hints, Source
from gpuanneal.formats.text import Text
from gpuanneal.formats.tours import read_tour
from gpuanneal.problems import TSP, Problem


def read_answer(path: str | os.PathLike[str], problem: Problem) -> Any:
    """The state, which is yet to be checked against the problem."""
    source = Source(path, Hints())
    content = Text(source).content
    try:
        table = csv.DictReader(io.StringIO(content))
        titles = set(table.fieldnames or ())
        if isinstance(problem, TSP) and not titles >= {"stop", "city"}:
            return read_tour(path, problem)
        if not isinstance(problem, TSP) and not titles >= {"variable", "value"}:
            return [float(word) for word in content.replace(",", " ").split()]
        rows = [row for row in table if row.get("rank", "1") == "1"]
        places = {form: place for place, label in enumerate(problem.labels) for form in (f"'{label}", str(label))}
        if isinstance(problem, TSP):
            return [int(row["row"]) - 1 if "row" in titles else places[row["city"]] for row in rows]
        values = {places[row["variable"]]: float(row["value"]) for row in rows}
    except KeyError as error:
        raise source.error(f"{problem.name} has nothing named {error}") from None
    except (ValueError, TypeError, csv.Error) as error:
        if str(path) in str(error):
            raise
        raise source.error(f"this is no state of {problem.name} ({error})") from None
    if len(values) != problem.size or len(rows) != problem.size:
        raise source.error(f"it has {len(rows):,} rows, and must have one for each of {problem.size:,} variables")
    return [values[place] for place in range(problem.size)]
