import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax import extinction

BIRDS = pd.DataFrame(
    {"age": range(5), "survival": [0.5, 0.7, 0.8, 0.85, 0.9], "fecundity": [0, 0, 0.2, 0.5, 0.6]}
)
ALIVE = np.cumprod([1, 0.5, 0.7, 0.8, 0.85])


def leslie(survival, fecundity, plus):
    """For a census just after the births."""
    matrix = np.diag(survival[:-1], -1)
    matrix[-1, -1] = plus * survival[-1]
    matrix[0] = fecundity @ matrix
    values, vectors = np.linalg.eig(matrix)
    top = values.real.argmax()
    return np.log(values[top].real), (vectors[:, top] / vectors[:, top].sum()).real


@pytest.mark.parametrize("plus", [False, True])
@pytest.mark.parametrize("scale", [0.05, 1, 40])
def test_it_agrees_with_the_leslie_matrix(plus, scale):
    table = BIRDS.assign(fecundity=scale * BIRDS["fecundity"])
    found = extinction.life_table(table[::-1], plus_group=plus)
    rates = table[["survival", "fecundity"]].to_numpy().T
    r, stable = leslie(*rates, plus)
    assert found.rates["r"].item() == pytest.approx(r, abs=1e-12)
    np.testing.assert_allclose(found.ages["stable_share"], stable, rtol=1e-9)
    for row, age in np.ndindex(rates.shape):
        step = np.zeros(rates.shape)
        step[row, age] = 1e-5
        ahead, behind = (leslie(*rates * np.exp(s), plus)[0] for s in (step, -step))
        column = found.ages[["survival_elasticity", "fecundity_elasticity"][row]]
        assert column[age] == pytest.approx((ahead - behind) / 2e-5, abs=1e-8)
    # An individual is worth its births now, and its discounted worth at the next age.
    value = found.ages["reproductive_value"].to_numpy()
    later = np.append(value[1:], plus * value[-1])
    np.testing.assert_allclose(value, rates[1] + rates[0] * later * np.exp(-r))
    assert value[0] == pytest.approx(1)


def test_a_plus_group_is_its_ages_written_out():
    ages = np.arange(400)
    long = BIRDS.iloc[ages.clip(max=4)].assign(age=ages)
    short = extinction.life_table(BIRDS, plus_group=True)
    pd.testing.assert_frame_equal(short.rates, extinction.life_table(long).rates, rtol=1e-10)
    assert "plus_group=True" in extinction.life_table(BIRDS).notes[0]


def test_one_brood_has_a_closed_form_in_any_unit():
    for unit in (1, 365):
        table = pd.DataFrame({"x": [0, 3 * unit], "lx": [1000, 250], "mx": [0, 8]})
        rates = extinction.life_table(table).rates.iloc[0]
        expected = [np.log(2) / 3 / unit, 2 ** (1 / 3 / unit), 2, 3 * unit, 3 * unit, np.log(2)]
        np.testing.assert_allclose(rates, expected, rtol=1e-12)


def test_an_added_death_rate_is_the_decline_and_goes_into_the_risks():
    plain = pd.DataFrame({"age": range(5), "lx": ALIVE, "mx": 4 * BIRDS["fecundity"], "dose": 0})
    dosed = plain.assign(lx=ALIVE * np.exp(-0.03 * plain["age"]), dose=5)
    found = extinction.life_table(pd.concat([dosed, plain]), by="dose", control="0")
    assert found.rates["decline"].to_dict() == pytest.approx({"0": 0, "5": 0.03})
    assert len(found.plot().axes[0].lines) == 2

    r, time = found.rates.loc["0", ["r", "generation_time"]]
    threats = extinction.risks(found.population(80, 0.05, "0"), toxicant=0.03).table
    K = extinction.to_ito(r * time - 0.025, 80, 0.05)[1]
    options = {"start": 80, "mortality": [0, 0.03 * time], "calculus": "ito"}
    expected = time * extinction.mean_time(r * time, K, 0.05, **options)
    np.testing.assert_allclose(threats["mean_time"], expected, rtol=1e-7)
    with pytest.raises(ej.EcojaxError, match="declines"):
        found.population(80, 5, "0")


def by_survivorship(values):
    return BIRDS.drop(columns="survival").assign(lx=values)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (BIRDS.assign(age=[0, 1, 2, 2, 4]), {}, "row 3.*age 2 is repeated"),
        (BIRDS.assign(survival=[0.5, 70, 0.8, 0.8, 0]), {}, "row 1.*70 is not from 0 to 1"),
        (BIRDS.assign(survival=[0.5, None, 0.8, 0.8, 0]), {}, "row 1.*empty"),
        (BIRDS.assign(fecundity=[0, 0, -1, 1, 1]), {}, "row 2.*negative"),
        (BIRDS.assign(fecundity=1), {}, "row 0.*newborns"),
        (BIRDS.assign(fecundity=0), {}, "lives to breed"),
        (BIRDS[1:], {}, "row 1.*first age is not 0"),
        (BIRDS.assign(lx=ALIVE), {}, "either survivorship="),
        (BIRDS.assign(survival=1), {"plus_group": True}, "row 4.*below 1"),
        (BIRDS, {"control": "0"}, "by="),
        (by_survivorship([1, 0.5, 0.6, 0.2, 0.1]), {}, "row 2.*more than at the age before"),
        (by_survivorship([0.9, 0.8, 0.7, 0.6, 0.5]), {}, "row 0.*survival="),
        (by_survivorship(100 * ALIVE)[1:], {}, "row 1.*must start from 1"),
    ],
)
def test_bad_tables_are_refused(table, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        extinction.life_table(table, **options)
