"""The daily fishery, against its four parts written out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.regression import closure_effect, daily_fishery
from tests.drawing import assert_line
from tests.helpers import assert_lowers_for_cuda

DAYS = pd.DataFrame({"day": np.arange(1825), "year": np.arange(1825) // 365, "biomass": 500_000})
PLAIN = {
    "closure": "~ over_yesterday",
    "fishing": "~ fished_yesterday",
    "boats": "~ closed_yesterday",
    "catch": "~ closed_yesterday + log(boats)",
    "licensed": 25,
    "threshold": 1500,
}
LATENT = PLAIN | {
    "boats": "~ ar(day, 2)",
    "catch": "~ closed_yesterday + log(boats) + offset(log(biomass / 500000)) + ar(day, 2)",
}
TRUTH = {
    "closure": [-6, 8],
    "fishing": [0.2, 0.4],
    "boats": [-1, 0],
    "catch": [3.5, 0, 1.3],
    "shape": 3,
}
LATENT_TRUTH = TRUTH | {"boats": [-1]}
for part, (sd, rho, partial) in {"boats": (0.8, 0.55, 0.36), "catch": (0.9, 0.95, 0.06)}.items():
    roles = {"sd": sd, "rho": rho, "partial": partial}
    LATENT_TRUTH |= {f"{part}:{role}(ar(day))": value for role, value in roles.items()}


@pytest.fixture(scope="module")
def plan():
    return daily_fishery(DAYS, **LATENT, planned=True)


@pytest.fixture(scope="module")
def logbook(plan):
    return ej.simulate(plan, LATENT_TRUTH, seed=0).to_frame()


def test_the_likelihood_is_the_sum_of_its_parts(logbook):
    days = logbook[["day", "closed", "boats", "catch"]].drop([40, 41])
    model = daily_fishery(days.sample(frac=1, random_state=0), **PLAIN)
    assert "unknown, not as unfished: 2" in model.info.notes[0]
    days = days.set_index("day").reindex(range(1825))
    before = days.shift().assign(over=lambda d: d["catch"] > 1500, fished=lambda d: d["catch"] > 0)
    known = (before["catch"].notna() & days["catch"].notna()).to_numpy()
    fished, after = (days["catch"] > 0).to_numpy(), before["closed"].to_numpy()
    mean = np.exp(3.5 + 0.2 * after + 1.3 * np.log(days["boats"].where(fished)))
    parts = [
        stats.bernoulli.logpmf(days["closed"], special.expit(-6 + 8 * before["over"]))[known],
        stats.bernoulli.logpmf(fished, special.expit(0.2 + 0.4 * before["fished"]))[
            known & (days["closed"] == 0)
        ],
        stats.binom.logpmf(days["boats"] - 1, 24, special.expit(-1 + 0.1 * after))[known & fished],
        stats.gamma.logpdf(days["catch"], 3, scale=mean / 3)[known & fished],
    ]
    params = TRUTH | {"boats": [-1, 0.1], "catch": [3.5, 0.2, 1.3]}
    found = compiled(type(model).log_density)(
        model.bare(), {k: np.array(v, float) for k, v in params.items()}
    )
    assert float(found) == pytest.approx(sum(part.sum() for part in parts))


def test_latent_states_remove_the_effect_that_a_plain_glm_invents(logbook, tmp_path):
    plain = ej.fit(daily_fishery(logbook, **PLAIN), starts=1)
    assert plain.summary().loc["catch:closed_yesterday", "z"] > 5
    fit = ej.fit(daily_fishery(logbook, **LATENT), starts=1)
    assert fit.converged
    truth = np.hstack([LATENT_TRUTH[key] for key in fit.params if key in LATENT_TRUTH])
    assert (abs(fit.coef - truth) < 3.5 * fit.se).all()
    assert abs(fit.summary().loc["catch:closed_yesterday", "z"]) < 2.5
    ej.save(plain, tmp_path / "fit")
    chances = ej.load(tmp_path / "fit").predict("closure")["estimate"]
    assert chances.sum() == pytest.approx(logbook["closed"][1:].sum())
    for axes, name in zip(plain.plot().axes, ("catch", "boats"), strict=True):
        fitted = plain.predict(name)["estimate"]
        assert axes.get_ylabel() == name.capitalize()
        np.testing.assert_allclose(axes.lines[0].get_ydata(), logbook[name][logbook[name] > 0])
        assert_line(axes.lines[1], fitted.index, fitted)
    assert [axes.get_ylabel() for axes in plain.plot("boats").axes] == ["Boats"]
    assert_lowers_for_cuda(plain.model)


def test_a_study_recovers_the_feedback():
    model = daily_fishery(DAYS, **PLAIN, planned=True)
    truth = TRUTH | {"closure": [-3, 4], "boats": [-0.5, 0.3], "catch": [3.5, -0.2, 1.3]}
    summary = ej.study(model, truth, replicates=100, seed=0).summary()
    assert (abs(summary["bias"]) < 0.4 * summary["sd"]).all()


def test_closing_after_big_catches_beats_closing_at_random(plan):
    found = closure_effect(
        plan, LATENT_TRUTH, natural_mortality=0.4, recruitment=3e5, replicates=100
    )
    assert (
        found.loc["rule", "ratio"] > found.loc["random", "ratio"] > found.loc["none", "ratio"] == 1
    )
    assert found.loc["random", "closed_days"] == pytest.approx(
        found.loc["rule", "closed_days"], rel=0.15
    )
    idle = LATENT_TRUTH | {"fishing": [-50, 0]}
    found = closure_effect(plan, idle, natural_mortality=0.4, recruitment=3e5, replicates=100)
    unfished = 5e5 * np.exp(-2) + 3e5 * np.exp(-0.4 * np.arange(5)).sum()
    assert found["biomass"].tolist() == pytest.approx([unfished] * 3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"closed": 1}, {}, "the day was closed"),
        ({"day": lambda d: d["day"] // 2}, {}, "is repeated"),
        ({}, {"licensed": 3}, "more boats than were licensed"),
        ({}, {"threshold": None}, "needs threshold="),
        ({}, {"fishing": "~ boats"}, "Only the catch can depend"),
        ({}, {"catch": "~ s(boats)"}, "cannot be in a smooth"),
        ({}, {"catch": "~ year:closed_yesterday"}, "is simulated with the fishery"),
        ({}, {"catch": "~ log(catch_yesterday)"}, "not a finite number"),
    ],
)
def test_mistakes_are_named(logbook, change, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        daily_fishery(logbook.assign(**change), **PLAIN | options)
