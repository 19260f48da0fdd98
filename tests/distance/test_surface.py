"""Density surfaces, against the closed form of a flat one and a simulated hot spot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax.distance.density_surface.constructor import density_surface
from ecojax.distance.density_surface.reports import density_map

CENTRES = np.arange(0.5, 20)
CELLS = pd.DataFrame({"x": np.tile(CENTRES, 20), "y": np.repeat(CENTRES, 20)})
DENSITY = 2 + 20 * np.exp(-((CELLS["x"] - 13) ** 2 + (CELLS["y"] - 7) ** 2) / 30)
SEGMENTS = CELLS.assign(**{"Sample.Label": [f"s{i}" for i in range(400)], "Effort": 1.0})


@pytest.fixture(scope="module")
def detection():
    """Strips 300 m to either side of 1 km segments, with a half-normal sigma of 120 m."""
    generator = np.random.default_rng(0)
    animals = np.repeat(np.arange(400), generator.poisson(DENSITY * 0.6))
    distance = generator.uniform(0, 300, len(animals))
    seen = generator.random(len(animals)) < np.exp(-((distance / 120) ** 2) / 2)
    sightings = pd.DataFrame(
        {"Sample.Label": SEGMENTS["Sample.Label"].to_numpy()[animals], "distance": distance}
    )
    flat = SEGMENTS.merge(sightings[seen], how="left").assign(Area=400)
    units = {"distance": "m", "effort": "km", "area": "km2"}
    return ej.fit(ej.distance.conventional(flat, key="half_normal", truncation=300, units=units))


def test_a_flat_surface_adds_the_variances_of_counts_and_detection(detection):
    model = density_surface(
        SEGMENTS, detection=detection, formula="~ 1", family="poisson", grid=CELLS, area=1
    )
    fit = ej.fit(model, starts=1)
    with pytest.raises(ej.EcojaxError, match="needs a two-way smooth"):
        fit.plot("map")
    found, classic = fit.derived.loc["abundance[Total]"], detection.derived
    width, sightings = classic.loc["effective_width"], classic.loc["sightings", "estimate"]
    assert found["estimate"] == pytest.approx(classic.loc["abundance[Total]", "estimate"], rel=1e-3)
    cv = np.sqrt(1 / sightings + (width["se"] / width["estimate"]) ** 2)
    assert found["se"] / found["estimate"] == pytest.approx(cv, rel=1e-3)


def test_a_hot_spot_is_mapped(detection, tmp_path):
    grid = CELLS.assign(half=np.where(CELLS["x"] < 10, "west", "east"), area=1)
    fit = ej.fit(
        density_surface(SEGMENTS, detection=detection, family="poisson", grid=grid, by="half"),
        starts=1,
    )
    for half, truth in DENSITY.groupby(grid["half"]).sum().items():
        estimate, se = fit.derived.loc[f"abundance[{half}]", ["estimate", "se"]]
        assert abs(estimate - truth) < 3 * se
    ej.save(fit, tmp_path / "fit")
    cells = density_map(ej.load(tmp_path / "fit"))
    assert np.corrcoef(cells["estimate"], DENSITY)[0, 1] > 0.95
    assert cells["estimate"].sum() == pytest.approx(
        fit.derived["estimate"].filter(like="abund").sum()
    )
    assert_allclose(
        cells.groupby("half")["standardised"].agg(["mean", "std"]), [[0, 1]] * 2, atol=1e-9
    )
    for axes, half in zip(fit.plot().axes[:2], ("east", "west"), strict=True):
        inside, (squares,) = (grid["half"] == half).to_numpy(), axes.collections
        assert axes.get_title() == f"half {half}"
        assert_allclose(squares.get_offsets(), grid.loc[inside, ["x", "y"]])
        assert_allclose(squares.get_array(), cells["standardised"][inside], atol=1e-9)
    assert fit.plot("map").axes[0].get_title() == "half east"
    pd.testing.assert_frame_equal(fit.predict("mean", grid), fit.predict(grid))
    assert_allclose(fit.predict()["estimate"], cells["estimate"])
    assert_allclose(fit.residuals("response")["residual"], ej.regression.residuals(fit, "response"))


def test_a_planned_surface_needs_no_counts():
    options = {"detection": 0.15, "formula": "~ x", "family": "poisson"}
    plan = density_surface(SEGMENTS, planned=True, **options)
    filled = density_surface(SEGMENTS.assign(count=1), **options)
    drawn = (ej.simulate(model, {"mean": [1, 0.05]}, seed=0).y for model in (plan, filled))
    assert_allclose(*drawn)
    with pytest.raises(ej.EcojaxError, match="planned"):
        ej.fit(plan)


def test_a_known_width_runs_in_a_study():
    model = density_surface(
        SEGMENTS.assign(count=1),
        detection=0.15,
        formula="~ x",
        family="poisson",
        grid=CELLS,
        area=1,
    )
    summary = ej.study(model, {"mean": [1, 0.05]}, replicates=200, seed=0).summary()
    abundance = summary.loc[("model", "abundance[Total]")]
    assert abundance["truth"] == pytest.approx(np.exp(1 + 0.05 * CELLS["x"]).sum())
    assert abundance["coverage"] == pytest.approx(0.95, abs=0.05)


@pytest.mark.parametrize(
    ("segments", "options", "message"),
    [
        (SEGMENTS.assign(Effort=0), {}, "row 0, column 'Effort'"),
        (SEGMENTS[:200], {}, "has sightings, but no row"),
        (SEGMENTS.drop(columns="Sample.Label"), {}, "no column of counts"),
        (SEGMENTS, {"formula": "count ~ offset(log(effort))"}, "Remove offset"),
        (SEGMENTS, {"grid": CELLS.assign(y=np.nan), "area": 1}, "row 0, column 'y'"),
    ],
)
def test_mistakes_are_named(detection, segments, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        density_surface(segments, detection=detection, **options)
