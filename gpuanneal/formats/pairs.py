"""The `pairs` format: a row for each pair of places, with the distance between them."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats import distance_matrix, edges, matrix_layout
from gpuanneal.formats.edges import Entries
from gpuanneal.formats.points import as_labels
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.tours import roads
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.problems import headers
from gpuanneal.problems.labels import plain


def parse(table: Table) -> tuple[TSP, str]:
    """Read a table of pairs, and return the map and a note on which column gave its distances."""
    text = table.text
    if table.count and len(table.count[1]) != 2:
        raise text.error(table.count[0], "expected a header, or a row like the others")
    roles = table.roles if table.roles.keys() >= headers.OF_EDGES else {"i": 0, "j": 1}
    column, title = _distance_column(table, roles)
    edges.check_header(table, {**roles, "distance": column}, "distance")
    table.layout = "from to distance"
    table.width = max(table.width, column + 1)
    names, ends = edges.named_ends(table, roles["i"], roles["j"])
    if table.count:
        table.check_count(table.count[0], table.count[1][1], len(ends), "pairs")
    if not len(ends):
        raise text.error(table.block.last_place(), "the file holds no pairs")
    numerals = table.block.numerals(table.start)
    cells = ((row.cells[column], row.at) for row in table.rows())
    lengths = [
        np.inf if not cell or matrix_layout.NO_ROAD.fullmatch(cell) else numerals.value(cell, at) for cell, at in cells
    ]
    _check_names(table, names, ends)
    entries = Entries(np.column_stack([ends, lengths]), 0, None, *edges.places_in(table), list(as_labels(names)))
    return problem_of(text, entries), f"pairs with the column {title}"


def problem_of(text: Text, entries: Entries, is_directed: bool | None = None) -> TSP:
    """Build the map whose roads are the `entries`. `is_directed` is None if the file does not say."""
    hints = text.hints
    names = entries.labels or range(entries.first, entries.first + (entries.size or 0))
    nodes = entries.table[:, :2] - entries.first
    lengths = entries.table[:, 2]
    if hints.mirrored == "add":
        raise entries.error_at(0, "the two directions of a road do not add; say --mirrored once or --mirrored never")
    for row in np.flatnonzero(((nodes < 0) | (nodes >= len(names)) | (nodes % 1 != 0)).any(axis=1))[:1]:
        raise entries.error_at(row, f"a node must be a whole number from {names[0]} to {names[-1]}")
    for row in np.flatnonzero(lengths < 0)[:1]:
        cause = f"a distance must be at least 0, not {lengths[row]:.15g}"
        raise entries.error_at(row, f"{cause}; for couplings, say --format ising")
    ends = nodes.astype(np.int64)
    _, firsts, pairs = np.unique(ends[:, 0] * len(names) + ends[:, 1], return_index=True, return_inverse=True)
    for row in np.flatnonzero(lengths != lengths[firsts[pairs]])[: hints.repeats is None]:
        cause = f"this pair is on {entries.name_of(firsts[pairs[row]])} with another distance"
        raise entries.error_at(row, f"{cause}; remove one, or say --repeats shortest if they are parallel roads")
    mirrored = hints.mirrored == "once" if hints.mirrored else None if is_directed is None else not is_directed
    with text.source.locating_errors():
        distances = roads.matrix_of_pairs(names, ends, lengths, mirrored)
    if mirrored is None:
        lacks_way_back = np.isinf(distances.T) & np.isfinite(distances)
        lacks_way_back[ends[:, 1], ends[:, 0]] = False
        for row in np.flatnonzero(lacks_way_back[ends[:, 0], ends[:, 1]])[:1]:
            remedy = "say --mirrored once if such pairs hold both ways, or --mirrored never if they are one-way"
            raise entries.error_at(row, f"other pairs are listed in both directions, and this one is not; {remedy}")

    def error_at(city: int, cause: object) -> ValueError:
        """Name the first row in which the city has a distance of 0."""
        return entries.error_at(
            int(((ends == city).any(axis=1) & (lengths == 0) & (ends[:, 0] != ends[:, 1])).argmax()), cause
        )

    if is_directed is None and hints.zeros is None:
        distance_matrix.check_zeros(distances, list(map(str, names)), error_at)
    with text.source.locating_errors():
        return TSP.from_matrix(
            distance_matrix.with_missing_roads(distances, hints), name=text.source.name, labels=names
        )


def _distance_column(table: Table, roles: headers.Roles) -> tuple[int, str]:
    """Return the index and the name of the column of distances.

    That is the user's choice, or else a column titled as a distance, weight or time, or else the only numeric one.
    """
    header = table.header or table.unknown_header
    titles = header.cells if header else []
    numeric = table.numeric_titles(besides=(roles["i"], roles["j"]))
    others = list(numeric)
    if (wanted := table.text.hints.distance) is not None:
        others = [
            place for place, title in enumerate(titles) if plain(title).casefold() == plain(str(wanted)).casefold()
        ]
    elif named := [roles[role] for role in ("distance", "weight", "duration") if role in roles]:
        others = named[:1]
    if len(others) != 1:
        cause = (
            "it is not clear which column has the distances"
            if wanted is None
            else f"no one column is called {quoted(wanted)}"
        )
        remedy = "no other has numbers"
        if numeric and all(numeric.values()):
            remedy = f"name it with --distance, from {', '.join(map(quoted, numeric.values()))}"
        elif numeric:
            remedy = f"say so with something like --columns {headers.columns_option(roles, 'distance', max(numeric))}"
        raise table.text.error(header.at if header else table.start, f"{cause}; {remedy}")
    return others[0], quoted(titles[others[0]]) if others[0] < len(titles) else str(others[0] + 1)


def _check_names(table: Table, names: list[str], ends: NDArray[np.int64]) -> None:
    """Refuse a name that occurs once while other places have many roads. It is likelier a typo than a dead end."""
    are_others_all_joined = len(names) > 4 and len(ends) >= math.comb(len(names) - 1, 2)
    if (are_others_all_joined or len(ends) > 2 * len(names)) and table.text.hints.names is None:
        for place in np.flatnonzero(np.bincount(ends.ravel()) == 1)[:1]:
            cause = f"{quoted(names[place])} is in no other pair, and may be a slip for another name"
            remedy = "if it is a place with one road, say --names exact"
            raise table.error_at(int((ends == place).any(axis=1).argmax()), f"{cause}; {remedy}")
