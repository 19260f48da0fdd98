"""Designs of several sizes: their shared program, their costs, and the command."""

import json
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.studies import chunks
from ecojax.studies.designs import shared_sizes
from tests.cli.support import run

DESIGN = partial(
    ej.occupancy.survey,
    seasons=4,
    covariates={"elev": "site", "wind": "visit"},
    missing=0.1,
    occupancy="~ elev",
    detection="~ wind",
)
TRUTH = {"occupancy": [0.4, 0.5], "colonization": -2.2, "detection": [0.0, 0.4], "change": 0.7}
DESIGNS = {"sites": [50, 150], "visits": [2, 3]}


def fall(model, params):
    projected = model.derived(params)["projected"]
    return projected[0] - projected[-1]


QUESTION = {"derived": {"trend": fall}, "replicates": 200, "seed": 1}


@pytest.fixture(scope="module")
def planned():
    """The grid, and the shapes of the data that its kernels took."""
    shapes, begin = set(), chunks.Runner.__init__

    def noted(runner, task, *rest, **named):
        shapes.add(task.problem.model.y.shape)
        begin(runner, task, *rest, **named)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks.Runner, "__init__", noted)
        return ej.study_grid(DESIGN, TRUTH, designs=DESIGNS, **QUESTION), shapes


def test_designs_share_a_program_and_keep_their_own_results(planned):
    grid, shapes = planned
    assert shapes == {(4, 3, 150)}
    alone = ej.study(DESIGN(sites=50, visits=2), TRUTH, **QUESTION)
    shared = grid.studies[0].table
    assert (shared["status"] == alone.table["status"]).all()
    np.testing.assert_allclose(shared["trend"], shared["projected[1]"] - shared["projected[4]"])
    converged = shared["status"] == "converged"
    pd.testing.assert_frame_equal(shared[converged], alone.table[converged], rtol=1e-5)


@pytest.mark.parametrize("visits", [1, 2, 3, 4])
def test_padding_changes_no_draw(visits):
    model = DESIGN(sites=7, visits=visits)
    params = {key: np.full(np.shape(p.start), 0.3) for key, p in model.parameters().items()}
    draw = jax.jit(lambda model: model.simulate(params, jax.random.key(5)).y)
    wide = draw(model.bare().padded_to({"sites": 12, "visits": 5}))
    np.testing.assert_array_equal(wide[:, :visits, :7], draw(model.bare()))
    assert (wide >= 0).sum() == model.info.observations


def test_long_studies_are_not_padded():
    models = [DESIGN(sites=sites, visits=3) for sites in (50, 2000, 2001)]
    assert shared_sizes(models, 100) == [{"visits": 3, "sites": 2001}] * 3
    assert shared_sizes(models, 10**5) == [{}, *[{"visits": 3, "sites": 2001}] * 2]


@pytest.mark.slow
def test_a_function_that_reads_the_data_sees_no_padding():
    derived = {"sites": lambda model, params: model.y.shape[-1] + 0 * params["detection"][0]}
    truth, designs = {"occupancy": 0.5, "detection": 0.5}, {"sites": [30, 40], "visits": 3}
    options = {"designs": designs, "derived": derived, "replicates": 2, "seed": 0}
    grid = ej.study_grid(ej.occupancy.survey, truth, **options)
    assert grid.curve("sites", "mean")["mean"].tolist() == [30, 40]


def test_costs_count_the_visits_that_are_made(planned):
    grid = planned[0]
    made = [len(DESIGN(**plan).to_frame()) for plan in grid.scenarios.to_dict("records")]
    prices = {"fixed": 500, "site": 200, "visit": 30}
    np.testing.assert_allclose(
        grid.costs(prices), 500 + 200 * grid.scenarios["sites"] + 30 * np.array(made)
    )
    assert grid.costs("sites * (10 + visits)").tolist() == [600, 650, 1800, 1950]
    power = grid.curve("change")["power"]
    assert power[:2].max() < 0.6 < power[2:].min()
    best = grid.cheapest("change", prices, power=0.6).iloc[0]
    assert (best["sites"], best["visits"], best["reached"]) == (150, 2, True)
    with pytest.raises(ej.EcojaxError, match="Did you mean 'visit'"):
        grid.costs({"visits": 30})


def test_power_without_a_null_value_says_what_to_give(planned):
    with pytest.warns(UserWarning, match="null="):
        planned[0].plot("projected[4]")
    assert (
        planned[0].summary(null={"projected": 0.6}).xs("projected[4]", level="name")["power"].min()
        > 0.3
    )


SPEC = """
command = "study occupancy.survey"
visits = 3
covariates = { elev = "site" }
occupancy = "~ elev"
replicates = 100
designs = { sites = [40, 200] }
truth = { "natural(occupancy)" = 0.6, "occupancy:elev" = 0.8, "natural(detection)" = 0.5 }
derived = { odds = "exp(occupancy:elev)" }
null = { odds = 1 }
alternative = "greater"
estimator.flat.occupancy = "~ 1"
simpler = "flat"
cost = { site = 100, visit = 10 }
power = 0.8
"""


@pytest.mark.slow
def test_the_question_is_asked_from_a_spec(tmp_path):
    (tmp_path / "plan.toml").write_text(SPEC)
    done = run("run", tmp_path / "plan.toml", "--json", "--out", tmp_path / "out")
    assert done.exit_code == 0, done.stderr
    assert {"cheapest", "selection", "likelihood_ratio", "truth"} <= json.loads(done.stdout).keys()
    cheapest = pd.read_csv(tmp_path / "out" / "cheapest.csv")
    assert cheapest[["name", "sites", "cost"]].values.tolist() == [
        ["odds", 200, 26000],
        ["flat", 200, 26000],
    ]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert set(summary.loc[summary["name"] == "odds", "estimator"]) == {"model"}
    assert (tmp_path / "out" / "power-flat.png").exists()
    (tmp_path / "plan.toml").write_text(SPEC.replace("power = 0.8", ""))
    assert "one of power, rmse and cv" in run("run", tmp_path / "plan.toml").stderr


@pytest.mark.slow
def test_with_no_decline_one_study_in_twenty_finds_one():
    plan = ej.occupancy.survey(sites=120, seasons=10, visits=2)
    rates = {"natural(occupancy)": 0.6, "natural(colonization)": 0.1, "natural(detection)": 0.4}
    study = ej.study(plan, rates | {"change": 1}, replicates=5000, seed=0)
    assert study.truth.at["extinction:Intercept", "natural"] == pytest.approx(0.1 * 0.4 / 0.6)
    for side in ("two-sided", "less"):
        assert 0.04 <= study.summary(alternative=side).at[("model", "change"), "power"] <= 0.06
