"""What the constructors accept and refuse. Nothing here is compiled."""

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.fisheries import continuous_production, production
from ecojax.fisheries.production.contrast import is_flat

BOTH = pytest.mark.parametrize("make", [production, continuous_production])
ROWS = ["2000,10,5", "2001,12,4.5", "2002,15,4", "2003,14,3.2", "2004,9,3", "2005,8,3.1"]


@pytest.fixture
def written(tmp_path):
    def write(changes=(), header="year,catch,index", rows=ROWS):
        lines = dict(enumerate(rows)) | dict(changes)
        path = tmp_path / "stock.csv"
        path.write_text("\n".join([header, *filter(None, lines.values())]))
        return path

    return write


@BOTH
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2002,-15,4", r"row 4, column 'catch': a catch cannot be negative \(-15\)"),
        ("2002,15,0", "row 4, column 'index': an index must be above zero"),
        ("2002,15,-999", "row 4, column 'index': .* this is -999"),
        ("2000,15,4", "row 4, column 'year': year 2000 is repeated from row 2"),
        ("2002.5,15,4", "row 4, column 'year': 2002.5 is not a whole year"),
        ("20020,15,4", "row 4, column 'year': 20020 is too far"),
        (",15,4", "row 4, column 'year': the value is missing"),
        ("2002,lots,4", "row 4, column 'catch': 'lots' is not a number"),
    ],
)
def test_bad_cells_are_refused_with_their_row(make, written, line, message):
    with pytest.raises(ej.EcojaxError, match=f"stock.csv, {message}"):
        make(written({2: line}))


def test_only_the_continuous_model_takes_a_missing_catch(written):
    for line in ("2002,,4", ""):
        with pytest.raises(ej.EcojaxError, match=r"row 4, .* no catch for 2002"):
            production(written({2: line}))
        model = continuous_production(written({2: line}))
        assert model.catch_seen.tolist() == [1, 1, 0, 1, 1, 1]
        assert "Catches are missing, and masked, in 2002." in model.info.notes


def test_only_the_yearly_model_takes_a_zero_catch(written):
    assert production(written({2: "2002,0,4"})).catch[2] == 0
    with pytest.raises(ej.EcojaxError, match="row 4, column 'catch'"):
        continuous_production(written({2: "2002,0,4"}))


def test_the_last_index_needs_no_catch_if_it_opens_the_year(written):
    path = written({5: "2005,,3.1"})
    model = production(path)
    assert (model.years[-1], model.index_seen.sum()) == (2004, 6)
    pd.testing.assert_frame_equal(model.to_frame(), pd.read_csv(path))
    with pytest.raises(ej.EcojaxError, match="no catch for 2005"):
        production(path, index_timing=0.5)


@BOTH
def test_row_order_case_and_empty_years_do_not_matter(make, written):
    tidy = make(written()).to_frame()
    model = make(written(header="YEAR, Catch ,Index", rows=["2006,,", *ROWS[::-1]]))
    np.testing.assert_allclose(model.to_frame(), tidy)
    assert "Left out, as they hold no data: 2006." in model.info.notes


@BOTH
def test_numbered_indices_are_found_and_errors_kept(make, fishery):
    frame = fishery.rename(columns={"cpue": "index1", "survey": "index_2", "survey_cv": "index_se"})
    frame["index_se"] *= frame["index_2"]
    model = make(frame, index_se={"index_2": "index_se"})
    pd.testing.assert_frame_equal(model.to_frame(), frame)
    np.testing.assert_allclose(model.index_cv[1, 8:], fishery["survey_cv"][8:])
    assert "'index1' is missing, and masked, in 1993, 2001." in model.info.notes
    frame.loc[9, "index_se"] = np.nan
    with pytest.raises(ej.EcojaxError, match="row 9, column 'index_se'"):
        make(frame, index_se={"index_2": "index_se"})


def test_default_priors_are_visible_and_changeable(fishery):
    default = continuous_production(fishery, index="cpue")
    assert default.priors["shape"] == (2, 2)
    assert "catch_ratio (1, 2)" in repr(default)
    changes = {"shape": None, "r": (0.3, 0.5), "index_ratio:survey": None}
    changed = continuous_production(fishery, index=["cpue", "survey"], priors=changes).priors
    assert changed["r"] == (0.3, 0.5)
    assert changed["index_ratio:cpue"] == (1, 2)
    assert not {"shape", "index_ratio:survey"} & changed.keys()


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (production, {"form": "schafer"}, "Did you mean 'schaefer'"),
        (production, {"form": "fox", "shape": 2}, "has shape 1"),
        (production, {"shape": -1}, "above zero"),
        (production, {"priors": {"process_sd": (0.1, 1)}}, "has no 'process_sd'"),
        (production, {"priors": {"r": (-1.2, 0.5)}}, "its median and the sd of its log"),
        (production, {"index": "catch"}, "different columns"),
        (production, {"index_timing": 6}, "fraction of the year"),
        (production, {"index_timing": [0, 0.5]}, "one entry for each index"),
        (production, {"index_cv": {"survey": "catch"}}, "no index 'survey'"),
        (continuous_production, {"steps_per_year": 0.0625}, "whole number"),
        (continuous_production, {"priors": {"initial_F": None}}, "needs one"),
    ],
)
def test_bad_options_are_explained(make, options, message, written):
    with pytest.raises(ej.EcojaxError, match=message):
        make(written(), **options)


def test_a_planned_model_must_be_simulated_first(fishery):
    model = production(fishery[["year", "catch"]], planned=True)
    with pytest.raises(ej.EcojaxError, match="Simulate one"):
        ej.fit(model)
    with pytest.raises(ej.EcojaxError, match="Expected the fit of a stock model"):
        ej.fisheries.forecast(model)


def test_noise_is_flat_and_trends_and_swings_are_not():
    random, seen, times = np.random.default_rng(0), np.ones((1, 25)), np.arange(25)

    def share_flat(signal):
        indices = signal + random.normal(0, 0.1, (400, 1, 25))
        return np.mean(jax.jit(jax.vmap(is_flat, (0, None)))(indices, seen))

    assert 0.92 < share_flat(0) < 0.98
    assert share_flat(-0.02 * times) == 0
    assert share_flat(0.3 * np.sin(times / 1.5)) < 0.01
