"""Candidate sets, overdispersion, and what predictions keep and warn of."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from tests.cli.support import run
from tests.drawing import texts
from tests.tables.support import refusal

NEW = pd.DataFrame({"forest": [-1.0, 0.5], "wood": ["oak", "ash"]}, index=["a", "b"])


@pytest.fixture(scope="module")
def visits():
    """Sites 0 to 4 lack forest, and some visits lack wind."""
    rng = np.random.default_rng(1)
    site, forest = np.arange(90).repeat(4), rng.normal(size=90)
    frame = pd.DataFrame({"site": site, "forest": forest[site], "wind": rng.normal(size=360)})
    present = rng.random(90) < 1 / (1 + np.exp(-0.3 - forest))
    frame["y"] = 1 * (present[site] & (rng.random(360) < rng.choice([0.2, 0.95], 90)[site]))
    return frame.assign(
        forest=frame.forest.where(site > 4), wind=frame.wind.where(frame.index % 17 > 0)
    )


@pytest.fixture(scope="module")
def ranked(visits):
    model = ej.occupancy.single_season(visits)
    return ej.candidates(model, occupancy=["~ 1", "~ forest"], detection=["~ 1", "~ wind"])


@pytest.fixture(scope="module")
def fit(ranked):
    return ranked.fits["occupancy(forest) detection(.)"]


def test_candidates_equal_fits_to_the_complete_rows(ranked, visits):
    assert len(ranked.table) == 4
    for label, fit in ranked.fits.items():
        formulas = dict(part.strip(")").replace(".", "1").split("(") for part in label.split())
        plain = ej.fit(ej.occupancy.single_season(visits.dropna(), **formulas))
        assert fit.loglik == pytest.approx(plain.loglik, abs=1e-7)
        assert fit.model.info.sample_size == 85


def test_fits_of_different_rows_are_not_ranked(fit, visits):
    fits = {"all": ej.fit(ej.occupancy.single_season(visits)), "some": fit}
    assert "ej.candidates" in refusal(ej.compare, fits)


def test_rows_are_common_even_if_their_counts_already_agree():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.poisson(3, 40), "a": rng.random(40), "b c": rng.random(40)})
    frame.loc[0, "a"] = frame.loc[1, "b c"] = np.nan
    changes = {"a": {}, "b": {"formula": "y ~ `b c`"}}
    found = ej.candidates(ej.regression.glm("y ~ a", frame, family="poisson"), changes)
    plain = ej.fit(ej.regression.glm("y ~ a", frame.dropna(), family="poisson"))
    assert found.fits["a"].loglik == pytest.approx(plain.loglik, abs=1e-8)
    assert len(found.fits["a"].predict(frame[["a"]].tail(3))) == 3


def test_a_ranking_prints_within_a_page_and_keeps_every_criterion(ranked):
    assert max(map(len, repr(ranked.table).splitlines())) <= 80
    assert "BIC" not in repr(ranked.table)
    assert ranked.table["BIC"].notna().all()


def test_averaged_predictions_are_the_weighted_mean(ranked):
    new = NEW.assign(wind=0.0)
    found = ranked.predict("occupancy", new)
    weights = ranked.table["weight"]
    mean = sum(w * ranked.fits[k].predict("occupancy", new)["estimate"] for k, w in weights.items())
    np.testing.assert_allclose(found["estimate"], mean)
    assert list(found.columns) == [*new.columns, "estimate", "se", "lower", "upper"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detecton": ["~ 1", "~ wind"]}, "Did you mean 'detection'"),
        ({"detection": ["~ wind"]}, "from 2 to"),
        ({"detection": ["~ wind", "~wind"]}, "is there twice"),
        ({"changes": {"a": {}, "b": {"detection": "~ rain"}}}, "Candidate '.*': .*'rain'"),
    ],
)
def test_bad_candidates_are_refused(visits, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.candidates(ej.occupancy.single_season(visits), **options)


def test_overdispersion_widens_every_error_and_survives_saving(fit, tmp_path):
    ej.save(fit.with_overdispersion(9).with_overdispersion(4), tmp_path / "fit.ecojax")
    wide = ej.load(tmp_path / "fit.ecojax")
    for errors in (
        lambda one: one.se,
        lambda one: one.derived["se"]["projected"],
        lambda one: one.predict("occupancy", NEW)["se"],
    ):
        np.testing.assert_allclose(errors(wide), 2 * errors(fit), rtol=1e-6)
    assert "c-hat of 4" in repr(wide)
    level = 0.9999114245613168  # of twice the usual 1.96
    name = "detection:Intercept"
    np.testing.assert_allclose([*wide.profile(name)], [*fit.profile(name, level)], rtol=1e-4)
    assert "of 1 or more" in refusal(fit.with_overdispersion, 0.8)


def test_overdispersion_is_counted_once_in_ranks_and_averages(ranked):
    wide = {label: fit.with_overdispersion(2) for label, fit in ranked.fits.items()}
    for function in (ej.compare, ej.average):
        expected = function(ranked.fits, overdispersion=2)
        pd.testing.assert_frame_equal(function(wide), expected)
        pd.testing.assert_frame_equal(function(wide, overdispersion=2), expected)
    assert "different overdispersions" in refusal(ej.compare, wide | {"plain": ranked.best})
    pair = "occupancy(.) detection(.)", "occupancy(forest) detection(.)"
    tests = [ej.likelihood_ratio(*map(fits.get, pair)) for fits in (ranked.fits, wide)]
    assert tests[0]["statistic"] == pytest.approx(2 * tests[1]["statistic"])


def test_predictions_keep_the_inputs_columns_when_asked(fit, tmp_path):
    plain = fit.predict("occupancy", NEW)
    NEW.to_csv(tmp_path / "new.csv", index=False)
    for data in (NEW, NEW.to_dict("list"), tmp_path / "new.csv"):
        kept = fit.predict("occupancy", data, keep_columns=True)
        pd.testing.assert_frame_equal(kept.set_axis(NEW.index), NEW.join(plain), check_dtype=False)


def test_only_predictions_beyond_the_fitted_range_warn(fit, ranked, visits):
    with pytest.warns(ej.ExtrapolationWarning, match=r"'forest' .* in 1 of .* row b \(9\)") as seen:
        fit.predict("occupancy", NEW.assign(forest=[0, 9]))
    with pytest.warns(ej.ExtrapolationWarning) as averaged:
        ranked.predict("occupancy", {"forest": 9})
    assert [warning.filename for warning in (*seen, *averaged)] == [__file__] * 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict("occupancy", visits.dropna())
        fit.plot()


def test_one_spec_ranks_tests_predicts_and_reports(ranked, visits, tmp_path):
    visits.to_csv(tmp_path / "visits.csv", index=False)
    (tmp_path / "spec.toml").write_text(
        'command = "compare occupancy.single_season"\ndata = "visits.csv"\n'
        'overdispersion = "estimate"\nreplicates = 60\npredict = "occupancy"\n'
        'new_data = { forest = [-1, 0.5], wood = "oak" }\n'
        'vary = { detection = ["~ 1", "~ wind"] }\n'
        '[candidate.null]\n[candidate.forest]\noccupancy = "~ forest"\n'
    )
    done = run("run", tmp_path / "spec.toml", "--out", tmp_path / "out", "--json")
    record = json.loads(done.stdout)
    c_hat = record["goodness_of_fit"]["total"]["c_hat"]
    assert c_hat == pytest.approx(ranked.largest.goodness_of_fit(replicates=60).c_hat)
    assert c_hat > 1
    expected = ej.average(
        ranked.fits, lambda fit: fit.predict("occupancy", NEW), overdispersion=c_hat
    )
    found = pd.read_csv(tmp_path / "out" / "predicted_occupancy.csv")
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)
    assert list(found["wood"]) == ["oak", "oak"]
    assert len(record["models"]) == 4
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 3


def test_the_fit_command_predicts_and_gives_residuals(fit, visits, tmp_path):
    visits.dropna().to_csv(tmp_path / "visits.csv", index=False)
    NEW.to_csv(tmp_path / "new.csv", index=False)
    options = ["--occupancy", "~ forest", "--new-data", tmp_path / "new.csv", "--overdispersion", 4]
    done = run(
        "fit", "occupancy.single_season", tmp_path / "visits.csv", *options, "--residuals", "--json"
    )
    record = json.loads(done.stdout)
    errors = [row["se"] for row in record["predictions"].values()]
    np.testing.assert_allclose(errors, 2 * fit.predict("occupancy", NEW)["se"], rtol=1e-4)
    assert len(record["residuals"]) == 85


def test_a_notebook_shows_tables_in_which_labels_are_text(ranked, visits):
    frame = visits.dropna().assign(wood=lambda rows: np.where(rows.site % 2, "<b>", "$oak$"))
    fit = ej.fit(ej.occupancy.single_season(frame, occupancy="~ wood"))
    assert "&lt;b&gt;" in fit._repr_html_()
    assert "<b>" not in fit._repr_html_()
    shown = fit, ranked, ranked.table
    assert [result._repr_html_().count("<table>") for result in shown] == [2, 2, 1]


@pytest.mark.slow
def test_one_spec_takes_the_crossbills_to_a_report(reference, tmp_path):
    data = reference / "occupancy" / "crossbill_wide.csv"
    (tmp_path / "spec.toml").write_text(
        f"command = 'compare occupancy.dynamic'\ndata = '{data}'\noverdispersion = 'estimate'\n"
        "replicates = 20\nnew_data = { ele = [500, 1500, 2500] }\n"
        "vary = { occupancy = ['~ 1', '~ ele + I(ele^2)'], detection = ['~ 1', '~ date'] }"
    )
    assert run("run", tmp_path / "spec.toml", "--out", tmp_path).exit_code == 0
    assert pd.read_csv(tmp_path / "models.csv")["model"][0].startswith("occupancy(ele + I(ele^2))")
    assert pd.read_csv(tmp_path / "goodness_of_fit.csv")["c_hat"].iloc[-1] > 2
    assert pd.read_csv(tmp_path / "predictions.csv")["estimate"].idxmax() == 1
    assert (tmp_path / "report.html").read_text().count("<figcaption>") == 3


def test_a_figure_takes_a_papers_words_and_shows_what_it_holds(visits):
    rows = visits.dropna().assign(**{"$wood": lambda rows: np.where(rows.site % 3, "oak", "ash")})
    fit = ej.fit(ej.occupancy.single_season(rows, occupancy="~ forest + `$wood`"))
    labels = {"forest": "Cover", "$wood": "Wood", "ash": "Fraxinus"}
    _, curve, levels = fit.plot(labels=labels, letters=True).axes
    assert (curve.get_xlabel(), curve.get_title()) == ("Cover", "Held at: Wood = oak")
    assert texts(levels.get_xticklabels()) == ["Fraxinus", "oak"]
    assert (texts(curve.texts), texts(levels.texts)) == (["(b)"], ["(c)"])
    ticks = [tick[0, 0] for tick in curve.collections[-1].get_segments()]
    np.testing.assert_array_equal(ticks, np.unique(rows["forest"]))
    assert [axes.get_xlabel() for axes in fit.plot(covariate="forest").axes] == ["forest"]
    assert "has 'wind'" in refusal(fit.plot, covariate="wind")
    assert "Did you mean 'forest'" in refusal(fit.plot, labels={"forrest": "Cover"})
    slope = fit.plot_coefficients(per_sd=True).axes[0].collections[-1].get_offsets()[0, 0]
    spread = rows.groupby("site")["forest"].first().std(ddof=0)
    assert slope == pytest.approx(fit.coef["occupancy:forest"] * spread)
