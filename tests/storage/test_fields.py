"""A dataclass is written, checked and read by the types of its fields."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal.arrays import Floats, Longs
from gpuanneal.results.base import as_json
from gpuanneal.storage import fields
from gpuanneal.storage.fields import NOT_IN_JSON, NOT_STORED, Axes, Key


@dataclass
class Curves:
    numbers: Annotated[Longs, Axes("samples"), NOT_IN_JSON]
    samples: int
    temperatures: Annotated[Floats, Axes("T")]
    means: Annotated[dict[str, ga.Estimate], Axes("T")]
    is_final: Annotated[bool, Key("whole")]
    _advice: tuple[str, ...] = ()
    side: int | None = None
    note: Annotated[str, NOT_STORED] = ""


ENERGY = ga.Estimate(np.array([-1.0, np.inf]), np.array([0.5, np.nan]))
CURVES = Curves(np.arange(3), 3, np.array([2.0, 1.0]), {"energy": ENERGY}, True, ("wait",), 4, "unsaved")


def test_fields_come_back_with_their_types():
    tree = fields.to_tree(CURVES)
    assert list(tree) == ["numbers", "samples", "temperatures", "means", "whole", "advice", "side"]
    back = fields.from_tree(Curves, tree | {"advice": ["wait"]}, note="given")
    assert (back.is_final, back._advice, back.side, back.note) == (True, ("wait",), 4, "given")
    np.testing.assert_array_equal(back.means["energy"].error, ENERGY.error)


def test_a_field_with_a_default_may_be_absent():
    tree = {key: value for key, value in fields.to_tree(CURVES).items() if key not in ("advice", "side")}
    back = fields.from_tree(Curves, tree)
    assert (back._advice, back.side) == ((), None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"whole": None}, "whole is missing"),
        ({"samples": 4}, "numbers is not of the right"),
        ({"numbers": np.zeros(3)}, "numbers is not of the right"),
        ({"temperatures": np.ones(3)}, "means/energy/mean is not of the right"),
        ({"side": -1}, "side is not of the right"),
        ({"advice": "wait"}, "advice is not of the right"),
    ],
)
def test_a_wrong_entry_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fields.from_tree(Curves, fields.to_tree(CURVES) | change)


def test_json_has_the_public_fields_and_no_nan():
    assert as_json(CURVES) == {
        "samples": 3,
        "temperatures": [2.0, 1.0],
        "means": {"energy": {"mean": [-1.0, None], "error": [0.5, None]}},
        "is_final": True,
        "side": 4,
        "note": "unsaved",
    }
