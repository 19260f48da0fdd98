"""VPA against stocks projected forwards, finite differences, and the reference cases."""

import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.core import EcojaxError

AGES, YEARS = np.arange(7), np.arange(1991, 2001)  # the shape of the first reference stock
BIOLOGY = {"weight": 0.1 + 0.2 * AGES, "maturity": np.minimum(AGES / 4, 1)}
MORTALITY = np.array([0.8, 0.5, 0.3, 0.25, 0.2, 0.2, 0.2])


def frame(values):
    return pd.DataFrame(values, AGES[: len(values)], YEARS)


def stock(seed=0, equation="pope", plus_group=True, alpha=1.0, level=None, mortality=MORTALITY):
    """Catch, numbers and F, from the definitions run forwards."""
    random = np.random.default_rng(seed)
    level = random.uniform(0.2, 1.2, len(YEARS)) if level is None else level
    fishing = np.outer([0.2, 0.5, 0.8, 1, 1, 0.9, 0.9 * alpha], level)
    total = fishing + mortality[:, None]
    numbers = random.lognormal(6, 0.4, fishing.shape) * np.exp(-0.6 * AGES)[:, None]
    for year in range(1, len(YEARS)):
        alive = numbers[:, year - 1] * np.exp(-total[:, year - 1])
        numbers[1:, year] = alive[:-1]
        numbers[-1, year] += plus_group * alive[-1]
    if equation == "pope":
        catch = numbers * np.exp(-mortality[:, None] / 2) * (1 - np.exp(-fishing))
    else:
        catch = numbers * fishing / total * (1 - np.exp(-total))
    return frame(catch), numbers, fishing


def vpa(catch, **options):
    return ej.fisheries.vpa(catch, **{**BIOLOGY, "natural_mortality": MORTALITY, **options})


@pytest.fixture(scope="module")
def surveyed():
    catch, numbers, fishing = stock()
    noise = np.random.default_rng(1).lognormal(0, 0.1, (6, len(YEARS)))
    survey = 0.01 * (numbers * np.exp(-0.5 * (fishing + MORTALITY[:, None])))[:6] * noise
    survey[2, 3] = np.nan
    options = {"indices": frame(survey).rename_axis("age"), "index_timing": 0.5}
    return catch, numbers, options, vpa(catch, **options)


@pytest.mark.parametrize(
    ("equation", "plus_group", "alpha"),
    [("pope", True, 1), ("pope", False, 0.7), ("baranov", True, 1.3), ("baranov", False, 0.7)],
)
def test_the_true_terminal_F_returns_the_true_stock(equation, plus_group, alpha):
    options = {"equation": equation, "plus_group": plus_group, "alpha": alpha}
    for seed, scale in enumerate([0.0, 1, 1, 10]):  # from no natural mortality to 2 a year
        mortality = np.minimum(scale * MORTALITY, 2)
        if (equation, plus_group) != ("pope", True):  # which is exact only for equal M
            mortality[-1] *= 0.6
        level = np.random.default_rng(seed).lognormal(-0.7, 1.2, len(YEARS)).clip(max=5)
        catch, numbers, fishing = stock(seed, **options, level=level, mortality=mortality)
        found = vpa(catch, **options, terminal_F=fishing[:-1, -1], natural_mortality=mortality)
        np.testing.assert_allclose(found.numbers, numbers, rtol=1e-9)
        np.testing.assert_allclose(found.fishing_mortality, fishing, rtol=1e-9)


def test_steady_fishing_is_found_untuned_and_has_no_retrospective_pattern():
    catch, numbers, _ = stock(level=np.full(len(YEARS), 0.6))
    found = vpa(catch, M_before_spawning=0.5, F_ages=(3, 4))
    np.testing.assert_allclose(found.numbers, numbers, rtol=1e-9)
    spawning = BIOLOGY["weight"] * BIOLOGY["maturity"] * np.exp(-MORTALITY / 2)
    np.testing.assert_allclose(found.ssb, spawning @ numbers)
    np.testing.assert_allclose(found.series["mean_F"], 0.6)
    np.testing.assert_allclose(ej.fisheries.retrospective(found, peels=3).rho, 0, atol=1e-9)
    np.testing.assert_allclose(found.age_history().spawners, found.ssb)
    assert found.age_history_draws(5, 0) is None
    narrow = vpa(catch, F_ages=(1, 2))
    assert ej.fisheries.stock_at_age(narrow).state.current_f == pytest.approx(0.6 * 0.65)
    assert ej.fisheries.trajectory(narrow).loc["mean_F", "estimate"][2000] == pytest.approx(0.39)


