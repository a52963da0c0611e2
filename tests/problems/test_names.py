"""Frames are matched by their names, and dicts may have any keys."""

import numpy as np
import pandas as pd
import pytest

import gpuanneal as ga


@pytest.mark.parametrize("titles", [("lon", "lat"), ("pickupLongitude", "pickupLatitude"), ("x", "y")])
def test_a_frames_longitude_may_come_first(titles):
    frame = pd.DataFrame([(10.6, 59.9), (10.9, 59.9), (10.9, 60), (10.6, 60)], list("abcd"), titles).assign(note="-")
    cities = ga.TSP(frame, metric="great_circle", labels="index")
    assert cities.value(range(4)) == pytest.approx(55.648, abs=1e-3) and cities.labels == tuple("abcd")
    assert ga.TSP(frame).labels == range(4)


def test_a_square_frames_columns_follow_its_index():
    q = pd.DataFrame([[0, 1, 2], [0, -3, 4], [0, 0, 5]], list("abc"), list("abc"))
    states = np.indices((2, 2, 2)).reshape(3, -1).T
    assert (ga.Ising.from_qubo(q[list("cab")]).value(states) == ga.Ising.from_qubo(q.to_numpy()).value(states)).all()
    roads = abs(q + 1).astype(float)
    roads.loc["c", "b"] = np.nan
    assert ga.TSP.from_matrix(roads[list("cab")]).value([[0, 1, 2], [0, 2, 1]]).tolist() == [8, np.inf]
    fields = pd.Series({"c": 3, "a": 1, "b": 2})
    assert ga.Ising(0 * q, fields).fields.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="the row 'c' of q has no column"):
        ga.Ising.from_qubo(q.rename(columns={"c": "C"}))


def test_a_frame_may_have_a_row_for_each_pair():
    frame = pd.DataFrame({"weight": [1.0, 2, 4], "target": list("bca"), "source": list("abc")})
    assert ga.solve(ga.Ising.from_maxcut(frame)).problems[0].best == 6
    cities = ga.TSP.from_matrix(frame.rename(columns={"weight": "distance_km"}))
    assert cities.labels == tuple("abc") and cities.value([2, 1, 0]) == 7


def test_a_dicts_keys_become_labels():
    (found,) = ga.solve(ga.Ising.from_qubo({("a", "b"): 2, ("a", "a"): -1})).problems
    assert (found.best, found.answer) == (-1, {"a": 1, "b": 0})
    problem = ga.Ising({((0, 1), 7): 2.0}, {"lone": -1.0, 7: 0.5})
    assert ga.solve(problem).problems[0].answer == {(0, 1): 1, 7: 1, "lone": -1}
    assert ga.Ising({("a", "b"): 1}, labels=["b", "c", "a"]).edges.tolist() == [[0, 2]]
    assert ga.Ising({(0, 3): 1}).labels == range(4)


@pytest.mark.parametrize("job", [ga.anneal, ga.solve])
def test_a_qubo_can_be_maximised(job, tmp_path):
    q = np.random.default_rng(1).normal(size=(9, 9))
    states = np.indices((2,) * 9).reshape(9, -1).T
    best = (np.einsum("si,ij,sj->s", states, q, states) + 2).max()
    job(ga.Ising.from_qubo(q, 2, maximize=True), target=best - 1e-9, seed=1, out=tmp_path / "a.npz")
    result = ga.load(tmp_path / "a.npz")
    assert result.problems[0].best == pytest.approx(best) and result.problems[0].objective == "value"
    assert result.stopped == "target"
