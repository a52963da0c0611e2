"""JSON files: GeoJSON points, distance tables from the routing servers OSRM and Valhalla, and dimod's models."""

from __future__ import annotations

import itertools
import json
import math
import re
from typing import Any

import numpy as np

from gpuanneal import limits
from gpuanneal.formats import dimod_files, distance_matrix, positions
from gpuanneal.formats.text import Text, quoted
from gpuanneal.kinds.tours.roads import LARGEST
from gpuanneal.kinds.tours.tsp import TSP
from gpuanneal.problems.base import Problem

_TABLES = ("distances", "durations")  # The first that a file has is taken.


def looks_like(text: Text) -> bool:
    """Return whether `text` is JSON. An object under a few other lines counts too, so it is never read as a table."""
    return re.match(r'\s*\[\s*[\[{]|(.*\n){0,5}?\s*\{\s*"', text.head) is not None


def parse(text: Text) -> tuple[Problem, str, str]:
    """Read a JSON file, and return the problem, its format, and a note on how it was read."""
    try:
        document = json.loads(text.content)
    except json.JSONDecodeError as error:
        raise text.error(error.pos, f"this is not sound JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise text.error(0, f"this is not sound JSON: {error}") from None
    document = document if isinstance(document, dict) else {}
    if document.get("type") == "BinaryQuadraticModel":
        problem, convention = dimod_files.parse_json(text.source, document)
        return problem, "dimod", convention
    if "sources_to_targets" in document:
        document = _as_osrm(text, document)
    if tables := [key for key in _TABLES if document.get(key) is not None]:
        key = tables[0] if text.hints.distance is None else str(text.hints.distance).lower().rstrip("s") + "s"
        if key not in tables:
            raise text.source.error(f"--distance must be {' or '.join(tables)} for this file")
        return _of_table(text, document, key), "matrix", f"a JSON table of {key}"
    if document.keys() & {"features", "geometry", "coordinates"}:
        return _of_geojson(text, document), "points", "GeoJSON points"
    raise text.error(0, 'this is JSON but not GeoJSON or a model of dimod, and it has no "durations" or "distances"')


def _as_osrm(text: Text, document: dict[str, Any]) -> dict[str, Any]:
    """Convert Valhalla's answer to OSRM's layout. It may have a table per measure, or an object per pair of places."""

    def flattened(entries: Any) -> list[Any]:
        return [entry for item in entries for entry in (item if isinstance(item, list) else [item])]

    try:
        places = {
            ours: [place | {"location": [place["lon"], place["lat"]]} for place in flattened(document.get(theirs, []))]
            for ours, theirs in (("sources", "sources"), ("destinations", "targets"))
        }
        if isinstance(tables := document["sources_to_targets"], dict):
            return tables | places
        pairs = {(pair["from_index"], pair["to_index"]): pair for pair in flattened(tables)}
        numbers = range(math.isqrt(len(pairs)))
        if len(flattened(tables)) != len(pairs) or pairs.keys() != set(itertools.product(numbers, repeat=2)):
            raise text.source.error("a route needs a square table, with each pair of places once in sources_to_targets")
        fields = {"distances": "distance", "durations": "time"}
        return places | {key: [[pairs[i, j][field] for j in numbers] for i in numbers] for key, field in fields.items()}
    except (TypeError, KeyError):
        raise text.source.error("sources_to_targets, or its places, are not as Valhalla writes them") from None


def _of_table(text: Text, document: dict[str, Any], key: str) -> TSP:
    """Build a map from the table `key`, where entry [i][j] is from place i to j, and `null` is a missing road."""

    def error_at(row: int, cause: object) -> ValueError:
        return text.source.error(f"row {row + 1} of {key}: {cause}")

    rows = document[key]
    if not isinstance(rows, list) or not rows:
        raise text.source.error(f"{key} must be a list with a row for each place")
    with text.source.locating_errors():
        limits.check_cities(len(rows), has_matrix=True)
    for place, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(rows):
            raise error_at(place, f"a route needs a square table, with {len(rows)} entries in each row")
        for entry in row:
            if entry is not None and not (type(entry) in (int, float) and 0 <= entry < LARGEST):
                raise error_at(place, f"{quoted(json.dumps(entry))} is neither a length nor null")

    names, locations = (_of_places(document.get("sources"), field, len(rows)) for field in ("name", "location"))
    if locations and _of_places(document.get("destinations"), "location", len(rows)) not in ([], locations):
        raise text.source.error("its sources and its destinations differ; a route needs the same places in both")
    names = [str(name) for name in names]
    are_labels = all(names) and len(set(names)) == len(names)  # A server gives the names of streets, which can repeat.
    lengths = distance_matrix.with_missing_roads(np.array(rows, np.float64), text.hints)
    problem = distance_matrix.problem_of(lengths, text.source, names * are_labels, error_at)
    if names and not are_labels:
        problem.core.columns_of_file = {"name": names}
    return problem


def _of_places(places: object, field: str, count: int) -> list[Any]:
    """Return the `field` of each of `count` places, or an empty list unless all of them have it."""
    found = [place.get(field) for place in places if isinstance(place, dict)] if isinstance(places, list) else []
    return found if len(found) == count and None not in found else []


def _of_geojson(text: Text, document: dict[str, Any]) -> TSP:
    """Build a map from GeoJSON features that are Points or MultiPoints."""

    def error_at(place: int, cause: object) -> ValueError:
        return text.source.error(f"point {place + 1}: {cause}")

    found: list[Any] = []
    properties: list[dict[str, Any]] = []
    try:
        for feature in document.get("features", [document]):
            geometry = feature.get("geometry", feature) or {}
            if geometry.get("type") not in ("Point", "MultiPoint"):
                raise ValueError(f"it is {quoted(str(geometry.get('type')))}, and a stop must be a Point")
            for position in [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]:
                longitude, latitude = position[:2]
                if not math.isfinite(longitude + latitude):
                    raise ValueError("its coordinates must be finite")
                properties.append(
                    {**({"id": feature["id"]} if "id" in feature else {}), **(feature.get("properties") or {})}
                )
                found.append((float(longitude), float(latitude)))
    except (AttributeError, TypeError, KeyError, ValueError, OverflowError) as error:
        raise error_at(len(found), error if type(error) is ValueError else "it is no GeoJSON point") from None
    titles = dict.fromkeys(title for record in properties for title in record)
    others = {
        title: ["" if record.get(title) is None else str(record[title]) for record in properties] for title in titles
    }
    numbers = np.array(found).reshape(-1, 2)
    others |= {"lon": numbers[:, 0].tolist(), "lat": numbers[:, 1].tolist()}
    return positions.map_of(text, numbers, True, others, "lon", error_at)
