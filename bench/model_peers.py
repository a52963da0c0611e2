"""Other solvers on models with constraints, each given two cores. Building their models is not timed."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import numpy as np

import gpuanneal as ga
from bench.peers import CORES, model_of, on_each_core
from gpuanneal.jobs.solve.highs import solver_for

MOST_PRODUCTS = 100_000  # CP-SAT's presolve alone outlasts the limits beyond this.
MOST_TABU_VARIABLES = 10_000  # The tabu search makes several dense matrices.
CP_SAT_SETTINGS: list[dict[str, Any]] = [
    {"num_workers": CORES},
    {"num_workers": CORES, "cp_model_presolve": False, "cp_model_probing_level": 0, "symmetry_level": 0},
    {"num_workers": 8},  # Which brings in its local searches.
]


def _rows(problem: ga.Constrained) -> Any:
    rows = problem.core.rows
    for row, (start, stop) in enumerate(itertools.pairwise(rows.starts.tolist())):
        yield (
            rows.columns[start:stop].tolist(),
            rows.values[start:stop],
            rows.lower[row],
            rows.upper[row],
            rows.weights[row],
        )


def cp_sat(problem: ga.Constrained, seconds: float, settings: dict[str, Any]) -> tuple[float | None, bool]:
    """Return CP-SAT's best value for a binary model with whole coefficients, and whether that is proven."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    x = [model.new_bool_var("") for _ in range(problem.size)]
    core = problem.core
    terms = [(bit, int(core.sign * value)) for bit, value in zip(x, core.linear + core.squares, strict=True)]
    for i, j, value in zip(*(own.tolist() for own in core.pairs[1:]), strict=True):
        terms.append((product := model.new_bool_var(""), int(core.sign * value)))
        model.add_bool_or(~x[i], ~x[j], product)
        model.add_bool_and(x[i], x[j]).only_enforce_if(product)
    for columns, values, lower, upper, weight in _rows(problem):
        total = cp_model.LinearExpr.weighted_sum([x[column] for column in columns], values.astype(int).tolist())
        excess: Any = 0
        if np.isfinite(weight):
            most = max(lower - values[values < 0].sum(), values[values > 0].sum() - upper, 0)
            terms.append((excess := model.new_int_var(0, int(most), ""), int(weight)))
        if np.isfinite(lower):
            model.add(total + excess >= int(lower))
        if np.isfinite(upper):
            model.add(total - excess <= int(upper))
    model.minimize(cp_model.LinearExpr.weighted_sum(*zip(*terms, strict=True)))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    for name, value in settings.items():
        setattr(solver.parameters, name, value)
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None, False
    return problem.value([solver.value(bit) for bit in x]), status == cp_model.OPTIMAL


def penalty_model(problem: ga.Constrained, multiplier: float) -> Any:
    """Convert by `cqm_to_bqm`, which makes every row hard. A row x + y ≤ 1 becomes a product, with no slack."""
    import dimod

    cqm = dimod.CQM()
    core = problem.core
    pairs = (*core.pairs[1:3], core.sign * core.pairs.values)
    cqm.set_objective(dimod.BQM.from_numpy_vectors(core.sign * (core.linear + core.squares), pairs, 0, "BINARY"))
    for number, (columns, values, lower, upper, _) in enumerate(_rows(problem)):
        sense, right = ("==", lower) if lower == upper else ("<=", upper) if np.isfinite(upper) else (">=", lower)
        if (values.tolist(), sense, right) == ([1, 1], "<=", 1):
            cqm.objective.add_quadratic(*columns, multiplier)
        else:
            cqm.add_constraint_from_iterable(zip(columns, values, strict=True), sense, right, label=number)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Did not add constraint")
        return dimod.cqm_to_bqm(cqm, multiplier)[0]


def penalty_models(problem: ga.Constrained | ga.Ising) -> list[Any]:
    """Return a model for each core: with dimod's multiplier, and with one just above the largest coefficient."""
    if isinstance(problem, ga.Ising):
        return [model_of(problem).binary] * CORES
    largest = max(np.abs(problem.core.linear).max(), np.abs(problem.core.pairs.values).max(initial=0)) or 1
    return [penalty_model(problem, multiplier * largest) for multiplier in (10, 1.1)]


def _sampled(core: int, models: list[Any], size: int, seconds: float, tabu: bool) -> Any:
    from dwave.samplers import SimulatedAnnealingSampler, TabuSampler

    model = models[core]
    if tabu:
        samples = TabuSampler().sample(model, num_reads=4, timeout=250 * seconds, seed=core)
    else:
        options: dict[str, Any] = {"num_sweeps": 200, "seed": core}
        for _ in range(3):  # Short trials seem slower than they are.
            trial = SimulatedAnnealingSampler().sample(model, **options).info
            sweeps = options["num_sweeps"] * seconds / 8 / (trial["timing"]["sampling_ns"] / 1e9)
            options |= {"beta_range": trial["beta_range"], "num_sweeps": max(10, int(sweeps))}
        samples = SimulatedAnnealingSampler().sample(model, num_reads=8, **options)
    return samples.record.sample[:, [samples.variables.index(variable) for variable in range(size)]]


def dwave_best(problem: ga.Constrained | ga.Ising, models: list[Any], seconds: float, tabu: bool) -> float | None:
    """Return the best feasible value that dwave-samplers finds, by annealing or by `tabu` search."""
    if tabu and len(models[0]) > MOST_TABU_VARIABLES:
        return None
    found = on_each_core(_sampled, models, problem.size, seconds, tabu, patience=3 * seconds + 30)
    if not found:
        return None
    bits = np.vstack(found)
    values = problem.value(problem.core.external(2 * bits - 1) if isinstance(problem, ga.Ising) else bits)
    return min(values[np.isfinite(values)].tolist(), key=lambda value: problem.core.sign * value, default=None)


def cp_sat_on_integers(problem: ga.Constrained, seconds: float) -> tuple[float, float]:
    """Return CP-SAT's best value and when it found that. The rows must be hard, and all numbers whole."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    core = problem.core
    least, most = core.encoding.least.tolist(), core.encoding.most.tolist()
    x = [model.new_int_var(*bounds, "") for bounds in zip(least, most, strict=True)]
    objective = [int(weight) * own for weight, own in zip(core.linear, x, strict=True)]
    squares = ((i, i, weight) for i, weight in enumerate(core.squares) if weight)
    for i, j, weight in (*zip(*core.pairs[1:], strict=True), *squares):
        model.add_multiplication_equality(product := model.new_int_var(0, most[i] * most[j], ""), x[i], x[j])
        objective.append(int(weight) * product)
    rows = core.rows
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
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, CORES
    solver.solve(model, Notes())
    return found[-1]


def highs_alone(problem: ga.Constrained, seconds: float) -> float:
    solver = solver_for(problem, time_limit=float(seconds))
    solver.run()
    return problem.core.sign * solver.getInfo().objective_function_value
