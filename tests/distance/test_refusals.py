"""Bad input is refused with its row."""

import re

import pandas as pd
import pytest

import ecojax as ej

FLAT = """Region.Label,Area,Sample.Label,Effort,object,distance,size,pattern,forward,forward2
N,50,1,10,1,0.2,1,A,1.0,
N,50,1,10,2,0.5,3,A>B,1.5,0.4
N,50,2,12,,,,,,
S,70,1,8,3,0.1,2,AxB,0.3,
"""
PAIRS = """object,observer,detected,distance,size
1,1,1,0.2,1
1,2,0,0.2,1
2,1,1,0.5,3
2,2,1,0.5,3
3,2,1,0.9,1
3,1,0,0.9,1
"""


def refused(tmp_path, constructor, text, message, **options):
    path = tmp_path / "survey.csv"
    path.write_text(text)
    with pytest.raises(ej.EcojaxError, match=re.escape(message)):
        constructor(path, **options)


@pytest.mark.parametrize("constructor", [ej.distance.conventional, ej.distance.hazard_probability])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2,0.5,", "2,-0.5,", "row 3, column 'distance': the distance -0.5 is negative"),
        ("1,10,2,", "1,11,2,", "row 3, column 'Effort': this is 11, but it is 10 in row 2"),
        ("1,8,3", "1,0,3", "row 5, column 'Effort': stratum 'S' has no effort"),
        ("1,8,3", "1,,3", "row 5, column 'Effort': stratum 'S' has no effort"),
        ("2,12,", "2,,", "row 4, column 'Effort': this transect has no effort"),
        ("N,50,2", "N,55,2", "row 4, column 'Area': this is 55, but it is 50"),
        ("S,70", "S,0", "row 5, column 'Area': there is no area here"),
        ("N,50", "Total,50", "row 2, column 'Region.Label'"),
        ("10,2,", "10,1,", "row 3, column 'object': object 1 is listed twice"),
        ("0.5,3,", "0.5,,", "row 3, column 'size'"),
    ],
)
def test_flat_files(tmp_path, constructor, old, new, message):
    refused(tmp_path, constructor, FLAT.replace(old, new), message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "1.5,0.4",
            "1.5,1.6",
            "row 3, column 'forward2': this delayed sighting, at 1.6, is farther",
        ),
        ("A>B", "A>C", "row 3, column 'pattern': 'A>C' is impossible"),
        ("A>B", "A>A", "row 3, column 'pattern': 'A>A' is impossible"),
        ("AxB", "", "row 5, column 'pattern': say who saw"),
        ("AxB,0.3", "AxB,-0.3", "row 5, column 'forward': the forward distance is negative"),
        ("AxB,0.3", "AxB,", "row 5, column 'forward': this sighting needs a forward distance"),
        ("A,1.0,", "A,1.0,0.5", "row 2, column 'forward2': the pattern has no later sighting"),
        ("3,0.1,", "3,,", "row 5, column 'distance': this sighting has no distance"),
    ],
)
def test_patterns(tmp_path, old, new, message):
    refused(tmp_path, ej.distance.hazard_probability, FLAT.replace(old, new), message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,1,1,", "1,1,0,", "row 2, column 'detected': neither observer"),
        ("1,2,0,", "1,2,2,", "row 3, column 'detected': 2 is neither 0 nor 1"),
        ("1,2,0,0.2,1\n", "", "row 2, column 'object': object 1 needs one row for each"),
        ("2,2,1,0.5", "2,2,1,0.6", "row 5, column 'distance': this is 0.6, but it is 0.5"),
        ("2,2,1,", "2,2,0,", "no object was seen by both"),
    ],
)
def test_observer_rows(tmp_path, old, new, message):
    refused(tmp_path, ej.distance.mark_recapture, PAIRS.replace(old, new), message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": "hn"}, "key cannot be 'hn'"),
        ({"truncation": -1}, "above zero"),
        ({"truncation": 0.05}, "no sighting lies between"),
        ({"left": 2, "truncation": 1}, "must be above left"),
        ({"cutpoints": [0, 0.3, 1], "truncation": 0.5}, "an edge of the bins"),
        ({"scale": "~ forward2"}, "row 2, column 'forward2': this covariate is missing"),
        ({"adjustment": "hermite", "orders": [3]}, "even orders"),
        ({"units": {"distance": "m", "effort": "km", "area": "km"}}, "unit of area"),
        ({"columns": {"size": "pod"}}, "there is no column 'pod'"),
    ],
)
def test_options(tmp_path, options, message):
    refused(tmp_path, ej.distance.conventional, FLAT, message, **options)


def test_a_listed_stratum_without_transects(tmp_path):
    regions = tmp_path / "regions.csv"
    regions.write_text("Region.Label,Area\nN,50\nS,70\nE,20\n")
    message = "regions.csv, row 4, column 'Region.Label': stratum 'E' has no effort"
    refused(tmp_path, ej.distance.conventional, FLAT, message, regions=regions)


@pytest.mark.parametrize(
    ("constructor", "options"),
    [
        (ej.distance.conventional, {}),
        (ej.distance.mark_recapture, {}),
        (ej.distance.hazard_probability, {}),
        (
            ej.distance.availability,
            {"dives": pd.DataFrame({"surface": [2], "dive": 9}), "speed": 1},
        ),
    ],
)
def test_planned_takes_a_plan_and_nothing_else(tmp_path, constructor, options):
    plan = pd.DataFrame({"Sample.Label": [1, 2], "Effort": 10, "Density": 3})
    said, inferred = (constructor(plan, truncation=1, planned=p, **options) for p in (True, False))
    assert repr(said) == repr(inferred)
    assert said.population.capacity == inferred.population.capacity > 0
    options = {**options, "truncation": 1, "planned": True}
    refused(tmp_path, constructor, FLAT, "row 2: a planned survey has no sightings", **options)
    bare = "Sample.Label,Effort\n1,10\n"
    refused(tmp_path, constructor, bare, "a planned survey needs a column 'Density'", **options)


def test_dive_times(tmp_path):
    dives = tmp_path / "dives.csv"
    dives.write_text("surface,dive\n2,30\n3,-4\n")
    message = "dives.csv, row 3, column 'dive'"
    refused(tmp_path, ej.distance.availability, FLAT, message, dives=dives, speed=0.2)
