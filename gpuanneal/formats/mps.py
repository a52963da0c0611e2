"""MPS files, free or fixed. HiGHS reads them, and what it would silently skip is rewritten for it or refused."""

from __future__ import annotations

import re
from collections.abc import Iterator

from gpuanneal.formats import highs
from gpuanneal.formats.numerals import rounding_fault
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.constrained.problem import Constrained

_ROWS = re.compile(r"(?im)^[ \t]*ROWS[ \t]*\n(?:\s|\*.*\n)*[NLGE]\s")
_SECTION = re.compile(r"(?i)ROWS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|QSECTION \S+|ENDATA")
_COMMENT = re.compile(r"(?m)^\*.*")
_SETTING = re.compile(r"(?im)^[ \t]*(OBJSENSE?|OBJNAME)\s+(\S.*?)(?:[ \t]+[*$].*)?[ \t]*$")
_SENSE_OF_PULP = re.compile(r"(?im)^\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)")  # PuLP states it only in this comment.
_LAZY_ROWS = re.compile(r"(?im)^(LAZYCONS|USERCUTS)[ \t]*$")  # Their rows follow those of ROWS.
_FIXED_FIELDS = re.compile(r"(?m)^( .. )(.{1,8})(?:(  )(.{1,8})(?:(  .{15})(.{1,8}))?)?")


def looks_like(text: Text) -> bool:
    return _ROWS.search(text.head) is not None


def parse(text: Text) -> tuple[Constrained, str]:
    """Read an MPS file, and return the problem and a note for the user on how it was interpreted."""
    if not text.content.strip():
        raise text.error(0, "the file holds no data")
    content = _LAZY_ROWS.sub("", _COMMENT.sub("", text.content))  # Every line keeps its number.
    settings = _settings(Text(text.source, content))
    content = _SETTING.sub(lambda setting: "\n" * setting[0].count("\n"), content)
    if objective := settings.get("OBJNAME"):
        content = _with_objective(text, content, objective)
    # HiGHS misses some spellings and places of the sense, so it is shown the usual one.
    sense = settings.get("OBJSENSE") or next(iter(_SENSE_OF_PULP.findall(text.content)), "MIN")
    head = f"OBJSENSE\n {sense}\n"
    try:
        model = highs.read(text, head + content, "mps")
    except highs.NamesHaveSpaces:  # Its reader of the fixed format takes damaged numbers, and mistakes some bounds.
        if re.search(r"(?m)^ (..|.{11}|.{12}|.{21})\S", content):
            raise
        content = _FIXED_FIELDS.sub(_with_spaces_hidden, content)
        model = highs.read(text, head + content, "mps")
    _check_lines(Text(text.source, content))
    return highs.problem_of(text, model, "mps")


def _settings(text: Text) -> dict[str, str]:
    """Return the values of OBJSENSE and OBJNAME, where the file has them."""
    settings: dict[str, str] = {}
    for found in _SETTING.finditer(text.content):
        key, value = ("OBJNAME", found[2]) if found[1].upper() == "OBJNAME" else ("OBJSENSE", found[2].upper()[:3])
        if key == "OBJSENSE" and not re.fullmatch(r"(?i)(MAX|MIN)[A-Z]*", found[2]):
            raise text.error(found.start(2), f"OBJSENSE must be MAX or MIN, not {quoted(found[2])}")
        if settings.setdefault(key, value) != value:
            raise text.error(found.start(), f"{key} is given twice")
    return settings


def _with_objective(text: Text, content: str, name: str) -> str:
    """Swap the row that OBJNAME names with the first row of type N, which HiGHS takes as the objective."""
    rows = list(re.finditer(r"(?m)^[ \t]*N[ \t]+(\S.*?)[ \t]*$", re.split(r"(?im)^[ \t]*COLUMNS[ \t]*$", content)[0]))
    if not (named := next((row for row in rows if row[1] == name), None)):
        raise text.error(text.content.upper().find("OBJNAME"), f"OBJNAME is {quoted(name)}, which is no row of type N")
    if named is (first := rows[0]):
        return content
    between = content[first.end() : named.start()]
    return content[: first.start()] + named[0] + between + first[0] + content[named.end() :]


def _with_spaces_hidden(line: re.Match[str]) -> str:
    """Return the matched start of a fixed-format `line`, with the spaces inside its names hidden from HiGHS."""
    fields = list(line.groups(""))
    fields[1::2] = [re.sub(r"(?<=\S) +(?=\S)", lambda gap: highs.hidden(gap[0]), name) for name in fields[1::2]]
    return "".join(fields)


def _lines(text: Text) -> Iterator[tuple[str, int, list[str]]]:
    """Yield the section, the offset and the words of each line of data."""
    section, at = "NAME", 0
    for line in text.content.split("\n"):
        words = line.split()
        if len(words) < 3 and section != "ENDATA" and _SECTION.fullmatch(" ".join(words)):
            section = words[0].upper()
        elif words:
            yield section, at, words
        at += len(line) + 1


def _check_lines(text: Text) -> None:
    """Refuse the lines that HiGHS would silently skip, round or merge."""
    rows, columns = set[str](), set[str]()
    first_sets: dict[str, str] = {}
    is_quadratic = re.search(r"(?i)\n[ \t]*Q(UADOBJ|MATRIX|SECTION)", text.content)  # It can bring its own variables.
    for section, at, words in _lines(text):
        if section == "ENDATA":
            raise text.error(at, f"{quoted(text.line_at(at))} comes after ENDATA")
        if (section == "NAME") != (words[0].upper() == "NAME"):
            cause = "is no section that is known" if section == "NAME" else "is a keyword, and cannot be a name"
            raise text.error(at, f"{quoted(words[0])} {cause}")
        if section in ("NAME", "ROWS"):
            rows.update(words[1:] * (section == "ROWS"))
            continue
        if section == "COLUMNS":
            columns.add(words[0])
        words = words[section == "BOUNDS" :]
        if section in ("RHS", "RANGES", "BOUNDS") and words[0] not in (columns if section == "BOUNDS" else rows):
            if (first := first_sets.setdefault(section, words[0])) != words[0]:
                raise text.error(at, f"{section} has two sets, {quoted(first)} and {quoted(words[0])}; keep one name")
            words = words[1:]
        elif section not in ("RHS", "RANGES", "BOUNDS") or len(words) % 2 > (section == "BOUNDS"):
            words = words[1:]
        if section == "BOUNDS":  # Its numbers may be rounded, since a huge bound stands for none.
            if not is_quadratic and columns.isdisjoint(words[:1]):
                raise text.error(at, f"{quoted(highs.shown(text.line_at(at)))} bounds no variable of COLUMNS")
            continue
        if len(words) % 2:
            raise text.error(at, f"{quoted(highs.shown(words[-1]))} has no value")
        for word in words[1::2]:
            if len(word) > 5 and (fault := rounding_fault(word)):
                raise text.error(at, fault)
