"""Edge lists: the `ising`, `maxcut`, `qubo`, `qbsolv` and `coo` formats."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuanneal import limits
from gpuanneal.formats.cells import Block, shape_of
from gpuanneal.formats.numerals import Numerals, is_number, whole_number
from gpuanneal.formats.source import ErrorAt
from gpuanneal.formats.table import Table
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.spins.ising import Ising, ising_of
from gpuanneal.problems.entries import CooMatrix
from gpuanneal.problems.headers import OF_EDGES, Roles, columns_option, role_of
from gpuanneal.problems.labels import caseless

CONVENTIONS = {
    "ising": "lines `i j J` from 0; minimise E = -sum J s_i s_j - sum h s_i, with h on lines `i i h`",
    "maxcut": "`n m`, then lines `i j w` from 1; maximise the weight of the cut",
    "qubo": "`n m`, then lines `i j q` from 1; minimise x'Qx over 0/1, Q symmetric, so i != j counts twice",
    "qbsolv": "`p qubo`, then lines `i j q` from 0; minimise E = +sum q x_i x_j over 0/1, each line once",
    "coo": "lines `i j b` from 0; minimise E = +sum b v_i v_j + sum b v_i over {}, with the second on lines `i i b`",
}
_LAYOUTS = {"ising": "i j J", "maxcut": "i j w", "qubo": "i j q", "qbsolv": "i j q", "coo": "i j b"}
PROGRAM_LINE = re.compile(r'^[ \t"]*p[ \t,;"]+qubo\b(.*)', re.IGNORECASE | re.MULTILINE)
VARTYPE = re.compile(r'^[ \t"]*#.*?vartype *[:=][ \t]*([\w.-]*)', re.IGNORECASE | re.MULTILINE)
OFFSET = re.compile(r'^[ \t"]*#[ \t]*ObjectiveOffset\b[ \t,;:="]*([^\s;"]*?)[ \t,;"]*$', re.IGNORECASE | re.MULTILINE)
WHICH_SIGNS = (
    "for E = +sum b v_i v_j say --vartype binary or --vartype spin, and for E = -sum J s_i s_j say --format ising"
)
_AS_DIMOD_WRITES = re.compile(r"(?:\d+ \d+ -?\d+\.\d{6}\n){2,100}(?=\d+ \d+ -?\d+\.\d{6}\n|\s*\Z)")
_MOST_NAMED_COLUMNS = 12  # An error suggests --columns for no wider table.


class Entries(NamedTuple):
    """The rows `i j value` of an edge list. Variables are numbered from `first`, and there are `size`, if known."""

    table: NDArray[np.float64]
    first: int
    size: int | None
    error_at: ErrorAt
    name_of: Callable[[int], str]  # Such as "line 3".
    labels: list[Hashable] | None = None


def parse(text: Text, format: str, table: Table | None) -> tuple[Ising, str]:
    """Read an edge list, and return the problem and a note for the user on its objective and its numbering.

    Pass the text's `table` of rows and columns if it is already built.
    """
    vartype = vartype_of(text) if format == "coo" else None
    entries = _of_qbsolv(text) if format == "qbsolv" else _of_table(table := table or Table(Block(text)), format)
    convention = CONVENTIONS[format].format("0/1" if vartype == "binary" else "-1/+1")
    if entries.labels is not None or (format in ("maxcut", "qubo") and entries.size is None):
        convention = re.sub(
            r"^[^;]*", "edges between " + ("names" if entries.labels else f"numbers from {entries.first}"), convention
        )
    convention = re.sub(r"from \d", f"from {entries.first}", convention)
    if text.hints.format is None:
        _check_guess(text, format, entries)
        if format == "ising" and table and not table.roles and _look_like_points(entries.table):
            remedy = "say --format ising for edges, or --columns id,x,y or --columns x,y,z for points"
            raise entries.error_at(0, f"these rows could be points, as they would leave many spins unused; {remedy}")
    offset = _offset(text, format)
    convention += f"; plus the offset {offset:.15g}" * bool(offset)
    return problem_of(entries, format, vartype, text.hints.mirrored, text.source.name, offset), convention


def _offset(text: Text, format: str) -> float:
    """Return the constant of the objective, which a `.qs` file has in a comment."""
    if "#" not in text.content or not (stated := OFFSET.search(text.head)):
        return 0.0
    if format != "qubo":
        cause = f"this is the offset of a QUBO, and {format} has none"
        raise text.error(stated.start(), f"{cause}; say --format qubo, or remove the line")
    return Numerals(text, 0, 0, None).value(stated[1], stated.start())


def _check_guess(text: Text, format: str, entries: Entries) -> None:
    """Refuse an edge list whose format was guessed as Max-Cut or Ising, if it shows signs of another objective."""
    i, j, weights = entries.table.T
    if format == "maxcut":
        for row in np.flatnonzero((i == j) & (weights != 0))[:1]:
            remedy = (
                "for a QUBO say --format qubo, with --maximize if it is MQLib's; "
                "for fields say --format ising, and for loops in a graph --format maxcut"
            )
            raise entries.error_at(row, f"a line `i i w` is a linear term, which a cut does not have; {remedy}")
    if format == "ising" and entries.first == 1 and entries.size is None:
        counts = re.compile(rf"(?m)^(?:[^\s,;]+|[#%] +\d+)[ \t,;]+{len(i)}[ \t,;]*$")
        if found := counts.search(text.head):
            remedy = "for a cut write it as two numbers, and for couplings say --format ising"
            raise text.error(found.start(), f"this line could be the header `n m` of a graph; {remedy}")
    if format == "ising" and _AS_DIMOD_WRITES.match(text.content) and (i == j).any() and (i < j).any():
        are_sorted = (np.diff(i) > 0) | ((np.diff(i) == 0) & (np.diff(j) > 0))
        if are_sorted.all() and (i <= j).all():
            raise text.error(0, f"these lines are as dimod writes them, with no vartype; {WHICH_SIGNS}")


def _look_like_points(rows: NDArray[np.float64]) -> bool:
    """Guess whether three-column `rows` are coordinates, such as `id x y`, and not the edges `i j weight` of a graph.

    The main signs are that no number repeats in the first column, and that as edges they would leave over a quarter of
    the spins unused.
    """
    if not 3 < len(rows) <= rows[:, 0].max() + 1 or np.ptp(np.abs(rows[:, 2])) == 0 or (rows[:, 0] == rows[:, 1]).all():
        return False
    ends = rows[:, :2]
    return bool(len(np.unique(rows[:, 0])) == len(rows) and 4 * len(np.unique(ends)) < 3 * ends.max())


def vartype_of(text: Text, format: str = "coo") -> str:
    stated = VARTYPE.search(text.content)
    given = text.hints.vartype
    if stated is None and given is None:
        raise text.error(
            0, f"{format} needs a line `# vartype=SPIN` or `# vartype=BINARY`, or --vartype spin or binary"
        )
    vartype = stated[1].lower().removeprefix("vartype.") if stated else str(given)
    if stated and vartype not in (("spin", "binary") if given is None else (given,)):
        raise text.error(stated.start(), f"the vartype is {quoted(stated[1])}, and must be {given or 'SPIN or BINARY'}")
    return vartype


def _of_table(table: Table, format: str) -> Entries:
    text = table.text
    if not table.block.head:
        raise text.error(0, "the file holds no data")
    first = text.hints.first_index
    is_counted = format in ("maxcut", "qubo")
    place, counts = table.count or (table.start, [])
    if counts and not is_counted and (format, len(counts)) != ("ising", 2):
        raise text.unexpected(place, f"`{_LAYOUTS[format]}`")
    if format == "maxcut" and table.shape == "nn" and not (table.roles or counts):
        raise text.error(place, "no column has weights; for weights of 1, say --columns i,j")
    has_names = bool(table.head) and shape_of(table.head[0].cells).startswith("tt")
    is_from_zero = format == "maxcut" and any("0" in row.cells[:2] for row in table.head)
    needs_no_header = table.roles or has_names or is_from_zero or first is not None
    if is_counted and len(counts) != 2 and (counts or not needs_no_header):
        found = f"expected the header `n m`, but found {quoted(text.line_at(place))}"
        raise text.error(place, f"{found}; for a list with none, give the first variable's number with --first-index")
    check_size(text, place, *counts or (0, 0))
    entries = rows_of(table, _LAYOUTS[format])
    if table.shape == "nn" and len(table.head) > 1 and not (counts or table.header):
        size, count = map(int, entries.table[0, :2])
        if count == len(entries.table) - 1 and size >= entries.table[1:, :2].max():
            if count <= size:
                remedy = "remove it, or, if it is an edge, put the header `i j` above it"
                raise text.error(place, f"this line could be the header `n m` or an edge; {remedy}")
            table.count, table.start = (place, [size, count]), table.head[1].at
            return _of_table(table, format)
    if counts:
        table.check_count(place, counts[1], len(entries.table), "entries")
    elif not len(entries.table):
        raise text.error(table.block.last_place(), "the file holds no data")
    if entries.labels:
        if counts:
            table.check_count(place, counts[0], len(entries.labels), "variables")
        return entries
    if first is None:
        first = int((is_counted and bool(counts)) or entries.table[:, :2].min(initial=1) > 0)
    return entries._replace(first=first, size=counts[0] if counts else None)


def check_size(text: Text, place: int, size: int, edges: int) -> None:
    with text.locating_errors(place):
        limits.check_spins(size, edges)


def rows_of(table: Table, layout: str) -> Entries:
    """Read the entries of an edge list from a `table`. If its header has just two columns, every weight is 1."""
    roles = table.roles
    if not roles:
        shape = table.shape + "nnnn"
        i, j, third, fourth, *_ = (place for place, kind in enumerate(shape) if kind != "-")
        roles = {"i": i, "j": j, "weight": third}
        table.width = 1 + (fourth if shape[fourth] == "t" else third)
    if not roles.keys() >= OF_EDGES:
        raise table.text.error(table.start, "the columns are those of points, and not i, j and weight")
    has_other_columns = table.width > 2 and not table.text.hints.columns
    if (table.shape.count("n") > 3 and not table.roles) or ("weight" not in roles and has_other_columns):
        roles = {**roles, "weight": _weight_column(table, roles)}
    check_header(table, roles, "weight")
    i, j, *weight = (roles[role] for role in ("i", "j", "weight") if role in roles)
    places = places_in(table)
    ends = [row.cells[column : column + 1] for row in table.head[:1] for column in (i, j)]
    all_ends = [cell for row in table.head for column in (i, j) for cell in row.cells[column : column + 1]]
    are_mostly_numbers = 2 * sum(not cell or is_number(cell) for cell in all_ends) >= len(all_ends)
    if not ends or (are_mostly_numbers and any(not end or not end[0] or is_number(end[0]) for end in ends)):
        found = table.numbers([i, j, *weight], layout if weight else "i j")
        return Entries(found if weight else np.column_stack([found, np.ones(len(found))]), 0, None, *places)
    table.layout = layout
    names, pairs = named_ends(table, i, j)
    if table.header and not weight and {*(titles := table.header.cells[:2])} <= {*names}:
        for row in np.flatnonzero((pairs == list(map(names.index, titles))).all(axis=1))[:1]:
            raise table.error_at(row, "this row repeats the header; remove it, or, if it is an edge, swap its ends")
    weights = table.numbers(weight, layout) if weight else np.ones(len(pairs))
    return Entries(np.column_stack([pairs, weights]), 0, None, *places, list(names))


def places_in(table: Table) -> tuple[ErrorAt, Callable[[int], str]]:
    """Return two functions of a row's index in `table`: one makes an error at its line, and one names that line."""
    return table.error_at, lambda row: table.text.place(table.place_of(row))


