"""What every registered constructor promises. `cases/` holds one small call of each."""

import json
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.inference import quick
from ecojax.inference.mcmc.frame import height
from ecojax.inference.mcmc.target import located, posterior_target
from ecojax.inference.recipes import all_constructors, find_constructor
from ecojax.inference.unknowns import Options, declare
from ecojax.studies import running
from tests.cli.support import run
from tests.contract.calls import (
    ANALYSES,
    CASES,
    MODELS,
    PLANS,
    PREDICTIONS,
    build,
    command_line,
    each,
)
from tests.contract.figures import assert_shown


@cache
def fitted(name):
    return ej.fit(build(name))


def signature(model):
    leaves, tree = jax.tree.flatten(model.bare())
    return tree, [jax.typeof(leaf) for leaf in leaves]


def test_every_constructor_has_a_case():
    assert sorted(CASES) == list(all_constructors())


@each(MODELS)
def test_it_fits_reports_and_is_saved(name, tmp_path):
    fit = fitted(name)
    assert fit.converged, fit.message
    assert np.isfinite(fit.summary()[["estimate", "se"]]).all(axis=None)
    ej.save(fit, tmp_path / "fit")
    loaded = ej.load(tmp_path / "fit")
    assert repr(loaded) == repr(fit)
    assert loaded.refit(loaded.model).loglik == pytest.approx(fit.loglik, abs=1e-5)


@each(MODELS)
def test_predictions_have_errors_and_intervals_at_the_level_asked_for(name):
    for call in PREDICTIONS.get(name, [{}]):
        wide, narrow = (fitted(name).predict(**call, level=level) for level in (0.95, 0.5))
        assert np.isfinite(wide[["estimate", "se", "lower", "upper"]]).all(axis=None)
        pd.testing.assert_frame_equal(wide[["estimate", "se"]], narrow[["estimate", "se"]])
        uncertain = wide["se"] > 1e-6 * wide["estimate"].abs()
        assert uncertain.any()
        ends = [wide["lower"], narrow["lower"], wide["estimate"], narrow["upper"], wide["upper"]]
        assert (np.diff(ends, axis=0)[:, uncertain] > 0).all()
        # A short interval is about as wide as a normal one, but not for a vanishing risk.
        if not name.startswith("extinction."):
            widths = (narrow["upper"] - narrow["lower"]) / wide["se"]
            assert widths[uncertain].median() == pytest.approx(2 * 0.6745, rel=0.15)


@each(MODELS)
def test_the_command_gives_the_same_fit(name, tmp_path):
    done = run("fit", name, *command_line(name, CASES[name](), tmp_path), "--json")
    assert done.exit_code == 0, done.stderr
    record = json.loads(done.stdout)
    assert record["coef"] == pytest.approx(fitted(name).coef.to_dict(), rel=1e-5, abs=1e-7)


@each(MODELS)
def test_both_tiers_give_the_same_answers(name, monkeypatch):
    fits = []
    for tier in ("quick", "tuned"):
        monkeypatch.setenv("ECOJAX_TIER", tier)
        fits.append(ej.fit(build(name)))
        fits[-1].derived  # noqa: B018
    ours, tuned = fits
    assert (ours.status, ours.boundary) == (tuned.status, tuned.boundary)
    assert ours.loglik == pytest.approx(tuned.loglik, abs=1e-7)
    for one, other in ((ours.summary(), tuned.summary()), (ours.derived, tuned.derived)):
        np.testing.assert_allclose(one["se"], other["se"], rtol=1e-5, atol=1e-12)
        known = other["se"] > 0
        assert ((one["estimate"] - other["estimate"]).abs() < 1e-4 * other["se"])[known].all()


@each(MODELS)
def test_new_data_of_the_same_shape_are_not_compiled_for(name, monkeypatch):
    monkeypatch.setenv("ECOJAX_TIER", "quick")
    fit = fitted(name)
    first, second = (ej.simulate(fit.model, fit, seed=seed) for seed in (0, 1))
    leaves = (jax.tree.leaves(model.observations()) for model in (first, second))
    assert not all(np.array_equal(*pair, equal_nan=True) for pair in zip(*leaves, strict=True))
    assert signature(first) == signature(second)
    before = len(quick._value_and_gradient.programs)
    ej.fit(build(name), starts=1)
    # A simulated survey makes room for more sightings than the real one has.
    if not name.startswith("distance."):
        ej.fit(first, start=fit, starts=1)
    assert len(quick._value_and_gradient.programs) == before


