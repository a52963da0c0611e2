"""The result of `average` as plain text."""

from __future__ import annotations

import math

import numpy as np

from gpuanneal.methods import Exchange
from gpuanneal.results.data import AveragesData
from gpuanneal.results.statistics import Estimate
from gpuanneal.results.text import ENDINGS, aligned, model_line, swap_line, with_error
from gpuanneal.results.thermal import NOT_THERMAL, Control, error_in_words

_OF_ONE_REPLICA = {
    "energy": "energy",
    "specific_heat": "spec. heat",
    "magnetization": "M",
    "abs_magnetization": "|M|",
    "m2": "m2",
    "magnetization_binder": "m Binder",
    "magnetic_susceptibility": "magnetic chi",
    "free_energy": "free energy",
    "families": "families",
}
_OF_OVERLAPS = {
    "q2": "q2",
    "q4": "q4",
    "binder": "Binder",
    "susceptibility": "overlap chi",
    "link_overlap": "q link",
    "correlation_length": "xi/L",
}
# In a field the plain Binder ratio, chi and ξ/L grow even with no transition, so these are shown instead.
_CONNECTED = {
    "q2": "q2",
    "q4": "q4",
    "link_overlap": "q link",
    "connected_susceptibility": "connected chi",
    "connected_correlation_length": "connected xi/L",
}
_ORDER_MOMENTS = {"order_parameter": "|m|", "order_m2": "m2", "order_binder": "Binder"}
_OF_ORDER = {
    "magnetic_correlation_length": "xi/L",
    "connected_order_susceptibility": "connected chi",
    "connected_magnetic_correlation_length": "connected xi/L",
}
_DOUBLING_ENDS = {
    "equilibrated": "the steps were doubled until the checks passed",
    "max-steps": "the run was to go on until the checks passed, but the limit on the steps was met",
    "hopeless": "the run gave up, since the checks could not be expected to pass within the limit on the steps",
    "time-limit": "the run was to go on until the checks passed, but the time limit was met",
    "interrupted": "the run was to go on until the checks passed, but was interrupted",
}


def summarise(run: AveragesData) -> str:
    """Return the text of a summary: the settings, a row for each temperature, and the checks of equilibration."""
    settings = run.settings
    method = run.settings["method"]
    ladder = isinstance(run.settings["method"], Exchange)
    side = "" if run.side is None else f", L = {run.side}"
    stages = f"{len(run.betas):,} {'rung' if ladder else 'stage'}{'s' * (len(run.betas) != 1)}"
    hottest = ""
    if len(run.betas) > 1 and run.betas[0] > 0:
        control = Control.of(1 / run.betas[:1], run.thermal)
        hottest = f" from {control.symbol} = {control.values[0]:.3g}"
    samples = f"{run.samples:,} of {run.size:,} spins{side}{_part(run)}"
    lines = [
        f"backend   {run.backend}: {run.backend_reason}",
        *model_line(run.model),
        f"method    {method._in_words()}",
        f"samples   {samples}, with {settings['replicas']:,} replicas each",
        f"schedule  {settings['steps'] or 0:,} {method._mover._steps_word}, {stages}{hottest}",
        f"seed      {run.seed}",
    ]
    if run.samples:
        of_overlaps = _CONNECTED if "connected_susceptibility" in run.observables else _OF_OVERLAPS
        for titles in (_OF_ONE_REPLICA, of_overlaps, {name: name for name in settings.get("observe", ())}):
            lines += _table(run, titles)
        if (order := settings.get("order_parameter", "none")) != "none":
            # The moments of a uniform order parameter are those of M, which the first table has more precisely.
            titles = _OF_ORDER if order == "uniform" else _ORDER_MOMENTS | _OF_ORDER
            if table := _table(run, titles):
                lines += ["", f"of the {order} order parameter:", *table[1:]]
    lines += ["", f"per spin; in brackets, the {error_in_words(run.samples, run.thermal)} in the last digits"]
    lines += [NOT_THERMAL] * (not run.thermal)
    if run.swap_rates is not None and run.round_trips is not None:
        lines += swap_line(run.swap_rates, run.round_trips.mean())
    lines += _times_line(run)
    has_default_steps = "steps" in run._sums.get("left_open", ())
    if run.doubling and not (run.doubling == "equilibrated" and has_default_steps):
        lines.append(_DOUBLING_ENDS[run.doubling])
    lines += [f"* {advice}" for advice in run.advice] or ["every check of equilibration passed"]
    return "\n".join([*lines, f"{run.evaluations:,} candidates: {ENDINGS[run.stopped]} {run.seconds:.2f} s"])


def _part(run: AveragesData) -> str:
    numbers = run.sample_numbers
    is_whole = not run.samples or numbers[-1] + 1 == run.samples
    return "" if is_whole else f", numbered from {numbers[0]:,} to {numbers[-1]:,}"


def _table(run: AveragesData, titles: dict[str, str]) -> list[str]:
    shown = {title: name for name, title in titles.items() if name in run._reported}
    control = Control.of(run.temperatures, run.thermal)
    rows = [(control.symbol, *shown, "")]
    for place, value in enumerate(control.values):
        cells = (_cell(name, run.observables[name], place) for name in shown.values())
        rows.append((f"{value:g}", *cells, "" if run.equilibrated[place] else "*"))
    return ["", *aligned(rows)] * bool(shown)


def _cell(name: str, estimate: Estimate, place: int) -> str:
    """Format one cell of the table. A ξ/L whose square is within two errors of zero is shown as an upper bound."""
    mean = estimate.mean[place]
    error = estimate.error[place]
    if name.endswith("correlation_length") and (mean == 0 or mean < 4 * error):
        bound = math.sqrt(mean * mean + 4 * mean * error if mean else 2 * error * error)
        return f"< {bound:.2g}" if bound > 0 else "unresolved"
    return with_error(mean, error)


def _times_line(run: AveragesData) -> list[str]:
    longest = {name: np.nanmax([0, *times.mean]) for name, times in run.autocorrelation_times.items()}
    listed = " and ".join(f"{time:,.0f} for {name}" for name, time in longest.items() if math.isfinite(time))
    return [f"longest autocorrelation times, in {run.settings['method']._mover._steps_word}: {listed}"] * bool(listed)
