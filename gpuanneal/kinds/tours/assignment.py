"""The cheapest assignment of a successor to each stop, by shortest augmenting paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpuanneal.native.compiler import compiled, inlined


@compiled
def assign(costs: Any, duals: Any, owners: Any, slack: Any, scratch: Any) -> None:
    """Give each column its row in `owners`, which start at -1. No cost ends below the duals of its row and column."""
    size = len(costs)
    for row in range(size):
        column = _nearest_free(costs, duals, owners, row, slack, scratch[0], scratch[1])
        while column >= 0:
            before = scratch[0, column]
            owners[column] = row if before < 0 else owners[before]
            column = before


@inlined
def _nearest_free(costs: Any, duals: Any, owners: Any, first: int, slack: Any, came_from: Any, is_done: Any) -> int:
    """Dijkstra's search from a row to a column with no owner, after which the duals make its path free."""
    size = len(costs)
    for other in range(size):
        slack[other] = np.inf
        is_done[other] = 0
    row = first
    column = -1
    reached = 0.0
    while row >= 0:
        nearest = -1
        for other in range(size):
            if not is_done[other]:
                through = reached + costs[row, other] - duals[0, row] - duals[1, other]
                if through < slack[other]:
                    slack[other] = through
                    came_from[other] = column
                is_level = nearest >= 0 and slack[other] == slack[nearest] and owners[other] < 0
                if nearest < 0 or slack[other] < slack[nearest] or is_level:
                    nearest = other
        column = nearest
        reached = slack[column]
        is_done[column] = 1
        row = owners[column]
    duals[0, first] += reached
    for other in range(size):
        if is_done[other] and owners[other] >= 0:
            duals[0, owners[other]] += reached - slack[other]
            duals[1, other] -= reached - slack[other]
    return column
