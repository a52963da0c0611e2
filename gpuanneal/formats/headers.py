"""What the columns of a table are called."""

from __future__ import annotations

import functools
import re
import unicodedata

Roles = dict[str, int]  # The column that has each.

_WORDS = {
    "i": "i u source src from tail row node1 nodea nodei vertex1 spin1 spini var1 v1 n1 start",
    "j": "j v target dst dest to head col column node2 nodeb nodej vertex2 spin2 spinj var2 v2 n2 end",
    "weight": "weight w q coupling jij qij wij bias value val coefficient coeff strength",
    "x": "x xcoord xcoordinate coordx posx xpos easting east",
    "y": "y ycoord ycoordinate coordy posy ypos northing north",
    "z": "z zcoord zcoordinate coordz posz zpos",
    "lat": "lat latitude breite breitengrad latitud latitudine",
    "lon": "lon lng long longitude lange laenge langengrad longitud longitudine",
    "name": "name label city town place location site stop station customer point stadt ort nom ville nombre ciudad",
    "id": "id no nr num number index node",
}
_ROLE_OF = {word: role for role, words in _WORDS.items() for word in words.split()}
ROLES = (*_WORDS, "-")
OF_EDGES = {"i", "j"}
OF_PLANE = {"x", "y"}
OF_GLOBE = {"lat", "lon"}


@functools.lru_cache(maxsize=1024)
def role_of(heading: str) -> str | None:
    """The role of a column's title, in any case and with any unit: `X (km)`, `x_km` and `Latitude [°]` count."""
    plain = unicodedata.normalize("NFKD", heading[:80]).encode("ascii", "ignore").decode().lower()
    words = re.findall(r"[a-z0-9]+", re.sub(r"[(\[].*", "", plain))
    if words[1:] and words[-1] in ("m", "km", "mm", "mi", "ft", "deg", "degrees", "dd"):
        words.pop()
    return _ROLE_OF.get("".join(words)) or (_ROLE_OF[words[-1]] if words[-1:] in (["name"], ["id"]) else None)


def roles_in(cells: list[str]) -> Roles:
    """Those of a header of edges or of points, or none. It raises `ValueError` if a number's column is named twice."""
    named = [role_of(cell) for cell in cells[:1000]]
    if named.count("j") == 2 and "weight" not in named:  # As in `i j J`.
        first, second = (place for place, role in enumerate(named) if role == "j")
        named[first if (cells[first], cells[second]) == ("J", "j") else second] = "weight"
    kinds = OF_GLOBE, OF_PLANE, OF_EDGES | {"weight"}, OF_EDGES
    kind = next((kind for kind in kinds if kind <= set(named)), None)
    if kind is None:
        return {}
    roles: Roles = {}
    for place, role in enumerate(named):
        if role in roles and role in kind:
            raise ValueError(f"both {cells[roles[role]]!r} and {cells[place]!r} could be the {role}")
        if role and (role not in roles or (role == "name" and cells[place].lower() == "name")):
            roles[role] = place
    return roles


def are_of_points(roles: Roles) -> bool:
    """Whether some roles are those of points, even beside such columns as start, end and weight."""
    return roles.keys() >= OF_PLANE or roles.keys() >= OF_GLOBE


def given_roles(words: tuple[str, ...]) -> Roles:
    """The roles that --columns gives."""
    roles = roles_in(list(words))
    if not roles or any(word not in ("", "-") and role_of(word) is None for word in words):
        raise ValueError(
            f"columns must list what each column holds, from {', '.join(ROLES)}, with at least "
            f"i, j and weight, or x and y, or lat and lon; not {','.join(words)!r}"
        )
    return roles
