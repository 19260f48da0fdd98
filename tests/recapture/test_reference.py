"""Against a direct likelihood in R, from default settings."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej


@pytest.mark.parametrize("name", ["dipper_constant", "dipper_time", "strata_by_state"])
def test_a_case(reference, name):
    folder = reference / "recapture"
    case = json.loads((folder / f"{name}.json").read_text())
    build = getattr(ej.recapture, case["constructor"].partition(".")[2])
    fit, expected = ej.fit(build(folder / case["data"][0], **case["model"])), case["expected"]
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert fit.n_parameters == expected["n_parameters"]
    names = fit.coef.index.str.replace(
        r"transition:move|:(time|state|Intercept)|[][]", "", regex=True
    )
    for ours, theirs in ((fit.coef, expected["coef"]), (fit.se, expected["se"])):
        assert_allclose(ours, pd.Series(theirs)[names], rtol=0, atol=1e-3)
