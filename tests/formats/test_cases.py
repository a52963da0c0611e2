"""The inputs in `cases/`, beside the public instances, with the answers that their notes give."""

import pytest

import gpuanneal as ga


@pytest.fixture
def cases(data):
    if not (data.parent / "cases").is_dir():
        pytest.skip("there is no folder of cases beside the public instances")
    return data.parent / "cases"


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("star_comment.lp", {}, 7),
        ("big_m.lp", {}, 0),
        ("offset.qs", {}, 172),
        ("unit_square.tsp", {"metric": "euclidean"}, 3.0126),
        ("lazy.lp", {}, 5),
        ("cover.mps", {}, 36),
        ("table.json", {}, 5169.4),
        ("od_costs.csv", {"distance": "total_cost"}, 37345.21),
    ],
)
def test_the_best_value(cases, name, options, expected):
    assert ga.solve(ga.read(cases / name, **options), seed=1).problems[0].best == pytest.approx(expected, abs=1e-4)


def test_a_map_on_each_line(cases):
    lengths = ga.solve(ga.read(cases / "map_a_line.txt")).values
    assert lengths == pytest.approx([3.448786, 2.768422, 2.710302, 2.484262, 2.831035], abs=1e-6)


def test_the_walk(cases):
    walk = ga.read(cases / "waypoints.gpx").route(first="Start", last="Finish")
    assert ga.solve(walk, seed=1).problems[0].best == pytest.approx(100.785, abs=1e-3)
