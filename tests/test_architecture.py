"""The rules of docs/architecture.md."""

import ast
import graphlib
import threading
import traceback
from dataclasses import replace
from pathlib import Path

import pytest

import gpuanneal as ga
from gpuanneal.backends import choose_backend
from gpuanneal.backends.cpu.ensemble import CpuEnsemble
from gpuanneal.jobs.verify import small_batch
from gpuanneal.models import MODELS, SpinModel, TourModel
from gpuanneal.models.protocol import Model
from gpuanneal.native.threads import Threads
from gpuanneal.search.strategies import STRATEGIES
from tests.support import ROOT

PACKAGE = ROOT / "gpuanneal"
LAYERS = [
    {"__main__"},
    {"cli"},
    {"plots", "ocean", "testing", "__init__"},
    {"jobs"},
    {"cluster"},
    {"annealing", "averaging", "search", "finite_size"},
    {"engine"},
    {"formats", "theory"},
    {"results"},
    {"storage"},
    {"methods"},
    {"backends"},
    {"models"},
    {"problems", "schedule"},
    {"streams", "portable"},
    {"native"},
    {"checks", "cache", "interrupts", "limits", "quiet", "stopwatch", "version"},
]


def file_of(module):
    path = ROOT.joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


def imports_of(code):
    """The files of ours that some code imports: at the top, inside a function, or only for type checking."""
    found = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "the digest of compiled code follows only absolute imports"
            found |= {file_of(f"{node.module}.{name.name}") or file_of(node.module) for name in node.names}
        elif isinstance(node, ast.Import):
            found |= {file_of(name.name) for name in node.names}
    return found - {None}


GRAPH = {path: imports_of(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_point_down():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path, imported in GRAPH.items():
        for other in imported:
            assert depth[part_of(other)] >= depth[part_of(path)], f"{path} imports {other}"


def test_no_files_and_no_packages_import_each_other_in_a_circle():
    parts = {part_of(path): set() for path in GRAPH}
    for path, imported in GRAPH.items():
        parts[part_of(path)] |= set(map(part_of, imported)) - {part_of(path)}
    for graph in (GRAPH, parts):
        assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_a_circle_is_seen_even_inside_a_function():
    added = imports_of("def save():\n    from gpuanneal.results.result import Result")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter({**GRAPH, PACKAGE / "results/trees.py": added}).prepare()


@pytest.mark.parametrize("kept", [False, True])
def test_anneal_reaches_its_backend_through_the_six_files_of_the_manual(kept, monkeypatch, tmp_path):
    advance, files, called_back = CpuEnsemble.advance, set(), threading.Event()

    def note_stack(_=None):
        paths = (Path(frame.filename).resolve() for frame in traceback.extract_stack())
        files.update(path.relative_to(PACKAGE).as_posix() for path in paths if PACKAGE in path.parents)

    def spied(self, *arguments):
        note_stack()
        called_back.wait(60)
        advance(self, *arguments)

    monkeypatch.setattr(CpuEnsemble, "advance", spied)
    options = {"backend": "cpu", "out": tmp_path / "run.npz" if kept else None}
    ga.anneal(ga.edwards_anderson(3), steps=2, progress=lambda _: (note_stack(), called_back.set()), **options)
    manual = (ROOT / "docs/architecture.md").read_text("utf-8")
    assert len(files) == 6 and all(name in manual for name in files), files


@pytest.mark.parametrize("name", ["reference", "cpu", "emulator"])
def test_no_backend_runs_another_step_in_place_of_one_that_it_lacks(name):
    spins = small_batch([SpinModel(ga.edwards_anderson(3)[0])], ga.KMC(), seed=1)
    tours = small_batch([TourModel(ga.random_map(9), False)], ga.KMC(), seed=1)
    for batch in (replace(spins, step=spins.step._replace(kind=99)), replace(tours, step=ga.Metropolis()._step())):
        with pytest.raises(NotImplementedError, match="has no step"):
            choose_backend(name, Threads(1)).start(batch)


@pytest.mark.parametrize("problem", [ga.edwards_anderson(3, seed=1)[0], ga.random_map(9, seed=1)], ids=repr)
def test_each_model_has_the_whole_protocol_and_a_search(problem):
    (kind,) = (model for model in MODELS if isinstance(problem, model.problem_type))
    model = kind.of(problem, near_moves=True)
    assert [
        name for name in (*vars(Model), *Model.__annotations__) if name[0] != "_" and not hasattr(model, name)
    ] == []
    states = model.random_states(1, 0, range(3))
    assert states.dtype == model.state_type and model.are_states(states) and not model.are_states(0 * states)
    assert kind.from_row({**kind.to_row(problem), "name": "copy"}).value(states[0]) == problem.value(states[0])
    assert model.search in STRATEGIES
