"""The rule that ends the doubling of steps, when an average runs until it is equilibrated."""

from __future__ import annotations

from gpuanneal import streams
from gpuanneal.jobs.average.accumulator import FEW_TRIPS
from gpuanneal.jobs.average.equilibration import Outlook
from gpuanneal.jobs.average.result import Averages
from gpuanneal.methods import Population

_MOST_DOUBLINGS = 8  # Unless there is a `max_steps`.
_MOST_FOR_POPULATIONS = 4  # They take memory as they grow.
# What more steps are unlikely to cure still gets this many doublings, and this many steps.
_PATIENCE = 3
_PATIENT_STEPS = 1 << 15


def wants_replicas(result: Averages, outlook: Outlook | None) -> bool:
    """Tell whether the next attempt to equilibrate should enlarge the populations, instead of doubling the steps.

    It should if the forecast `outlook` asks for more replicas, and the user did not fix their number.
    """
    return outlook is not None and outlook.needs == "replicas" and "replicas" in result._sums["left_open"]


def ending(
    result: Averages, outlook: Outlook | None, was_promised: bool, doublings: int, max_steps: int | None
) -> str | None:
    """Return why the doubling ends at `result`, or None if it goes on. A result from a file has no `outlook`.

    To stop at the first pass would favour lucky measurements. So a pass counts only if it `was_promised`: this is the
    default length, or the run before, none of whose measurements are reported, had shown that this one should pass.
    """
    passes = bool(result.equilibrated.all())
    if passes and (was_promised or result.doubling == "equilibrated"):
        return "equilibrated"
    steps = result.settings["steps"]
    if wants_replicas(result, outlook):
        return "hopeless" if doublings >= _MOST_FOR_POPULATIONS else None
    if not result.settings["method"]._mover._keeps_balance:
        return "hopeless"
    if 2 * steps > (max_steps or streams.MAX_STEPS) or (max_steps is None and doublings >= _MOST_DOUBLINGS):
        return "max-steps"
    if passes or outlook is None or outlook.is_promising or max_steps is not None:
        return None
    if outlook.needs == "replicas":
        return "hopeless"
    if doublings < _PATIENCE or (steps < _PATIENT_STEPS and not isinstance(result.settings["method"], Population)):
        return None
    # The first trips take the longest, so the later ones are given twice their rate.
    trips_at_limit = 2 * outlook.round_trips * 2 ** (_MOST_DOUBLINGS - doublings)
    return "hopeless" if outlook.needs != "steps" or trips_at_limit < FEW_TRIPS else None
