"""The `pairs` format: a row for each pair of places, with the distance between them."""

from __future__ import annotations

import numpy as np

from gpuanneal.formats.matrix import NO_ROAD
from gpuanneal.formats.points import as_labels
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import quoted
from gpuanneal.kinds.tours import roads
from gpuanneal.kinds.tours.problem import TSP
from gpuanneal.problems import headers
from gpuanneal.problems.names import plain


def parse(table: Table) -> tuple[TSP, str]:
    """The map, and which column gave its distances."""
    text = table.text
    if text.hints.mirrored == "add":
        raise text.error(table.start, "the two directions of a road do not add; say --mirrored once or never")
    if table.count and len(table.count[1]) != 2:
        raise text.error(table.count[0], "expected a header, or a row like the others")
    roles = table.roles if table.roles.keys() >= headers.OF_EDGES else {"i": 0, "j": 1}
    column, title = _distance_column(table, roles)
    table.warn_of_order({**roles, "distance": column})
    table.layout = "from to distance"
    table.width = max(table.width, column + 1)
    table.refuse_hidden_stops()
    names, ends = table.numbered_ends((roles["i"], roles["j"]))
    if table.count:
        table.check_count(table.count[0], table.count[1][1], len(ends), "pairs")
    numerals = table.block.numerals(table.start)
    cells = ((row.cells[column], row.at) for row in table.rows())
    lengths = np.array(
        [np.inf if not cell or NO_ROAD.fullmatch(cell) else numerals.value(cell, at) for cell, at in cells]
    )
    _check(table, names, ends, lengths)
    try:
        matrix = roads.matrix_of_pairs(
            names, ends, lengths, {"once": True, "never": False}.get(text.hints.mirrored or "")
        )
        problem = TSP.from_matrix(matrix, name=text.source.name, labels=as_labels(names))
    except ValueError as error:
        raise text.source.error(error) from None
    is_absent = np.isinf(matrix) & np.isfinite(matrix.T)
    is_absent[ends[:, 0], ends[:, 1]] = False
    for i, j in np.argwhere(is_absent)[: text.hints.mirrored is None]:
        cause = f"{quoted(names[j])} to {quoted(names[i])} is listed and its way back is not, so it counts as one-way"
        row = int((ends == (j, i)).all(axis=1).argmax())
        text.warn(table.place_of(row), f"{cause}; say --mirrored once if such pairs hold both ways, or else never")
    return problem, f"pairs with the column {title}"


def _distance_column(table: Table, roles: headers.Roles) -> tuple[int, str]:
    """The column of distances: the user's choice, else a distance, weight or time, else the only numeric one."""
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


def _check(table: Table, names: list[str], ends: np.ndarray, lengths: np.ndarray) -> None:
    if not len(ends):
        raise table.text.error(table.block.last_place(), "the file holds no pairs")
    for row in np.flatnonzero(lengths < 0)[:1]:
        raise table.error_at(
            row, f"a distance must be at least 0, not {lengths[row]:.15g}; for couplings, say --format ising"
        )
    for place in np.flatnonzero(np.bincount(ends.ravel()) == 1)[: len(ends) > 2 * len(names)]:
        cause = f"{quoted(names[place])} is in no other pair, and may be a slip for another name"
        table.text.warn(table.place_of(int((ends == place).any(axis=1).argmax())), cause)
    _, firsts, pairs = np.unique(ends[:, 0] * len(names) + ends[:, 1], return_index=True, return_inverse=True)
    for row in np.flatnonzero(lengths != lengths[firsts[pairs]])[:1]:
        earlier = table.text.place(table.place_of(firsts[pairs[row]]))
        table.text.warn(table.place_of(row), f"this pair is on {earlier} with another distance; the shorter counts")