def check_header(table: Table, roles: Roles, value: str) -> None:
    """Refuse an unknown header, unless the first two columns hold names and so can only be the ends of edges.

    `value` is the role of the third column.
    """
    if (header := table.unknown_header) and not table.roles:
        ends = {cell for row in table.head for cell in row.cells[:2]}
        if not (table.shape.startswith("ttn") and ends.isdisjoint(header.cells)):
            cause = f"{quoted(table.text.line_at(header.at))} is neither a known header nor a row like the others"
            place = roles[value]
            if role_of("".join(header.cells[place : place + 1])) in ("distance", "duration"):
                value = "distance"
            remedy = f"if it is a header, say something like --columns {columns_option(roles, value, place)}"
            raise table.text.error(header.at, f"{cause}; {remedy}")


def named_ends(table: Table, i: int, j: int) -> tuple[list[str], NDArray[np.int64]]:
    """Return the distinct names in columns `i` and `j`, in order of appearance, and each row's indices into them."""
    names, ends = table.numbered_ends((i, j))
    if table.text.hints.names == "exact":
        return names, ends
    firsts = dict[str, int]()
    alike = np.array([firsts.setdefault(caseless(name), place) for place, name in enumerate(names)], np.int64)
    if len(firsts) < len(names) and table.text.hints.names is None:
        row, side = np.argwhere(alike[ends] != ends)[0]
        cause = (
            f"{quoted(names[alike[ends[row, side]]])} and {quoted(names[ends[row, side]])} differ only in case or form"
        )
        raise table.error_at(row, f"{cause}; say --names caseless if they are one name, or --names exact if two")
    kept, places = np.unique(alike, return_inverse=True)
    return [names[place] for place in kept], places[ends]


