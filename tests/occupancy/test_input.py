import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.occupancy import dynamic, single_season, survey


def assert_same_data(model, other):
    leaves = (jax.tree.leaves(each.bare()) for each in (model, other))
    for ours, theirs in zip(*leaves, strict=True):
        np.testing.assert_allclose(ours, theirs)


def widened(frame, tag, season=str):
    """A row for each site. `tag` is the pattern of a visit's headers."""
    wide = frame.groupby("site")[["elev"]].first()
    for (t, v), rows in frame.set_index("site").groupby(["season", "visit"]):
        label = tag.format(season=season(t), visit=v, count=3 * (t - 1) + v)
        wide[f"det{label}"], wide[f"date{label}"] = rows["y"], rows["date"]
        if "season" in tag:
            wide[f"rain_{season(t)}"] = rows["rain"]
        else:
            wide[f"rain{label}"] = rows["rain"]
    return wide.reset_index()


@pytest.mark.parametrize(
    ("tag", "season", "options"),
    [
        ("{season}{visit}", lambda t: f"{(97 + t) % 100:02}", {}),
        ("{season}{visit}", lambda t: str(8 + t), {"y": "det{season}{visit}"}),
        ("{season}{visit:02}", lambda t: str(2000 + t), {"y": "det"}),
        ("_{season}.{visit}", lambda t: str(2000 + t), {}),
        ("_{visit}_{season}", lambda t: "wxba"[t - 1], {"y": "det_{visit}_{season}"}),
        (".{count}", str, {"visits_per_season": 3}),
    ],
)
def test_wide_layouts_equal_the_long_one(frame, simulated, formulas, tag, season, options):
    assert_same_data(dynamic(widened(frame, tag, season), **formulas, **options), simulated)


def test_a_row_for_each_site_and_season(frame, simulated, formulas):
    wide = frame.pivot(index=["site", "season", "elev", "rain"], columns="visit")
    wide.columns = [f"{name}{visit}" for name, visit in wide.columns]
    assert_same_data(dynamic(wide.reset_index(), **formulas), simulated)


def test_numbered_site_covariates_stay_columns():
    wide = pd.DataFrame({"y1": [0, 1, 1], "y2": [0, 0, 1], "bio1": [3, 5, 9], "bio2": [2, 7, 4]})
    model = single_season(wide, occupancy="~ bio2")
    assert model.parameters()["occupancy"].labels == ("Intercept", "bio2")
    assert "each row is taken to be another site" in repr(model)


def test_visits_may_be_dates_or_unnamed(frame, simulated, formulas):
    dated = frame.assign(visit=frame["visit"] * 10 + frame["site"] + 400 * frame["season"])
    assert_same_data(dynamic(dated, **formulas), simulated)
    assert_same_data(dynamic(frame.drop(columns="visit"), **formulas), simulated)


def test_covariates_may_be_written_only_once(frame, simulated, formulas):
    frame.loc[(frame["season"] != 2) | (frame["visit"] != 3), "elev"] = np.nan
    frame.loc[frame["visit"] != 2, "rain"] = np.nan
    assert_same_data(dynamic(frame, **formulas), simulated)


def test_a_season_without_rows_still_takes_a_step(frame):
    blank = frame.assign(y=frame["y"].mask(frame["season"] == 3))
    options = {"extinction": "~ elev", "colonization": "~ season"}
    model = dynamic(frame[frame["season"] != 3], **options)
    assert_same_data(model, dynamic(blank, **options))
    assert "No row has season 3" in repr(model)


def test_named_seasons_need_their_order(frame, simulated, formulas):
    names = ["winter", "spring", "summer", "autumn"]
    named = frame.assign(season=np.array(names)[frame["season"] - 1])
    with pytest.raises(ej.EcojaxError, match=r"seasons=\['winter', 'spring'"):
        dynamic(named)
    assert_same_data(dynamic(named, seasons=names, **formulas), simulated)


