from collections import Counter
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ecojax as ej
from ecojax.occupancy.goodness_of_fit import chi_squares
from tests.drawing import assert_histogram, assert_series


def rates(params, frame):
    """Each probability by site, season and visit, and projected occupancy by site and season."""
    names = {"occupancy": "elev", "colonization": "rain", "extinction": "elev", "detection": "date"}
    first, gain, loss, seen = (
        expit(params[name][0] + params[name][1] * frame[column].to_numpy().reshape(-1, 4, 3))
        for name, column in names.items()
    )
    projected = [first[:, 0, 0]]
    for t in range(3):
        projected.append(projected[t] * (1 - loss[:, t, 0]) + (1 - projected[t]) * gain[:, t, 0])
    return gain[:, :3, 0], loss[:, :3, 0], seen, np.array(projected).T


def test_derived_quantities_follow_their_definitions(fit, frame):
    gain, loss, seen, projected = rates(fit.params, frame)
    found = fit.derived["estimate"]
    np.testing.assert_allclose(found.filter(like="projected"), projected.mean(0))
    turnover = (gain * (1 - projected[:, :-1])).sum(0) / projected[:, 1:].sum(0)
    np.testing.assert_allclose(found[[f"turnover[{t}]" for t in (2, 3, 4)]], turnover)
    assert found["equilibrium"] == pytest.approx((gain.sum(1) / (gain + loss).sum(1)).mean())
    np.testing.assert_allclose(found.filter(like="mean_"), [gain.mean(), loss.mean(), seen.mean()])


def test_the_error_of_smoothed_occupancy_includes_the_unknown_states(fit):
    states = fit.predict("smoothed")["estimate"].unstack()
    assert states.mean().to_numpy() == pytest.approx(fit.derived["estimate"].filter(like="smo"))
    floor = np.sqrt((states * (1 - states)).sum()).to_numpy() / 150
    assert (fit.derived["se"].filter(like="smoothed") > floor).all()


def test_predictions_have_wald_intervals_on_the_logit_scale(fit):
    new = pd.DataFrame({"date": [-1.0, np.nan, 2.0]}, index=["a", "b", "c"])
    found = fit.predict("detection", new, level=0.9)
    design, names = np.array([[1, -1.0], [1, 2.0]]), ["detection:Intercept", "detection:date"]
    centre = design @ fit.coef[names]
    reach = 1.6448536 * np.sqrt(np.diag(design @ fit.cov.loc[names, names].to_numpy() @ design.T))
    expected = expit(np.column_stack([centre, centre - reach, centre + reach]))
    np.testing.assert_allclose(
        found.loc[["a", "c"], ["estimate", "lower", "upper"]], expected, 1e-6
    )
    assert found.loc["b"].isna().all()
    assert fit.predict(what="detection", data=new, level=0.9).equals(found)
    assert fit.predict(what="detection", newdata=new, level=0.9).equals(found)


def test_predictions_for_the_data_are_indexed_like_the_data(fit, frame):
    gain, _, seen, projected = rates(fit.params, frame)
    found = fit.predict("detection")["estimate"]
    assert found.index.equals(pd.MultiIndex.from_frame(frame[["site", "season", "visit"]]))
    np.testing.assert_allclose(found, seen.ravel())
    np.testing.assert_allclose(fit.predict("colonization")["estimate"].unstack(), gain)
    np.testing.assert_allclose(fit.predict("projected")["estimate"].unstack(), projected)


def test_projection_for_new_sites(fit, frame):
    projected = rates(fit.params, frame[:24].assign(rain=0.5))[3]
    found = fit.predict("projected", {"elev": frame["elev"][[0, 12]], "rain": 0.5})
    np.testing.assert_allclose(found["estimate"].unstack(), projected)
    with pytest.raises(ej.EcojaxError, match="Say what to predict"):
        fit.predict(frame)


def test_the_figure_has_the_seasons_and_each_effect(fit):
    panels = fit.plot().axes
    assert [axes.get_xlabel() for axes in panels] == ["season", "elev", "rain", "elev", "date"]
    assert_series(panels[0], fit.derived.filter(regex="^projected", axis=0).reset_index())
    elevations = panels[1].lines[0].get_xdata()
    assert_series(panels[1], fit.predict("occupancy", {"elev": elevations}).set_axis(elevations))


