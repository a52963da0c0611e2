"""The result of `average` as plain text."""

from __future__ import annotations

from gpuanneal.methods import Exchange
from gpuanneal.results.data import AveragesData
from gpuanneal.results.text import ENDINGS, aligned, swap_line, with_error

_COLUMNS = (
    {
        "energy": "energy",
        "specific_heat": "spec. heat",
        "magnetization": "M",
        "abs_magnetization": "|M|",
        "free_energy": "free energy",
        "families": "families",
    },
    {
        "q2": "q2",
        "q4": "q4",
        "binder": "Binder",
        "susceptibility": "chi",
        "link_overlap": "q link",
        "correlation_length": "xi/L",
    },
)


def summarise(run: AveragesData) -> str:
    """The settings, a row for each temperature, and whether to believe them."""
    settings = run.settings
    method = run.settings["method"]
    ladder = isinstance(run.settings["method"], Exchange)
    side = "" if run.side is None else f", L = {run.side}"
    stages = f"{len(run.betas):,} {'rung' if ladder else 'stage'}{'s' * (len(run.betas) != 1)}"
    hottest = f" from T = {1 / run.betas[0]:.3g}" if len(run.betas) > 1 and run.betas[0] > 0 else ""
    lines = [
        f"backend   {run.backend}: {run.backend_reason}",
        f"method    {method._in_words()}",
        f"samples   {run.samples:,} of {run.size:,} spins{side}, with {settings['replicas']:,} replicas each",
        f"schedule  {settings['steps'] or 0:,} {method._mover._steps_word}, {stages}{hottest}",
        f"seed      {run.seed}",
    ]
    if run.samples:
        for titles in _COLUMNS:
            shown = {title: run.observables[name] for name, title in titles.items() if name in run.observables}
            rows = [("T", *shown, "")]
            for place, temperature in enumerate(run.temperatures):
                cells = (with_error(estimate.mean[place], estimate.error[place]) for estimate in shown.values())
                rows.append((f"{temperature:g}", *cells, "" if run.equilibrated[place] else "*"))
            lines += ["", *aligned(rows)]
    error = "thermal error" if run.samples == 1 else "error over samples"
    lines += ["", f"per spin; in brackets, the {error} in the last digits"]
    if run.swap_rates is not None and run.round_trips is not None:
        lines += swap_line(run.swap_rates, run.round_trips.mean())
    lines += [f"* {advice}" for advice in run.advice] or ["every check of equilibration passed"]
    return "\n".join([*lines, f"{run.evaluations:,} candidates: {ENDINGS[run.stopped]} {run.seconds:.2f} s"])
