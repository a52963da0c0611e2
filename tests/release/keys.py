"""The keys of the run files that whichever gpuanneal is imported writes. Only public names are used."""

import functools
import json
import warnings
from pathlib import Path

import numpy as np

import gpuanneal as ga
from tests.release.bits import ANNEAL_ONLY, SPIN_METHODS, constrained_models, glasses, maps, routes, spin_problems

FIXTURES = Path(__file__).with_name("fixtures")
METHODS = {**SPIN_METHODS, **ANNEAL_ONLY}


def paths_in(node, path=""):
    """The path of every key. The entries of a list share the name *."""
    if isinstance(node, list):
        return {found for entry in node for found in paths_in(entry, f"{path}/*")}
    if not isinstance(node, dict) or "$array" in node or "$arrays" in node:
        return set()
    return {found for key, value in node.items() for found in {f"{path}/{key}", *paths_in(value, f"{path}/{key}")}}


def keys_written_by(write, path):
    """The file's format version, and its keys."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write(path)
    with np.load(path) as file:
        header = json.loads(file["header"].item())
    return header["version"], sorted(paths_in(header))


def anneal(name, time_limit, path):
    problems = [*spin_problems(), *maps()] if name in ("kmc", "full-kmc") else glasses("gaussian")
    options = {"replicas": 2, "steps": 20, "trace": True, "target": -1e9, "seed": 1, "backend": "cpu"}
    ga.anneal(problems, METHODS[name], time_limit=time_limit, out=path, **options)


def average(name, time_limit, path):
    options = {"replicas": 4, "steps": 64, "seed": 1, "backend": "cpu"}
    ga.average(glasses("gaussian"), [1, 2], METHODS[name], time_limit=time_limit, out=path, **options)


def solve(is_cut, path):
    def interrupt(done):
        if is_cut and done > 0.5 + 1e-6:  # The second problem has had a round in each style.
            raise KeyboardInterrupt

    # The first problem leaves nothing to search, and the second has more rounds than could end.
    problems = [ga.Ising({(0, 1): 1.0}, labels=["a", "b"]), ga.edwards_anderson(5, seed=1)[0]]
    ga.solve(problems, rounds=10**6 if is_cut else 3, known=[1, 2], seed=1, backend="cpu", out=path, progress=interrupt)


def anneal_other_kinds(time_limit, path):
    options = {"replicas": 2, "steps": 20, "seed": 1, "backend": "cpu"}
    ga.anneal([*routes(), *constrained_models()], time_limit=time_limit, out=path, **options)


def study(time_limit, path):
    sets = [ga.spin_glass(side, 32, couplings="bimodal", seed=1) for side in (3, 4)]
    ga.study(sets, [1, 2], steps=64, seed=1, backend="cpu", time_limit=time_limit, out=path)


def resume(name, path):
    ga.resume(FIXTURES / f"v1-{name}-unfinished.npz", time_limit=0, backend="cpu", out=path)


def cases():
    """Functions that write a run file to a path."""
    found = {}
    for ending, time_limit in (("finished", None), ("unfinished", 0)):
        for name in ("kmc", "full-kmc", "balanced-kmc", "exchange", "population"):
            found[f"anneal {name}, {ending}"] = functools.partial(anneal, name, time_limit)
        for name in ("metropolis", "exchange", "population"):
            found[f"average {name}, {ending}"] = functools.partial(average, name, time_limit)
        found[f"anneal routes and constraints, {ending}"] = functools.partial(anneal_other_kinds, time_limit)
        found[f"study, {ending}"] = functools.partial(study, time_limit)
        found[f"solve, {ending}"] = functools.partial(solve, time_limit == 0)
    for name in ("anneal", "average"):
        found[f"{name}, half done"] = functools.partial(resume, name)
    return found