def test_chi_square_equals_the_sum_over_all_histories(fit, frame, formulas):
    frame.loc[frame.index[::11], "y"] = pd.NA
    _, _, seen, projected = rates(fit.params, frame)
    y, expected = frame["y"].to_numpy(int, na_value=-1).reshape(-1, 4, 3), np.zeros(4)
    for t, history in product(range(4), product((-1, 0, 1), repeat=3)):
        made = np.array(history) >= 0
        cohort = ((y[:, t] >= 0) == made).all(1)
        if cohort.any() and made.any():
            chances = np.where(np.equal(history, 1), seen[:, t], 1 - seen[:, t])[:, made].prod(1)
            count = (projected[:, t] * chances + (1 - projected[:, t]) * (1 not in history))[cohort]
            observed = Counter(map(tuple, y[:, t]))[history]
            expected[t] += (observed - count.sum()) ** 2 / count.sum()
    model = ej.occupancy.dynamic(frame, **formulas).bare()
    np.testing.assert_allclose(jax.jit(chi_squares)(model, fit.params), expected)


def test_goodness_of_fit_passes_the_true_model_and_catches_unequal_detection():
    plan = ej.occupancy.survey(
        sites=300, visits=5, covariates={"cover": "site"}, detection="~ cover"
    )
    tests = []
    for slope in (0.0, 2.0):
        data = ej.simulate(plan, {"occupancy": 0.5, "detection": [0, slope]}, seed=0).to_frame()
        fit = ej.fit(ej.occupancy.single_season(data))
        tests.append(ej.occupancy.goodness_of_fit(fit, replicates=199))
    right, wrong = tests
    assert right.p > 0.05
    assert right.simulated.mean() == pytest.approx(2**5 - 1 - 2, rel=0.1)
    assert (wrong.p, wrong.failures) == (1 / 200, 0)
    assert wrong.c_hat > 3
    assert "total" in repr(wrong)
    assert fit.goodness_of_fit(replicates=199).table.equals(wrong.table)
    (axes,) = wrong.plot().axes
    assert_histogram(axes, wrong.simulated)
    assert axes.lines[0].get_xdata()[0] == wrong.chi_square


def test_a_study_recovers_the_truth(plan, truth):
    summary = ej.study(plan, truth, replicates=300, seed=0).summary().loc["model"]
    assert summary["failures"].max() <= 3
    assert (summary["bias"].abs() < 0.3 * summary["sd"]).all()
    assert summary["coverage"].between(0.9, 0.99).all()
    assert {"projected[4]", "equilibrium"} < set(summary.index)


def test_another_estimator_keeps_its_own_masked_visits(simulated, frame):
    frame.loc[0, "date"] = np.nan
    other = ej.occupancy.dynamic(frame, detection="~ date")
    assert (other.with_observations(simulated.observations()).y == -1).sum() == 1


def test_resampling_draws_whole_sites_from_those_in_use(frame, formulas, fit):
    frame.loc[frame["site"] % 3 == 0, "y"] = pd.NA
    model = ej.occupancy.dynamic(frame, **formulas).bare()
    before, after = jax.jit(
        lambda model, key: [each.pointwise(fit.params) for each in (model, model.resample(key))]
    )(model, jax.random.key(0))
    assert np.count_nonzero(after) == np.count_nonzero(before) == 100
    assert np.isclose(np.asarray(after)[:, None], before, rtol=1e-12).any(1).all()
    assert 50 < len(np.unique(after)) < 80


def test_simulation_redraws_random_effects():
    plan = ej.occupancy.survey(
        sites=9000, visits=1, groups={"zone": 9000}, occupancy="~ (1 | zone)"
    )
    params = {key: np.asarray(parameter.start) for key, parameter in plan.parameters().items()}
    params |= {"occupancy:sd(zone)": 50.0, "detection": np.array([30.0])}
    model, drawn = jax.jit(type(plan).simulate_joint)(plan.bare(), params, jax.random.key(0))
    effects = np.asarray(drawn["occupancy:effect(zone)"])
    assert effects.std() == pytest.approx(50, rel=0.03)
    assert ((effects[plan.to_frame()["zone"].cat.codes] > 0) == model.y.ravel()).mean() > 0.93
