import dataclasses

import numpy as np
import pytest
from scipy import stats

import ecojax as ej
from tests.models import least_squares, line


@pytest.fixture(scope="module")
def fits():
    return {"straight": ej.fit(line(), fixed={"mean:square": 0}), "bent": ej.fit(line())}


def test_criteria_and_weights(fits):
    table = ej.compare(fits, overdispersion=2, criterion="AIC")
    loglik = fits["bent"].loglik
    expected = {
        "AIC": 8 - 2 * loglik,
        "AICc": 8 - 2 * loglik + 40 / 35,
        "BIC": 4 * np.log(40) - 2 * loglik,
        "QAIC": 10 - loglik,
        "QBIC": 5 * np.log(40) - loglik,
    }
    assert table.loc["bent", list(expected)].to_dict() == pytest.approx(expected)
    assert table["delta"].is_monotonic_increasing
    odds = np.exp((fits["straight"].aic - fits["bent"].aic) / 2)
    assert table.loc["bent", "weight"] == pytest.approx(odds / (1 + odds))


def test_a_failed_fit_keeps_its_row_and_gets_no_weight(fits):
    failed = dataclasses.replace(fits["bent"], status=ej.Status.NOT_CONVERGED, loglik=0.0)
    table = ej.compare(fits | {"failed": failed})
    assert table.index[-1] == "failed"
    assert table["weight"].isna().tolist() == [False, False, True]


def test_different_data_are_not_compared(fits):
    with pytest.raises(ej.EcojaxError, match="different data"):
        ej.compare(fits | {"other": ej.fit(line(1))})
    masked = line().replace(info=dataclasses.replace(line().info, observations=38))
    with pytest.raises(ej.EcojaxError, match="bent 40, masked 38"):
        ej.compare(fits | {"masked": ej.fit(masked)})
    with pytest.raises(ej.EcojaxError, match="different numbers of observations"):
        ej.likelihood_ratio(fits["straight"], ej.fit(masked))


def test_likelihood_ratio(fits):
    statistic = 40 * np.log(least_squares(line(), (0, 1))[1] / least_squares(line())[1])
    p = stats.chi2.sf(statistic, 1)
    assert list(ej.likelihood_ratio(*fits.values())) == pytest.approx([statistic, 1, p])
    assert ej.likelihood_ratio(*fits.values(), boundary=True)["p"] == pytest.approx(p / 2)
    with pytest.raises(ej.EcojaxError, match="simpler fit first"):
        ej.likelihood_ratio(fits["bent"], fits["straight"])


@pytest.mark.parametrize(("of", "name"), [("coef", "mean:Intercept"), ("derived", "ends[low]")])
def test_averages_have_unconditional_errors_and_tail_area_intervals(fits, of, name):
    weights = ej.compare(fits)["weight"][list(fits)].to_numpy()
    tables = [fit.summary() if of == "coef" else fit.derived for fit in fits.values()]
    estimate, se = np.array([table.loc[name, ["estimate", "se"]] for table in tables], float).T
    row = ej.average(fits, of).loc[name]
    assert row["estimate"] == pytest.approx(weights @ estimate)
    assert row["se"] ** 2 == pytest.approx(weights @ (se**2 + (estimate - row["estimate"]) ** 2))
    assert weights @ stats.norm.cdf(row["lower"], estimate, se) == pytest.approx(0.025)


def test_a_missing_coefficient_counts_as_zero_unless_conditional(fits):
    class Renamed(type(line())):
        def parameters(self):
            declared = super().parameters()
            return declared | {"mean": dataclasses.replace(declared["mean"], labels="abc")}

    other = Renamed(line().x, line().y, info=line().info)
    pair = [fits["bent"], dataclasses.replace(fits["bent"], model=other)]
    slope = fits["bent"].coef["mean:x"]
    assert ej.average(pair).loc["mean:x", ["estimate", "weight"]].tolist() == pytest.approx(
        [slope / 2, 0.5]
    )
    assert ej.average(pair, conditional=True).loc["mean:x", "estimate"] == pytest.approx(slope)
