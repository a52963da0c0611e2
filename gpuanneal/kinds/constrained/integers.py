"""A `Constrained` whose internal states hold its integer variables themselves, and not their bits."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from gpuanneal.arrays import Ints
from gpuanneal.kinds.constrained.problem import Constrained, ConstrainedCore, with_tight_bounds
from gpuanneal.problems.base import with_core

MOST_QUADRATIC = 2048  # Variables, if the objective has products. Those are kept as a full matrix.
_MOST_VALUES = 1 << 30


class Integers(Constrained):
    """A `Constrained` that is annealed by adding to its integer variables, in place of flipping their bits."""

    core: IntegerCore

    @classmethod
    def of(cls, model: Constrained) -> Integers:
        if cause := why_not_strides(model):
            raise ValueError(f"the moves 'strides' cannot take {model.name}, since {cause}")
        core = IntegerCore.__new__(IntegerCore)
        vars(core).update(model.core.__getstate__())
        return with_core(cls, core)


class IntegerCore(ConstrainedCore):
    """A core whose internal state is each variable minus its lower bound, then each row's weight (0 if unset)."""

    def from_external(self, states: NDArray[np.integer]) -> Ints:
        return np.pad((states - self.encoding.least).astype(np.int32), ((0, 0), (0, len(self.rows.lower))))

    def external(self, states: NDArray[np.integer]) -> Ints:
        return np.ascontiguousarray(states[:, : self.size] + self.encoding.least, np.int32)


def gains_from_strides(model: Constrained) -> bool:
    """Return whether moves that add to integer variables ("strides") suit a `model` better than flips of their bits.

    They do if the model allows them and a variable has over three values. Raise `ValueError` if a variable in a product
    or square has bounds too wide for either kind of move.
    """
    if multiplied_spans(model).max(initial=0) >= _MOST_VALUES and (
        multiplied_spans(tightened := with_tight_bounds(model)).max() >= _MOST_VALUES
    ):
        refuse_bounds(tightened)
    return bool((model.core.encoding.most - model.core.encoding.least > 2).any()) and not why_not_strides(model)


def anneals_by_strides(model: Constrained) -> bool:
    """Return whether to anneal by adding to integer variables ("strides"), in place of flipping their bits.

    This is for runs without the MIP solver HiGHS, so it raises `ValueError` if any variable's bounds are too wide.
    """
    if (model.core.encoding.most - model.core.encoding.least).max(initial=0) < _MOST_VALUES:
        return gains_from_strides(model)
    gains = gains_from_strides(model := with_tight_bounds(model))
    if (spans := model.core.encoding.most - model.core.encoding.least).max() >= _MOST_VALUES:
        raise ValueError(
            f"{model.name} has the variable {model.labels[int(spans.argmax())]!r}, whose bounds are {spans.max():,} "
            "apart, so the steps would lose small changes. Give it tighter bounds"
            + ", or use solve with HiGHS"
            * model.core.is_linear
        )
    return gains or not why_not_strides(model)


def why_not_strides(model: Constrained) -> str | None:
    encoding = model.core.encoding
    if encoding.are_spins.any():
        return "it has spins"
    if len(model.core.pairs.values) and model.size > MOST_QUADRATIC:
        return f"it has products, and over {MOST_QUADRATIC:,} variables"
    return "a variable has over 2^30 values" if (encoding.most - encoding.least >= _MOST_VALUES).any() else None


def multiplied_spans(model: Constrained) -> NDArray[np.int64]:
    """Return how far apart each variable's bounds are, or 0 if it is in no square or product."""
    core = model.core
    is_multiplied = core.squares != 0
    is_multiplied[core.pairs.rows] = is_multiplied[core.pairs.columns] = True
    return np.where(is_multiplied, core.encoding.most - core.encoding.least, 0)


def refuse_bounds(model: Constrained) -> NoReturn:
    widest = int((spans := multiplied_spans(model)).argmax())
    raise ValueError(
        f"{model.name} multiplies the variable {model.labels[widest]!r}, whose bounds are {spans[widest]:,} apart, "
        "so the steps would round the objective away. Give it tighter bounds"
    )
