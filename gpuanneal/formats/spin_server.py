"""The files of the spin-glass server: `.sg` with a header `n m`, or lines `name:`, `type:` and `size:`."""

from __future__ import annotations

import re

from gpuanneal.formats import edges
from gpuanneal.formats.cells import Block
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text
from gpuanneal.kinds.spins.ising import Ising

_NO_DATA = r"(?:[ \t,;]*(?:#.*)?\n)*"  # Blanks and comments.
_PARAMETERS = re.compile(rf'(?i)(?:{_NO_DATA}[ \t"]*(?:name|type|size)[ \t]*:.*\n)+')
_EDGE = re.compile(rf'{_NO_DATA}[ \t"]*[1-9]\d*[ \t,;"]+[1-9]\d*[ \t,;"]+[-+.\d]')
_DIMENSIONS = {"pm": 2, "gauss": 2, "pm3": 3, "gauss3": 3, "sk": 1}


def is_announced(text: Text) -> bool:
    """Return whether `text` is in this format, by its file's ending or by its lines of parameters."""
    if text.source.has_suffix(".sg", ".gsg"):
        return True
    head = _PARAMETERS.match(text.head)
    return bool(
        head and _EDGE.match(text.content, head.end()) and not re.search(r"(?m)^(\S+[ \t,;]+)?0[ \t,;]", text.content)
    )


def parse(text: Text) -> tuple[Ising, str]:
    """Read a file of the spin-glass server, and return the problem and a note on how it was interpreted."""
    head = _PARAMETERS.match(text.head)
    if not head:
        return edges.parse(text, "ising", None)
    stated = {key.lower(): value.strip(' \t,;"') for key, value in re.findall(r'(?m)^[ \t"]*(\w+)[ \t]*:(.*)', head[0])}
    size = None
    if re.fullmatch(r"[0-9]{1,9}", stated.get("size", "")) and (dim := _DIMENSIONS.get(stated.get("type", "").lower())):
        edges.check_size(text, 0, size := int(stated["size"]) ** dim, 0)
    table = Table(Block(text, head.end()))
    if table.count:
        return edges.parse(text, "ising", table)
    entries = edges.rows_of(table, "i j J")._replace(first=1, size=size)
    problem = edges.problem_of(entries, "ising", None, text.hints.mirrored, stated.get("name") or text.source.name)
    return problem, edges.CONVENTIONS["ising"].replace("from 0", "from 1")
