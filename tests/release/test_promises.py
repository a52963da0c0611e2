"""What each release offered still holds. `record.py` made the folders, each from the commit that names it."""

import json
from pathlib import Path

import pytest

import gpuanneal as ga
from tests.release import bits, keys, runs, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/python.json"))


def recorded(name):
    files = (folder / f"{name}.json" for folder in RELEASES)
    return {file.parent.name: json.loads(file.read_text()) for file in files if file.exists()}


def each_case(name):
    return [
        pytest.param(case, expected, id=f"{release}: {case}")
        for release, table in recorded(name).items()
        for case, expected in table.items()
    ]


def broken_calls(old, new):
    """How a call that fitted the old parameters could fail to fit the new ones. Private ones were never offered."""
    old, new = ([own.split() for own in listed if not own.startswith("_")] for listed in (old, new))
    named = {name: (place, kind, need) for place, (name, kind, need) in enumerate(new)}
    faults = []
    for place, (name, kind, need) in enumerate(old):
        if kind.startswith("VAR_"):
            fits = any(other == kind for _, other, _ in new)
        elif name not in named or (need, named[name][2]) == ("optional", "required"):
            fits = False
        else:
            fits = named[name][:2] == (place, kind) or (kind == "KEYWORD_ONLY" and "KEYWORD" in named[name][1])
        if not fits:
            faults.append(f"{name} has changed")
    known = {name for name, _, _ in old}
    added = [name for name, kind, need in new if name not in known and need == "required" and "VAR_" not in kind]
    return faults + [f"{name} is new and required" for name in added]


@pytest.mark.parametrize("release", recorded("python"))
def test_every_name_argument_and_position_is_still_there(release):
    pytest.importorskip("dimod")
    today = surface.python_surface()
    for name, old in recorded("python")[release].items():
        assert name in today
        assert (old is None) == (today[name] is None), name
        assert broken_calls(old or [], today[name] or []) == [], name


@pytest.mark.parametrize(
    "change",
    [
        lambda b, a=1, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1: None,
        lambda a, b, *, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ],
)
def test_that_comparison_sees_a_break_and_allows_an_addition(change):
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert broken_calls(old, surface.parameters(change))
    assert not broken_calls(old, surface.parameters(lambda a, b=1, d=3, *, e=4, c=5: None))


@pytest.mark.parametrize("release", recorded("commands"))
def test_every_flag_and_choice_is_still_there(release):
    today = surface.command_surface()
    for flag, old in recorded("commands")[release].items():
        assert today[flag]["takes_value"] == old["takes_value"], flag
        assert today[flag]["required"] <= old["required"], flag
        assert set(today[flag]["choices"]) >= set(old["choices"]), flag
    commands = {flag.split()[0] for flag in recorded("commands")[release]}
    added = today.keys() - recorded("commands")[release].keys()
    assert not [flag for flag in added if flag.split()[0] in commands and today[flag]["required"]]


@pytest.mark.parametrize(("case", "expected"), each_case("bits"))
def test_a_method_keeps_its_bits_and_a_seed_its_problem(case, expected):
    today = bits.cases()[case]("cpu")
    assert {name: today.get(name) for name in expected} == expected


@pytest.mark.parametrize(("case", "expected"), each_case("keys"))
def test_a_run_file_keeps_its_keys_and_gains_some_only_with_a_new_version(case, expected, tmp_path):
    old_version, old_keys = expected
    version, found = keys.keys_written_by(keys.cases()[case], tmp_path / "run.npz")
    assert set(old_keys) - set(found) == set()
    assert version > old_version or found == old_keys


@pytest.mark.filterwarnings("ignore:.*may end it on other bits")
@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release, table in recorded("runs").items() for name in table]
)
def test_a_run_file_opens_and_ends_on_the_answers_of_its_release(release, name, tmp_path):
    path = Path(__file__).parent / release / "runs" / f"{name}.npz"
    stopped = {result.stopped for result in runs.listed(ga.load(path))}
    assert ("interrupted" in stopped) == name.endswith("unfinished")
    resumed = ga.resume(path, out=tmp_path / "copy.npz", backend="cpu")
    if name == "solve-other-kinds-unfinished":  # The search of `solve` may improve.
        finished = ga.load(path.with_name("solve-other-kinds.npz"))
        for ours, theirs in zip(resumed.problems, finished.problems, strict=True):
            assert ((ours.best_values - theirs.best_values) * (-1 if ours.objective == "value" else 1) <= 0).all()
    else:
        assert runs.answers(resumed) == recorded("runs")[release][name]


@pytest.mark.parametrize("release", recorded("runs"))
@pytest.mark.parametrize("name", ["study", "listed"])
def test_stored_parts_still_merge(release, name):
    parts = [Path(__file__).parent / release / "runs" / f"{name}-part-{number}.npz" for number in (1, 2)]
    assert runs.answers(ga.merge(parts)) == recorded("runs")[release][f"{name}-merged"]