def test_a_peel_is_the_vpa_of_the_shorter_tables():
    catch = stock(level=np.linspace(0.5, 0.8, len(YEARS)))[0]
    full = vpa(catch, terminal_years=[1997, 1999], terminal_F={0: 0.3})
    short = vpa(catch.loc[:, :1998], terminal_years=[1995, 1997], terminal_F={0: 0.3})
    assert short.fishing_mortality.loc[0, 1998] == 0.3
    retrospective = ej.fisheries.retrospective(full, peels=2)
    pd.testing.assert_frame_equal(retrospective.fits[2].numbers, short.numbers)
    expected = short.ssb[1998] / full.ssb[1998] - 1
    assert retrospective.peels.loc[2, "ssb"] == pytest.approx(expected)
    with pytest.raises(EcojaxError, match="at most 6"):
        ej.fisheries.retrospective(full, peels=7)


def test_tuning_recovers_the_stock_within_its_errors(surveyed):
    _, numbers, _, found = surveyed
    assert found.converged
    last = found.trajectory(0.99).loc["ssb"].loc[2000]
    assert (
        last["lower"] < (BIOLOGY["weight"] * BIOLOGY["maturity"]) @ numbers[:, -1] < last["upper"]
    )
    np.testing.assert_allclose(found.fit.params["q"], 0.01, rtol=0.15)
    squares = (found.residuals["residual"] ** 2).groupby("series", sort=False).mean()
    np.testing.assert_allclose(found.fit.params["sigma"] ** 2, squares, rtol=1e-6)
    standardised = ej.fisheries.residuals(found).table["residual"]
    np.testing.assert_allclose((standardised**2).groupby("series").mean(), 1, rtol=1e-6)
    assert found.goodness_of_fit().table["residual"].equals(standardised)


def test_weights_and_powers_give_the_least_weighted_squares(surveyed):
    catch, _, options, _ = surveyed
    survey, weights = options["indices"] ** 0.7, [1, 2, 0.5, 1, 4, 1]
    settings = {"indices": survey, "index_weights": weights, "estimate_power": True}
    found = vpa(catch, **options | settings, method="ls")

    def regressions(terminal):
        trial = vpa(catch, terminal_F=terminal)
        alive = trial.numbers * np.exp(-(trial.fishing_mortality + MORTALITY[:, None]) / 2)
        pairs = [np.log([alive.loc[age], row])[:, row.notna()] for age, row in survey.iterrows()]
        lines = [np.polyfit(*pair, 1, full=True) for pair in pairs]
        return [line[0][0] for line in lines], np.dot(weights, [line[1][0] for line in lines])

    best = found.fishing_mortality[2000].to_numpy()[:-1]
    powers, squares = regressions(best)
    np.testing.assert_allclose(found.fit.params["b"], powers, rtol=1e-6)
    assert found.objective == pytest.approx(squares, rel=1e-8)
    steps = np.exp(0.002 * np.vstack([np.eye(6), -np.eye(6)]))
    assert min(regressions(best * step)[1] for step in steps) > squares


def test_tuned_peels_ignore_the_later_years(surveyed):
    catch, _, options, found = surveyed
    changed = catch * np.where(YEARS > 1998, 1.5, 1)
    other = vpa(changed, **options | {"indices": options["indices"] * np.where(YEARS > 1998, 2, 1)})
    assert not np.allclose(other.numbers, found.numbers, rtol=0.01)
    peeled = found.peeled(2)
    assert peeled.numbers.columns[-1] == 1998
    np.testing.assert_allclose(other.peeled(2).numbers, peeled.numbers, rtol=1e-6)


def test_the_residual_bootstrap_agrees_with_the_hessian(surveyed):
    found = surveyed[-1]
    spread = found.bootstrap(replicates=200, seed=0).summary().loc["ssb[2000]"]
    assert spread["failures"] <= 4
    assert spread["se"] == pytest.approx(found.fit.derived.loc["ssb[2000]", "se"], rel=0.3)
    drawn = found.age_history_draws(200, 0).spawners[:, -1]
    assert drawn.std(ddof=1) == pytest.approx(spread["se"], rel=0.02)


def test_derivatives_through_baranovs_equation_are_exact(surveyed):
    model, params = surveyed[-1].fit.model.bare(), surveyed[-1].fit.params
    model = model.replace(cohorts=replace(model.cohorts, equation="baranov", alpha=0.8))

    @jax.jit
    def orders(scale):
        def density(scale):
            return model.log_density(params | {"terminal_F": scale * params["terminal_F"]})

        return jax.jvp(jax.value_and_grad(density), (scale,), (1.0,))

    (_, slope), (_, curvature) = orders(1.2)
    (below, _), (above, _) = orders(1.2 - 1e-5), orders(1.2 + 1e-5)
    np.testing.assert_allclose([slope, curvature], np.subtract(above, below) / 2e-5, rtol=1e-6)


