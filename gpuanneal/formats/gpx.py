"""GPX files. Their waypoints and route points are the stops."""

from __future__ import annotations

import io
import re
from typing import Any, NamedTuple
from xml import sax

import numpy as np

from gpuanneal.formats import points
from gpuanneal.formats.source import Source
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.tours.tsp import TSP

_STOPS = (["gpx", "wpt"], ["gpx", "rte", "rtept"])  # The paths of their elements.
_DECIMAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", re.ASCII)


class _Stop(NamedTuple):
    line: int
    is_waypoint: bool
    position: tuple[float, float]  # Latitude and longitude.
    name: list[str]  # In pieces, as the parser hands it over.

    @property
    def label(self) -> str:
        return "".join(self.name).strip()


def looks_like(source: Source) -> bool:
    head = bytes(source.data[: 1 << 16]).translate(None, b"\0\xef\xbb\xbf\xfe\xff")  # As ASCII, in any UTF.
    return head.lstrip().startswith(b"<") and bool(re.search(rb"<(\w+:)?gpx[\s>]", head))


def parse(source: Source) -> tuple[TSP, str]:
    """Read a GPX file, and return the map and a note on it. A route point that repeats a waypoint is skipped."""
    found = _stops_in(source)
    waypoints = {(stop.position, name) for stop in found if stop.is_waypoint for name in ("", stop.label)}
    stops = [stop for stop in found if stop.is_waypoint or (stop.position, stop.label) not in waypoints]
    if not stops:
        raise source.error("it has no waypoints and no route points; the points of a track are not stops")

    def error_at(place: int, cause: object) -> ValueError:
        return _error(source, stops[min(place, len(stops) - 1)].line, cause)

    names = [stop.label for stop in stops]
    labels = points.as_labels([name or str(place) for place, name in enumerate(names, 1)]) if any(names) else None
    positions = np.array([stop.position for stop in stops])
    problem = points.problem_of(positions, source.hints.metric or "great_circle", source.name, labels, error_at)
    problem.core.columns_of_file = {"lat": positions[:, 0].tolist(), "lon": positions[:, 1].tolist()}
    kinds = dict.fromkeys("waypoints" if stop.is_waypoint else "route points" for stop in stops)
    return problem, "GPX " + " and ".join(kinds)


def _error(source: Source, line: int | None, cause: object) -> ValueError:
    return ValueError(f"{source.path}, line {line}: {cause}")


def _stops_in(source: Source) -> list[_Stop]:
    """Parse the XML, and return its waypoints and route points.

    The parser is given the raw bytes so that it follows their declared encoding, unless the user has named one.
    """
    from defusedxml import DefusedXmlException, expatreader

    parser = expatreader.create_parser(forbid_dtd=True)
    parser.setContentHandler(reader := _Reader(source, parser))
    remedy = "if its encoding is not the one that it declares, name it with --encoding"
    try:
        parser.parse(io.StringIO(Text(source).content) if source.hints.encoding else io.BytesIO(source.data))
    except DefusedXmlException:
        raise _error(source, parser.getLineNumber(), "GPX has no DOCTYPE, and entities are not expanded") from None
    except sax.SAXParseException as error:
        advice = f"; {remedy}" * bool(re.search("token|encoding", error.getMessage()))
        raise _error(source, parser.getLineNumber(), f"this is not sound XML: {error.getMessage()}{advice}") from None
    except (LookupError, ValueError) as error:
        if reader.has_begun:
            raise
        raise _error(source, 1, f"{error}; name the encoding with --encoding") from None
    return reader.stops


class _Reader(sax.ContentHandler):
    """A SAX handler that collects the stops."""

    def __init__(self, source: Source, parser: Any) -> None:
        self._source = source
        self._parser = parser
        self._path: list[str] = []
        self.stops: list[_Stop] = []

    @property
    def has_begun(self) -> bool:
        return bool(self._path)

    def startElement(self, tag: str, attributes: sax.xmlreader.AttributesImpl) -> None:
        self._path.append(tag.rpartition(":")[2])
        if self._path not in _STOPS:
            return
        line = self._parser.getLineNumber()
        for axis in ("lat", "lon"):
            if not _DECIMAL.fullmatch(value := attributes.get(axis, "")):
                raise _error(self._source, line, f"{axis} must be a number of degrees, not {quoted(value)}")
        position = float(attributes["lat"]), float(attributes["lon"])
        self.stops.append(_Stop(line, self._path[-1] == "wpt", position, []))

    def endElement(self, tag: str) -> None:
        self._path.pop()

    def characters(self, piece: str) -> None:
        if len(self._path) < 5 and self._path[:-1] in _STOPS and self._path[-1] == "name":
            self.stops[-1].name.append(piece)
