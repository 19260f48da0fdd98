from pathlib import Path

import jax
import numpy as np
import pytest

from ecojax import EcojaxError, foodweb
from tests.drawing import texts

DATA = Path(__file__).parents[2] / "examples" / "data"


def test_gradients_match_finite_differences_through_balance_and_stanzas(split):
    split["groups"].loc["sprat", ["B", "EE"]] = np.nan, 0.6
    options = {"years": 2, "effort": {"trawlers": 2}, "foraging_adjustment": 0.5}

    def final(**changes):
        run = foodweb.ecosim(foodweb.ecopath(**split), **options | changes)
        return run, run.biomass.loc[2, "cod"]

    found = foodweb.sensitivity(final()[0], groups=["cod"]).derivative["cod"]
    assert np.isfinite(found).all()
    assert "B:sprat" not in found.index
    step = 1e-5
    for name, table, row, column in [
        ("B:cod", "groups", "cod", "B"),
        ("QB:seal", "groups", "seal", "QB"),
        ("EE:sprat", "groups", "sprat", "EE"),
        ("discards:cod>trawlers", "groups", "cod", "discards trawlers"),
        ("PB:young cod", "stanzas", 0, "Z"),
        ("K:Cod", "stanza_groups", 0, "K"),
    ]:
        value, ends = split[table].loc[row, column], []
        for moved in (value + step, value - step, value):
            split[table].loc[row, column] = moved
            ends.append(final()[1])
        assert found[name] == pytest.approx((ends[0] - ends[1]) / (2 * step), rel=1e-5), name
    up, down = (final(vulnerability={"cod": 2 + move})[1] for move in (step, -step))
    by_link = found.filter(regex="^vulnerability:.*>cod$")
    assert by_link.sum() == pytest.approx((up - down) / (2 * step), rel=1e-5)


def test_sensitivity_of_the_balance_by_hand(web):
    result = foodweb.sensitivity(web, "EE")
    assert result.elasticity.loc["PB:cod", "cod"] == pytest.approx(-1)
    assert result.derivative.loc["B:seal", "cod"] == pytest.approx(12 * 0.4 / 1.8)
    # More sprat in the seals' diet means less cod.
    assert result.derivative.loc["diet:sprat>seal", "cod"] == pytest.approx(-1.2 * 0.4 / 1.8)
    for axes in result.plot(3).axes:
        column, shown = result.elasticity[axes.get_title()], texts(axes.get_yticklabels())
        np.testing.assert_allclose(axes.containers[0].datavalues, column[shown])
        np.testing.assert_allclose(abs(column[shown[::-1]]), column.abs().nlargest(3))
    with pytest.raises(EcojaxError, match="'B:whale' is not an input"):
        foodweb.sensitivity(web, inputs=["PB", "B:whale"])


def test_members_are_balanced_and_equal_single_runs(run, groups, diet):
    ensemble = foodweb.monte_carlo(run, uncertainty={"B": 0.3}, members=40, seed=1)
    assert ensemble.drawn > 40
    assert ensemble.rejections.idxmax() in ("cod", "algae")
    for member in range(40):
        groups["B"] = ensemble.inputs.loc[member].to_numpy()
        web = foodweb.ecopath(groups, diet)
        assert web.balanced
        single = foodweb.ecosim(web, years=10, effort={"trawlers": [2] * 5 + [0.3] * 5})
        np.testing.assert_allclose(ensemble.biomass[member], single.annual_biomass, rtol=1e-9)
    median = np.median(ensemble.relative_biomass[:, -1, 1])
    assert ensemble.summary().loc["cod", "median"] == pytest.approx(median)
    assert ensemble.plot(["cod"]).axes[0].lines[0].get_ydata()[-1] == pytest.approx(median)
    again = foodweb.monte_carlo(run, uncertainty={"B": 0.3}, members=40, seed=1)
    np.testing.assert_array_equal(again.biomass, ensemble.biomass)
    with pytest.raises(EcojaxError, match="of 1,024 webs balanced"):
        foodweb.monte_carlo(run, uncertainty={"B": 3}, max_draws=1024)


def test_optimal_effort_beats_a_grid(web, run):
    weights, prices = {"yield": 0.2, "value": 1, "biomass": 1.5}, {"cod": 3, "sprat": 1, "seal": 50}
    policy = foodweb.optimal_effort(
        run, weights=weights, prices=prices, costs={"trawlers": 0.4}, protect={"seal": 1}, starts=2
    )

    def score(trawlers, hunters):
        run = foodweb.ecosim(web, years=10, effort={"trawlers": trawlers, "hunters": hunters})
        landed = run.fleet_catch["landings"].groupby("group").sum() / 10
        value = sum(prices[name] * mass for name, mass in landed.items()) - 0.4 * 2.2 * trawlers
        seals = run.annual_biomass["seal"].mean() / 0.1
        return 0.2 * landed.sum() / 1.404 + value / 2.4 + 1.5 * seals

    best, effort = policy.objective.loc["objective", "optimal"], policy.effort.iloc[0].to_numpy()
    assert policy.converged
    assert best == pytest.approx(score(*effort))
    grid = [(a, b) for a in np.linspace(0.1, 5, 6) for b in np.linspace(0, 5, 4)]
    nearby = np.clip(effort + 0.02 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), 0, 5)
    assert best >= max(score(*point) for point in [*grid, *nearby]) - 1e-12
    with pytest.raises(EcojaxError, match="'value' needs prices"):
        foodweb.optimal_effort(run, weights={"value": 1})


def test_a_run_is_a_pure_function_of_its_inputs(web, run):
    function, values = run.as_function(["vulnerability:sprat>cod", "effort:hunters"])
    assert values.to_dict() == {"vulnerability:sprat>cod": 2, "effort:hunters": 1}
    effort = {"trawlers": [2] * 5 + [0.3] * 5, "hunters": 3}
    expected = foodweb.ecosim(web, years=10, effort=effort, vulnerability={"sprat>cod": 7})
    found = jax.jit(function)(np.array([7.0, 3.0]))
    np.testing.assert_allclose(found.biomass, expected.biomass.iloc[1:], rtol=1e-10)


def test_a_wide_sensitivity_prints_the_outputs_that_respond_most():
    web = foodweb.ecopath(*(DATA / f"invented_sea_{name}.csv" for name in ("groups", "diet")))
    result = foodweb.sensitivity(web, inputs=["B:phytoplankton"])
    assert "for 8 of 11 outputs" in repr(result)
    assert "phytoplankton" in result.printed()["strongest()"]
