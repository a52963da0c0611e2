"""How far one problem's search has come, and its keys in a run file."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuanneal import checks
from gpuanneal.problems.base import Problem
from gpuanneal.storage.tree import Tree


class Best(NamedTuple):
    """The best state so far, and the history of improvements as pairs of seconds and value."""

    state: NDArray[np.integer]
    history: tuple[tuple[float, float], ...]

    @property
    def value(self) -> float:
        return self.history[-1][1]


class CompletedRounds(NamedTuple):
    """The search as it stood after some whole rounds. The next round repeats exactly from there."""

    rounds: int = 0
    run_values: tuple[float, ...] = ()
    winners: tuple[NDArray[np.integer], ...] = ()  # The winners of the best rounds, one for each distinct value.
    best: Best | None = None
    failures: int = 0  # Rounds in a row with no improvement.
    evaluations: int = 0
    rates: tuple[tuple[str, float], ...] = ()  # The seconds that each style last took for a unit of effort.
    kept: tuple[NDArray[np.integer], ...] = ()  # The kept states, stored only if `min_distance` is above 1.
    # The round up to which efforts are planned, and how often effort may grow until then.
    plan: tuple[int, int] = (0, 0)


class MipReport(NamedTuple):
    """What HiGHS has added to a search."""

    bound: float | None = None  # No state is better, within its tolerances.
    value: float | None = None  # That of the last state with which it improved on the best.
    is_proof: bool = False


class SearchSnapshot(NamedTuple):
    """All that a search needs to go on, here or on a worker."""

    seconds: float = 0.0
    evaluations: int = 0
    run_values: tuple[float, ...] = ()  # What each finished round reached.
    first_annealed: float | None = None  # The first round's best value, before it was recombined.
    best: Best | None = None
    completed: CompletedRounds = CompletedRounds()
    is_proven: bool = False
    kept: tuple[NDArray[np.integer], ...] = ()
    mip: MipReport = MipReport()
    has_descended: bool = False  # A run file leaves this out, since the descent is quick to repeat.

    @classmethod
    def starting_from(cls, state: NDArray[np.integer], problem: Problem) -> SearchSnapshot:
        """Return the snapshot of a search that starts from `state`. The first round's winner is recombined with it."""
        best = Best(state, ((0.0, float(problem.core.values(state[None])[0])),))
        return cls(best=best, completed=CompletedRounds(winners=(state,), best=best, kept=(state,)), kept=(state,))


def to_tree(snapshot: SearchSnapshot, problem: Problem) -> Tree:
    def best_to_tree(best: Best | None) -> Tree | None:
        return (
            None
            if best is None
            else {"state": problem.core.external(best.state[None])[0], "history": np.array(best.history)}
        )

    completed = snapshot.completed
    return {
        "seconds": snapshot.seconds,
        "evaluations": snapshot.evaluations,
        "runs": snapshot.run_values,
        "first_annealed": snapshot.first_annealed,
        "best": best_to_tree(snapshot.best),
        "kept": [problem.core.external(state[None])[0] for state in snapshot.kept],
        "mip": tuple(snapshot.mip),
        "milestone": {
            "rounds": completed.rounds,
            "runs": completed.run_values,
            "winners": [problem.core.external(winner[None])[0] for winner in completed.winners],
            "best": best_to_tree(completed.best),
            "failures": completed.failures,
            "evaluations": completed.evaluations,
            "rates": dict(completed.rates),
            "kept": [problem.core.external(state[None])[0] for state in completed.kept],
            "plan": completed.plan,
        },
    }


def from_tree(tree: Tree, problem: Problem) -> SearchSnapshot:
    """Read a snapshot from its `tree` in a run file, and check its states against `problem`."""

    def state_from(saved: ArrayLike) -> NDArray[np.integer]:
        return problem.core.internal("a saved state", saved)[0]

    def best_from(saved: Tree | None) -> Best | None:
        if saved is None:
            return None
        if not len(saved["history"]) or not np.isfinite(saved["history"]).all():
            raise ValueError("a saved state has no history")
        return Best(state_from(saved["state"]), tuple((time, value) for time, value in saved["history"].tolist()))

    saved = tree["milestone"]
    planned, growths = saved.get("plan") or (0, 0)
    completed = CompletedRounds(
        rounds=saved["rounds"],
        run_values=tuple(saved["runs"]),
        winners=tuple(map(state_from, saved["winners"])),
        best=best_from(saved["best"]),
        failures=saved["failures"],
        evaluations=saved["evaluations"],
        rates=tuple(saved["rates"].items()),
        kept=tuple(map(state_from, saved.get("kept") or ())),
        plan=(checks.whole("plan", planned, 0), checks.whole("plan", growths, 0)),
    )
    return SearchSnapshot(
        seconds=checks.real("seconds", tree["seconds"]),
        evaluations=tree["evaluations"],
        run_values=tuple(tree["runs"]),
        first_annealed=tree["first_annealed"],
        best=best_from(tree["best"]),
        completed=completed,
        kept=tuple(map(state_from, tree.get("kept") or ())),
        mip=(mip := MipReport(*tree.get("mip") or ())),
        is_proven=bool(mip.is_proof),
    )
