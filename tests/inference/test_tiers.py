"""The quick tier: what shares a program, that padding changes nothing, and when tuning begins."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.core import tiers
from ecojax.inference import starts as searching

COMPILED = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **__: (
        COMPILED.append(event) if event.endswith("to_mlir_module_duration") else None
    )
)


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setenv("ECOJAX_TIER", "quick")


def survey(sites):
    generator = np.random.default_rng(sites)
    site, season, visit = np.indices((sites, 3, 3)).reshape(3, -1)
    present = (generator.random((sites, 3)) < 0.6)[site, season]
    table = pd.DataFrame({"site": site, "season": season, "visit": visit})
    table["elev"], table["wind"] = (
        generator.normal(size=sites)[site],
        generator.normal(size=len(site)),
    )
    return table.assign(y=1 * (present & (generator.random(len(site)) < 0.5)))


def occupancy(full):
    formulas = {
        "occupancy": "~ elev",
        "colonization": "~ factor(season)",
        "detection": "~ wind * elev",
    }
    return (
        ej.occupancy.dynamic(survey(83), **formulas) if full else ej.occupancy.dynamic(survey(70))
    )


def mixed(full):
    generator, groups = np.random.default_rng(0), 17 if full else 12
    group, x = np.repeat(np.arange(groups), 5), generator.normal(size=5 * groups)
    y = generator.poisson(np.exp(1 + 0.3 * x + generator.normal(0, 0.6, groups)[group]))
    table = pd.DataFrame({"group": group, "x": x, "y": y, "hours": generator.uniform(1, 2, len(x))})
    terms = "x + I(x^2) + offset(log(hours))" if full else "1"
    return ej.regression.glm(f"y ~ {terms} + (1 | group)", table, family="poisson")


def detection(full):
    generator, count = np.random.default_rng(0), 80 if full else 60
    lines = {"Sample.Label": np.arange(count) % 10, "Effort": 5.0, "wind": generator.random(count)}
    table = pd.DataFrame(lines | {"distance": np.abs(generator.normal(0, 0.3, count))})
    return ej.distance.conventional(table, truncation=2, scale="~ wind" if full else "~ 1")


@pytest.mark.parametrize("build", [occupancy, mixed, detection])
def test_other_terms_and_more_rows_share_a_program_and_keep_their_answers(build, monkeypatch):
    ej.fit(build(False)).derived  # noqa: B018
    COMPILED.clear()
    ours = ej.fit(build(True))
    tables = ours.summary(), ours.derived
    # A model's own checks of its optimum are small, and are not shared.
    assert len(COMPILED) <= (build is not occupancy)

    monkeypatch.setenv("ECOJAX_TIER", "tuned")
    unpadded = ej.fit(build(True))
    assert ours.status == unpadded.status == "converged"
    assert ours.loglik == pytest.approx(unpadded.loglik, abs=1e-8)
    for table, expected in zip(tables, (unpadded.summary(), unpadded.derived), strict=True):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(ours.estimate.effects, unpadded.estimate.effects, atol=1e-5)


def test_a_users_own_second_derivatives_are_used():
    def log_density(params, data):
        frozen = jax.lax.stop_gradient(params["m"])
        return (
            (data - frozen).sum() * (params["m"] - frozen)
            - 2 * (params["m"] - frozen) ** 2
            - ((data - frozen) ** 2).sum() / 2
        )

    fit = ej.fit(ej.custom(log_density, {"m": -1.0}, jnp.array([-1.0, 1.0])))
    assert fit.se["m"] == pytest.approx(0.5)


def test_a_kink_beside_the_optimum_gives_the_same_errors_in_both_tiers(monkeypatch):
    x = np.random.default_rng(0).beta(1.4, 2, 60)
    options = {"key": "uniform", "adjustment": "cosine", "orders": [1, 2], "monotone": True}
    model = ej.distance.conventional(pd.DataFrame({"distance": x}), truncation=1, **options)
    ours = ej.fit(model)
    assert ours.objective > -ours.loglik  # the penalty binds
    monkeypatch.setenv("ECOJAX_TIER", "tuned")
    np.testing.assert_allclose(ours.se, ej.fit(model).se, rtol=1e-5)


def test_the_tuned_program_takes_over_once_it_would_have_paid(monkeypatch):
    monkeypatch.delenv("ECOJAX_TIER")
    model = ej.custom(
        lambda params, data: -((params["m"] - data) ** 4).sum(), {"m": 0.0}, [1.0, 4.0]
    )
    before = len(searching._solve.programs)
    first = ej.fit(model)
    assert len(searching._solve.programs) == before
    monkeypatch.setattr(tiers, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(tiers, "_COMPILATIONS", 0)
    assert ej.fit(model).coef["m"] == pytest.approx(first.coef["m"])
    assert len(searching._solve.programs) == before + 1


def test_an_unknown_tier_is_refused(monkeypatch):
    monkeypatch.setenv("ECOJAX_TIER", "fast")
    with pytest.raises(ej.EcojaxError, match="ECOJAX_TIER"):
        ej.fit(mixed(False))
