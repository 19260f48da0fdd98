"""No answer depends on the order of rows, on labels, or on a covariate's origin or units."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.cli.signatures import Call
from ecojax.inference.recipes import find_constructor
from tests.contract.calls import CASES

MODELS = [n for n in CASES if Call(find_constructor(n)).fits and not n.endswith("survey")]
# Columns that only name things, in whichever of a call's tables they are.
LABELS = {"site", "replicate", "Sample.Label", "object"}
LABELS |= {"species", "consumer", "prey", "food1", "food2"}
# Models whose years are only a count.
YEARLY = {
    "extinction.density_independent",
    "extinction.diffusion",
    "fisheries.band_cycle",
    "fisheries.continuous_production",
    "fisheries.production",
    "fisheries.stock_recruit",
}
CURVE = "~ c + I(c^2)"
# The options that bring in a covariate c, and the column within which c cannot vary.
COVARIATES = {
    "decomposition.litter": (
        {"rate": CURVE, "dynamics": "one_pool", "site_effects": False},
        "site",
    ),
    "distance.availability": ({"sigma": CURVE}, None),
    "distance.conventional": ({"scale": CURVE}, None),
    "distance.density_surface": ({"formula": CURVE}, None),
    "distance.hazard_probability": ({"sigma": CURVE}, None),
    "distance.mark_recapture": ({"mr": CURVE}, "object"),
    "fisheries.growth": ({"asymptote": CURVE}, None),
    "meta.analysis": ({"moderators": CURVE}, None),
    "occupancy.co_occurrence": ({"occupancy": CURVE}, "site"),
    "occupancy.community": ({"occupancy": CURVE}, "site"),
    "occupancy.dynamic": ({"colonization": CURVE}, "site"),
    "occupancy.false_positive": ({"occupancy": CURVE}, "site"),
    "occupancy.multistate": ({"occupancy": CURVE}, "site"),
    "occupancy.n_mixture": ({"abundance": CURVE}, "site"),
    "occupancy.royle_nichols": ({"abundance": CURVE}, "site"),
    "occupancy.single_season": ({"occupancy": CURVE}, "site"),
    "recapture.multistate": ({"survival": CURVE}, None),
    "recapture.survival": ({"survival": CURVE}, None),
    "regression.daily_fishery": ({"catch": CURVE}, None),
    "regression.glm": ({"formula": f"catch {CURVE}"}, None),
}
# The origin and the unit of c.
SCALES = {"years": (2000, 10), "northings": (5_200_000, 500), "tiny": (0, 1e-6)}


def each(names):
    """The worker that has a model's other contract tests has compiled it already."""
    cases = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]
    return pytest.mark.parametrize("name", cases)


@cache
def case(name):
    return CASES[name]()


def model_of(name, change, **options):
    """The contract's case, with `change` made to each of its tables."""
    call = {k: change(v) if isinstance(v, pd.DataFrame) else v for k, v in case(name).items()}
    return find_constructor(name).function(**call | options)


def fit_of(model):
    fit = ej.fit(model, starts=1)
    assert fit.converged, fit.message
    return fit


def assert_alike(found, expected):
    """Estimates agree to a hundredth of their errors, and errors to a hundredth."""
    np.testing.assert_allclose(found["se"], expected["se"], rtol=0.01, atol=1e-9)
    room = 0.01 * np.nan_to_num(expected["se"]) + 1e-4 * np.abs(expected["estimate"]) + 1e-9
    room = np.nan_to_num(room, nan=1)
    np.testing.assert_allclose(found["estimate"] / room, expected["estimate"] / room, 0, atol=1)


def assert_same_answers(fit, expected, arrange=lambda table: table):
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-4)
    assert_alike(arrange(fit.derived), arrange(expected.derived))
    assert_alike(arrange(fit.predict()), arrange(expected.predict()))


def disguised(name):
    """Shuffles a table, gives its labels another order, and counts its years from 1."""

    def label(value):
        return f"n{999 - value}" if isinstance(value, int) else value[::-1]

    def change(table):
        table = table.assign(**{key: table[key].map(label) for key in LABELS & set(table)})
        if name in YEARLY:
            table = table.assign(year=table["year"] - table["year"].min() + 1)
        return table.sample(frac=1, random_state=1, ignore_index=True)

    return change


@each(MODELS)
def test_the_order_of_rows_and_their_labels(name):
    plain, options = fit_of(model_of(name, lambda table: table)), {}
    if "detection" in case(name):  # its transects must have the segments' labels
        options["detection"] = fit_of(model_of("distance.conventional", disguised(name)))
    fit = fit_of(model_of(name, disguised(name), **options))
    assert_same_answers(
        fit, plain, lambda table: {k: np.sort(table[k]) for k in ("estimate", "se")}
    )
    # Ratings are relative to the first food.
    shared = [] if name == "diet.preference" else plain.coef.index.intersection(fit.coef.index)
    assert_alike(fit.summary().loc[shared], plain.summary().loc[shared])


def with_covariate(origin, unit, within=None):
    """c has three values, since some models integrate once for each."""

    def change(table):
        codes = table[within].to_numpy() if within in table else np.arange(len(table))
        return table.assign(c=origin + unit * np.array([-1.03, 0.21, 0.97])[codes % 3])

    return change


@cache
def covariate_fit(name, origin=0, unit=1):
    options, within = COVARIATES[name]
    return fit_of(model_of(name, with_covariate(origin, unit, within), **options))


@pytest.mark.slow
@pytest.mark.parametrize("scale", SCALES)
@each(COVARIATES)
def test_the_origin_and_units_of_a_covariate(name, scale):
    origin, unit = SCALES[scale]
    if name == "decomposition.litter" and origin:
        # Its k is the rate at c = 0, which here is beyond the range of a float.
        options, within = COVARIATES[name]
        model = model_of(name, with_covariate(origin, unit, within), **options)
        assert any("Centre the covariates" in note for note in model.info.notes)
        return
    fit, expected = covariate_fit(name, origin, unit), covariate_fit(name)
    assert_same_answers(fit, expected)
    squares = [key for key in expected.coef.index if key.endswith("I(c^2)")]
    assert squares
    top = fit.summary().loc[squares, ["estimate", "se"]] * unit**2
    assert_alike(top, expected.summary().loc[squares])


@pytest.mark.xdist_group("distance.conventional")
@pytest.mark.parametrize("scale", SCALES)
def test_the_error_that_a_surface_takes_from_detection(scale):
    def covariance(*placing):
        detection = covariate_fit("distance.conventional", *placing)
        change = with_covariate(*placing)
        loadings = model_of("distance.density_surface", change, detection=detection).loadings
        return loadings.T @ loadings

    expected = covariance(0, 1)
    np.testing.assert_allclose(covariance(*SCALES[scale]), expected, atol=1e-3 * expected.max())
