"""LP files. HiGHS reads them, after the few constructs of other solvers that it lacks have been rewritten."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from gpuanneal.formats import highs
from gpuanneal.formats.numerals import SUSPECT, rounding_fault
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.constrained.problem import Constrained

if TYPE_CHECKING:
    from highspy import HighsLp

_SENSE = re.compile(r"(?i)(?:\s|\\.*\n)*(max|min)(imi[sz]e|imum)?\s")  # A comment runs from \ to the end of its line.
_KEYWORDS = r"subject\s+to|such\s+that|s\.?t\.?|bounds?|binar(?:y|ies)|bin|gen(?:erals?)?|integers?|semi\S*|sos|end"
_SECTION = rf"^[ \t]*(?:{_KEYWORDS}|lazy constraints)(?=\s)(?![ \t]*:)"
_LAZY_ROWS = re.compile(r"(?im)^[ \t]*lazy constraints(?:[ \t]+\d(?=[ \t]*$))?")
_USER_CUTS = re.compile(rf"(?ims)^[ \t]*user cuts\s.*?(?={_SECTION})")
_EMPTY_SOS = re.compile(rf"(?im)^[ \t]*sos[12]?(?=(?:\s|\\.*\n)*{_SECTION})")
_INDEX = re.compile(r"(?<=[^\s:+\-])\[[^\s\[\]*^\\]*\]")  # As in x[1,-2], which Gurobi writes.
_COMMENT = re.compile(r"\\.*")
_SUSPECT = re.compile(rf"(?<![^\s=<>+:\[-])(?:{SUSPECT})(?![\d.]|[eE][-+]?\d)")


def looks_like(text: Text) -> bool:
    return bool(_SENSE.match(text.head) and re.search(f"(?im){_SECTION}", text.content))


def parse(text: Text) -> tuple[Constrained, str]:
    """Read an LP file, and return the problem and a note for the user on how it was interpreted.

    Lazy constraints count as ordinary ones. User cuts only tighten a solver's bounds, and are left out.
    """
    content = _INDEX.sub(lambda index: highs.hidden(index[0]), text.content)
    for left_out in (_USER_CUTS, _EMPTY_SOS):
        content = left_out.sub(_blank, content)
    model = highs.read(text, _LAZY_ROWS.sub(lambda found: "Subject To".ljust(len(found[0])), content), "lp")
    _check_sections(text, _COMMENT.sub(_blank, content), model.lp_)
    return highs.problem_of(text, model, "lp")


def _blank(found: re.Match[str]) -> str:
    return re.sub(".", " ", found[0])


def _check_sections(text: Text, content: str, lp: HighsLp) -> None:
    """Refuse what HiGHS accepts silently: a number that it rounds, and a binary variable with wider bounds."""
    bounds = zip(lp.col_names_, lp.col_lower_, lp.col_upper_, strict=False)
    wide = {name for name, least, most in bounds if least <= -1 or most >= 2}
    at = 0
    for section in re.split(f"(?im)(?={_SECTION})", content):
        keyword = section.lstrip()[:3].lower()
        for found in () if keyword == "bou" else _SUSPECT.finditer(section):  # A huge bound stands for none.
            if cause := rounding_fault(found[0]):
                raise text.error(at + found.start(), cause)
        for found in re.finditer(r"\S+", section) if keyword == "bin" else ():
            if found[0] in wide:
                name = text.content[at + found.start() : at + found.end()]
                cause = f"{quoted(name)} is binary, but has wider bounds; drop those, or list it under General"
                raise text.error(at + found.start(), cause)
        at += len(section)
