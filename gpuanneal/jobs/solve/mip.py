"""HiGHS's branch and bound beside the annealer, for a model whose objective is linear.

Under a time limit and with two threads or more, it has one of them from the start. Otherwise it runs once, after the
first round: for a share of the time, or with no time limit for a fixed count of nodes, so that a run repeats.
Its states count only once the problem's own exact rows have passed them. Costs and bounds here are in the units
of the `LinearModel`.
"""

from __future__ import annotations

import contextlib
import functools
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gpuanneal.jobs.solve.highs import LinearModel, add_digit_rows, has_cores, outside_cores, solver_for
from gpuanneal.jobs.solve.search_snapshot import Best
from gpuanneal.jobs.solve.search_state import SearchState
from gpuanneal.kinds.constrained.problem import Constrained, with_tight_bounds

if TYPE_CHECKING:
    from highspy import Highs, HighsCallbackEvent

_TIME_SHARE = 0.7  # Of the time left, if it has no thread of its own.
_CORE_SHARE = 0.25  # Of its time, for the cores of a wide model.
_MOST_CORE_SECONDS = 60.0
_NODE_WORK = 5e8  # Nodes times rows times coefficients, with no time limit.
_FEWEST_NODES = 5  # A model that would get fewer is left to the annealer, since its first node could take minutes.
_MOST_NODES = 5000
_NEAR = 0.05  # Of a state's cost.
_POLL_SECONDS = 0.01
_GRACE_SECONDS = 0.05  # After that, a run that has been told to stop is left to end by itself.


