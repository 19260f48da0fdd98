"""Predictions, files, recovery from simulation, and the tests of fit."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import hypergeom

import ecojax as ej
from tests.cli.support import run
from tests.recapture.oracles import decoded, every_history, one_state

FORMULAS = {"survival": "~ elapsed + group", "capture": "~ 1"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Each history about as often as it is expected, and a few animals that were lost."""
    lines = ["/* young, old */", "1100 -3 0;"]
    for text in every_history(4):
        counts = [round(300 * one_state(decoded(text), phi, 0.6)) for phi in ([0.5, 0.6, 0.7], 0.8)]
        lines.append(f"{text} {counts[0]} {counts[1]};")
    path = tmp_path_factory.mktemp("birds") / "birds.inp"
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(scope="module")
def fit(path):
    return ej.fit(ej.recapture.survival(ej.read_table(path, groups=["young", "old"]), **FORMULAS))


def test_predictions_and_derived_quantities(fit):
    rates = expit(fit.params["survival"] @ [[1] * 6, [0, 1, 2] * 2, [0] * 3 + [1] * 3])
    found = fit.predict()
    assert found.index.tolist() == [(group, t) for group in ("young", "old") for t in range(3)]
    assert_allclose(found["estimate"], rates)
    new = fit.predict("survival", {"group": ["old", None], "elapsed": 2})
    assert_allclose(new.iloc[0], found.loc[("old", 2)])
    assert new.iloc[1].isna().all()

    table = fit.model.to_frame()
    first, counts = table["ch"].str.index("1"), table["freq"].abs()
    own = rates.reshape(2, 3)[1 * (table["group"] == "old")]
    means = [np.average(own[:, t], weights=counts * (first <= t)) for t in range(3)]
    expected = np.mean(means), means[2] / means[0], np.polyfit(range(3), np.log(means), 1)[0]
    assert_allclose(fit.derived["estimate"][["mean_survival", "change", "trend"]], expected)

    # An animal that was never seen again is alive if it survived and was missed each time.
    capture, row = expit(fit.params["capture"][0]), table.index[table["ch"] == "0100"][0]
    alive = own[row, 1:].prod() * (1 - capture) ** 2 / one_state([0, 1, 0, 0], own[row], capture)
    fates = fit.predict("alive").loc[row, "estimate"]
    assert fates.index.tolist() == ["2", "3", "4"]
    assert_allclose(fates.iloc[[0, 2]], [1, alive])


def test_a_fit_of_a_mark_file_is_saved_and_has_a_command(fit, path, tmp_path):
    ej.save(fit, tmp_path / "fit.ecojax")
    loaded = ej.load(tmp_path / "fit.ecojax")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    words = "fit", "recapture.survival", str(path), "--survival", FORMULAS["survival"], "--json"
    assert "--inp-groups" in run(*words).stderr
    found = json.loads(run(*words, "--inp-groups", "young,old").stdout)
    assert found["loglik"] == pytest.approx(fit.loglik)


def test_the_figure_shows_each_group(fit):
    axes = fit.plot("survival").axes[0]
    assert [line.get_label() for line in axes.lines] == ["young", "old"]
    ends = [line.get_ydata()[[0, -1]] for line in axes.lines]
    assert_allclose(ends, fit.predict()["estimate"].to_numpy().reshape(2, 3)[:, [0, 2]])


def assert_recovers(plan, truth):
    fit = ej.fit(ej.simulate(plan, truth, seed=0))
    assert fit.converged, fit.message
    assert (np.abs(fit.coef - np.hstack(list(truth.values()))) < 3.5 * fit.se).all()
    assert (fit.se < 0.5).all()
    return fit


@pytest.mark.slow
def test_yearly_effects_and_losses_are_recovered():
    plan = ej.recapture.survey(
        occasions=9,
        marked=80,
        covariates={"mass": "animal", "rain": "time"},
        losses=0.1,
        survival="~ mass + (1 | time)",
        capture="~ rain",
    )
    truth = {"survival": [0.8, 0.5], "survival:sd(time)": 0.6, "capture": [0.2, -0.4]}
    table = assert_recovers(plan, truth).model.to_frame()
    recaptures = table["ch"].str[:-1].str.count("1").sum() - len(table)
    assert (table["freq"] < 0).sum() == pytest.approx(0.1 * recaptures, rel=0.25)


@pytest.mark.slow
def test_temporary_emigration_is_recovered_in_the_robust_design():
    plan = ej.recapture.survey(
        occasions=10, marked=300, unobservable=["away"], intervals=[0, 1] * 4 + [0]
    )
    fit = assert_recovers(plan, {"survival": 1.5, "capture": 0.3, "transition": [-1, -0.2]})
    assert_allclose(fit.predict("transition")["estimate"].groupby("state").sum(), 1)


@pytest.mark.slow
def test_uncertain_states_are_recovered():
    plan = ej.recapture.survey(
        occasions=6, marked=400, states=["A", "B"], uncertain=["U"], survival="~ state"
    )
    truth = {"survival": [1.5, -1], "capture": 0.5, "transition": [-1, -0.5]}
    assert_recovers(plan, truth | {"assignment": [-1.5, -0.3], "initial": 0.4})


def drawn(transients=0.0, lure=0.0, copies=1):
    generator, first = np.random.default_rng(0), np.arange(1200) % 6
    alive, y = generator.random(1200) > transients, np.eye(7, dtype=int)[first]
    for t in range(1, 7):
        alive &= (t <= first) | (generator.random(1200) < 0.8)
        y[:, t] |= (t > first) & alive & (generator.random(1200) < 0.45 + lure * y[:, t - 1])
    return pd.DataFrame(
        {"ch": list(map("".join, y[: 1200 // copies].astype(str).tolist())) * copies}
    )


@pytest.mark.slow
def test_each_test_of_fit_finds_its_own_fault():
    def tested(**faults):
        fit = ej.fit(ej.recapture.survival(drawn(**faults)))
        return fit.goodness_of_fit(replicates=200, cores=1)

    sound, passing, lured = tested(), tested(transients=0.4), tested(lure=0.3)
    assert (sound.table["p"] > 0.01).all()
    assert 0.6 < sound.c_hat < 1.5
    assert (passing.table["p"] < 0.01).tolist() == [True, True, False]
    assert (lured.table["p"] < 0.01)[["overall", "trap response"]].all()
    assert passing.table["statistic"]["transience"] > 3 < lured.table["statistic"]["trap response"]
    assert 2 < tested(copies=4).c_hat < 7
    assert len(sound.plot().axes) == 3


def test_the_statistic_of_memory():
    """Of those at B in between, 8 of 10 from A go back there, and 3 of 10 from B go there."""
    table = pd.DataFrame({"ch": ["ABA", "ABB", "BBA", "BBB"], "freq": [8, 2, 3, 7]})
    model = ej.recapture.multistate(table)
    params = {key: np.asarray(one.start) for key, one in model.parameters().items()}
    found = jax.jit(lambda model: model.discrepancies(params)["memory"])(model.bare())
    assert found == pytest.approx((8 - hypergeom.mean(20, 11, 10)) / hypergeom.std(20, 11, 10))