def _weight_column(table: Table, roles: Roles) -> int:
    """Return the column of weights, when no title names it.

    That is the only other numeric column, provided that the user has given the format. Otherwise raise an error.
    """
    numeric = table.numeric_titles(besides=(roles["i"], roles["j"]))
    if len(numeric) == 1 and table.text.hints.format:
        return min(numeric)
    if not numeric:
        remedy = f"for weights of 1, say --columns {columns_option(roles, 'j', roles['j'])}"
        raise table.error_at(0, f"no column has weights; {remedy}")
    if len(numeric) > _MOST_NAMED_COLUMNS and not table.roles:
        raise table.error_at(0, "these rows are too long for edges or points, and fit no other format")
    for_spins = f"--columns {columns_option(roles, 'weight', max(numeric))}"
    for_a_route = f"--columns {columns_option(roles, 'distance', max(numeric))}"
    if all(numeric.values()):
        for_a_route = f"--distance and one of {', '.join(map(quoted, numeric.values()))}"
    remedy = f"for a route say {for_a_route}, and for spins something like {for_spins}"
    raise table.error_at(0, f"it is not clear which column has the weights or the distances; {remedy}")


def _of_qbsolv(text: Text) -> Entries:
    program = PROGRAM_LINE.search(text.content)
    words = re.findall(r'[^\s,;"]+', program[1].partition("#")[0]) if program else []
    size, nodes, couplers = (whole_number(word) for word in words[1:]) if len(words) == 4 else (None,) * 3
    if program is None or size is None or nodes is None or couplers is None:
        raise text.error(program.start() if program else 0, "expected `p qubo topology variables diagonals couplers`")
    if early := re.compile(r'(?m)^[ \t"]*(?:[-+.\d]+[ \t,;"]+){2}[-+.\d]').search(text.content, 0, program.start()):
        raise text.error(early.start(), "this entry is above the line `p qubo`")
    check_size(text, program.start(), size, nodes + couplers)
    table = Table(Block(text, program.end() + 1, marks=("c", "C", '"c', '"C')))
    if table.count:
        raise text.unexpected(table.count[0], "`i j q`")
    entries = rows_of(table, _LAYOUTS["qbsolv"])
    diagonals = int(np.count_nonzero(entries.table[:, 0] == entries.table[:, 1]))
    for promised, found, what in (
        (nodes, diagonals, "diagonals"),
        (couplers, len(entries.table) - diagonals, "couplers"),
    ):
        if promised != found:
            raise text.error(program.start(), f"the header promises {promised} {what}, but the file has {found}")
    return entries._replace(size=size, first=text.hints.first_index or 0)


