"""Sweep each job and family of problems along each axis, and flag the cliffs.

python -m bench.cliffs [--figure docs/cliffs.png] [NAME ...]

Names narrow the sweep: `kmc solve maps size` runs those two jobs on maps of every size.
"""

from __future__ import annotations

import argparse
import functools
import time
import warnings

from bench.cliffs.families import FAMILIES
from bench.cliffs.figure import drawn
from bench.cliffs.sweeps import AXES, JOBS, measure, planned_curves
from bench.common import machine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*JOBS, *FAMILIES, *AXES]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}")
    parser.add_argument("--figure", metavar="FILE", help="draw the curves in this file")
    options = parser.parse_args()
    if unknown := set(options.names).difference(known):
        parser.error(f"no such job, family or axis: {', '.join(sorted(unknown))}")
    jobs, families, axes = (group.keys() & options.names or group for group in (JOBS, FAMILIES, AXES))
    plans = [plan for plan in planned_curves() if plan.job in jobs and plan.family in families and plan.axis in axes]
    if not plans:
        parser.error(f"no curve has all of {', '.join(options.names)}")

    print(machine())
    print("\n| job | family | axis | ns an update, or % behind a plain anneal | flagged | seconds |\n|" + " --- |" * 6)
    curves = []
    for plan in plans:
        began = time.process_time()
        curves.append(curve := plan.measured(functools.partial(measure, plan)))
        values = "; ".join(f"{x:,g}: {y:.3g}" for x, y in zip(curve.xs, curve.ys, strict=True))
        flags = "; ".join(f"{curve.xs[index]:,g} {cause}" for index, cause in curve.flags().items())
        print("|", " | ".join([*curve[:3], values, flags, f"{time.process_time() - began:.1f}"]), "|", flush=True)
    flagged, points = sum(len(curve.flags()) for curve in curves), sum(len(curve.xs) for curve in curves)
    print(f"\n{flagged} of {points} points are flagged, after {time.process_time():.0f} s of processor time.")
    if options.figure:
        drawn(curves).savefig(options.figure, dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # The runs are too short for their results to be of use, and say so.
    main()
