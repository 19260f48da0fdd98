import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from ecojax import EcojaxError, landcover
from ecojax.cli.commands import commands

rasterio = pytest.importorskip("rasterio")
metrics = pytest.importorskip("sklearn.metrics")

QUICK = {"features": "texture", "methods": "svm"}


@pytest.fixture(scope="module")
def points(scene):
    return pd.read_csv(scene.points)


def in_degrees(points):
    from rasterio.warp import transform

    x, y = transform("EPSG:32654", "EPSG:4326", points["x"], points["y"])
    return points.assign(x=x, y=y)


def test_the_whole_path_recovers_the_true_map(scene, segments, tmp_path):
    result = landcover.classify(segments, scene.points, trees=10, folds=3)
    kappa = result.comparison.kappa
    assert kappa.shape == (4, 5)
    assert kappa.loc["texture"].mean() > kappa.loc["means"].mean()
    checked = result.points
    assert kappa.max(axis=None) == pytest.approx(
        metrics.cohen_kappa_score(checked["mapped"], checked["reference"])
    )
    result.map.write(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as made, rasterio.open(scene.truth) as true:
        assert (made.crs, made.transform, made.nodata) == (true.crs, true.transform, 0)
        mapped, truth = (
            np.array(["", *json.loads(file.tags()["CLASSES"]).values()])[file.read(1)]
            for file in (made, true)
        )
    np.testing.assert_array_equal(mapped == "", truth == "")
    assert (mapped == truth).mean() > 0.85
    areas = result.map.areas
    assert list(areas["hectares"]) == pytest.approx(list(areas["cells"] / 100 / 0.9996**2), 1e-5)


def test_no_segment_is_tested_by_a_classifier_that_saw_it(segments, points):
    """Random labels, given thrice to each segment, could be learnt only by such a leak."""
    owners = segments.labels[tuple(segments.image.grid.to_cells(points.x, points.y).astype(int))]
    labels = np.random.default_rng(0).choice(["a", "b"], owners.max() + 1)[owners]
    noise = pd.concat([points.assign(**{"class": labels, "stand": 0})] * 3)
    noise["stand"] = np.arange(len(noise))
    for options in ({}, {"group": "stand"}):
        result = landcover.classify(segments, noise, features="shape", methods="cart", **options)
        assert abs(result.accuracy.kappa) < 0.3


def test_validation_points_take_their_segments_out_of_training(segments, points):
    shouted = points[::4].assign(**{"class": points["class"].str.upper()})
    result = landcover.classify(segments, points, validation=shouted, **QUICK)
    assert result.accuracy.matrix.shape == (6, 6)
    assert result.accuracy.matrix.to_numpy().sum() == len(shouted)
    assert "same segments as validation samples" in repr(result)
    cells = segments.image.grid.to_cells(shouted.x, shouted.y).astype(int)
    on_map = np.array(result.map.classes)[result.map.codes[tuple(cells)] - 1]
    assert list(on_map) == list(result.points["mapped"])
    with pytest.raises(EcojaxError, match="Validate elsewhere"):
        landcover.classify(segments, points, validation=points, **QUICK)


def test_points_in_another_system_are_moved_or_diagnosed(segments, points):
    expected, degrees = landcover.classify(segments, points, **QUICK).points, in_degrees(points)
    named = degrees.rename(columns={"x": "Longitude", "y": "Latitude"})
    assert landcover.classify(segments, degrees, crs=4326, **QUICK).points.equals(expected)
    assert landcover.classify(segments, named, **QUICK).points.equals(expected)
    swap = {"x": "y", "y": "x"}
    for table, crs, message in (
        (degrees, None, "no point lies on scene.tif.*EPSG:32654.*give crs='EPSG:4326'"),
        (degrees.rename(columns=swap), "EPSG:4326", "swapped: give x='y', y='x'"),
        (points.rename(columns=swap), None, "swapped"),
        (points, "EPSG:32653", "the image's own system"),
        (points, "UTM 54", "not a known coordinate system"),
    ):
        with pytest.raises(EcojaxError, match=message):
            landcover.classify(segments, table, crs=crs, **QUICK)


def test_points_without_a_segment_are_named(segments, points):
    faulty = points.copy()
    faulty.loc[[3, 5, 8], ["x", "y"]] = [[501_500, 4_199_600], [499_999, 4_199_600], [np.nan, 0]]
    message = (
        "row 8: the coordinates are missing.*row 5: off scene.tif.*row 3: on a cell .* no data"
    )
    with pytest.raises(EcojaxError, match=message):
        landcover.classify(segments, faulty, **QUICK)
    result = landcover.classify(segments, faulty, unmapped="skip", **QUICK)
    assert len(result.points) == len(points) - 3
    assert sum(note.startswith("Left out") for note in result.notes) == 3


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.assign(**{"class": "wood"}), {}, "at least two classes"),
        (lambda p: p.assign(**{"class": ["rood", *p["class"][1:]]}), {}, "rood: a class must"),
        (lambda p: p, {"methods": ["forest"]}, "Did you mean 'random_forest'"),
        (lambda p: p, {"features": "colour"}, "Choose from: means"),
        (lambda p: p, {"folds": 200}, "too few for 200 folds"),
    ],
)
def test_unusable_designs_name_the_cause(segments, points, change, options, message):
    with pytest.raises(EcojaxError, match=message):
        landcover.classify(segments, change(points), **QUICK | options)


