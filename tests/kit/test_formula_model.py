"""What `FormulaModel` gives, mostly through the example's removal model."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ecojax as ej
from ecojax import kit
from ecojax.inference import quick
from tests.kit.streams import catches, example

removal = example().removal
PARAMS = {"abundance": np.array([1.2, 0.3]), "capture": np.array([-0.2, 0.5])}
FORMULAS = {"abundance": "~ cover", "capture": "~ effort"}


def pointwise(model, params):
    return np.asarray(jax.jit(lambda model: model.pointwise(params))(model.bare()))


def enumerated(site):
    """Sums over N, and over each unrecorded catch, with a binomial draw for every row."""
    site = site.sort_values("pass")
    sizes = np.arange(60)
    left = stats.poisson.pmf(sizes, np.exp(PARAMS["abundance"] @ [1, site["cover"].iloc[0]]))
    for effort, count in zip(site["effort"], site["count"], strict=True):
        caught = sizes[:, None] - sizes
        moves = stats.binom.pmf(
            caught, sizes[:, None], special.expit(PARAMS["capture"] @ [1, effort])
        )
        left = left @ (moves if np.isnan(count) else moves * (caught == count))
    return np.log(left.sum())


def test_the_likelihood_is_the_sum_over_abundance_whichever_passes_are_missing():
    rows = []
    for site, states in enumerate(product(("counted", "unrecorded", "not made"), repeat=3)):
        for order, state in enumerate(states if "counted" in states else ()):
            count = (site + order) % 4 if state == "counted" else np.nan
            row = {"cover": site / 20, "effort": np.sin(site + order), "count": count}
            rows += [{"site": site, "pass": order} | row] * (state != "not made")
    data = pd.DataFrame(rows).sample(frac=1, random_state=0)
    model = removal(data, **FORMULAS)
    expected = [enumerated(site) for _, site in data.groupby("site")]
    np.testing.assert_allclose(pointwise(model, PARAMS), expected, rtol=1e-11)
    assert "Passes taken as made, with their catch unrecorded: 8." in model.info.notes


@cache
def gappy():
    data = catches()
    data.loc[data["site"] == 3, "cover"] = np.nan  # masks the site
    data.loc[4, "cover"] = np.nan  # its other rows have it
    data.loc[65, "effort"] = np.nan  # masks site 5
    data.loc[126, ["count", "effort"]] = np.nan  # a last pass, which nothing needs
    return data


def test_what_lacks_a_covariate_is_masked_with_a_note():
    model = removal(gappy(), **FORMULAS)
    assert model.info.notes == (
        "Units masked because abundance lacks 'cover': 1, the first in row 3.",
        "Units masked because capture lacks 'effort': 1, the first in row 65.",
        "Empty cells of 'count': 1.",
    )
    assert (model.info.sample_size, model.info.observations) == (58, 173)
    whole = catches().drop(126)
    expected = pointwise(removal(whole, **FORMULAS), PARAMS) * ~np.isin(range(60), [3, 5])
    np.testing.assert_allclose(pointwise(model, PARAMS), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"count": -1}, {}, "row 61, column 'count': -1 is not a whole number of 0 or more"),
        ({"count": 1.5}, {}, "row 61, column 'count': 1.5 is not a whole number"),
        ({"pass": 1}, {}, "row 61, column 'pass': an earlier row has the same site and pass"),
        ({"cover": 9}, FORMULAS, "row 61, column 'cover': 9 differs from another row of the same"),
        ({"stream": "s9"}, {"abundance": "~ (1 | stream)"}, "row 61, column 'stream': s9 differs"),
        ({}, {"capture": "~ efort"}, "Did you mean 'effort'.*needed by the capture formula"),
        ({}, {"capture": "count ~ 1"}, "left-hand side"),
        ({}, {"capture": "~ Count"}, "the observations cannot be a covariate"),
        ({}, {"order": "stream"}, "'s0' is not a number"),
    ],
)
def test_bad_data_are_refused_with_their_place(change, options, message):
    data = catches()
    for column, value in change.items():
        data.loc[61, column] = value
    with pytest.raises(ej.EcojaxError, match=message):
        removal(data, **options)


class Counts(kit.FormulaModel):
    """Normal values by site and visit, with a parameter that has no formula."""

    y: jax.Array

    observed = ("y",)

    def log_likelihood(self, values):
        terms = jax.scipy.stats.norm.logpdf(jnp.nan_to_num(self.y), values["mean"], values["sd"])
        return jnp.where(jnp.isnan(self.y), 0, terms).sum(1)


def counts(table, **changes):
    grid = kit.Grid.of(table, "site", "pass")
    arguments = {
        "parts": {"mean": kit.Part("~ effort", grid, "identity", masks="y")},
        "data": {"y": grid.numbers("count")},
        "parameters": {"sd": ej.Parameter(1.0, "positive")},
    }
    return Counts.build("Counts", grid, **arguments | changes)


def test_a_part_can_mask_single_cells_and_have_a_further_parameter():
    model, rows = counts(gappy()), gappy().dropna(subset=["count", "effort"])
    assert model.info.notes == (
        "Observations masked because mean lacks 'effort': 1, the first in row 65.",
    )
    found = pointwise(model, {"mean": np.array([9.0, 2.0]), "sd": 7.0}).sum()
    assert found == pytest.approx(stats.norm.logpdf(rows["count"], 9 + 2 * rows["effort"], 7).sum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"y": np.ones((60, 3)), "z": 1}}, "has no field 'z'"),
        ({"data": {}}, "needs the data of 'y'"),
        ({"data": {"y": np.ones((3, 60))}}, "needs the 60 units on its first axis"),
        ({"columns": {"z": "count"}}, "'z' is not observed"),
        ({"parameters": {"mean": ej.Parameter(0.0)}}, "both a part and a parameter"),
        (
            {"parts": {"mean": kit.Part("~ 1", kit.Grid.of(catches(), "site", "pass"), "inverse")}},
            "link",
        ),
    ],
)
def test_an_authors_slips_are_explained(changes, message):
    with pytest.raises(ej.EcojaxError, match=message):
        counts(catches(), **changes)


def test_a_wide_table_is_stacked_and_given_back():
    wide = pd.DataFrame({"a": [1, 2], "b": [3, np.nan], "x": ["p", "q"]})
    grid = kit.Grid.of(wide).stack("time", [10, 20], {"n": ["a", "b"]})
    np.testing.assert_array_equal(grid.counts("n"), [[1, 3], [2, np.nan]])
    np.testing.assert_array_equal(grid.numbers("time"), [[10, 20], [10, 20]])
    found = grid.frame({"n": 2 * grid.counts("n")})
    pd.testing.assert_frame_equal(found, wide.assign(a=[2.0, 4], b=[6, np.nan]), check_dtype=False)
    with pytest.raises(
        ej.EcojaxError, match="row 0, column 'b': 3 is not a whole number from 0 to 2"
    ):
        grid.counts("n", most=2)


def test_sparsity_joins_just_the_effects_that_meet_in_a_unit():
    data = catches(12, 4).assign(crew=lambda rows: (rows["site"] % 4 // 2) * 3 + rows["pass"])
    model = removal(data, abundance="~ (1 | stream)", capture="~ (1 | crew)")
    found = np.eye(10, dtype=bool)
    found[model.sparsity()] = True
    halves = np.array([0, 0, 1, 1, 0, 0, 0, 1, 1, 1])
    expected = halves[:, None] == halves
    expected[:4, :4] = np.eye(4)
    np.testing.assert_array_equal(found | found.T, expected)


def test_a_family_on_it_fits_two_formulas_with_one_program(monkeypatch):
    monkeypatch.setenv("ECOJAX_TIER", "quick")
    data = gappy()
    alone = ej.fit(removal(data, **FORMULAS), starts=1)
    family = type(example().Removal)("Family", (example().Removal,), {"__module__": "ecojax.new"})
    monkeypatch.setattr(example(), "Removal", family)
    ej.fit(removal(catches(70)), starts=1)
    before = len(quick._value_and_gradient.programs)
    shared = ej.fit(removal(data, **FORMULAS), starts=1)
    assert len(quick._value_and_gradient.programs) == before
    for table in (ej.Fit.summary, lambda fit: fit.derived):
        pd.testing.assert_frame_equal(table(shared), table(alone), rtol=1e-4)


@cache
def fitted():
    return ej.fit(
        removal(gappy(), abundance="~ cover + (1 | stream)", capture="~ effort"), starts=1
    )


def test_predictions_are_the_delta_method_on_the_link_scale():
    fit, efforts = fitted(), pd.DataFrame({"effort": [-1, np.nan, 2]}, index=list("abc"))
    design, names = np.array([[1, -1], [1, 2]]), ["capture:Intercept", "capture:effort"]
    linear = design @ fit.coef[names]
    reach = stats.norm.ppf(0.9) * np.sqrt(np.diag(design @ fit.cov.loc[names, names] @ design.T))
    found = fit.predict("capture", efforts, level=0.8)
    expected = special.expit([linear, linear - reach, linear + reach]).T
    np.testing.assert_allclose(
        found.loc[["a", "c"], ["estimate", "lower", "upper"]], expected, 1e-6
    )
    assert found.loc["b"].isna().all()
    for name in ("data", "newdata"):
        assert fit.predict(what="capture", level=0.8, **{name: efforts}).equals(found)


def test_predictions_use_the_effects_of_known_groups_only():
    fit, rows = fitted(), {"cover": 0.0, "stream": ["s1", "new"]}
    typical, own = fit.coef["abundance:Intercept"], fit.params["abundance:effect(stream)"][1]
    found = fit.predict("abundance", rows, new_groups=True)["estimate"]
    np.testing.assert_allclose(found, np.exp([typical + own, typical]))
    found = fit.predict("abundance", rows, effects=False, linear=True)["estimate"]
    np.testing.assert_allclose(found, [typical, typical])
    with pytest.raises(ej.EcojaxError, match=r"row 1.*'new' of stream was not in the fitted"):
        fit.predict("abundance", rows)
    with pytest.raises(ej.EcojaxError, match="Did you mean 'capture'"):
        fit.predict("captur")


def test_the_figure_shows_each_covariates_predictions():
    (axes,) = fitted().plot("capture").axes
    x, y = axes.lines[0].get_data()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("effort", "capture")
    np.testing.assert_allclose(y, special.expit(np.polyval(fitted().params["capture"][::-1], x)))


def test_simulated_data_keep_their_gaps_and_another_estimator_gains_no_unit():
    simulated = ej.simulate(fitted().model, fitted(), seed=0)
    frame = simulated.to_frame()
    assert list(frame.index[frame["count"].isna()]) == [3, 5, 63, 65, 123, 125, 126]
    again = removal(frame, **FORMULAS)
    np.testing.assert_array_equal(again.y[again.used], simulated.y[simulated.used])
    assert removal(gappy()).with_observations(simulated.observations()).used.sum() == 58
    with pytest.raises(ej.EcojaxError, match="method='parametric'"):
        simulated.resample(jax.random.key(0))


def test_resampling_moves_each_unit_with_its_covariates():
    model = removal(gappy(), **FORMULAS)
    terms = pointwise(model, PARAMS)
    drawn = pointwise(jax.jit(lambda m: m.resample(jax.random.key(0)))(model.bare()), PARAMS)
    assert np.isclose(drawn[:, None], terms, 1e-12, 0).any(1).all()
    assert np.count_nonzero(drawn) == 58
    assert 25 < len(np.unique(drawn.round(9))) < 48


@pytest.mark.slow
def test_a_bootstrap_of_sites_gives_the_errors_of_the_fit():
    data = catches(200, spread=0).query("abs(cover) < 0.6")
    fit = ej.fit(removal(data, **FORMULAS))
    for method in ("cases", "parametric"):
        errors = ej.bootstrap(fit, replicates=300, method=method).summary()["se"]
        np.testing.assert_allclose(errors[fit.se.index], fit.se, rtol=0.3)
