"""The objects that `--json` prints."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuanneal import Averages, Comparison, Consensus, Dynamics, Estimate, ProblemResult, Result, Scaling, __version__
from gpuanneal.jobs.solve.ground_states import GroundStates, stiffness
from gpuanneal.methods import as_dict
from gpuanneal.results.data import RunData
from gpuanneal.results.statistics import mean_and_error
from gpuanneal.results.thermal import Control

Origins = Sequence[tuple[str, str]]  # The format and the convention of each problem, if they are from files.

_OF_METHODS = ("times", "time_averages", "swap_rates", "round_trips", "free_energy", "families")


def _of_any_job(result: RunData) -> dict[str, Any]:
    named = {name: getattr(result, name) for name in ("backend", "backend_reason", "seed", "stopped", "seconds")}
    return {**named, "evaluations": result.evaluations, "version": __version__}


def _common(result: RunData) -> dict[str, Any]:
    settings = {"replicas": result.settings["replicas"], "method": as_dict(result.settings["method"])}
    return {**_of_any_job(result), **settings}


def _temperatures(temperatures: NDArray[np.float64], thermal: bool) -> dict[str, Any]:
    """Return the JSON entries for a run's temperatures. Without detailed balance they are null, and β is given."""
    values = _finite(Control.of(temperatures, thermal).values)
    return {"thermal": thermal, **({"temperatures": values} if thermal else {"temperatures": None, "beta": values})}


def of_average(run: Averages, origins: Origins) -> dict[str, Any]:
    trips = None if run.round_trips is None else run.round_trips.mean()
    return {
        **_common(run),
        "steps": run.settings["steps"],
        "samples": run.samples,
        "size": run.size,
        "side": run.side,
        "formats": dict(origins),
        **_temperatures(run.temperatures, run.thermal),
        "equilibrated": run.equilibrated.tolist(),
        "advice": run.advice,
        "observables": {name: _estimate(estimate) for name, estimate in run._reported.items()},
        "overlap_distribution": {"edges": run.overlap_edges.tolist(), **_estimate(run.overlap_distribution)},
        "history": {name: _estimate(estimate) for name, estimate in run.history.items()},
        "betas": run.betas.tolist(),
        "swap_rates": _finite(run.swap_rates),
        "round_trips": trips,
        "model": run.model,
        "first_sample": int(run.sample_numbers[0]) if run.samples else None,
        "autocorrelation_times": {name: _estimate(times) for name, times in run.autocorrelation_times.items()},
        "doubling": run.doubling,
    }


def _fields(row: Any) -> dict[str, Any]:
    """Convert a named tuple to a JSON object, with null for numbers that are not finite."""
    plain = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in row._asdict().items()
    }
    return {name: _estimate(value) if isinstance(value, Estimate) else value for name, value in plain.items()}


def of_dynamics(run: Dynamics, origins: Origins, window: tuple[int, int] | None) -> dict[str, Any]:
    correlations, fit = run.overlap_correlations, run.dynamic_exponent(window)
    return {
        **_common(run),
        **{name: getattr(run, name) for name in ("samples", "size", "side", "objective", "model", "advice")},
        "formats": dict(origins),
        "schedule": dataclasses.asdict(run.settings["schedule"]),
        "times": run.times.tolist(),
        **_temperatures(run.temperatures, run.thermal),
        "dynamics": run._sweep,
        "observables": {name: _estimate(estimate) for name, estimate in run.observables.items()},
        "autocorrelation": {str(wait): _estimate(run.autocorrelation(wait)) for wait in run.waiting_times.tolist()},
        "overlap_correlations": None if correlations is None else _estimate(correlations),
        "dynamic_exponent": None if fit is None else _fields(fit),
    }


def of_comparison(found: Comparison) -> dict[str, Any]:
    def of_size(part: Comparison) -> dict[str, Any]:
        quantities = ("residual", "success", "time_to_solution", "seconds_to_solution")
        return {
            "size": int(part.sizes[0]),
            "known": _finite(part.known),
            **{
                quantity: {name: _estimate(one) for name, one in getattr(part, quantity).items()}
                for quantity in quantities
            },
            **{
                quantity: {name: _finite(values) for name, values in getattr(part, quantity).items()}
                for quantity in ("steps_taken", "candidates", "least_time_to_solution")
            },
            "best": {name: _fields(part.best_length(name)) for name in part.methods},
            "differences": {name: _estimate(part.difference(name, first)) for name in others},
        }

    first, *others = found.methods
    growths = {name: found.growth(name) for name in found.methods}
    return {
        **_of_any_job(found),
        "methods": {name: as_dict(method) for name, method in found.methods.items()},
        "steps": found.steps.tolist(),
        "replicas": found.settings["replicas"],
        "known_from": found.known_from,
        "sizes": list(map(of_size, found.by_size.values())),
        "growth": {name: None if growth is None else _fields(growth) for name, growth in growths.items()},
        "advice": found.advice,
    }


def of_scaling(found: Scaling) -> dict[str, Any]:
    return {
        **{name: _estimate(getattr(found, name)) for name in ("critical_temperature", "nu", "d_nu", "eta")},
        "observable": found.observable,
        "eta_of": found.eta_of,
        "eta_fit": None if found.eta_fit is None else _fields(found.eta_fit),
        "model": found.runs[-1].model,
        "sizes": [{"size": run.size, "side": run.side, "samples": run.samples} for run in found.runs],
        "crossings": list(map(_fields, found.crossings)),
        "fits": list(map(_fields, found.fits)),
        "fit": None if found.fit is None else _fields(found.fit),
        "advice": found.advice,
        "version": __version__,
    }


