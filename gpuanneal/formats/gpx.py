"""GPX files. Their waypoints and route points are the stops."""

from __future__ import annotations

import re
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from gpuanneal.formats import points
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.tours.problem import TSP

_STOPS = (["gpx", "wpt"], ["gpx", "rte", "rtept"])  # The paths of their elements.
_DECIMAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", re.ASCII)


class _Stop(NamedTuple):
    line: int
    is_waypoint: bool
    position: tuple[float, float]  # Latitude and longitude.
    name: list[str]  # In pieces, as the parser hands it over.


def looks_like(text: Text) -> bool:
    return text.content[:1000].lstrip().startswith("<") and bool(
        re.search(r"<(\w+:)?gpx[\s>]", text.content[: 1 << 16])
    )


def parse(text: Text) -> tuple[TSP, str]:
    """The map, and a note on how it was read. A route point that repeats a waypoint is the same stop."""
    found = _Reader(text).stops()
    waypoints = {stop.position for stop in found if stop.is_waypoint}
    stops = [stop for stop in found if stop.is_waypoint or stop.position not in waypoints]
    if not stops:
        raise text.source.error("it has no waypoints and no route points; the points of a track are not stops")

    def error_at(place: int, cause: object) -> ValueError:
        return _error(text, stops[min(place, len(stops) - 1)].line, cause)

    names = ["".join(stop.name).strip() for stop in stops]
    labels = points.as_labels([name or str(place) for place, name in enumerate(names, 1)]) if any(names) else None
    positions = np.array([stop.position for stop in stops])
    problem = points.problem_of(positions, text.hints.metric or "great_circle", text.source.name, labels, error_at)
    problem._columns_of_file = {"lat": positions[:, 0].tolist(), "lon": positions[:, 1].tolist()}
    return problem, "GPX " + " and ".join(
        dict.fromkeys("waypoints" if s.is_waypoint else "route points" for s in stops)
    )


def _error(text: Text, line: int, cause: object) -> ValueError:
    return ValueError(f"{text.source.path}, line {line}: {cause}")


class _Reader:
    """Gathers the stops as expat walks through the elements."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self._path: list[str] = []
        self._stops: list[_Stop] = []
        self._parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler = self._enter
        parser.EndElementHandler = lambda _: self._path.pop()
        parser.CharacterDataHandler = self._take_text

    def stops(self) -> list[_Stop]:
        try:
            self._parser.Parse(self._text.content, True)
        except expat.ExpatError as error:
            raise _error(self._text, error.lineno, f"this is not sound XML: {expat.ErrorString(error.code)}") from None
        return self._stops

    def _refuse_doctype(self, *_: Any) -> None:
        """Only there can entities be declared, which could read other files or fill the memory."""
        raise _error(self._text, self._parser.CurrentLineNumber, "GPX has no DOCTYPE, and entities are not expanded")

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition(":")[2])
        if self._path not in _STOPS:
            return
        line = self._parser.CurrentLineNumber
        for axis in ("lat", "lon"):
            if not _DECIMAL.fullmatch(value := attributes.get(axis, "")):
                raise _error(self._text, line, f"{axis} must be a number of degrees, not {quoted(value)}")
        position = float(attributes["lat"]), float(attributes["lon"])
        self._stops.append(_Stop(line, self._path[-1] == "wpt", position, []))

    def _take_text(self, piece: str) -> None:
        if len(self._path) < 5 and self._path[:-1] in _STOPS and self._path[-1] == "name":
            self._stops[-1].name.append(piece)
