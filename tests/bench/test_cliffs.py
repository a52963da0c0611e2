"""The rules that flag cliffs, on planted curves."""

import pytest

from bench.cliffs.curves import Curve
from bench.cliffs.figure import drawn
from bench.cliffs.sweeps import planned_curves

XS = [1, 4, 16, 64, 256]


@pytest.mark.parametrize(
    ("job", "axis", "ys", "flagged"),
    [
        ("kmc", "size", [1, 1.3, 0.9, 1.7, 3], []),
        ("kmc", "size", [1, 1, 1, 12, 13], [3]),
        ("kmc", "size", [1, 1, 5, 1, 1], [2]),
        ("relax", "count", [16, 4, 1, 1, 1], [0, 1]),
        ("kmc", "size", [1, 4, 16, 64, 256], [1, 2, 3, 4]),
        ("kmc", "density", [1, 4, 16, 64, 256], []),
        ("kmc", "density", [1, 1, 9, 9, 9], [2]),
        ("kmc", "density", [1, 3, 9, 27, 9], [3]),
        ("solve", "limit", [2, 0.06, 0.04, 0, -30], [0, 1]),
    ],
)
def test_just_the_planted_cliffs_are_flagged(job, axis, ys, flagged):
    assert list(Curve(job, "gaussian", axis, XS, ys).flags()) == flagged


def test_a_flag_names_the_cheaper_neighbour():
    assert Curve("kmc", "maps", "size", XS, [2, 2, 6, 1, 1]).flags() == {2: "costs 6.0 times as much as at 64"}


@pytest.mark.parametrize(("job", "usual", "bad"), [("kmc", 1, 9), ("solve", 0, 1)])
def test_one_bad_run_raises_no_flag_and_a_lasting_cliff_does(job, usual, bad):
    def measure(x, seed):
        return bad if x == 256 or (x, seed) == (4, 1) else usual

    assert Curve(job, "maps", "size", XS).measured(measure).ys == [usual] * 4 + [bad]


def test_the_figure_has_every_curve_and_rings_the_flagged_points():
    curves = [plan._replace(ys=[0.01] * len(plan.xs)) for plan in planned_curves()]
    curves[0] = curves[0]._replace(ys=[*curves[0].ys[:-1], 7])
    lines = [line for ax in drawn(curves).axes for line in ax.lines]
    rings = [point for line in lines if line.get_color() == "red" for point in line.get_xydata().tolist()]
    assert rings == [[curves[0].xs[-1], 7]]
    assert sum(0.01 in line.get_ydata() for line in lines) == len(curves)
