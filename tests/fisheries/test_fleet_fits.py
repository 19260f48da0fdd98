"""One fit with fleets, ageing error and selectivity by length, and every analysis of it."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ecojax as ej
from ecojax import fisheries
from tests.cli.support import run

pytestmark = pytest.mark.slow
YEARS, AGES = pd.Index(range(2001, 2021), name="year"), np.arange(1, 6)
SETTINGS = {
    "weight": [0.2, 0.7, 1.4, 2.1, 2.8],
    "maturity": [0, 0.3, 0.9, 1, 1],
    "natural_mortality": 0.3,
    "growth": {"Linf": 80, "K": 0.3, "t0": -0.2, "cv": 0.1},
    "selectivity": {"trawl": "logistic", "line": "length_logistic"},
    "ageing_error": 0.4,
}
TRUTH = {"R0": 1000, "initial_recruits": 1000, "steepness": 0.6, "recruitment_sd": 0.25}
TRUTH |= {"age50": 1.8, "width": 1.2, "length50": 48, "length_width": 10}
TRUTH |= {"q": 0.01, "index_sd": 0.15, "catch_sd:trawl": 0.1}
FISHING = np.array(
    [
        np.interp(YEARS, [2001, 2007, 2012, 2016], [0.05, 0.8, 0.8, 0.1]),
        np.interp(YEARS, [2004, 2005, 2012], [1e-10, 0.1, 0.25]),
    ]
)


@pytest.fixture(scope="module")
def fit():
    design = fisheries.catch_at_age(
        {
            "trawl": pd.DataFrame(np.nan, YEARS, AGES),
            "line": pd.Series(1.0 * (YEARS > 2004), YEARS),
        },
        indices={"survey": pd.DataFrame(np.nan, pd.Index(AGES[:3], name="age"), YEARS)},
        length_compositions={"line": pd.DataFrame(np.nan, YEARS[4:], range(25, 80, 5))},
        sample_size=150,
        planned=True,
        **SETTINGS,
    )
    data = ej.simulate(design, TRUTH | {"fishing": FISHING}, seed=1).data()
    return ej.fit(fisheries.catch_at_age(**data, **SETTINGS), starts=1)


def by_fleet(fit, name):
    return fit.derived["estimate"].filter(like=f"{name}[").to_numpy().reshape(2, -1)


def test_the_truth_is_recovered(fit):
    assert fit.converged
    names = [f"fishing:{fleet} {year}" for fleet in ("trawl", "line") for year in YEARS]
    truth = dict(zip(names, FISHING.ravel(), strict=True)) | TRUTH
    free = fit.se.index[fit.se > 0]
    true = np.array([truth.get(name) or truth[name.partition(":")[0]] for name in free])
    scores = np.log(fit.coef[free] / true) / (fit.se / fit.coef)[free]
    assert scores.abs().max() < 3.5
    assert fit.se["length50:line"] < 2


def test_the_fleets_add_up_to_the_stock_that_later_analyses_take(fit):
    history, caught = fisheries.trajectory(fit)["estimate"], by_fleet(fit, "fleet_catch")
    assert_allclose(caught.sum(0), history["catch"])
    assert_allclose(caught[1, 4:], fit.model.data()["catch"]["line"]["catch"][4:], 0.1)
    stock = fisheries.stock_at_age(fit)
    each = by_fleet(fit, "fleet_F")[:, -1:] * by_fleet(fit, "fleet_selectivity")
    assert_allclose(each.sum(0), stock.fishing_mortality[2020])
    assert "(trawl, line) act as one" in repr(stock)
    world = fisheries.operating_model(fit, uncertainty=False)
    assert_allclose(world.source.catches, caught.sum(0))
    assert any("act as one" in note for note in world.notes)


def test_msy_is_that_of_the_fleets_in_their_recent_mix(fit):
    population, params = fit.model.population, fit.params
    fleets = jax.jit(lambda p: population.by_fleet(p, population.stock(p)))(params)
    fishing = np.array([fleet.fishing[-1] for fleet in fleets])
    weights = np.array([fleet.biology.catch_weight[-1] for fleet in fleets])
    assert weights[1, 1] > 1.1 * weights[0, 1]  # the line takes the larger of the young
    recent = np.array([fleet.fishing[-3:].mean(0) for fleet in fleets])

    def per_recruit(each):
        deaths = each.sum(0) + 0.3
        alive = np.exp(deaths - deaths.cumsum()) / [1, 1, 1, 1, 1 - np.exp(-deaths[-1])]
        landed = (alive * each / deaths * (1 - np.exp(-deaths)) * weights).sum()
        return landed, alive @ np.multiply(SETTINGS["weight"], SETTINGS["maturity"])

    def sustained(each):
        (landed, spawners), h = per_recruit(each), params["steepness"]
        left = spawners / per_recruit(0 * each)[1]
        return landed * params["R0"] * (4 * h * left - 1 + h) / ((5 * h - 1) * left)

    best = optimize.minimize_scalar(lambda k: -sustained(k * recent), bounds=(0.1, 5))
    points = fisheries.reference_points(fit)["estimate"]
    # A mean of the years' catch weights is not quite that under their mean F.
    assert_allclose(points[["MSY", "Fmsy"]], [-best.fun, best.x * recent.sum(0).max()], 1e-3)
    assert fisheries.msy(fit, draws=0).points.loc["MSY", "estimate"] == pytest.approx(points["MSY"])
    assert fishing.sum(0).max() == pytest.approx(fit.derived.loc["current_F", "estimate"])


def test_residuals_profiles_and_peels_know_the_fleets(fit):
    table = fisheries.residuals(fit).table
    series = [f"trawl catch age {age}" for age in AGES] + [f"survey age {a}" for a in AGES[:3]]
    assert list(table.index.unique("series")) == [*series, "line mean length"]
    assert table["residual"].std() == pytest.approx(1, abs=0.15)
    profile = fisheries.source_profile(fit, values=fit.coef["R0"] * np.array([1, 1.1]))
    terms = profile.components.drop(columns=["other", "total"]).iloc[0]
    assert list(terms.index[:4]) == ["trawl catch", "line catch", "survey", "line lengths"]
    density = jax.jit(type(fit.model).log_density)(fit.model.bare(), fit.params)
    assert terms.sum() == pytest.approx(-float(density), abs=1e-3)
    peeled = fisheries.retrospective(fit, peels=1).fits[1]
    assert peeled.converged
    assert list(peeled.se[["fishing:trawl 2020", "fishing:line 2020"]]) == [0, 0]


def test_its_figure_shows_each_fleet(fit):
    _, _, _, catch, _, lengths, _ = fit.plot().axes
    drawn = [line.get_ydata() for line in catch.lines if line.get_linestyle() == "-"]
    assert_allclose(drawn[1:], by_fleet(fit, "fleet_catch"))
    across, up = lengths.lines[0].get_data()
    assert np.interp(0.5, up, across) == pytest.approx(fit.coef["length50:line"], abs=0.05)


def test_it_is_saved_and_fitted_from_a_shell(fit, tmp_path):
    ej.save(fit, tmp_path / "fit.ecojax")
    pd.testing.assert_series_equal(ej.load(tmp_path / "fit.ecojax").coef, fit.coef)
    data = fit.model.data()
    tables = data["catch"] | {"index": data["indices"], "len": data["length_compositions"]["line"]}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    done = run(
        *("fit", "fisheries.catch_at_age", f"trawl={tmp_path}/trawl.csv,line={tmp_path}/line.csv"),
        *("--indices", tmp_path / "index.csv", "--length-compositions", f"line={tmp_path}/len.csv"),
        *("--weight", "0.2,0.7,1.4,2.1,2.8", "--maturity", "0,0.3,0.9,1,1", "--starts", 1),
        *("--natural-mortality", 0.3, "--growth", "Linf=80,K=0.3,t0=-0.2,cv=0.1", "--json"),
        *("--selectivity", "trawl=logistic,line=length_logistic", "--ageing-error", 0.4),
    )
    assert done.exit_code == 0, done.stderr
    assert json.loads(done.stdout)["loglik"] == pytest.approx(fit.loglik, abs=1e-5)
