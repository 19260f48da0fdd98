"""Grids of studies against the exact power of a regression slope."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from tests import models
from tests.drawing import assert_line, texts

TRUTH = {"mean": [1.0, 0.0, 0.0], "sd": 0.5}


def run(**options):
    axes = {"designs": {"scale": [0.5, 1, 2]}, "truths": {"mean:x": [0, 0.2, 0.4]}}
    return ej.study_grid(models.line, TRUTH, replicates=1000, seed=0, **axes | options)


@pytest.fixture(scope="module")
def grid():
    return run()


def test_the_power_curve_is_the_noncentral_t(grid):
    for _, row in grid.curve("mean:x").iterrows():
        error = 0.5 * models.least_squares(models.line(scale=row["scale"]))[2][1, 1] ** 0.5
        reach, ratio = stats.norm.ppf(0.975) * np.sqrt(37 / 40), row["mean:x"] / error
        exact = stats.nct.sf(reach, 37, ratio) + stats.nct.sf(reach, 37, -ratio)
        assert abs(row["power"] - exact) < 4 * np.sqrt(exact * (1 - exact) / 1000) + 1e-3
    figure = grid.plot("mean:x")
    curves = figure.axes[0].containers
    assert texts(figure.legends[0].texts) == [bars.get_label() for bars in curves]
    for bars, (slope, rows) in zip(curves, grid.curve("mean:x").groupby("mean:x"), strict=True):
        assert bars.get_label() == f"mean:x = {slope}"
        assert_line(bars[0], rows["scale"], rows["power"])


def test_a_scenario_is_the_study_of_its_model_and_truth(grid, tmp_path):
    alone = ej.study(models.line(scale=1), TRUTH | {"mean:x": 0.4}, replicates=1000, seed=0)
    pd.testing.assert_frame_equal(grid.studies[5].table, alone.table)
    run(path=tmp_path, designs={"scale": [1]}, truths={"mean:x": [0.4]})
    pd.testing.assert_frame_equal(run(path=tmp_path).summary(), grid.summary())
    assert len(list(tmp_path.iterdir())) == 9


def test_the_cheapest_design_reaches_the_target(grid):
    # The slope's standard error is 0.134 / scale.
    precise = grid.cheapest("mean:x", lambda scale: scale, rmse=0.15)
    assert precise["scale"].tolist() == [1, 1, 1]
    powerful = grid.cheapest("mean:x", lambda scale: scale, power=0.8)
    assert powerful["reached"].tolist() == [False, True, True]
    assert powerful["scale"].tolist()[1:] == [2, 1]


def test_bad_grids_are_named(grid):
    with pytest.raises(ej.EcojaxError, match="Did you mean 'mean:x'"):
        grid.curve("mean:xx")
    with pytest.raises(ej.EcojaxError, match="'scale' has no values"):
        run(designs={"scale": []})
    with pytest.raises(ej.EcojaxError, match="rmse, cv or power"):
        grid.cheapest("mean:x", lambda scale: scale)
