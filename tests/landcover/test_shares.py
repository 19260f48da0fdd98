import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax import EcojaxError, landcover

HALVES = np.repeat([[10] * 50 + [20] * 50], 100, axis=0).astype(np.uint8)


def beyond(distance, radius):
    """The part of a circle that lies beyond a line at this distance from its centre."""
    angle = np.arccos(np.clip(np.asarray(distance) / radius, -1, 1))
    return (angle - np.sin(angle) * np.cos(angle)) / np.pi


@pytest.mark.parametrize("radius", [4, 35, 300])
def test_shares_are_areas_of_circular_segments(geotiff, radius):
    gaps = np.random.default_rng(radius).uniform(-0.6, 0.6, 6) * radius
    sites = pd.DataFrame(
        {"site": [f"00{i}" for i in range(6)], "x": 500_500 - gaps, "y": 4_199_500}
    )
    table = landcover.shares(geotiff(HALVES), sites, radius=radius).table
    assert list(table[f"class20_{radius}"]) == pytest.approx(beyond(gaps, radius), abs=1e-3)
    assert list(table[f"class10_{radius}"] + table[f"class20_{radius}"]) == pytest.approx([1] * 6)
    assert list(table["site"]) == list(sites["site"])


@pytest.mark.parametrize(
    ("crs", "cell", "corner", "metres"),
    [
        ("EPSG:4326", 1e-4, (10, 60.005), 5.58),  # a degree of longitude at 60 N is 55.8 km
        ("EPSG:3857", 20, (0, 8_400_738), 10.025),  # Mercator doubles lengths at 60 N
        ("EPSG:2263", 30, (984_000, 200_000), 9.144),  # in feet
    ],
)
def test_the_radius_is_in_metres_on_the_ground(geotiff, crs, cell, corner, metres):
    path = geotiff(HALVES, crs=crs, cell=cell, corner=corner)
    site = pd.DataFrame({"x": [corner[0] + 40 * cell], "y": corner[1] - 50 * cell})
    found = landcover.shares(path, site, radius=200).table["class20_200"].item()
    assert found == pytest.approx(beyond(10 * metres, 200), abs=1.5e-3)


def test_ground_without_data_is_measured_and_named(geotiff):
    x = [500_200, 500_450, 500_000, 500_800, 700_000, np.nan]
    sites = pd.DataFrame({"x": x, "y": 4_199_500})
    result = landcover.shares(geotiff(HALVES, nodata=20), sites, radius=100, min_mapped=0.4)
    np.testing.assert_array_equal(result.table["class10_100"], [1, 1, 1, np.nan, np.nan, np.nan])
    unmapped = [0, beyond(50, 100), 0.5, 1, 1, 1]
    assert list(result.table["unmapped_100"]) == pytest.approx(unmapped, abs=1e-3)
    assert [note.split(":")[0] for note in result.notes] == [
        "sites, rows 1, 2",
        "sites, rows 3, 4, 5",
    ]


def test_named_classes_can_be_merged_and_used_in_formulas(geotiff):
    codes = HALVES + (np.arange(100) < 30).astype(np.uint8)
    x = np.repeat([500_300, 500_480, 500_700], 2)
    visits = pd.DataFrame({"site": x, "visit": [1, 2] * 3, "x": x, "y": 4_199_500, "seen": 1})
    classes = {10: "old wood", "11": "old wood", 20: "2nd growth"}
    result = landcover.shares(geotiff(codes), visits, radius=[50, 100], classes=classes)
    assert list(result.columns[100]) == ["old_wood_100", "class2nd_growth_100"]
    assert list(result.table["old_wood_50"][[0, 1, 5]]) == pytest.approx([1, 1, 0])
    model = ej.occupancy.single_season(result.table, occupancy="~ old_wood_100", y="seen")
    assert "old_wood_100" in model.parameters()["occupancy"].labels


def test_what_is_no_map_of_classes_is_refused(scene, geotiff):
    site = pd.DataFrame({"x": [500_500], "y": 4_199_500})
    for path, radius, message in (
        (scene.image, 50, "has 4 bands"),
        (geotiff(HALVES / 7), 50, "holds measurements"),
        (scene.truth, 0, "above zero"),
        (scene.truth, 1e6, "the limit is 2,500"),
    ):
        with pytest.raises(EcojaxError, match=message):
            landcover.shares(path, site, radius=radius)
