"""MPS files, free or fixed. HiGHS reads them, once what it would misread in silence is put in its terms."""

from __future__ import annotations

import re

from gpuanneal.formats import highs
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.constrained.problem import Constrained

_ROWS = re.compile(r"(?m)^ROWS[ \t]*\n(?:\s|\*.*\n)*[NLGE]\s")
_SENSE = re.compile(r"(?im)^OBJSENSE\s+(MAX|MIN)\w*")
_SENSE_IN_A_COMMENT = re.compile(r"(?im)^\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)\w*")  # PuLP writes no other.
_LAZY_ROWS = re.compile(r"(?m)^(LAZYCONS|USERCUTS)[ \t]*$")  # Their rows follow those of ROWS.
_AFTER_THE_END = re.compile(r"(?m)^ENDATA\b(?:\s|\*.*\n)*([^\s*].*)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)


def looks_like(text: Text) -> bool:
    return _ROWS.search(text.content, 0, 1 << 16) is not None


def parse(text: Text) -> tuple[Constrained, str]:
    """The problem and its convention."""
    if stray := _AFTER_THE_END.search(text.content):
        raise text.error(stray.start(1), f"{quoted(stray[1])} comes after ENDATA")
    # HiGHS misses some spellings of the sense, and in fixed format refuses others. So it is not shown any.
    stated = _SENSE.search(text.content) or _SENSE_IN_A_COMMENT.search(text.content)
    content = _SENSE.sub("", _LAZY_ROWS.sub("", text.content))
    model = highs.read(text, content, "mps", check_fixed_format=lambda: _check_fixed_fields(text))
    return highs.problem_of(text, model, "mps", maximize=bool(stated and stated[1].upper() == "MAX"))


def _check_fixed_fields(text: Text) -> None:
    """Refuse a value that is not a number. In fixed format, HiGHS would take its leading digits, or 0."""
    start = max(text.content.find("\nCOLUMNS"), 0)
    for line in re.compile(r"(?m)^ (?!.*'MARKER').*").finditer(text.content, start):
        for field in (line[0][24:39].strip(), line[0][49:72].strip()):
            if field and not _NUMBER.fullmatch(field):
                raise text.error(line.start(), f"{quoted(field)} is not a number")
