"""Given a count of rounds, effort grows while they disagree, and no longer."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.jobs.solve import rounds
from tests.support import any_bits

EASY = {
    "spins": ga.edwards_anderson(5, seed=1)[0],
    "tours": ga.random_map(40, seed=1),
    "polynomials": ga.p_spin(24, degree=4, seed=1)[0],
    "constrained": ga.Constrained(np.arange(30) % 7, {(0, 1): 1}, rows=[np.arange(30) % 5], upper=20, maximize=True),
}


@pytest.fixture
def efforts(monkeypatch):
    """The effort of each round that is run."""
    noted, effort = {}, rounds.RoundPlanner.effort
    monkeypatch.setattr(rounds.RoundPlanner, "effort", lambda self, n: noted.setdefault(n, effort(self, n)))
    return noted


@pytest.mark.parametrize("kind", EASY)
def test_rounds_that_agree_take_effort_in_proportion(kind, efforts):
    assert ga.solve(EASY[kind], rounds=12, seed=1, threads=1).problems[0].hits == 12
    assert len({efforts[number] for number in range(2, 12)}) == 1


COUNTING = ga.Constrained(np.ones(30), rows=[np.ones(30)], upper=29, maximize=True)


def scripted(monkeypatch, counts):
    """Make round n end in a state of `COUNTING` with `counts[n]` bits set, and let nothing else find a state."""

    def strategy_for(search):
        def run(number, effort):
            search.offer(state := COUNTING.core.internal("state", 1 * (np.arange(30) < counts[number]))[0])
            return state

        facts = {"is_solved": False, "is_sequential": False, "trial_rounds": 1, "least_effort": 1e-3, "most_effort": 1}
        return SimpleNamespace(**facts, run=run, style=str, combine=lambda states, seed: None)

    monkeypatch.setattr(rounds, "strategy_for", strategy_for)
    monkeypatch.setattr("gpuanneal.jobs.solve.search_state.SearchState.descend_first", lambda self: None)


@pytest.mark.parametrize(
    ("counts", "start", "doublings"),
    [
        ([1, 2, 3, 4, 5, 6, 7, 8, 9], 0, [0, 1, 2, 3, 4, 5, 6, 7, 8]),
        ([5, 5, 5, 5, 5, 5, 5, 5, 5], 6, [0, 1, 2, 3, 4, 5, 6, 7, 8]),
        ([1, 5, 5, 5, 5, 5, 5, 5, 5], 0, [0, 1, 2, 3, 4, 4, 4, 4, 4]),
        ([5, 5, 5, 5, 6, 5, 5, 5, 5], 0, [0, 1, 2, 2, 2, 2, 4, 4, 6]),
    ],
    ids=["never agree", "agree on less than the best", "agree late", "are proved wrong"],
)
def test_effort_grows_unless_rounds_agree_on_the_best(counts, start, doublings, efforts, monkeypatch):
    scripted(monkeypatch, counts)
    ga.solve(COUNTING, rounds=len(counts), start=1 * (np.arange(30) < start), mip=False, seed=1, threads=1)
    assert [efforts[number] / efforts[0] for number in range(len(counts))] == [2**power for power in doublings]


@pytest.mark.filterwarnings("ignore:interrupted")
def test_a_resumed_run_keeps_the_effort_that_was_held(monkeypatch, tmp_path):
    options = {"rounds": 9, "mip": False, "seed": 1, "threads": 1}
    whole = ga.solve(EASY["constrained"], **options)
    end_round, calls = rounds.RoundPlanner.end_round, itertools.count(1)

    def interrupted_once(self, *arguments):
        end_round(self, *arguments)
        self.search.control.interrupted = next(calls) == 5

    monkeypatch.setattr(rounds.RoundPlanner, "end_round", interrupted_once)
    assert ga.solve(EASY["constrained"], out=tmp_path / "run.npz", **options).stopped == "interrupted"
    resumed = ga.resume(tmp_path / "run.npz")
    assert any_bits(resumed) == any_bits(whole) and resumed.evaluations == whole.evaluations
