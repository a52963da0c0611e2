import numpy as np
import pytest

from gpuanneal import Schedule
from gpuanneal.schedule import stage_ends


@pytest.mark.parametrize(
    ("schedule", "betas"),
    [
        (Schedule("geometric", (0.3, 8.1), 4), [0.3, 0.9, 2.7, 8.1]),
        (Schedule("geometric", (1e-200, 1e200), 3), [1e-200, 1, 1e200]),
        (Schedule("linear", (0, 3), 4), [0, 1, 2, 3]),
        (Schedule("linear-t", (0.25, 1), 4), [1 / 4, 1 / 3, 1 / 2, 1]),
        (Schedule("linear", (1, 5), 1), [5]),
        (Schedule.paper(stages=3), [40, 43.5, 47]),
        (Schedule.of(np.array([2, 1, 3])), [2, 1, 3]),
        (Schedule.of(2), [2]),
    ],
)
def test_shapes(schedule, betas):
    assert schedule.betas() == pytest.approx(betas, rel=1e-13, abs=0)


def test_stages_share_the_steps_evenly_and_a_short_run_still_ends_in_the_last():
    assert stage_ends(4, 10).tolist() == [2, 5, 7, 10]
    assert stage_ends(100, 1).tolist() == [0] * 99 + [1]
    assert stage_ends(10_000_000, 2**40)[-1] == 2**40


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Schedule("geometric", (0, 1)), "a linear one may start at 0"),
        (lambda: Schedule("linear", (-1, 1)), "at least 0"),
        (lambda: Schedule("linear", (1, 2, 3)), "2 values"),
        (lambda: Schedule("cubic"), "one of geometric"),
        (lambda: Schedule(stages=0), "at least 1"),
        (lambda: Schedule.of([]), "at least one"),
        (lambda: Schedule.of([1, np.inf]), "finite"),
    ],
)
def test_bad_schedules(make, message):
    with pytest.raises(ValueError, match=message):
        make()
