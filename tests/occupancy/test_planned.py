"""`planned=True` gives the model of a table with an empty response."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from tests.contract.cases.occupancy import dynamic

OPTIONS = {
    "dynamic": {},
    "single_season": {},
    "multistate": {"states": 3},
    "false_positive": {"methods": "mixed"},
    "sessile": {"states": ["rock", "mussel"]},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_the_response_may_be_absent_or_empty_and_is_never_used(name):
    build, options = getattr(ej.occupancy, name), OPTIONS[name]
    visits = dynamic()["data"][1:].query("season == 0" if name == "single_season" else "season < 3")
    old = build(visits.assign(y=np.nan), **options)
    for table in (visits.drop(columns="y"), visits.assign(y=np.nan), visits):
        plan = build(table, planned=True, **options)
        np.testing.assert_array_equal(plan.y, old.y)
        assert plan.info.title == old.info.title
        with pytest.raises(ej.EcojaxError, match="planned survey"):
            ej.fit(plan)


def test_values_that_are_set_aside_are_noted():
    assert "'y' are not used" in repr(ej.occupancy.dynamic(dynamic()["data"], planned=True))


@pytest.mark.parametrize(("stem", "value"), [("y", np.nan), ("v", np.nan), ("y", 1), ("det", 1)])
def test_a_column_for_each_visit_stays_so(stem, value):
    wide = pd.DataFrame({"site": [1, 2]} | {f"{stem}{visit}": value for visit in (1, 2, 3)})
    plan = ej.occupancy.single_season(wide, planned=True)
    np.testing.assert_array_equal(plan.y, np.zeros((1, 3, 2)))


def test_numbered_covariates_are_not_visits():
    visits = pd.DataFrame({"site": [1, 1, 2, 2], "soil1": [0, 0, 1, 1], "soil2": [1, 1, 0, 0]})
    plan = ej.occupancy.single_season(visits, occupancy="~ soil1", planned=True)
    assert plan.y.shape == (1, 2, 2)


def test_a_sessile_plan_keeps_its_coordinates():
    options = {"states": 2, "composition": "exact", "radius": 1}
    old = ej.occupancy.sessile_survey(sites=9, seasons=2, **options)
    plan = ej.occupancy.sessile(old.to_frame().drop(columns="state"), planned=True, **options)
    np.testing.assert_array_equal(plan.neighbours.index, old.neighbours.index)
    pd.testing.assert_frame_equal(plan.to_frame(), old.to_frame())
