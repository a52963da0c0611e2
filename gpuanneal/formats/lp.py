"""LP files, through the reader of HiGHS. Its solver is not used."""

from __future__ import annotations

import bisect
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gpuanneal.formats.text import Text
from gpuanneal.problems import Constrained

_COMMENT = re.compile(r"\\\*(?s:.*?)\*\\|\\.*")
_SENSE = re.compile(r"(?i)\s*(max|min)(imi[sz]e|imum)?\s")
_SECTION = re.compile(r"(?im)^[ \t]*(subject\s+to|such\s+that|s\.?t\.?|binar(y|ies)|bin|bounds|generals?)\s")
_NOT_READ = re.compile(
    r"(?im)^[ \t]*(sos|semi-continuous|semis?|general constraints|pwlobj)[ \t]*\n\s*(?!end\b|sos\b|\s)"
)
_INDEX = re.compile(r"(?<=[^\s:+\-])\[([^\s\[\]*^]*)\]")  # As in x[1,2], which Gurobi writes.
_LEFT, _RIGHT = "{{", "}}"  # In place of its brackets.
_ROW_END = re.compile(r"(?m)[<>=][ \t]*[-+]?[ \t]*[\d.][\d.eE+-]*[ \t]*$")
_ROW_NAME = re.compile(r"([^\s:]+)\s*:[^:<>=]*\Z")


def looks_like(text: Text) -> bool:
    return bool(_SENSE.match(_uncommented(text.content[: 1 << 16])) and _SECTION.search(text.content))


def _uncommented(content: str) -> str:
    """Every character that is left keeps its place."""
    return _COMMENT.sub(lambda found: re.sub(".", " ", found[0]), content)


def parse(text: Text) -> tuple[Constrained, str]:
    """The problem and its convention."""
    content = _INDEX.sub(rf"{_LEFT}\1{_RIGHT}", _uncommented(text.content))
    _check(text := Text(text.source, content))
    model = _read(text)
    try:
        problem = _problem_of(model, text.source.name)
    except ValueError as error:
        raise text.source.error(error) from None
    rows = len(problem._rows.lower)
    sense = "maximise" if problem._is_maximised else "minimise"
    return problem, f"{sense} the objective, subject to {rows:,} row{'s' * (rows != 1)}"


def _check(text: Text) -> None:
    """Refuse what the reader would pass over, or refuse with no cause."""
    content = text.content
    if not _SENSE.match(content):
        raise text.error(0, "expected Minimize or Maximize, as in CPLEX's LP format")
    if content.rstrip()[-4:].lstrip().lower() != "end":
        raise text.error(len(content), "the file does not end with End, and may be cut short")
    if found := _NOT_READ.search(content):
        raise text.error(found.start(), f"the section {found[1]} is not read; write it as linear rows")
    section = _SECTION.search(content)
    for mark, kind in (("[", "quadratic"), ("->", "an indicator")):
        if section and (at := content.find(mark, section.end())) >= 0:
            name = _ROW_NAME.search(re.sub("=(?=[^:]*$)", " ", content[max(section.end(), at - 2000) : at]))
            which = f"the constraint {_restored(name[1])!r}" if name else "this constraint"
            raise text.error(at, f"{which} is {kind}, and must be linear")


def _restored(name: str) -> str:
    return name.replace(_LEFT, "[").replace(_RIGHT, "]")


def _reading(content: str) -> tuple[Any, list[str]]:
    """The model, or None, and the reader's messages."""
    import highspy

    reader = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (("log_to_console", False), ("small_matrix_value", 1e-12), ("large_matrix_value", np.inf)):
        reader.setOptionValue(option, value)
    messages: list[str] = []
    reader.cbLogging.subscribe(lambda event: messages.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.lp")).write_text(content, "utf-8")
        has_failed = reader.readModel(str(path)) == highspy.HighsStatus.kError
    return None if has_failed else reader.getModel(), messages


def _first_fault(content: str) -> int:
    """Where the first row that the reader refuses ends. The reader itself names no place."""
    ends = [found.end() for found in _ROW_END.finditer(content)]
    place = bisect.bisect(ends, False, key=lambda end: _reading(content[:end] + "\nEnd\n")[0] is None)
    return ends[place] if place < len(ends) else len(content.rstrip())


def _read(text: Text) -> Any:
    model, messages = _reading(text.content)
    for message in messages:
        if "ignored" in message:
            line = re.search(r"model\.lp:(\d+)", message)
            cause = message.removeprefix("WARNING: ").splitlines()[0].replace(" is ignored", " is not allowed")
            cause = "a coefficient of a row is too small to read; scale that row" if "tolerance" in cause else cause
            raise text.source.error(f"on line {line[1]}, {cause}" if line else cause)
    if model is None:
        cause = "this is no sound LP file up to here; look for a missing sign, or for a row with two bounds"
        raise text.error(_first_fault(text.content), cause)
    return model


def _problem_of(model: Any, name: str) -> Constrained:
    from scipy import sparse

    lp, hessian = model.lp_, model.hessian_
    size, matrix = lp.num_col_, lp.a_matrix_
    labels = list(map(_restored, lp.col_names_))
    kinds = [kind.name for kind in lp.integrality_] or ["kContinuous"] * size
    for label, kind, least, most in zip(labels, kinds, lp.col_lower_, lp.col_upper_, strict=True):
        if kind != "kInteger" and not least == most == np.floor(least):
            raise ValueError(f"the variable {label!r} is real; list it under Binary, or under General with bounds")
    quadratic = None
    if hessian.dim_:  # The lower triangle of H, for x'Hx / 2.
        quadratic = sparse.csc_array((hessian.value_, hessian.index_, hessian.start_), (size, size)).tocoo()
        quadratic.data[quadratic.row == quadratic.col] /= 2
    return Constrained(
        lp.col_cost_,
        quadratic,
        rows=sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), (lp.num_row_, size), np.float64),
        lower=lp.row_lower_,
        upper=lp.row_upper_,
        bounds=(lp.col_lower_, lp.col_upper_),
        offset=lp.offset_,
        maximize=lp.sense_.name == "kMaximize",
        name=name,
        labels=labels,
        row_labels=[
            f"row {number + 1}" if label.startswith("HiGHS_R") else _restored(label)
            for number, label in enumerate(lp.row_names_ or ["HiGHS_R"] * lp.num_row_)
        ],
    )
