"""Models with constraints, from the public instances and from seeds."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import gpuanneal as ga
from bench.common import DATA, known_value

# The optima of some small LP files.
SMALL = {"lots": -25808.5, "no_upper_bound": 605, "wide_bound": 605, "pyomo_row_constant": 1163}


class Case(NamedTuple):
    problem: ga.Constrained | ga.Ising
    known: float

    def gap(self, value: float | None) -> float:
        """Return how much worse `value` is than the known one, as a share of that."""
        return np.inf if value is None else self.problem.core.sign * (value - self.known) / abs(self.known)


def knapsack(path: Path) -> ga.Constrained:
    words = path.read_text().partition("Comments")[0].split()
    size, numbers = int(words[1]), np.array(words[2:], float)
    profits = np.zeros((size, size))
    profits[np.triu_indices(size, 1)] = numbers[size : -size - 2]
    return ga.Constrained(
        numbers[:size], profits, rows=[numbers[-size:]], upper=numbers[-size - 1], maximize=True, name=path.stem
    )


def independent_set(path: Path) -> ga.Constrained:
    graph = ga.read(path, "maxcut")
    ends = graph.edges.ravel()
    rows = sparse.coo_array((np.ones(len(ends)), (np.arange(len(ends)) // 2, ends)), (len(ends) // 2, graph.size))
    return ga.Constrained(np.ones(graph.size), rows=rows, upper=1, maximize=True, name=path.stem)


def penalised(model: ga.Constrained) -> ga.Ising:
    """Turn an assignment into a QUBO. As in dimod, its rows are squared and weigh ten times its largest term."""
    core = model.core
    rows = core.rows.matrix(model.size)
    weight = 10 * core.pairs.values.max()
    q = sparse.coo_array((core.pairs.values, core.pairs[1:3]), (model.size,) * 2) + weight * (rows.T @ rows)
    diagonal = sparse.diags_array(core.squares - 2 * weight * rows.sum(axis=0))
    return ga.Ising.from_qubo(q + diagonal, weight * rows.shape[0], name=model.name)


def generalised_assignment(jobs: int, agents: int, seed: int) -> ga.Constrained:
    """Draw a model that gives each job to one agent of limited capacity, as in Chu and Beasley's type C.

    Besides, some pairs of jobs may not share an agent, and an agent's jobs beyond a fair number cost 5 each.
    """
    rng = np.random.default_rng(seed)
    loads = rng.integers(5, 26, (jobs, agents))
    of_agents = sparse.kron(np.ones((1, jobs)), sparse.identity(agents))
    apart = np.zeros((jobs // 4, jobs))
    apart[np.arange(len(apart))[:, None], rng.permutation(jobs)[: 2 * len(apart)].reshape(-1, 2)] = 1
    blocks = [  # The rows, their lower and upper bounds, and their weight.
        (sparse.kron(sparse.identity(jobs), np.ones((1, agents))), 1, 1, np.inf),
        (
            of_agents @ sparse.diags_array(loads.ravel() * 1.0),
            -np.inf,
            np.floor(0.8 * loads.sum(axis=0) / agents),
            np.inf,
        ),
        (sparse.kron(apart, sparse.identity(agents)), -np.inf, 1, np.inf),
        (of_agents, -np.inf, jobs // agents, 5),
    ]
    limits = [np.concatenate([np.broadcast_to(block[n], block[0].shape[0]) for block in blocks]) for n in (1, 2, 3)]
    arguments = dict(zip(("lower", "upper", "weights"), limits, strict=True))
    rows = sparse.vstack([block[0] for block in blocks])
    return ga.Constrained(
        rng.integers(10, 51, jobs * agents), rows=rows, **arguments, name=f"gap-{jobs}x{agents}-{seed}"
    )


def portfolio(size: int, seed: int) -> ga.Constrained:
    """Draw a model that buys up to 63 lots of each asset within a budget, for the least risk less return."""
    random = np.random.default_rng(seed)
    factors = random.integers(0, 3, (size, 3))
    risk = factors @ factors.T + np.diag(random.integers(10, 40, size))
    prices = random.integers(1, 10, size)
    returns = prices * random.integers(60, 160, size) + 10 * risk.sum(axis=1)
    return ga.Constrained(-returns, risk, rows=[prices], upper=40 * size, bounds=(0, 63), name=f"portfolio-{size}")


def colouring(edges: Any, nodes: int, colours: int) -> ga.Constrained:
    """Build the textbook model of colouring: x[node, colour], and y[colour] for each colour in use."""
    ends = sparse.csr_array(
        (np.ones(2 * len(edges)), (np.arange(2 * len(edges)) // 2, np.ravel(edges))), (len(edges), nodes)
    )
    one_each = [sparse.kron(sparse.identity(nodes), np.ones((1, colours))), None]
    apart = [
        sparse.kron(ends, sparse.identity(colours)),
        -sparse.kron(np.ones((len(edges), 1)), sparse.identity(colours)),
    ]
    counts = nodes, len(edges) * colours
    limits = {"lower": np.repeat([1, -np.inf], counts), "upper": np.repeat([1, 0], counts)}
    return ga.Constrained(np.repeat([0, 1], (nodes * colours, colours)), rows=sparse.bmat([one_each, apart]), **limits)


def cases(pattern: str, make: Callable[[Path], Any] = ga.read) -> list[Case]:
    if not (paths := sorted(DATA.glob(pattern))):
        raise SystemExit(f"{DATA} has no {pattern}; set GPUANNEAL_DATA")
    return [Case(make(path), known_value(path.relative_to(DATA).as_posix(), 0)) for path in paths]


# Each family's cases, and its time limit.
FAMILIES = {
    "assignments": (lambda: cases("qap/*"), 3),
    "penalty-qubos": (lambda: cases("qap/*", lambda path: penalised(ga.read(path))), 3),
    "knapsacks": (lambda: cases("knapsack/*", knapsack), 2),
    "max-sat": (lambda: cases("maxsat/*"), 2),
    "lp-files": (lambda: cases("independent-set/*.lp.xz"), 2),
    "independent-sets": (lambda: cases("independent-set/*.gph", independent_set), 10),
}
