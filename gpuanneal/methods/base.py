"""The base class of methods: the interface that the engine, the summaries and the command line use."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gpuanneal import checks
from gpuanneal.backends.steps import Cycle, Step
from gpuanneal.problems.model_protocol import Model
from gpuanneal.schedule import stage_ends


class Option(NamedTuple):
    """How a setting appears on the command line. Its name and type are those of its field."""

    help: str
    metavar: str | None = None
    choices: Collection[str] = ()
    default: str = ""  # A description of the default, where the field's value does not explain it.
    for_tours: bool = False


def setting(default: object, option: Option) -> Any:
    """Declare a dataclass field with a `default`, and the `option` that shows it on the command line."""
    return dataclasses.field(default=default, metadata={"option": option})


class Method:
    """The settings of a method. Each subclass is a frozen dataclass whose fields are made by `setting`.

    Users see only the fields. The members here are for the engine and the jobs, and the manual leaves them out.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]
    steps_word: ClassVar[str] = "steps"  # What a summary calls its steps.
    keeps_balance: ClassVar[bool] = True  # Whether each step keeps detailed balance, so that states are thermal.
    sweeps_a_swap: ClassVar[int] = 2  # The default number of sweeps between replica exchanges.
    sweeps_a_measurement: ClassVar[int] = 4
    record_interval: ClassVar[int | None] = None  # Steps between records of the best state; None to go by the size.
    coupled_replicas: ClassVar[int] = 1  # How many consecutive replicas interact through its own operations.

    @property
    def mover(self) -> Method:
        """The method that makes the moves: this one, or the one that it wraps."""
        return self

    @property
    def near_moves(self) -> bool:
        """Whether its tour moves only join near neighbours."""
        return False

    def step_settings(self) -> Step:
        """Return the kind and the parameters of this method's Monte Carlo update, as a backend takes them.

        Parameters that depend on the problem are filled in by `step_for`.
        """
        raise NotImplementedError

    def step_for(self, model: Model) -> Step:
        """Return the kind and the parameters of this method's Monte Carlo update, completed for `model`."""
        return self.step_settings()

    def cycle(self) -> Cycle:
        """Return the operations that this method itself runs between steps."""
        return Cycle()

    def stage_ends(self, stages: int, steps: int) -> NDArray[np.int64]:
        """Return the step at which each stage of the schedule ends."""
        return stage_ends(stages, steps)

    def default_steps(self, model: Model) -> int:
        """Return the default length of an anneal of `model` in steps, before rounding."""
        return model.default_steps()

    def in_words(self) -> str:
        """Describe the method and its settings, for a summary."""
        return self.name

    def _set(self, **checked: object) -> None:
        """Replace fields by their `checked` values, bypassing the frozen dataclass."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def settings_of(name: str, given: Any, kinds: dict[str, type[Method]]) -> Method:
    """Return `given` if it is an instance of one of `kinds`, or the default settings of the kind that it names."""
    if isinstance(given, str):
        return kinds[checks.choice(name, given, kinds)]()
    if not isinstance(given, tuple(kinds.values())):
        listed = ", ".join(f"{kind.__name__}()" for kind in kinds.values())
        raise TypeError(f"{name} must be one of {listed} or its name, not {given!r}")
    return cast(Method, given)
