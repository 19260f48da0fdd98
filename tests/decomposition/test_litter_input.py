"""What the litter constructor reads, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.decomposition import litter


def changed(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


def test_rows_at_time_zero_give_the_initial_masses(bags):
    first = bags.drop_duplicates(["site", "replicate"]).assign(month=0, mass=lambda f: f["initial"])
    model = litter(pd.concat([bags, first]).drop(columns="initial"))
    expected = first.sort_values(["site", "replicate"])["mass"]
    np.testing.assert_allclose(model.schedule.initial, expected)
    assert model.info.observations == 17
    assert "1 of 18 collected bags have no mass" in repr(model)


def test_the_frame_of_a_model_rebuilds_it(bags):
    model = litter(bags)
    doubled = model.as_simulated({"mass": 2 * model.mass}).to_frame()
    np.testing.assert_allclose(doubled["mass"], 2 * bags["mass"])
    np.testing.assert_allclose(litter(doubled).mass, 2 * model.mass)


def test_site_effects_give_way_to_a_fixed_site_term(bags):
    assert "site" in litter(bags).parameters()
    assert "site" not in litter(bags, rate="~ site").parameters()
    assert "too few for random effects" in repr(litter(bags.query("site != 'C'")))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: changed(f, 3, "mass", -99), {}, "row 3, column 'mass': -99 cannot be"),
        (lambda f: changed(f, 3, "mass", 85), {}, "Use the unit of the initial mass"),
        (lambda f: changed(f, 3, "mass", "lost"), {}, "'lost' is not a number"),
        (lambda f: changed(f, 3, "month", -1), {}, "before the litter was placed"),
        (lambda f: changed(f, 3, "month", 2021), {}, "over a century"),
        (lambda f: changed(f, 3, "site", "AA"), {}, "site 'AA' is not in.*Did you mean 'A'"),
        (lambda f: changed(f, 3, "placed", 13), {}, "not a month of the year"),
        (lambda f: changed(f, 3, "initial", 0), {}, "must be above zero"),
        (lambda f: f.drop(columns="initial"), {}, "no mass at time 0"),
        (lambda f: f.drop(columns="placed"), {}, "when the litter was put out"),
        (lambda f: f.assign(replicate=1), {}, "Remove the duplicate"),
        (lambda f: f.assign(days=30), {}, "any of month, days may be.*time="),
        (lambda f: f.assign(mass=f["mass"] / 10), {"initial": 100}, "use initial=1"),
        (lambda f: f, {"placed": "autumn"}, "placed cannot be"),
        (lambda f: f, {"rate": "~ (1 | site)"}, "plain terms"),
        (lambda f: f, {"rain": "prcp"}, "rain=None"),
        (lambda f: f, {"dynamics": "one_pool", "initial_sd": 0.1}, "Leave out initial_sd"),
    ],
)
def test_bad_bags_are_refused(bags, climate, change, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        litter(change(bags), climate=climate, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(index=14), "site 'B' has no value in March"),
        (lambda f: changed(f, 2, "temperature", 290), "row 2.*degrees Celsius"),
        (lambda f: changed(f, 2, "rain", -999), "millimetres"),
        (lambda f: changed(f, 2, "month", 1), "an earlier row gives"),
        (lambda f: f.rename(columns={"site": "station"}), "there is no column 'site'"),
        (lambda f: f.assign(year=2020), "give the date of placement"),
    ],
)
def test_a_bad_climate_is_refused(bags, climate, change, message):
    with pytest.raises(ej.EcojaxError, match=message):
        litter(bags, climate=change(climate))
