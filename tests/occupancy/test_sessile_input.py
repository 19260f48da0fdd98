"""What the sessile constructor reads, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.occupancy import sessile

STATES = ["rock", "mussel", "alga"]


@pytest.fixture
def frame():
    point, season, visit = np.indices((12, 3, 2)).reshape(3, -1)
    seen = np.random.default_rng(0).choice(STATES, (12, 3, 1)).repeat(2, axis=2).ravel()
    columns = {"point": point, "season": 2020 + season, "visit": visit + 1, "state": seen}
    return pd.DataFrame(columns | {"x": point % 4, "y": point // 4})


def test_an_unknown_label_is_named_with_its_place(frame, tmp_path):
    frame.loc[[5, 9], "state"] = "musel", "crab"
    frame.to_csv(path := tmp_path / "shore.csv", index=False)
    place = r"shore.csv, row 7, column 'state': 'musel' is not one of the states"
    with pytest.raises(ej.EcojaxError, match=rf"{place}. Did you mean 'mussel'.*'crab'"):
        sessile(path, states=STATES)
    assert "Is it a misspelling of 'mussel'?" in repr(sessile(path))
    mended = sessile(path, states=STATES, recode={"musel": "mussel", "crab": None})
    assert mended.records.grid.gather(mended.y)[[5, 9]].tolist() == [1, -1]
    assert "1 of 72 observations have no state" in repr(mended)


def test_wide_and_shuffled_tables_give_the_same_records(frame):
    records = sessile(frame).y
    np.testing.assert_array_equal(sessile(frame.sample(frac=1, random_state=0)).y, records)
    wide = frame.pivot(index="point", columns=["season", "visit"], values="state")
    wide.columns = [f"cover{season}_{visit}" for season, visit in wide.columns]
    wide = wide.reset_index()
    np.testing.assert_array_equal(sessile(wide, y="cover{season}_{visit}").y, records)
    np.testing.assert_array_equal(sessile(wide, y="cover{season}_1").y, records[:, :1])
    wide.columns = ["point", *(f"y.{number}" for number in range(1, 7))]
    shouted = [state.upper() for state in sorted(STATES)]
    np.testing.assert_array_equal(sessile(wide, visits_per_season=2, states=shouted).y, records)


def test_an_unsurveyed_season_is_still_a_step(frame):
    model = sessile(frame.replace({"season": {2022: 2023}}))
    assert (model.y == -1).all((1, 2)).tolist() == [False, False, True, False]


def test_neighbours_stay_within_their_plot(frame):
    model = sessile(frame.assign(plot=frame["x"] // 2), composition="exact", radius=1)
    near = model.neighbours
    assert (model.records.plot[near.index] == model.records.plot[:, None]).all()
    assert near.within.sum(1).tolist() == [3, 3, 4, 4, 3, 3] * 2


def test_starting_states_explain_a_state_that_only_one_visit_saw(frame):
    frame.loc[1, "state"] = "limpet"
    model = sessile(frame, composition="exact", radius=1.5)
    near = np.asarray(model.states)[:, None, model.neighbours.index]
    assert (near == model.y[..., None]).any(-1).all()


def test_records_that_no_states_explain_are_named():
    columns = {"site": [1, 1, 1, 2, 1], "season": [1, 1, 1, 1, 2], "state": list("abcab")}
    with pytest.raises(ej.EcojaxError, match=r"row \d.*cannot be explained: in season 1"):
        sessile(pd.DataFrame(columns), composition="exact")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f, {"radius": 2}, "Add composition='exact'"),
        (lambda f: f, {"composition": "exact", "bandwidth": 2}, "needs a kernel"),
        (lambda f: f, {"composition": "exact", "radius": 0.5}, "about 1 apart"),
        (lambda f: f, {"composition": "exact", "radius": -1}, "above zero"),
        (lambda f: f, {"composition": "exact", "kernel": "gauss"}, "Did you mean 'gaussian'"),
        (lambda f: f, {"states": ["rock", "rock"]}, "its own name"),
        (lambda f: f.drop(columns="x"), {"composition": "exact", "radius": 1}, "no column 'x'"),
        (lambda f: f.assign(x=f.index), {"composition": "exact", "radius": 1}, "Give it one place"),
        (lambda f: f.rename(columns={"state": "taxon"}), {}, "may be a coordinate"),
        (lambda f: f.assign(state="rock"), {}, "2 to 30 states"),
        (lambda f: f.assign(state=None), {}, "list the states"),
        (lambda f: f.replace("rock", "-"), {"states": ["-", *STATES]}, "read as a missing value"),
        (lambda f: f.assign(visit=1), {}, "duplicate"),
        (lambda f: f.query("season == 2020"), {}, "only one season"),
    ],
)
def test_refusals(frame, change, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        sessile(change(frame), **options)


def test_stated_probabilities_are_matched_by_label_and_checked(frame):
    model = sessile(frame, states=STATES)
    matrix = pd.DataFrame([[0.5, 0.5, 0], [0.1, 0.8, 0.1], [0.3, 0.3, 0.4]], STATES, STATES)
    truth = model.coefficients(transition=matrix.iloc[::-1, ::-1])
    np.testing.assert_allclose(truth["move"], [[0.5, 0], [0.1, 1 / 9], [0.3, 3 / 7]])
    with pytest.raises(ej.EcojaxError, match="transpose"):
        model.coefficients(transition=matrix.T)


def test_a_study_does_not_fit_the_exact_model_with_its_true_states():
    plan = ej.occupancy.sessile_survey(states=2, sites=10, seasons=3, composition="exact")
    with pytest.raises(ej.EcojaxError, match="a study cannot fit it"):
        ej.study(plan, {key: p.start for key, p in plan.parameters().items()}, replicates=2, seed=0)