def test_missing_covariates_mask_what_needs_them_and_are_reported(frame, formulas):
    site, season = frame["site"], frame["season"]
    frame.loc[site == 1, "elev"] = np.nan
    frame.loc[((site == 2) & (season == 2)) | ((site == 3) & (season == 4)), "rain"] = np.nan
    frame.loc[40, "date"] = np.nan
    model = dynamic(frame, **formulas)
    assert (model.info.sample_size, model.info.observations) == (149, 1800 - 12 - 6 - 1)
    notes = "\n".join(model.info.notes)
    assert "occupancy lacks 'elev': 12" in notes
    assert "colonization lacks 'rain' in an earlier season: 6" in notes
    assert "detection lacks 'date': 1, the first in row 40" in notes
    assert "no usable visit: 1 (1)" in notes
    assert dynamic(frame).info.observations == 1800


def changed(row, column, value):
    def change(frame):
        frame.loc[row, column] = value
        return frame

    return change


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (changed(5, "y", 3), {}, r"row 7, column 'y': 3 is not 0 .* counts"),
        (changed(5, "y", -9), {}, r"row 7, column 'y': -9 .* leave the cell empty"),
        (changed(4, "visit", 1), {}, r"row 6: site 1, season 2, visit 1 is a duplicate of row 5"),
        (changed(7, "elev", 9), {"occupancy": "~ elev"}, r"row 9, column 'elev'.* within a site"),
        (changed(7, "rain", 9), {"extinction": "~ rain"}, r"row 9, column 'rain'.* and season"),
        (changed(7, "season", 2004), {}, "far from evenly spaced"),
        (changed(7, "site", None), {}, r"row 9, column 'site': the value is missing"),
        (None, {"detection": "~ dat"}, r"no column 'dat'. Did you mean 'date'.* detection"),
        (None, {"season": "year"}, r"no column 'year'.* season="),
        (None, {"visit": "site"}, "one column cannot be two"),
        (None, {"y": "seen"}, r"no column 'seen'.* y="),
        (None, {"y": "y{season}"}, "must hold {visit}"),
        (None, {"y": "y{visit}"}, "no column matches"),
        (None, {"occupancy": "~ elev + I(2 * elev)"}, "collinear"),
        (None, {"detection": "y ~ date"}, "left-hand side"),
        (None, {"detection": "~ y"}, "cannot be a covariate"),
        (None, {"link": "logt"}, "Did you mean 'logit'"),
        (lambda frame: frame.assign(date=np.nan), {"detection": "~ date"}, "leave out 'date'"),
        (lambda frame: frame[frame["season"] == 1], {}, "single_season"),
        (lambda frame: frame[:0], {}, "birds.csv"),
    ],
)
def test_mistakes_name_the_place_and_the_remedy(frame, tmp_path, change, options, message):
    path = tmp_path / "birds.csv"
    (change(frame) if change else frame).to_csv(path, index=False)
    with pytest.raises(ej.EcojaxError, match=message):
        dynamic(path, **options)


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "birds.csv").touch()
    with pytest.raises(ej.EcojaxError, match=r"birds.csv.*empty"):
        dynamic(tmp_path / "birds.csv")


def test_several_seasons_are_not_pooled_into_one(frame):
    for data in (frame, widened(frame, "{season}{visit}")):
        with pytest.raises(ej.EcojaxError, match="there are 4 seasons"):
            single_season(data)


def test_a_plan_has_its_covariates_at_their_levels():
    levels = {"a": "site", "b": "season", "c": "site-season", "d": "visit"}
    frame = survey(sites=6, seasons=4, visits=2, covariates=levels, groups={"zone": 3}).to_frame()
    assert frame[[*levels, "zone"]].nunique().tolist() == [6, 4, 24, 48, 3]
    assert set(frame["zone"].value_counts()) == {16}
    assert survey(sites=1000, visits=4, missing=0.25).info.observations == pytest.approx(3000, 0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": 0}, "sites must be a whole number"),
        ({"missing": 1}, "missing must be a share"),
        ({"covariates": {"x": "plot"}}, "level of 'x'"),
        ({"covariates": {"site": "site"}}, "already has a column"),
        ({"extinction": "~ season"}, "One season has no"),
    ],
)
def test_impossible_plans_are_refused(options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        survey(**{"sites": 10, "visits": 2} | options)


def test_a_plan_cannot_be_fitted(plan):
    with pytest.raises(ej.EcojaxError, match="no detections to fit"):
        ej.fit(plan)