def problem_of(
    entries: Entries, format: str, vartype: str | None, mirrored: str | None, name: str, offset: float = 0.0
) -> Ising:
    table, first, size = entries[:3]
    if mirrored == "never":
        raise entries.error_at(0, "--mirrored never goes with pairs of places; an edge holds in both directions")
    most = (limits.MAX_SIZE if size is None else size) - 1 + first
    with np.errstate(invalid="ignore"):
        rows, columns = (table[:, side].astype(np.int32) for side in (0, 1))
    is_wrong = np.zeros(len(table), bool)
    for side, whole in enumerate((rows, columns)):
        is_wrong |= (whole != table[:, side]) | (whole < first) | (whole > most)
        whole -= first
    for row in np.flatnonzero(is_wrong)[:1]:
        wrong = next(end for end in table[row, :2].tolist() if not (end.is_integer() and first <= end <= most))
        remedy = "; if the file counts from 0, say --first-index 0" * bool(wrong == 0 and table[:, :2].max() < most)
        raise entries.error_at(row, f"variable {wrong:.15g} must be a whole number from {first} to {most}{remedy}")
    if size is None:
        size = int(max(rows.max(initial=-1), columns.max(initial=-1))) + 1
        try:
            limits.check_spins(size, len(table))
        except ValueError as error:
            raise entries.error_at(int(np.maximum(rows, columns).argmax()), error) from None
    # In coo, as in dimod, the two directions of an edge add.
    terms = _sorted(
        CooMatrix(size, rows, columns, table[:, 2]), mirrored or ("add" if format == "coo" else None), entries
    )
    pairs = terms.pairs()
    linear = np.zeros(size) if format == "maxcut" else terms.diagonal()
    form = {"qbsolv": "qubo", "coo": "qubo" if vartype == "binary" else "ising"}.get(format, format)
    try:
        with np.errstate(over="ignore"):
            if format == "qubo":
                pairs = pairs._replace(values=2 * pairs.values)
            elif vartype == "spin":
                pairs = pairs._replace(values=-pairs.values)
                linear = 0.0 - linear
        return ising_of(form, pairs, linear, offset, name, entries.labels or range(first, first + size))
    except ValueError as error:
        raise entries.error_at(int(np.abs(table[:, 2]).argmax()), error) from None


