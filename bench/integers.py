"""Models with whole numbers, with HiGHS beside the annealer and without. CP-SAT needs the extra `rivals`.

GPUANNEAL_RELEASE=../release python -m bench.integers [--repeats 10] [NAME ...]
"""

from __future__ import annotations

import statistics
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

import gpuanneal as ga
from bench.common import DATA, Benchmarks, Row, output_of, peer, release
from bench.models import cases, generalised_assignment
from gpuanneal.jobs.solve.highs import solver_for

benchmark = Benchmarks()
SECONDS = 5
SMALL = {"lots": -25808.5, "no_upper_bound": 605, "wide_bound": 605, "pyomo_row_constant": 1163}


def portfolio(size: int, seed: int) -> ga.Constrained:
    """Up to 63 lots of each asset, for the least risk less return. Prices differ, and there is a budget."""
    random = np.random.default_rng(seed)
    factors = random.integers(0, 3, (size, 3))
    risk = factors @ factors.T + np.diag(random.integers(10, 40, size))
    prices = random.integers(1, 10, size)
    returns = prices * random.integers(60, 160, size) + 10 * risk.sum(axis=1)
    return ga.Constrained(-returns, risk, rows=[prices], upper=40 * size, bounds=(0, 63), name=f"portfolio-{size}")


def colouring(edges: Any, nodes: int, colours: int) -> ga.Constrained:
    """The textbook model: x[node, colour], and y[colour] for each colour in use."""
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


def cp_sat(problem: ga.Constrained) -> tuple[float, float]:
    """Its best value on two cores, and when it found that. The rows are hard, and all numbers are whole."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    least, most = problem._encoding.least.tolist(), problem._encoding.most.tolist()
    x = [model.new_int_var(*bounds, "") for bounds in zip(least, most, strict=True)]
    objective = [int(weight) * own for weight, own in zip(problem._linear, x, strict=True)]
    squares = ((i, i, weight) for i, weight in enumerate(problem._squares) if weight)
    for i, j, weight in (*zip(*problem._pairs[1:], strict=True), *squares):
        model.add_multiplication_equality(product := model.new_int_var(0, most[i] * most[j], ""), x[i], x[j])
        objective.append(int(weight) * product)
    rows = problem._rows
    for row, ends in enumerate(np.clip([rows.lower, rows.upper], -1e12, 1e12).T.astype(int).tolist()):
        own = slice(*rows.starts[row : row + 2])
        model.add_linear_constraint(
            sum(int(a) * x[i] for a, i in zip(rows.values[own], rows.columns[own], strict=True)), *ends
        )
    model.minimize(sum(objective))
    found = [(np.inf, np.inf)]

    class Notes(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            found.append((self.objective_value, self.wall_time))

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = SECONDS, 2
    solver.solve(model, Notes())
    return found[-1]


def highs_alone(problem: ga.Constrained) -> float:
    solver = solver_for(problem, time_limit=float(SECONDS))
    solver.run()
    return problem._sign * solver.getInfo().objective_function_value


def _in_words(result: ga.Result) -> str:
    answer = result.problems[0]
    if answer.best is None:
        return "none feasible"
    return f"{answer.best:.10g} after {answer.history[-1, 0]:.2g} s, by {answer.found_by}" + ", proven" * answer.optimal


@benchmark
def small(repeats: int) -> Iterator[Row]:
    for name, optimum in SMALL.items():
        problem = ga.read(DATA.parent / "cases" / f"{name}.lp")
        runs = [ga.solve(problem, time_limit=1, target=optimum, mip=False, seed=seed) for seed in range(repeats)]
        hits, seconds = sum(run.values[0] == optimum for run in runs), statistics.median(run.seconds for run in runs)
        yield Row(f"{name}, no MIP, 1 s", f"{hits} of {repeats}, median {seconds:.2g} s")
    shop = ga.read(DATA.parent / "cases" / "shop6.lp")
    for mip in (True, False):
        yield Row("shop6" + ", no MIP" * (not mip), _in_words(ga.solve(shop, time_limit=SECONDS, mip=mip, seed=1)))


@benchmark
def beside_cp_sat(_: int) -> Iterator[Row]:
    import networkx

    graph = networkx.gnp_random_graph(70, 0.5, seed=1)
    greedy = len(set(networkx.greedy_color(graph, "DSATUR").values()))
    problems = {f"portfolio of {size}": portfolio(size, 1) for size in (20, 60, 200)}
    problems[f"colouring of 70 nodes, DSATUR {greedy}"] = colouring(list(graph.edges), 70, 20)
    for what, problem in problems.items():
        ours = ga.solve(problem, time_limit=SECONDS, mip=False, seed=1)
        yield Row(
            f"{what}, no MIP", _in_words(ours), peer("ortools"), "{:.10g} after {:.2g} s".format(*cp_sat(problem))
        )


@benchmark
def linear(_: int) -> Iterator[Row]:
    """A release may not read MPS, so it gets each model as an LP file."""
    checkout, name = release()
    makers = {
        f"generalised_assignment({n}, {m}, 1)": generalised_assignment(n, m, 1) for n, m in ((100, 10), (200, 20))
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for case in cases("miplib/*"):
            ga.write(case.problem, path := f"{folder}/{case.problem.name}.lp")
            makers[f"ga.read({path!r})"] = case.problem
        for maker, problem in makers.items():
            ours = ga.solve(problem, time_limit=SECONDS, seed=1)
            code = "import gpuanneal as ga; from bench.models import generalised_assignment; "
            code += f"print(ga.solve({maker}, time_limit={SECONDS}, seed=1).problems[0].best)"
            theirs = f"{highs_alone(problem):.10g}; {output_of(code, checkout).strip()}"
            yield Row(problem.name, _in_words(ours), f"HiGHS on one core; {name}", theirs)


if __name__ == "__main__":
    benchmark.main(__doc__, repeats=10)