def test_zero_catches_are_named_where_they_matter():
    catch = stock(level=np.full(len(YEARS), 0.6))[0]
    catch.loc[1, 1993] = 0
    for equation in ("pope", "baranov"):
        found = vpa(catch, equation=equation)
        assert found.fishing_mortality.loc[1, 1993] == 0
        assert found.numbers.loc[1, 1993] == pytest.approx(found.numbers.loc[2, 1994] * np.exp(0.5))
    catch.loc[0, 1997:1999] = 0
    with pytest.raises(EcojaxError, match="age 0 is zero in all the terminal years"):
        vpa(catch)
    catch.loc[6, 1995] = catch.loc[2, 2000] = 0
    with pytest.raises(EcojaxError, match="age 6 in 1995, age 2 in 2000: a zero catch"):
        vpa(catch)
    assert "age 6 in 1995" in vpa(catch, zero_catch=0.01, terminal_F=0.5).notes[0]


def test_a_mean_that_only_zero_satisfies_is_refused():
    catch = stock()[0] * 3.0 ** np.arange(len(YEARS))
    with pytest.raises(EcojaxError, match="No F at age 5 in 2000 equals its own mean"):
        vpa(catch)


def test_ages_that_the_indices_cannot_identify_are_named(surveyed):
    catch, _, options, _ = surveyed
    survey = options["indices"].copy()
    survey.loc[0, 1999:] = survey.loc[1, 2000] = np.nan
    with pytest.raises(EcojaxError, match="cannot identify age 0-1 in 2000"):
        vpa(catch, **options | {"indices": survey})
    held = vpa(catch, **options | {"indices": survey}, terminal_F={0: 0.1, 1: 0.3})
    assert held.converged
    assert held.fishing_mortality.loc[1, 2000] == pytest.approx(0.3)

    # An index that leaves next to no recruits after the catch has its optimum at infinite F.
    survey = options["indices"].copy()
    survey.loc[0, 2000] *= 0.02
    with pytest.warns(UserWarning, match="cannot identify age 0 in 2000"):
        found = vpa(catch, **options | {"indices": survey, "index_timing": [0, *[0.5] * 5]})
    assert found.unidentified_ages == (0,)
    with pytest.raises(EcojaxError, match="age 0"):
        found.age_history()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"equation": "gulland"}, "equation cannot be"),
        ({"terminal_years": [1999, 2003]}, "terminal_years has 2003"),
        ({"terminal_years": [2000]}, "a year before the last"),
        ({"ridge": 0.1}, "Only a tuned VPA takes ridge"),
        ({"selectivity": np.ones(7)}, "needs a level"),
        ({"terminal_F": {9: 0.2}}, "has age 9"),
        ({"terminal_F": -1}, "above zero"),
        ({"maturity": 100 * BIOLOGY["maturity"]}, "maturity, age 1, .*above 1"),
        ({"indices": pd.Series(1.0, YEARS), "ridge": 1}, "below 1"),
        ({"indices": pd.Series(1.0, YEARS[:2])}, "only 2 of the 3"),
        ({"indices": pd.Series(1.0, YEARS), "index_ages": 0, "index_kind": "ssb"}, "none mature"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(EcojaxError, match=message):
        vpa(stock()[0], **options)


@pytest.mark.parametrize(
    "name",
    [
        *(f"ex{stock}_vpa_{equation}" for stock in (1, 2) for equation in ("pope", "baranov")),
        *("ex1_tuned_fixed_selectivity", "ex1_tuned_updated_selectivity", "ex1_ridge"),
        *("nscod_tuned_all_ages", "nscod_ridge"),
    ],
)
def test_reference_cases(reference, name):
    folder = reference / "agestructured"
    case = json.loads((folder / f"{name}.json").read_text())
    files, settings, expected = (
        [folder / file for file in case["data"]],
        case["model"],
        case["expected"],
    )
    options = {}
    if settings["tuned"]:
        options = {
            "indices": files[4],
            "method": settings["method"],
            "ridge": settings["ridge_lambda"],
        }
        options |= {"use_indices": "IBTS_Q1_gam", "index_timing": 0} if "cod" in name else {}
    found = ej.fisheries.vpa(
        files[0],
        weight=files[1],
        maturity=files[2],
        natural_mortality=settings["M"] or files[3],
        equation=settings["catch_equation"],
        terminal_years=settings["terminal_years"],
        selectivity=settings["selectivity"],
        **options,
    )
    assert found.converged
    np.testing.assert_allclose(found.numbers, expected["N"], rtol=1e-3)
    np.testing.assert_allclose(found.fishing_mortality, expected["F"], rtol=1e-3)
    np.testing.assert_allclose(found.ssb, expected["ssb"], rtol=1e-3)
    if settings["tuned"]:
        assert found.objective == pytest.approx(expected["objective"], rel=1e-6)
        np.testing.assert_allclose(found.fit.params["q"], expected["coef"]["q"], rtol=1e-3)
    if "se" in expected:
        errors = (found.fit.se / found.fit.coef).filter(like="terminal_F")
        np.testing.assert_allclose(errors, expected["se"]["log_terminal_F"], rtol=1e-2)
