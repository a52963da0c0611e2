"""The linear assignment problem, by the Hungarian method with shortest augmenting paths."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats, Ints
from gpuanneal.native.compiler import inlined, routine


@routine
def assign(costs: Floats, duals: Floats, owners: Ints, slack: Floats, scratch: Ints) -> None:
    """Find the cheapest assignment of rows to columns of `costs`, and put each column's row in `owners`.

    `owners` must start at -1. `duals[0]` and `duals[1]` receive the potentials of the rows and the columns, so that no
    reduced cost is negative. `slack` and `scratch` are working memory.
    """
    size = len(costs)
    for row in range(size):
        column = _nearest_free(costs, duals, owners, row, slack, scratch[0], scratch[1])
        while column >= 0:
            before = scratch[0, column]
            owners[column] = row if before < 0 else owners[before]
            column = before


@inlined
def _nearest_free(
    costs: Floats, duals: Floats, owners: Ints, first: int, slack: Floats, came_from: Ints, is_done: Ints
) -> int:
    """Return the unassigned column nearest to row `first`, by Dijkstra's algorithm on the reduced costs.

    The path is left in `came_from`, and the `duals` are updated so that its reduced cost is 0.
    """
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
