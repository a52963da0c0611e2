"""Run files of every kind of problem and job, from whichever gpuanneal is imported. Only public names are used."""

import shutil
import warnings

import gpuanneal as ga
from tests.release.bits import constrained_models, digest, routes

OPTIONS = {"seed": 1, "backend": "cpu", "threads": 1}
SETS = [ga.spin_glass(side, 8, dim=2, couplings="bimodal", seed=1) for side in (3, 4)]
LISTED = list(ga.edwards_anderson(3, 10, dim=2, seed=2))


def anneal_routes(**options):
    return ga.anneal(routes(), replicas=2, steps=400_000, **OPTIONS, **options)


def anneal_constrained(**options):
    return ga.anneal(constrained_models(), replicas=2, steps=400_000, **OPTIONS, **options)


def solve_other_kinds(**options):
    problems = [*routes(), *constrained_models(), ga.random_map(40, seed=1).route(open=True)]
    return ga.solve(problems, rounds=5, keep=3, **OPTIONS, **options)


def study(**options):
    return ga.study(SETS, [1, 2], **{"steps": 1 << 18, **OPTIONS, **options})


def listed_samples(**options):
    return ga.average(LISTED, [1, 2], steps=256, **OPTIONS, **options)


def interrupt(done):
    if done > 0.55:
        raise KeyboardInterrupt


def listed(result):
    return result if isinstance(result, list) else [result]


def answers(result):
    """A digest for each size of a study, or for each problem."""
    if isinstance(result, ga.Result):
        return [digest(problem.best_values) for problem in result.problems]
    return [digest(run.per_sample["energy"]) for run in listed(result)]


def write_all(folder):
    """Write the files, and return the answers that each has or will end on."""
    folder.mkdir()
    warnings.simplefilter("ignore")
    found = {}
    for job in (anneal_routes, anneal_constrained, solve_other_kinds, study):
        name = job.__name__.replace("_", "-")
        found[name] = found[f"{name}-unfinished"] = answers(job(out=folder / f"{name}.npz"))
        assert listed(job(out=folder / f"{name}-unfinished.npz", progress=interrupt))[-1].stopped == "interrupted"

    for name, goal in (("study-with-more-samples", {"samples": 12}), ("study-with-more-steps", {"steps": 1 << 20})):
        found[f"{name}-unfinished"] = answers(ga.resume(shutil.copy(folder / "study.npz", folder / "x"), **goal))
        shutil.copy(folder / "study.npz", path := folder / f"{name}-unfinished.npz")
        assert ga.resume(path, progress=interrupt, **goal)[-1].stopped == "interrupted"
    (folder / "x").unlink()

    for name, job, count in (("study", study, 8), ("listed", listed_samples, 10)):
        parts = {f"{name}-part-1": range(3), f"{name}-part-2": range(3, count)}
        found |= {own: answers(job(part=part, out=folder / f"{own}.npz")) for own, part in parts.items()}
        whole = ga.merge([folder / f"{own}.npz" for own in parts], out=folder / f"{name}-merged.npz")
        found[f"{name}-merged"] = answers(whole)
    return found
