"""LP files. HiGHS reads them, once the few things that other solvers write and it lacks are put in its terms."""

from __future__ import annotations

import re

from gpuanneal.formats import highs
from gpuanneal.formats.text import Text
from gpuanneal.kinds.constrained.problem import Constrained

_SENSE = re.compile(r"(?i)(?:\s|\\.*\n)*(max|min)(imi[sz]e|imum)?\s")  # A comment runs from \ to the end of its line.
_KEYWORDS = r"subject\s+to|such\s+that|s\.?t\.?|bounds?|binar(?:y|ies)|bin|gen(?:erals?)?|integers?|semi\S*|sos|end"
_SECTION = rf"^[ \t]*(?:{_KEYWORDS}|lazy constraints)(?=\s)(?![ \t]*:)"
_LAZY_ROWS = re.compile(r"(?im)^[ \t]*lazy constraints(?:[ \t]+\d(?=[ \t]*$))?")
_USER_CUTS = re.compile(rf"(?ims)^[ \t]*user cuts\s.*?(?={_SECTION})")
_EMPTY_SOS = re.compile(rf"(?im)^[ \t]*sos[12]?(?=(?:\s|\\.*\n)*{_SECTION})")
_INDEX = re.compile(r"(?<=[^\s:+\-])\[[^\s\[\]*^\\]*\]")  # As in x[1,-2], which Gurobi writes.


def looks_like(text: Text) -> bool:
    return bool(_SENSE.match(text.content, 0, 1 << 16) and re.search(f"(?im){_SECTION}", text.content))


def parse(text: Text) -> tuple[Constrained, str]:
    """The problem and its convention. Lazy rows are rows. User cuts only help a solver's bounds, and are left out."""
    content = _INDEX.sub(lambda index: highs.hidden(index[0]), text.content)
    for left_out in (_USER_CUTS, _EMPTY_SOS):
        content = left_out.sub(lambda found: re.sub(".", " ", found[0]), content)
    model = highs.read(text, _LAZY_ROWS.sub(lambda found: "Subject To".ljust(len(found[0])), content), "lp")
    return highs.problem_of(text, model, "lp", maximize=model.lp_.sense_.name == "kMaximize")
