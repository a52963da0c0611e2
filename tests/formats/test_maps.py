"""Maps as routing servers, GPS devices and pandas hold them."""

import json
import math

import numpy as np
import pytest

import gpuanneal as ga

DURATIONS = [[0, 5, None], [9, 0, 2.5], [1, 7, 0]]
PLACES = [{"name": name, "location": [8, 50 + place]} for place, name in enumerate("abc")]
TABLE = json.dumps({"code": "Ok", "durations": DURATIONS, "sources": PLACES, "destinations": PLACES})
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
 <metadata><name>A walk</name></metadata>
 <wpt lat="0" lon="0"><name>Bed &amp; breakfast</name><link><name>a link</name></link></wpt>
 <wpt lat="0" lon="1"/>
 <rte><name>The way</name><rtept lat="0" lon="0"/><rtept lat="0" lon="3"><name>Top</name></rtept></rte>
 <trk><trkseg><trkpt lat="5" lon="5"/></trkseg></trk>
</gpx>
"""


def test_a_routing_table_has_its_names_and_its_missing_roads(read):
    problem = read(TABLE)
    assert problem.labels == ("a", "b", "c") and problem.value([[0, 1, 2], [0, 2, 1]]).tolist() == [8.5, np.inf]


def test_distances_come_before_durations_and_the_output_says_so(read):
    both = json.dumps({"durations": DURATIONS, "distances": (1 - np.eye(3)).tolist()})
    assert read(both).value([0, 1, 2]) == 3 and "table of distances" in read(both).core.origin[1]
    assert read(both, distance="durations").value([0, 1, 2]) == 8.5


def test_streets_that_repeat_are_no_labels(read):
    assert read(TABLE.replace('"b"', '"a"')).labels == range(3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE.replace("[9, 0, 2.5]", "[9, 0]"), "row 2 of durations: a route needs a square table"),
        (TABLE.replace("2.5", '"2.5"'), "row 2 of durations: .*neither a length nor null"),
        (TABLE.replace("2.5", "true"), "neither a length nor null"),
        (TABLE.replace("[8, 52]", "[9, 52]", 1), "its sources and its destinations differ"),
        (GPX.replace('lon="1"', 'lon="east"'), "line 5: lon must be a number of degrees, not 'east'"),
        (GPX.replace('lat="0" lon="1"', 'lat="91" lon="1"'), "line 5: a latitude must be"),
        (GPX[:-8], "not sound XML"),
        ('<gpx><trk><trkseg><trkpt lat="5" lon="5"/></trkseg></trk></gpx>', "the points of a track are not stops"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx><wpt lat="1" lon="1"><name>&a;</name></wpt></gpx>', "not expanded"),
    ],
)
def test_a_fault_is_named(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_waypoints_and_route_points_are_the_stops(read):
    problem = read(GPX)
    assert problem.labels == ("Bed & breakfast", "2", "Top")
    assert problem.value([0, 1, 2]) == pytest.approx(6 * 6371 * math.pi / 180)


def test_none_and_an_empty_cell_of_any_frame_are_missing_roads():
    pandas = pytest.importorskip("pandas")
    whole = [[0, 5, None], [9, 0, 2], [1, 7, 0]]
    pairs = [(i, j, length) for i, row in enumerate(whole) for j, length in enumerate(row) if i != j]
    for given in (
        whole,
        {(i, j): length for i, j, length in pairs},
        *(pandas.DataFrame(whole, dtype=kind) for kind in ("Int64", "Float64", float, object)),
        pandas.DataFrame(pairs, columns=["from", "to", "distance"]).astype("Int64"),
    ):
        assert ga.TSP.from_matrix(given).value([[0, 1, 2], [0, 2, 1]]).tolist() == [8, np.inf]
    assert ga.TSP(pandas.DataFrame({"x": [0, 3, 3], "y": [0, 0, 4]}, dtype="Int64")).value([0, 1, 2]) == 12
