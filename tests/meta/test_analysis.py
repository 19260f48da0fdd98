"""Fits, reports and refusals. Thirteen rows throughout, so that compiled code is shared."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej

_generator = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "study": [f"${letter}" for letter in "aabbccddeeffg"],
        "habitat": ["wet", "dry"] * 6 + ["wet"],
        "x": np.arange(13.0),
        "yi": _generator.normal(0.3, 0.8, 13),
        "vi": _generator.uniform(0.02, 0.1, 13),
    }
)


def fitted(frame=FRAME, **options):
    return ej.fit(ej.meta.analysis(frame, **options))


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize("method", ["reml", "dl"])
def test_equal_variances_have_a_closed_form_in_any_units(method, scale):
    effects = FRAME["yi"] * scale
    fit = fitted(FRAME.assign(yi=effects, vi=0.05 * scale**2), method=method)
    assert fit.converged
    np.testing.assert_allclose(fit.coef, [effects.mean(), effects.var() - 0.05 * scale**2], 1e-6)
    assert fit.se.iloc[0] == pytest.approx(effects.sem(), rel=1e-5)
    reach = 1.959964 * np.sqrt(effects.sem() ** 2 + fit.coef["tau2"])
    assert fit.predict().loc[0, "prediction_upper"] == pytest.approx(effects.mean() + reach, 1e-5)


@pytest.mark.parametrize("method", ["reml", "dl"])
def test_no_heterogeneity_is_named(method):
    fit = fitted(FRAME.assign(yi=FRAME["yi"] / 10), method=method)
    assert fit.boundary == ("tau2",)
    assert "tau2 is zero" in fit.message
    assert fit.se.iloc[0] == pytest.approx((1 / FRAME["vi"]).sum() ** -0.5, rel=1e-5)


def test_reml_fits_with_different_moderators_are_not_compared():
    with pytest.raises(ej.EcojaxError, match="REML"):
        ej.compare([fitted(), fitted(moderators="~ x")])


def test_predictions_for_new_rows():
    fit = fitted(moderators="~ habitat")
    found = fit.predict(pd.DataFrame({"habitat": ["dry", None]}), transform=np.exp)
    assert found.loc[0, "estimate"] == pytest.approx(np.exp(fit.coef["moderators:Intercept"]))
    assert found.loc[1].isna().all()
    named = fit.predict("mean", pd.DataFrame({"habitat": ["dry", None]}), transform=np.exp)
    pd.testing.assert_frame_equal(named, found)
    with pytest.raises(ej.EcojaxError, match="'salt' was not in the fitted data"):
        fit.predict(pd.DataFrame({"habitat": ["salt"]}))


def test_a_study_recovers_the_truth():
    model = ej.meta.analysis(FRAME, method="dl")
    truth = {"moderators:Intercept": 0.3, "tau2": 0.5}
    table = ej.study(model, truth, replicates=1000, seed=0).table
    assert table["status"].isin(["converged", "boundary"]).all()
    for name, value in truth.items():
        assert table[name].mean() == pytest.approx(value, abs=3.5 * table[name].sem())


def test_plots_show_every_row():
    fit = fitted()
    forest = fit.plot().axes[0]
    assert [label.get_text() for label in forest.get_yticklabels()][::13] == [r"\$a", "Pooled"]
    np.testing.assert_allclose(forest.collections[1].get_offsets()[:, 0], FRAME["yi"])
    sloped = fitted(moderators="~ x")
    points = sloped.plot("funnel").axes[0].collections[-1].get_offsets()
    residuals = FRAME["yi"] - sloped.predict()["estimate"]
    np.testing.assert_allclose(points.T, [residuals, np.sqrt(FRAME["vi"])])
    for spelling in ({"what": "funnel"}, {"kind": "funnel"}):
        assert sloped.plot(**spelling).axes[0].get_ylabel() == "Standard error"
    assert sloped.plot(label=["study", "habitat"])._repr_png_()


def test_incomplete_rows_are_masked_and_reported():
    gaps = FRAME.assign(vi=FRAME["vi"].mask(FRAME.index == 2), x=FRAME["x"].mask(FRAME.index == 5))
    info = ej.meta.analysis(gaps, moderators="~ x").info
    assert info.observations == 11
    assert "Masked 2 of 13 rows for missing vi, x: rows 2, 5." in info.notes
    assert ej.meta.analysis(gaps).info.observations == 12


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"vi": [0.1] * 4 + [0] + [0.1] * 8}, {}, "row 4, column 'vi': .* variance is zero"),
        ({"z": FRAME["x"] * 2}, {"moderators": "~ x + z"}, "'z' can be computed from 'x'"),
        ({"paper": FRAME["study"]}, {"random": "study, paper"}, "cannot be told apart"),
        ({"lab": "one"}, {"random": "lab"}, "only one group"),
        ({}, {"random": "studdy"}, "Did you mean 'study'"),
        ({}, {"random": "~ (x | study)"}, "only random intercepts"),
        ({}, {"random": "phylogeny"}, "there is no tree"),
        ({}, {"random": "study", "method": "dl"}, "estimates one variance"),
        ({}, {"random": "study", "method": "fixed"}, "no random levels"),
        ({}, {"moderators": "~ (1 | study)"}, "fixed terms only"),
        ({}, {"moderators": "~ factor(x)"}, "nothing to estimate a variance from"),
        ({}, {"shared_control": "study"}, "or a correlation"),
        ({}, {"variance": np.ones((13, 13))}, "not positive definite"),
        ({}, {"variance": np.tri(13)}, "symmetric"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.meta.analysis(FRAME.assign(**changes), **options)