class BranchAndBound:
    """HiGHS's branch and bound for one search. It does nothing unless `mip` is on and the model is linear."""

    def __init__(self, search: SearchState) -> None:
        self._search = search
        problem: Any = search.problem
        self._problem = problem
        self._suits = search.settings.mip and isinstance(problem, Constrained) and problem.core.is_linear
        self._is_beside = search.control.time_limit is not None and search.threads.count > 1
        self._is_over = False
        self._handed = math.inf  # The cost of the last state that it was given.
        self._costed: tuple[Best | None, float] = None, math.inf  # The search's best when last seen, and its cost.

    @property
    def is_running(self) -> bool:
        """Whether HiGHS is running, so that pausing the search would lose its tree."""
        return bool(self._search.lent_threads)

    @contextlib.contextmanager
    def beside(self) -> Iterator[None]:
        """Run HiGHS on a spare thread, if there is one, for as long as this context lasts."""
        if not (self._suits and self._is_beside) or self._search.is_proven or self._search.ending:
            yield
            return
        thread = self._started({"time_limit": self._search.control.seconds_left})
        try:
            yield
        finally:
            self._stop(thread)

    def after_first_round(self) -> None:
        search = self._search
        if not self._suits or self._is_beside or search.is_proven or search.ending:
            return
        rows = self._problem.core.rows
        nodes = int(min(_NODE_WORK / max(len(rows.lower) * len(rows.values), 1), _MOST_NODES))
        if search.control.time_limit is not None:
            thread = self._started({"time_limit": _TIME_SHARE * search.control.seconds_left})
        elif nodes >= _FEWEST_NODES:
            thread = self._started({"mip_max_nodes": nodes})
        else:
            return
        while thread.is_alive() and search.ending in (None, "target"):
            thread.join(_POLL_SECONDS)
        self._stop(thread)

    def _started(self, limits: dict[str, Any]) -> threading.Thread:
        self._is_over = False
        self._search.lent_threads = int(self._is_beside)
        thread = threading.Thread(target=self._guarded, args=(limits,), name="HiGHS")
        thread.start()
        return thread

    def _stop(self, thread: threading.Thread) -> None:
        self._is_over = True
        thread.join(_GRACE_SECONDS)
        self._search.lent_threads = 0

    def _guarded(self, limits: dict[str, Any]) -> None:
        try:
            self._run(limits)
        except Exception as error:
            warnings.warn(f"HiGHS failed, so the annealer went on alone: {error!r}", RuntimeWarning, stacklevel=1)
        finally:
            self._search.lent_threads = 0

    @functools.cached_property
    def _model(self) -> LinearModel:
        return LinearModel(self._search.shared_by_replicas(with_tight_bounds))

    @functools.cached_property
    def _is_trusted(self) -> Callable[[float], bool]:
        return functools.lru_cache(maxsize=1)(self._model.is_trusted)  # HiGHS reports a bound at every node.

    def _run(self, limits: dict[str, Any]) -> None:
        deadline = time.perf_counter() + limits.get("time_limit", math.inf)
        if "time_limit" in limits and has_cores(self._model):
            self._search_cores(time.perf_counter() + min(_CORE_SHARE * limits["time_limit"], _MOST_CORE_SECONDS))
        if self._must_stop or (solver := self._solver(**limits | {"time_limit": _seconds_until(deadline)})) is None:
            return
        solver.cbMipUserSolution.subscribe(self._hand_over)
        self._branch_whole(solver)
        solution = solver.getSolution()
        if solution.value_valid and self._problem.broken_rows(self._model.state_of(solution.col_value)):
            solver = self._solver(**limits | {"time_limit": _seconds_until(deadline)})
            if not (self._must_stop or self._search.is_proven) and add_digit_rows(solver, self._model):
                self._branch_whole(solver)

    def _solver(self, **options: Any) -> Any:
        return solver_for(self._model, mip_rel_gap=0.0, random_seed=self._search.settings.seed % 2**31, **options)

    def _branch_whole(self, solver: Highs) -> None:
        """Run the branch and bound on the whole model, and keep its bounds."""
        solver.cbMipInterrupt.subscribe(lambda event: self._note_bound(event.data_out.mip_dual_bound, False))
        status = self._branch(solver)
        if status in ("kOptimal", "kInfeasible", "kTimeLimit", "kSolutionLimit", "kInterrupt"):
            bound = math.inf if status == "kInfeasible" else solver.getInfo().mip_dual_bound
            self._note_bound(bound, status in ("kOptimal", "kInfeasible"))

    def _branch(self, solver: Highs) -> str:
        """Run the branch and bound, take the states that it finds, and return how it ended."""
        solver.cbMipInterrupt.subscribe(self._stop_if_due)
        solver.cbMipImprovingSolution.subscribe(lambda event: self._take(event.data_out.mip_solution))
        solver.run()
        if (solution := solver.getSolution()).value_valid:
            self._take(solution.col_value)
        return str(solver.getModelStatus().name)

    def _search_cores(self, deadline: float) -> None:
        """Solve the relaxation, and then parts of the model. What a part proves says nothing about the whole."""
        relaxation = self._solver(time_limit=_seconds_until(deadline), solve_relaxation=True)
        if relaxation is None:
            return
        relaxation.cbSimplexInterrupt.subscribe(self._stop_if_due)
        relaxation.run()
        if relaxation.getModelStatus().name != "kOptimal":
            return
        self._note_bound(relaxation.getInfo().objective_function_value, False)
        for fixed, values in outside_cores(relaxation.getSolution(), self._problem.size):
            if self._must_stop or not _seconds_until(deadline):
                return
            solver = self._solver(time_limit=_seconds_until(deadline))
            solver.changeColsBounds(len(fixed), fixed, values, values)
            self._branch(solver)

    @property
    def _cost(self) -> float:
        """The cost of the best feasible state so far."""
        if (found := self._search.found) is not None and found is not self._costed[0]:
            is_feasible = np.isfinite(self._problem.core.reported(np.array(found.value)))
            state = self._problem.core.external(found.state[None])[0]
            self._costed = found, self._model.cost_of(state) if is_feasible else math.inf
        return self._costed[1]

    @property
    def _must_stop(self) -> bool:
        return self._is_over or bool(self._search.ending)

    def _stop_if_due(self, event: HighsCallbackEvent) -> None:
        if self._must_stop:
            event.interrupt()

    def _hand_over(self, event: Any) -> None:
        """Offer HiGHS our best state. At the root node it must be near the bound, or it would mislead the search."""
        found, cost = self._search.found, self._cost
        is_of_use = event.data_out.mip_node_count > 0 or cost - event.data_out.mip_dual_bound < _NEAR * abs(cost)
        if found is not None and is_of_use and cost < min(self._handed, event.data_out.mip_primal_bound):
            self._handed = cost
            event.data_in.setSolution(self._model.columns_of(self._problem.core.external(found.state[None])[0]))

    def _take(self, values: ArrayLike) -> None:
        search, state = self._search, self._model.state_of(values)
        if not self._is_over and not self._problem.broken_rows(state):
            internal = self._problem.core.from_external(state[None])[0]
            if search.offer(internal):
                search.mip = search.mip._replace(value=search.value_of(internal))
            search.control.is_settled = self._is_beside and search.ending == "target"

    def _note_bound(self, bound: float, is_closed: bool) -> None:
        """Record HiGHS's lower `bound`, or drop all bounds if one of our feasible states refutes it.

        `is_closed` says that HiGHS has exhausted its tree, so that the bound may prove optimality.
        """
        search, model, cost = self._search, self._model, self._cost
        if self._is_over or not (bound > -math.inf and self._is_trusted(cost)):
            return
        if model.is_refuted(bound, cost):
            search.mip = search.mip._replace(bound=None)
            return
        is_proof = is_closed and model.is_proof(bound, cost)
        ours = float(search.sign * self._problem.core.reported(np.array(search.best)))
        best = max(model.user_bound(bound), -math.inf if search.mip.bound is None else search.sign * search.mip.bound)
        known = ours if is_proof else min(best, ours)
        search.mip = search.mip._replace(bound=search.sign * known if math.isfinite(known) else None, is_proof=is_proof)
        if is_proof:
            search.is_proven = True
            search.control.is_settled = not search.kept.count


def _seconds_until(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.0)