def _sorted(terms: CooMatrix, mirrored: str | None, entries: Entries) -> CooMatrix:
    """Sort `terms` by pair. Edges listed in both directions are added, kept once or refused, as `mirrored` says."""
    bits = terms.size.bit_length()
    count = len(terms.rows)
    keys = np.minimum(terms.rows, terms.columns).astype(np.int64)
    keys <<= bits
    keys |= np.maximum(terms.rows, terms.columns)
    lines = _sort(keys, 2 * bits)
    backward = (terms.rows > terms.columns)[lines]
    ends = np.empty((2, count), np.int32)
    np.right_shift(keys, bits, out=ends[0], casting="unsafe")
    np.bitwise_and(keys, (1 << bits) - 1, out=ends[1], casting="unsafe")
    terms = CooMatrix(terms.size, ends[0], ends[1], terms.values[lines])
    clashes = (keys[1:] == keys[:-1]) & (backward[1:] != backward[:-1])
    if mirrored == "add" or not clashes.any():
        return terms
    group = np.cumsum(np.diff(keys, prepend=-1) != 0) - 1
    is_shared = np.bincount(group[1:], clashes, group[-1] + 1) > 0
    one_way, other_way = (np.bincount(group, terms.values * side) for side in (~backward, backward))
    if (wrong := (is_shared if mirrored is None else is_shared & (one_way != other_way))[group]).any():
        of_edge = group == group[wrong][lines[wrong].argmin()]
        early, late = sorted(int(lines[of_edge & side].min()) for side in (~backward, backward))
        cause = "count it once (--mirrored once), or add the two (--mirrored add)?"
        if mirrored:
            cause = "the two weights differ, so it cannot be counted once"
        raise entries.error_at(late, f"this edge is on {entries.name_of(early)} in the other direction: {cause}")
    return terms.where(~(is_shared[group] & backward))


def _sort(keys: NDArray[np.int64], bits: int) -> NDArray[np.int64]:
    """Sort `keys` of at most `bits` bits in place, and return the original index of each.

    If there is room, the index is packed into the low bits of its key, since a plain sort is faster than `argsort`.
    """
    lines = np.arange(len(keys))
    spare = len(keys).bit_length()
    if bits + spare > 63:
        keys[:] = keys[lines := np.argsort(keys)]
        return lines
    keys <<= spare
    keys |= lines
    keys.sort()
    np.bitwise_and(keys, (1 << spare) - 1, out=lines)
    keys >>= spare
    return lines