def test_a_table_of_features_is_scored_as_scikit_learn_scores_it():
    from sklearn.naive_bayes import GaussianNB

    rng = np.random.default_rng(1)
    classes = rng.integers(0, 3, 150)
    table = pd.DataFrame({"class": classes, "a": rng.normal(classes), "b": rng.normal(size=150)})
    training, test = table[:100], table[100:]
    result = landcover.compare_classifiers(
        training,
        validation=test,
        features={"noise": ["b"], "both": ["a", "b"]},
        methods={"bayes": GaussianNB()},
    )
    guesses = GaussianNB().fit(training[["a", "b"]], training["class"]).predict(test[["a", "b"]])
    assert result.best == ("both", "bayes")
    assert result.accuracy.kappa == pytest.approx(metrics.cohen_kappa_score(guesses, test["class"]))


def test_row_numbers_do_not_give_away_the_classes_of_a_sorted_table():
    noise = np.random.default_rng(0).normal(size=100)
    table = pd.DataFrame({"class": np.repeat(["a", "b"], 50), "red": noise, "n": range(100)})
    result = landcover.compare_classifiers(table.assign(plot_id=3 * table["n"]), methods="cart")
    assert abs(result.accuracy.kappa) < 0.3
    assert "not used: n, plot_id" in repr(result)


def test_the_command_writes_a_map_that_gives_covariates(scene, tmp_path):
    def run(*words):
        result = CliRunner().invoke(commands, ["fit", *map(str, words), "--out", str(tmp_path)])
        assert result.exit_code == 0, result.output

    run("landcover.classify", scene.image, scene.points, "--methods", "cart,svm", "--scale", 15)
    run("landcover.shares", tmp_path / "map.tif", scene.points, "--radius", "20,100")
    table = pd.read_csv(tmp_path / "shares.csv")
    assert table.groupby("class")["water_20"].mean().idxmax() == "water"


def test_a_spec_runs_from_the_image_to_covariates(scene, tmp_path):
    (tmp_path / "spec.toml").write_text(f"""
        [cover]
        command = "fit landcover.classify"
        image = '{scene.image}'
        points = '{scene.points}'
        methods = ["svm"]

        [around]
        command = "fit landcover.shares"
        cover = {{ step = "cover" }}
        sites = '{scene.points}'
        radius = 10

        [again]
        command = "fit landcover.compare_classifiers"
        data = {{ step = "around", table = "shares" }}
        methods = "cart"
    """)
    result = CliRunner().invoke(commands, ["run", str(tmp_path / "spec.toml"), "--json"])
    assert json.loads(result.stdout)["again"]["accuracy"]["kappa"]["estimate"] > 0.7
