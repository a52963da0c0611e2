"""The linear assignment problem, by the Hungarian method with shortest augmenting paths."""

from __future__ import annotations

import numpy as np

from gpuanneal.arrays import Floats, Ints
from gpuanneal.native.compiler import allocating_routine, inlined


@allocating_routine
def assign(costs: Floats) -> tuple[Ints, Floats]:
    """Find the cheapest assignment of rows to columns of `costs`, and return each column's row and the duals.

    `duals[0]` and `duals[1]` are potentials of the rows and the columns under which no reduced cost is negative.
    """
    size = len(costs)
    owners = np.empty(size, np.int32)
    owners.fill(-1)
    duals = np.zeros((2, size), np.float64)
    slack = np.empty(size, np.float64)
    came_from = np.empty(size, np.int32)
    is_done = np.empty(size, np.int32)
    for row in range(size):
        column = _nearest_free(costs, duals, owners, row, slack, came_from, is_done)
        while column >= 0:
            before = came_from[column]
            owners[column] = row if before < 0 else owners[before]
            column = before
    return owners, duals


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