def of_sizes(sizes: Sequence[GroundStates]) -> dict[str, Any]:
    """Describe the model and the mean energies of each size, if the problems were generated."""

    def of_pair(pair: tuple[float, float] | None) -> dict[str, Any] | None:
        return None if pair is None else _estimate(Estimate(*np.array(pair)))

    rows = [
        {
            "size": states.glasses.size,
            "spins": states.glasses.spins,
            "samples": len(states.per_spin),
            "energy_per_spin": of_pair(mean_and_error(states.per_spin)),
            "final_energy_per_spin": None
            if states.final_per_spin is None
            else of_pair(mean_and_error(states.final_per_spin)),
            "domain_wall_energy": None if states.walls is None else of_pair(mean_and_error(states.walls)),
            "domain_wall_energies": _finite(states.walls),
        }
        for states in sizes
    ]
    return (
        {"model": sizes[0].glasses.in_words(), "sizes": rows, "stiffness": of_pair(stiffness(sizes))} if sizes else {}
    )


def of_ensemble(shared: Consensus | None) -> dict[str, Any]:
    if shared is None:
        return {}
    counts = {"states": len(shared.values), "distinct": shared.distinct, "backbone": len(shared.backbone())}
    return {"ensemble": {**counts, "quantiles": shared._quantiles()}}


def _estimate(estimate: Estimate) -> dict[str, Any]:
    return {"mean": _finite(estimate.mean), "error": _finite(estimate.error)}


def _finite(values: NDArray[Any] | None) -> Any:
    """Convert an array to nested lists. JSON has no NaN or infinity, so those become null."""
    return (
        None
        if values is None
        else np.where(np.isfinite(values), np.asarray(values).astype(object), np.array(None)).tolist()
    )


def of_anneal(result: Result, origins: Origins) -> dict[str, Any]:
    settings = result.settings
    return {
        **_common(result),
        "steps": _common_steps(result),
        "polish": settings["polish"],
        "target": settings["target"],
        "schedule": dataclasses.asdict(settings["schedule"]),
        "problems": _with_formats([_problem(problem) for problem in result.problems], origins),
    }


def of_solve(result: Result, origins: Origins) -> dict[str, Any]:
    has_replicas = "replicas" in result.settings
    problems = [
        {
            **_answer(problem),
            "run_values": [] if problem.run_values is None else list(map(_plain, problem.run_values.tolist())),
            "hits": problem.hits or 0,
            "history": [] if problem.history is None else problem.history.tolist(),
            "gap": problem.gap,
            "optimal": problem.optimal,
            "bound": problem.bound,
            "found_by": problem.found_by,
            **({"kept": _kept(problem)} if "keep" in result.settings else {}),
            **({"replica_best": list(map(_plain, problem.best_values.tolist()))} if has_replicas else {}),
        }
        for problem in result.problems
    ]
    settings = {name: value for name, value in result.settings.items() if name != "start"}
    return {**_of_any_job(result), **settings, "problems": _with_formats(problems, origins)}


def _kept(problem: ProblemResult) -> list[dict[str, Any]]:
    rows = zip(problem.best_values.tolist(), problem._best_states.tolist(), strict=True)
    return [{"value": _plain(value), "state": state} for value, state in rows if math.isfinite(value)]


def _with_formats(problems: list[dict[str, Any]], origins: Origins) -> list[dict[str, Any]]:
    for entry, (format, convention) in zip(problems, origins, strict=False):
        entry.update(format=format, convention=convention)
    return problems


def _answer(problem: ProblemResult) -> dict[str, Any]:
    return {
        "name": problem.name,
        "size": problem.size,
        "objective": problem.objective,
        "best": None if problem.best is None else _plain(problem.best),
        "state": None if problem.state is None else problem.state.tolist(),
        "feasible": problem.feasible,
        **({"broken_rows": problem.broken_rows} if problem.broken_rows else {}),
        "stopped": problem.stopped,
        **({} if isinstance(problem.labels, range) else {"labels": list(map(_label, problem.labels))}),
    }


def _label(label: Any) -> int | str:
    return label if isinstance(label, int) else str(label)


def _common_steps(result: Result) -> int | None:
    planned = {problem.steps for problem in result.problems if problem.feasible is not None}
    return planned.pop() if len(planned) == 1 else result.settings["steps"]


def _problem(problem: ProblemResult) -> dict[str, Any]:
    started = problem.feasible is not None
    extras = {name: getattr(problem, name) for name in _OF_METHODS}
    extras = {name: _finite(values) for name, values in extras.items() if values is not None}
    return {
        **_answer(problem),
        "replica_best": [_plain(value) for value in problem.best_values.tolist()],
        "replica_final": [_plain(value) for value in problem.final_values.tolist()],
        "steps": problem.steps if started else None,
        "beta": problem.betas[[0, -1]].tolist() if started else None,
        **({"betas": problem.betas.tolist(), **extras} if extras else {}),
    }


def _plain(value: float) -> float | None:
    if not math.isfinite(value):
        return None
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value
