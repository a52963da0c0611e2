"""Writes the run files of the present format version, with the answers of their unbroken runs.

    python -m tests.release.make_fixtures

It leaves alone those that exist, since a fixture is never rewritten.
"""

import json
import warnings

import gpuanneal as ga
from gpuanneal.storage.archive import VERSION
from tests.release.keys import FIXTURES

SIGNS = ga.spin_glass(3, 10, dim=2, bias=0.6, dilution=0.1, field=0.2, seed=1)
OPTIONS = {"seed": 1, "backend": "cpu", "threads": 1}


def anneal(**options):
    return ga.anneal(SIGNS[:3], ga.Exchange("multispin"), replicas=2, steps=1_500_000, **OPTIONS, **options)


def average(**options):
    return ga.average(
        SIGNS, [1, 2], steps=1 << 20, keep="overlaps", snapshots=4, part=range(2, 5), **OPTIONS, **options
    )


def solve(**options):
    return ga.solve([SIGNS[0], ga.edwards_anderson(4, seed=1)[0]], rounds=10, **OPTIONS, **options)


def interrupt(done):
    if done > 0.52:
        raise KeyboardInterrupt


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for job in (anneal, average, solve):
        stem = FIXTURES / f"v{VERSION}-{job.__name__}"
        if stem.with_suffix(".json").exists():
            continue
        assert job(out=f"{stem}-unfinished.npz", progress=interrupt).stopped == "interrupted"
        result = job(out=f"{stem}.npz")
        answers = result.observables["energy"].mean if job is average else result.final_values
        stem.with_suffix(".json").write_text(json.dumps(answers.tolist()) + "\n")
