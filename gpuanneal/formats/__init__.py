"""Reading problems from files."""

from __future__ import annotations

import os
import re

from gpuanneal import checks
from gpuanneal.formats import edges, tsplib
from gpuanneal.formats.text import Text
from gpuanneal.problems import TSP, Problem

CONVENTIONS = {
    "tsplib": "minimise the length of a closed tour",
    "ising": "lines `i j J` from 0; minimise E = -sum J s_i s_j - sum h s_i, with h on lines `i i h`",
    "maxcut": "`n m`, then lines `i j w` from 1; maximise the weight of the cut",
    "qubo": "`n m`, then lines `i j q` from 1; minimise x'Qx over 0/1, Q symmetric, so i != j counts twice",
}


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    metric: str | None = None,
    mirrored: str | None = None,
) -> Problem:
    """The problem in a file, gzipped or not.

    `format` is "tsplib", "ising", "maxcut" or "qubo", and is recognised if not given.
    `metric="euclidean"` puts unrounded distances between the raw coordinates in place of a map's own.
    `mirrored` settles what an edge listed as both `i j` and `j i` means: "add" the two, or count it "once".
    """
    for name, value, choices in (
        ("format", format, CONVENTIONS),
        ("metric", metric, ("euclidean",)),
        ("mirrored", mirrored, edges.MIRRORED),
    ):
        if value is not None:
            checks.choice(name, value, choices)
    text = Text(path)
    format = format or _recognise(text)
    if metric and format != "tsplib":
        raise text.error(None, f"a metric applies to maps, and this is read as {format}")
    problem = tsplib.parse(text, metric) if format == "tsplib" else edges.parse(text, format, mirrored)
    measured = f", metric {problem.metric}" if isinstance(problem, TSP) else ""
    problem._origin = format, CONVENTIONS[format] + measured
    return problem


def _recognise(text: Text) -> str:
    for number, comment in text.comments:
        if re.match(r"#\s*vartype\s*[=:]", comment, re.IGNORECASE):
            raise text.error(number, "this is dimod's coo format, with signs of its own, which gpuanneal cannot read")
    if tsplib.starts_like(text.lines[0]):
        return "tsplib"
    if edges.header(text.lines[0]):
        return "qubo" if text.file_name.lower().endswith(".sparse") else "maxcut"
    return "ising"