@each(MODELS)
def test_a_study_recovers_the_truth_and_lowers_for_cuda(name, monkeypatch):
    calls, kernel = [], running.run_chunk
    monkeypatch.setattr(running, "run_chunk", lambda *given: calls.append(given) or kernel(*given))
    fit = fitted(name)
    # Lanes, as on a GPU.
    table = ej.study(fit.model, fit, replicates=8, seed=0, lanes=2, cores=1).table
    converged = table[table["status"] == "converged"]
    assert len(converged) >= 6, table["status"].value_counts()
    free = fit.se.index[fit.se > 0]
    errors = (converged[free] - fit.coef[free]).abs() / fit.se[free]
    assert 0.1 < np.median(errors) < 2
    text = kernel.jitted.trace(*calls[0]).lower(lowering_platforms=("cuda",)).as_text()
    assert "lapack" not in text
    assert "callback" not in text


@each(MODELS)
def test_it_is_sampled_and_the_draws_are_saved(name, tmp_path):
    fit = fitted(name)
    posterior = ej.sample(fit.model, seed=0, chains=1, warmup=60, draws=40, max_depth=5, start=fit)
    free = fit.se > 0
    assert (posterior.se[free] > 0).all()
    distances = (posterior.coef - fit.coef).abs() / np.hypot(fit.se, posterior.se)
    assert (distances[free] < 3).all()
    sampled, fitted_rows = posterior.predict(), fit.predict()
    gaps = (sampled["estimate"] - fitted_rows["estimate"]).abs()
    assert (gaps <= 2 * np.hypot(sampled["se"], fitted_rows["se"]) + 1e-9).all()
    assert_shown(name, posterior)
    ej.save(posterior, tmp_path / "draws")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "draws").draws, posterior.draws)


@each(MODELS)
def test_the_gradient_matches_finite_differences(name):
    """Of the likelihood, with any effects integrated out, and the priors."""
    fit = fitted(name)
    model = fit.model.for_sampling()
    target = posterior_target(model, declare(model, Options()), Options())[0]
    generator = np.random.default_rng(0)
    x = located(target, fit.coef.to_numpy()) + generator.normal(0, 0.02, len(fit.coef))
    gradient = height(target, x, fit.estimate.effects).gradient
    for step in generator.normal(0, 1e-5, (3, len(x))):
        ahead, behind = (height(target, x + s, fit.estimate.effects).value for s in (step, -step))
        assert (ahead - behind) / 2 == pytest.approx(gradient @ step, rel=1e-4, abs=1e-9)


@each(PLANS)
def test_a_plan_is_refused_by_fit_and_by_its_command(name, tmp_path):
    with pytest.raises(ej.EcojaxError, match="planned"):
        ej.fit(build(name))
    done = run("fit", name, *command_line(name, CASES[name](), tmp_path))
    assert done.exit_code == 1
    assert "planned" in done.stderr


@each(ANALYSES)
def test_an_analysis_and_its_command_give_the_same_tables(name, tmp_path):
    if name.startswith("landcover."):
        pytest.importorskip("rasterio")
    arguments = CASES[name]()
    result = find_constructor(name).function(**arguments)
    words = command_line(name, arguments, tmp_path)
    done = run("fit", name, *words, "--out", tmp_path / "out")
    assert done.exit_code == 0, done.stderr
    assert (tmp_path / "out" / "report.html").exists()
    tables = result.tables()
    assert tables
    for title, table in tables.items():
        written = pd.read_csv(tmp_path / "out" / f"{title}.csv")
        numbers = table.select_dtypes(float)
        for place, column in enumerate(table.columns, len(written.columns) - len(table.columns)):
            if column in numbers and "seconds" not in str(column):
                np.testing.assert_allclose(written.iloc[:, place], table[column], 1e-6, 1e-9)
