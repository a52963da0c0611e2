"""Signals at awkward moments, two runs on one file, totals that were mistyped, and disks that fill."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

import gpuanneal as ga
from gpuanneal import plots
from gpuanneal.engine.pilot import Pilot
from gpuanneal.jobs.anneal.run import AnnealRun
from gpuanneal.jobs.average.growing_average import GrowingAverage
from gpuanneal.jobs.resume import RunFile
from gpuanneal.jobs.solve.run import SolveRun
from gpuanneal.kinds.spins.stored_glasses import OldGlasses
from gpuanneal.results import drawing as names
from gpuanneal.storage import files
from tests.support import ROOT, average_bits, python

SETS = [ga.spin_glass(side, 16, dim=2, seed=1) for side in (3, 4, 5)]
OPTIONS = {"steps": 64, "seed": 1, "backend": "cpu"}
posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")


@pytest.fixture
def quick_tasks(monkeypatch):
    """Every task ends before its supervisor first looks for a signal, as a small one can."""
    monkeypatch.setattr("gpuanneal.engine.control._POLL_SECONDS", 600)


@pytest.mark.parametrize("moment", ["finish_run", "go_on"])
def test_ctrl_c_between_two_sizes_stops_the_study(moment, monkeypatch, tmp_path, quick_tasks):
    original = getattr(GrowingAverage, moment)

    def signalled(self, *arguments):
        original(self, *arguments)
        if self.result:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="interrupted"):
        patch.setattr(GrowingAverage, moment, signalled)
        runs = ga.study(SETS, [1, 2], out=tmp_path / "a.npz", **OPTIONS)
    assert [run.stopped for run in runs] == ["finished", "interrupted", "interrupted"]
    expected = ga.study(SETS, [1, 2], **OPTIONS)
    assert list(map(average_bits, ga.resume(tmp_path / "a.npz"))) == list(map(average_bits, expected))


def test_ctrl_c_between_two_problems_stops_solve(monkeypatch, quick_tasks):
    note = SolveRun._note

    def signalled(*arguments, **options):
        note(*arguments, **options)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(SolveRun, "_note", signalled)
    with pytest.warns(RuntimeWarning, match="interrupted"):  # Under a time limit, the problems are searched in turn.
        result = ga.solve(list(SETS[0][:2]), time_limit=600, seed=1, backend="cpu")
    assert [problem.stopped for problem in result.problems] == ["finished", "interrupted"]


def test_ctrl_c_as_one_anneal_ends_stops_a_comparison(monkeypatch, quick_tasks):
    result = AnnealRun.result
    monkeypatch.setattr(AnnealRun, "result", lambda *given: (signal.raise_signal(signal.SIGINT), result(*given))[1])
    with pytest.warns(RuntimeWarning, match="interrupted"):
        found = ga.compare(SETS[0][0], {"a": ga.KMC(candidates=4)}, steps=[10, 20], known=-99, replicas=2, seed=1)
    assert (found.stopped, found.evaluations) == ("interrupted", 2 * 10 * 4)


# Each makes a signal arrive at one moment of the command, and then runs it.
MOMENTS = {
    "importing": "sys.addaudithook(lambda event, what: event == 'import' and what[0] == 'numpy' and send())",
    "in a finaliser": "from gpuanneal.jobs.average.study_job import Study; work = Study.work\n"
    "Study.work = lambda *a: (type('A', (), {'__del__': lambda _: send()})() and None, work(*a))[1]",
    "at the last checkpoint": "from gpuanneal.jobs.checkpoints import Checkpointer as C; finish = C.finish\n"
    "C.finish = lambda *a: (send(), finish(*a))[1]",
    "reporting": "from gpuanneal.results import tables; write = tables.write_csv\n"
    "tables.write_csv = lambda *a, **k: (send(), write(*a, **k))[1]",
}


@posix
@pytest.mark.parametrize(("moment", "name"), list(zip(MOMENTS, ["SIGINT", "SIGTERM"] * 2, strict=True)))
def test_a_signal_at_any_moment_ends_the_command_with_130(moment, name, tmp_path):
    arguments = ["average", "--glass", "3,4", "--dim", "2", "--samples", "16", "--temperatures", "1,2", "--steps", "64"]
    done = python(
        f"import os, signal, sys\nsend = lambda: os.kill(os.getpid(), signal.{name})\n{MOMENTS[moment]}\n"
        f"sys.argv[1:] = {[*arguments, '--out', str(tmp_path / 'a.npz'), '--csv', str(tmp_path / 'a.csv')]}\n"
        "from gpuanneal.cli import main; main()"
    )
    assert done.returncode == 130 and "Traceback" not in done.stderr, done.stderr
    assert sorted(os.listdir(tmp_path)) == ([] if moment == "importing" else ["a.csv", "a.npz"])


@posix
def test_a_file_has_one_owner_and_a_killed_one_leaves_no_lock(tmp_path):
    ga.anneal(SETS[0], steps=10**10, time_limit=0, out=(path := tmp_path / "a.npz"))
    code = f"import gpuanneal as ga; ga.resume({str(path)!r}, progress=lambda _: print(flush=True))"
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE) as owner:
        try:
            owner.stdout.readline()
            for attempt in (lambda: ga.resume(path, time_limit=0), lambda: ga.load(path).save(path, overwrite=True)):
                with pytest.raises(ValueError, match=r"a\.npz is in use by another run"):
                    attempt()
        finally:
            owner.kill()
    assert ga.resume(path, time_limit=0).stopped == "time-limit" and os.listdir(tmp_path) == ["a.npz"]


@posix
@pytest.mark.parametrize("name", ["ENOSYS", "ENOLCK", "ENOTSUP"])
def test_a_file_system_with_no_locks_can_hold_a_run(name, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, name), name)

    result = ga.anneal(SETS[0], steps=9, backend="cpu")
    monkeypatch.setattr("fcntl.flock", refuse)
    result.save(tmp_path / "a.npz")
    assert os.listdir(tmp_path) == ["a.npz"]


def test_work_that_was_saved_while_a_file_was_read_is_not_overwritten(tmp_path, monkeypatch):
    ga.average(SETS[0], [1, 2], out=(path := tmp_path / "a.npz"), **OPTIONS)
    job_for = RunFile._job_for

    def overtaken(*arguments):
        monkeypatch.undo()
        ga.resume(path, samples=64)
        return job_for(*arguments)

    monkeypatch.setattr(RunFile, "_job_for", overtaken)
    with pytest.raises(ValueError, match="another run has written"):
        ga.resume(path, samples=32)
    assert ga.load(path).samples == 64


def interrupt_after(samples, path):
    def progress(_):
        if ga.load(path).samples >= samples:
            raise KeyboardInterrupt

    return {"progress": progress, "checkpoint_every": 0}


@pytest.mark.filterwarnings("ignore:interrupted")
@pytest.mark.parametrize("method", [None, ga.Exchange("metropolis")])
def test_a_mistyped_total_of_samples_can_be_lowered_to_the_finished_work(method, tmp_path):
    def fresh(samples, **options):
        return ga.average(ga.spin_glass(3, samples, dim=2, seed=1), [1, 2], method, **OPTIONS, **options)

    fresh(20, out=(path := tmp_path / "a.npz"))
    shutil.copy(path, tmp_path / "b.npz")
    finished = ga.resume(path, samples=2_560_000, **interrupt_after(21, path)).samples
    with pytest.raises(ValueError, match=f"has {finished:,} samples already"):
        ga.resume(path, samples=finished - 1)
    for total in (finished, finished + 37):
        assert average_bits(ga.resume(path, samples=total, out=tmp_path / f"{total}.npz")) == average_bits(fresh(total))
        assert ga.load(tmp_path / f"{total}.npz").stopped == "finished"
    longer = ga.resume(tmp_path / f"{finished + 37}.npz", steps=128)
    assert (longer.samples, longer.settings["steps"]) == (finished + 37, 128)


@pytest.mark.parametrize("total", [64, 256])
def test_a_mistyped_total_of_steps_can_be_lowered_too(total, tmp_path, caplog):
    method = ga.Exchange("auto", interval=1)
    ga.average(SETS[0], [1, 2], method, out=(path := tmp_path / "a.npz"), **OPTIONS)
    assert ga.resume(path, steps=64 << 30, time_limit=0).stopped == "time-limit"
    expected = ga.average(SETS[0], [1, 2], method, **OPTIONS | {"steps": total})
    assert average_bits(ga.resume(path, steps=total)) == average_bits(expected) == average_bits(ga.load(path))
    assert "afresh" not in caplog.text


def test_a_first_run_that_was_mistyped_can_be_lowered(tmp_path):
    samples = ga.spin_glass(3, 100_000, dim=2, seed=1)
    ga.average(samples, [1, 2], time_limit=0, out=tmp_path / "a.npz", **OPTIONS | {"steps": 10**10})
    assert average_bits(ga.resume(tmp_path / "a.npz", steps=64, samples=16)) == average_bits(
        ga.average(samples[:16], [1, 2], **OPTIONS)
    )


def test_parts_of_lists_that_differ_only_late_do_not_merge(tmp_path):
    ours = list(OldGlasses(3, 2, seed=2, numbers=range(10)))  # Those of the stored part.
    theirs = [*ours[:9], ga.edwards_anderson(3, dim=2, seed=3)[0]]
    options = {"steps": 256, "seed": 1, "backend": "cpu"}
    stored = ROOT / "tests/release/8b86dcd/runs/listed-part-1.npz"  # It has the digest of only the first eight.
    for first in (ga.average(ours, [1, 2], part=range(3), **options), stored):
        assert ga.merge([first, ga.average(ours, [1, 2], part=range(3, 10), **options)]).samples == 10
        with pytest.raises(ValueError, match="parts of different lists of samples"):
            ga.merge([first, ga.average(theirs, [1, 2], part=range(3, 10), **options)])


def test_the_json_of_a_resumed_or_merged_study_has_its_seed(run):
    study = "average --glass 3,4 --dim 2 --samples 16 --temperatures 1,2 --steps 64 --seed 77"
    run(f"{study} --first-sample 0 --out a.npz --time-limit 0")
    run(f"{study} --first-sample 16 --out b.npz")
    for line in ("resume a.npz", "merge a.npz b.npz --out c.npz", "resume c.npz"):
        assert json.loads(run(f"{line} --json")[1])["seed"] == 77


@pytest.mark.parametrize("option", ["--csv a.csv", "--tour a.tour", "--plot a.png"])
def test_an_output_that_fails_leaves_the_old_file_and_is_named(option, run, tmp_path, monkeypatch):
    def full(file):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (path := tmp_path / option.split()[1]).write_text("precious")
    monkeypatch.setattr(files, "_sync", full)
    status, _, errors = run(f"solve tiny.tsp {option}")
    assert status == 1 and f"{path.name}: No space left" in errors and path.read_text() == "precious"
    assert sorted(os.listdir(tmp_path)) == [path.name, "tiny.tsp"]


@posix
def test_an_output_can_be_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=files.write_whole, args=(pipe, b"text"), daemon=True).start()
    assert pipe.read_bytes() == b"text"


def test_a_time_limit_holds_while_large_samples_are_prepared(monkeypatch, tmp_path):
    release, pilot = threading.Event(), Pilot.of_samples
    monkeypatch.setattr(Pilot, "of_samples", lambda problems: release.wait(120) and pilot(problems))
    with pytest.warns(RuntimeWarning, match="the time limit ended while samples of 8,000 spins were being prepared"):
        result = ga.average(ga.edwards_anderson(20, 4, seed=1), [2], time_limit=0.01, out=tmp_path / "a.npz")
    release.set()
    assert (result.stopped, result.samples) == ("time-limit", 0) == (ga.load(tmp_path / "a.npz").stopped, 0)


def test_a_time_limit_holds_while_a_model_with_constraints_is_prepared(monkeypatch):
    from gpuanneal.kinds.constrained.search import restarts  # It is prepared after the first descent.

    release, model_of = threading.Event(), restarts.ChoiceModel
    monkeypatch.setattr(restarts, "ChoiceModel", lambda p: release.wait(120) and model_of(p))
    answer = ga.solve(ga.Constrained(np.ones(40)), time_limit=0.01).problems[0]
    release.set()
    assert answer.stopped == "time-limit" and answer.best == answer.state.sum() == 0


def test_names_that_no_font_has_get_one_plain_warning(run, tmp_path, monkeypatch):
    monkeypatch.setattr(names, "_installed_fonts", list)
    (tmp_path / "城市.csv").write_text("name,x,y\n北京,0,0\n上海,3,0\n$x$,3,4\n", "utf-8")
    status, _, errors = run("solve 城市.csv --plot a.png")
    assert status == 0 and errors.count("\n") == 1 and "no installed font" in errors


def test_a_name_takes_a_font_that_has_its_characters(monkeypatch, tmp_path):
    import matplotlib

    stix = f"{matplotlib.get_data_path()}/fonts/ttf/STIXGeneral.ttf"
    monkeypatch.setattr(names, "_installed_fonts", lambda: [(stix, "STIXGeneral")])
    cities = ga.TSP([[0, 0], [3, 0], [3, 4]], labels=["\N{HIRAGANA LETTER NO}", "b", "c"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        (figure := plots.overview(ga.solve(cities), cities)).savefig(tmp_path / "a.png")
    assert "\N{HIRAGANA LETTER NO}" in [text.get_text() for ax in figure.axes for text in ax.texts]
