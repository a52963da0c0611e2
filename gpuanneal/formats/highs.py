"""Reading an LP or MPS model through HiGHS, and passing on what its reader says."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.constrained.bounds import with_reals_fixed
from gpuanneal.kinds.constrained.problem import Constrained

if TYPE_CHECKING:
    from highspy import HighsLp, HighsModel

# A character that HiGHS refuses in a name is shifted by this offset, into a private-use area of Unicode.
_HIDING_OFFSET = 0xF0000
_HIDE = {ord(character): _HIDING_OFFSET + ord(character) for character in "[]+-:<>=/ "}
_SHOW = {hidden: plain for plain, hidden in _HIDE.items()}

_PLACE = re.compile(r"--> .*:(\d+):(\d+)$", re.MULTILINE)
_HELP = re.compile(r"= help: (.*)")
_HARMLESS = re.compile(r"variable `[^`]*` appears more than once")  # Its coefficients add.
_HOW_TO_MAKE_WHOLE = {
    "lp": "list it under Binary, or under General with bounds",
    "mps": "put its columns between INTORG and INTEND markers",
}


class NamesHaveSpaces(ValueError):
    """HiGHS has found a line that fits only the fixed format of MPS."""


def hidden(name: str) -> str:
    """Replace the characters of `name` that HiGHS refuses by private-use ones, one for one."""
    return name.translate(_HIDE)


def shown(message: str) -> str:
    """Restore in `message` the characters of names that were replaced by private-use ones for HiGHS to read."""
    return message.translate(_SHOW)


def problem_of(text: Text, model: HighsModel, format: str) -> tuple[Constrained, str]:
    """Convert a `model` that HiGHS has read from `text` to a problem. Return it with a note on how it was read."""
    if not model.lp_.num_col_:
        raise text.source.error("the model has no variables")
    with text.source.locating_errors():
        problem = _constrained(model, text.source.name, format)
    rows = len(problem.core.rows.lower)
    sense = "maximise" if problem.core.is_maximised else "minimise"
    return problem, f"{sense} the objective, subject to {rows:,} row{'s' * (rows != 1)}"


def read(text: Text, content: str, format: str) -> HighsModel:
    """Return HiGHS's model of `content`, which is `text` rewritten for HiGHS.

    A warning from HiGHS is raised as an error, unless it is known to be harmless.
    """
    import highspy

    reader = highspy.Highs()  # type: ignore[no-untyped-call]
    options = {"log_to_console": False, "small_matrix_value": 1e-12, "large_matrix_value": np.inf}
    for option, value in (options | {"infinite_cost": np.inf}).items():
        reader.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        # The log goes to a file, since HiGHS can cut a message in the middle of a character.
        reader.setOptionValue("log_file", str(log := Path(folder, "log")))
        (path := Path(folder, f"model.{format}")).write_text(content, "utf-8")
        has_failed = reader.readModel(str(path)) == highspy.HighsStatus.kError
        reader.setOptionValue("log_file", "")
        logged = shown(log.read_text("utf-8", "replace")).replace(str(path), "the file")
    said = re.findall(r"(?m)^(ERROR|WARNING): *(.*(?:\n(?: |\d+ \|).*)*)", logged)
    if "fixed format parser" in logged:
        raise NamesHaveSpaces(_error(text, said[0][1]))
    if has_failed:
        raise _error(text, next((message for level, message in said if level == "ERROR"), "it cannot be read"))
    for _, message in said:
        if not _HARMLESS.match(message):
            raise _error(text, message, "this would change the model, since ")
    return reader.getModel()


def _error(text: Text, message: str, lead: str = "") -> ValueError:
    """Turn a `message` of HiGHS into a one-line error, with its advice and, if it can be found, the line's number."""
    cause = lead + "HiGHS says: " + "; ".join([message.partition("\n")[0], *_HELP.findall(message)])
    if place := _PLACE.search(message):
        line = text.content.split("\n", int(place[1]))[int(place[1]) - 1].strip()
        return ValueError(f"{text.source.path}, line {place[1]}, column {place[2]}, in {quoted(line)}: {cause}")
    if names := re.findall(r'"([^"\n]+)"', cause):  # For MPS it gives no line, but the names may fit only one.
        words = {word for name in names for word in name.split()}
        lines = [number for number, line in enumerate(text.content.split("\n"), 1) if words <= set(line.split())]
        if len(lines) == 1:
            return ValueError(f"{text.source.path}, line {lines[0]}: {cause}")
    return text.source.error(cause)


def _are_real(lp: HighsLp, labels: list[str]) -> NDArray[np.bool_]:
    kinds = [kind.name for kind in lp.integrality_] or ["kContinuous"] * lp.num_col_
    for label, kind in zip(labels, kinds, strict=True):
        if kind.startswith("kSemi"):
            raise ValueError(f"the variable {label!r} is semi-{kind[5:].lower()}, which gpuanneal does not take")
    return np.array([kind != "kInteger" for kind in kinds])


def _constrained(model: HighsModel, name: str, format: str) -> Constrained:
    from scipy import sparse

    lp, hessian = model.lp_, model.hessian_
    size, matrix = lp.num_col_, lp.a_matrix_
    labels = [shown(label) for label in lp.col_names_]
    if len(labels) != size:  # HiGHS drops all names if two are the same.
        raise ValueError("two variables have one name; the lines of one variable must follow each other")
    quadratic = None
    if hessian.dim_:  # The lower triangle of H, for x'Hx / 2.
        quadratic = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size)).tocoo()
        quadratic.data[quadratic.row == quadratic.col] /= 2
    arguments = {
        "rows": sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), (lp.num_row_, size), np.float64),
        "lower": lp.row_lower_,
        "upper": lp.row_upper_,
        "bounds": (lp.col_lower_, lp.col_upper_),
        "labels": labels,
    }
    return Constrained(
        lp.col_cost_,
        quadratic,
        **with_reals_fixed(arguments, _are_real(lp, labels), _HOW_TO_MAKE_WHOLE[format]),
        offset=lp.offset_,
        maximize=lp.sense_.name == "kMaximize",
        name=name,
        row_labels=[
            f"row {number + 1}" if label.startswith("HiGHS_R") else shown(label)
            for number, label in enumerate(lp.row_names_ or ["HiGHS_R"] * lp.num_row_)
        ],
    )
