"""LP files, through dimod's parser."""

from __future__ import annotations

import re

from gpuanneal.formats.text import Text
from gpuanneal.problems import Constrained
from gpuanneal.problems.cqm import arguments_of

_COMMENTS = r"(?:\s|\\\*(?s:.*?)\*\\|\\.*\n)"
_SENSE = re.compile(rf"(?i)(?:(?=({_COMMENTS}))\1)*(?P<sense>max|min)(?:imi[sz]e|imum)?\s")
_ROWS = re.compile(r"(?im)^\s*(subject\s+to|such\s+that|s\.?t\.?|binar(y|ies)|bin|bounds|generals?)\s")
_UNSUPPORTED = re.compile(
    r"(?im)^[ \t]*(sos|semi-continuous|semis?|general constraints|lazy constraints|user cuts)[ \t]*\n(?!\s*(end|sos)\b)"
)


def looks_like(text: Text) -> bool:
    return bool(_SENSE.match(text.content) and _ROWS.search(text.content))


def parse(text: Text) -> tuple[Constrained, str]:
    """The problem and its convention."""
    import dimod

    sense = _SENSE.match(text.content)
    if not sense:
        raise text.error(0, "expected Minimize or Maximize on a line of its own, as in CPLEX's LP format")
    if found := _UNSUPPORTED.search(text.content):
        raise text.error(
            found.start(), f"the section {found[1]} is not read; write it as linear rows of binary variables"
        )
    if not re.search(r"(?im)^\s*end\s*(\\.*\s*)*\Z", text.content[-4096:]):
        raise text.error(len(text.content), "the file does not end with End, and may be cut short")
    is_maximised = sense["sense"].lower() == "max"
    try:
        model = dimod.lp.loads(text.content[sense.start("sense") :])
    except (RuntimeError, ValueError, IndexError) as error:
        raise text.source.error(f"this is no sound LP file, and its parser names no line ({error})") from None
    try:
        arguments, _ = arguments_of(model)
        if is_maximised:  # dimod has changed the sign.
            arguments |= {
                name: 0 - arguments[name] if name != "quadratic" else -arguments[name]
                for name in ("linear", "quadratic", "offset")
            }
        problem = Constrained(**arguments, maximize=is_maximised, name=text.source.name)
    except ValueError as error:
        raise text.source.error(error) from None
    rows = len(problem._rows.lower)
    return (
        problem,
        f"{'maximise' if is_maximised else 'minimise'} the objective, subject to {rows:,} row{'s' * (rows != 1)}",
    )
