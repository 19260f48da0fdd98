import json

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax import extinction
from tests.cli.support import run
from tests.extinction import oracles

TABLE = np.array(
    [[0.1, 50, 0.05, 373.07984], [0.3, 20, 0.1, 252.59079], [0.1, 100, 0.2, 238.73586]]
)


def stressed(function, *arguments, start, mortality=0.0, catch=0.0, **options):
    """Every call has the same arguments, so that they share a compilation."""
    return float(function(*arguments, start=start, mortality=mortality, catch=catch, **options))


def test_the_tabled_mean_times():
    np.testing.assert_allclose(extinction.mean_time(*TABLE.T[:3]), TABLE[:, 3], rtol=1e-7)


def test_the_command_gives_them_with_the_ito_parameters():
    lists = (",".join(map(str, column)) for column in TABLE.T[:3])
    cases = json.loads(run("fit", "extinction.mean_time", *lists, "--json").stdout)["cases"]
    rows = pd.DataFrame(cases.values())
    np.testing.assert_allclose(rows["mean_time"], TABLE[:, 3], rtol=1e-7)
    assert rows.loc[0, ["r_ito", "K_ito"]].tolist() == pytest.approx([0.125, 62.5])


def test_it_is_differentiated_batched_and_compiled_by_the_caller():
    out_of_range = [[-0.1, 20, 0.1], [0.1, 100, -0.2]]
    batched = jax.jit(jax.vmap(jax.value_and_grad(lambda p: extinction.mean_time(*p))))
    times, slopes = map(np.asarray, batched(np.vstack([TABLE[:, :3], out_of_range])))
    assert np.isnan(times).tolist() == [False] * 3 + [True] * 2
    for index, step in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (extinction.mean_time(*(TABLE[:, :3] + s).T) for s in (step, -step))
        np.testing.assert_allclose(slopes[:3, index], (ahead - behind) / 2e-5, rtol=1e-5)


@pytest.mark.parametrize(
    "case",
    [
        (1.9, 730.0, 0.002, 730.0, 0.0, 0.0),  # beyond 1e400
        (0.3, 1e7, 0.07, 2e7, 0.5, 0.0),
        (0.8, 2e4, 0.01, 9e4, 0.1, 2000.0),
        (0.1, 3e6, 2.5, 10.0, 0.0, 1e5),
        (0.2, 5.0, 0.0, 15.0, 0.2, 0.3),
    ],
)
def test_log_times_solve_the_backward_equation(case):
    r, K, variance, start, mortality, catch = case
    options = {"start": start, "mortality": mortality, "catch": catch, "log": True}
    found = stressed(extinction.mean_time, r, K, variance, **options)
    assert found == pytest.approx(oracles.log_mean_time(*case), abs=1e-7)


def test_ito_parameters_describe_the_same_population():
    r, K = extinction.to_ito(0.1, 50, 0.05)
    assert (r, K) == pytest.approx((0.125, 62.5))
    assert extinction.to_stratonovich(r, K, 0.05) == pytest.approx((0.1, 50))
    time = stressed(extinction.mean_time, r, K, 0.05, start=50, calculus="ito")
    assert time == pytest.approx(373.07984, rel=1e-7)


@pytest.mark.parametrize(
    "case",
    [
        (0.1, 50.0, 0.05, 100.0, 50.0, 0.0, 0.0),
        (0.1, 50.0, 0.05, 5.0, 50.0, 0.0, 0.0),
        (0.1, 500.0, 0.02, 40.0, 500.0, 0.2, 0.0),
        (0.3, 200.0, 0.02, 30.0, 200.0, 0.0, 16.0),
        (0.5, 100.0, 0.0, 50.0, 3.0, 0.0, 0.0),
    ],
)
def test_probabilities_solve_the_backward_equation(case):
    found = stressed(
        extinction.probability, *case[:4], start=case[4], mortality=case[5], catch=case[6]
    )
    assert found == pytest.approx(oracles.probability(*case), rel=1e-3)


def test_tiny_probabilities_grow_at_the_inverse_of_the_mean_time():
    early, late, never = (
        stressed(extinction.probability, 0.5, 1e5, 0.05, horizon, start=1e5)
        for horizon in (200.0, 1200.0, 0.0)
    )
    log_time = stressed(extinction.mean_time, 0.5, 1e5, 0.05, start=1e5, log=True)
    assert log_time > np.log(1e50)
    assert (late - early) * np.exp(log_time) == pytest.approx(1000, rel=1e-4)
    assert never == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-0.1, 50, 0.05), "r must be finite and above zero, not -0.1.*mortality="),
        ((0.1, [50, np.nan], 0.05), "K must be finite"),
        ((0.1, 50, "0.05"), "variance must be a number"),
        (([0.1, 0.2], [1, 2, 3], 0.05), "do not broadcast"),
    ],
)
def test_bad_parameters_are_refused(arguments, message):
    with pytest.raises(ej.EcojaxError, match=message):
        extinction.mean_time(*arguments)
