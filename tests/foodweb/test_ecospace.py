import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ecojax as ej
from ecojax import foodweb
from ecojax.core.runtime import compiled

HISTORY = {"years": 2, "effort": {"trawlers": [2, 1.5]}, "handling_time": np.inf}
OPTIONS = {"dispersal": {"*": 20, "cod": 60, "algae": 0}, "displacement": 0.7, "effort_power": 1.5}


@pytest.fixture(scope="module")
def short(web):
    return foodweb.ecosim(web, **HISTORY)


@pytest.fixture(scope="module")
def plain():
    """Four cells by three, of 10 by 20, of which one is land."""
    x, y = np.indices((4, 3)).reshape(2, -1)
    return pd.DataFrame({"x": 10.0 * x, "y": 20.0 * y}).drop(index=4).reset_index(drop=True)


@pytest.fixture(scope="module")
def cells(plain):
    layers = {
        "habitat cod": 1 + plain["x"] / 20,
        "habitat seal": 1.0 * (plain["x"] < 25),
        "habitat algae": 1 + plain["y"] / 100,
        "closed": [0, 0.3, 0, 0, 0, 0, 0, 0, 1, 1, 0],
        "closed hunters": plain["y"] == 0,
        "cost trawlers": 1 + plain["y"] / 40,
    }
    return plain.assign(**layers)


@pytest.fixture(scope="module")
def space(short, cells):
    return foodweb.ecospace(short, cells, **OPTIONS)


def assert_is_ecosim(run, cells):
    space = foodweb.ecospace(run, cells, dispersal=50)
    for name in ("biomass", "annual_biomass", "catch", "fleet_catch"):
        pd.testing.assert_frame_equal(getattr(space, name), getattr(run, name), rtol=1e-10, atol=0)
    np.testing.assert_allclose(space.map(), [run.annual_biomass.iloc[-1]] * len(cells), rtol=1e-10)
    assert space.notes == run.notes


def test_a_uniform_grid_equals_ecosim(short, plain):
    assert_is_ecosim(short, plain)


def test_a_uniform_grid_equals_ecosim_with_every_option(split, plain):
    groups = split["groups"]
    groups.loc["zooplankton", "type"] = "0.25"
    groups.loc["cod", ["immigration", "emigration"]] = 0.3, 0.2
    run = foodweb.ecosim(
        foodweb.ecopath(**split),
        years=2,
        vulnerability={"sprat>cod": 8, "algae>zooplankton": np.inf, "seal": 1},
        handling_time={"cod": 3},
        switching={"sprat>cod": 1.4},
        foraging_adjustment=0.5,
        forced_catch={"sprat": 1.5, "zooplankton": 2},
        fishing_mortality={"trawlers": {"cod": [0.5, np.nan]}},
        forcing={"algae": [1.1, 0.9]},
        mortality={"sprat": 1.2},
        recruitment={"Cod": 1.5},
        initial={"cod": 0.8},
    )
    assert_is_ecosim(run.extend(1, remove=["seal"]), plain)


def test_movement_conserves_biomass(groups, diet, cells):
    """Nothing eats this detritus, so its total cannot depend on where it drifts."""
    diet.loc[["algae", "detritus"], "zooplankton"] = 1, 0
    run = foodweb.ecosim(foodweb.ecopath(groups, diet), years=2)
    still, mixed = (foodweb.ecospace(run, cells, dispersal={"detritus": d}) for d in (0, 300))
    np.testing.assert_allclose(mixed.biomass, still.biomass, rtol=1e-12)
    assert mixed.map()["detritus"].std() < 0.7 * still.map()["detritus"].std()


def test_the_run_solves_the_equations_cell_by_cell(web, cells, space):
    start, flows, dying = web.state.biomass, web.state.flows, web.state.other_mortality
    habitat = np.ones((6, len(cells)))
    habitat[[0, 1, 4]] = cells[["habitat seal", "habitat cod", "habitat algae"]].T
    habitat /= habitat.mean(1, keepdims=True)
    inside = flows[:-1] / (habitat @ habitat.T / len(cells))
    dx, dy = (np.abs(v[:, None] - v) for v in cells[["x", "y"]].to_numpy().T)
    beside = ((dx == 10) & (dy == 0)) / 10 + ((dx == 0) & (dy == 20)) / 20
    room = np.where(habitat > 0, habitat, np.inf)
    passing = np.minimum(1, habitat[:, None] / room[:, :, None]) * beside / np.pi  # from, to
    passing *= np.array([20, 60, 20, 20, 0, 20])[:, None, None]
    landings, caught = web.inputs.landings, web.inputs.landings + web.inputs.discards
    cost = np.array([cells["cost trawlers"], np.ones(len(cells))])
    allowed = np.array([1 - cells["closed"], (1 - cells["closed"]) * ~cells["closed hunters"]])

    def pull(y):
        weights = (landings.T @ y / cost) ** 1.5
        return weights / weights.mean(1, keepdims=True)

    def rates(_, y, effort):
        y = y.reshape(6, -1)
        search, fishing = 2 * y / (1 + y / room), catchability @ effort
        eaten = search * (inside.T @ y + flows[-1][:, None])
        gain = np.array([0.01, 0.225, 0.2, 0.3, 1, 0])[:, None] * eaten - y * (inside @ search)
        gain[5] += (dying * start)[:5] @ y[:5] + 0.2 * eaten[:4].sum(0)
        gain[5] += 0.2 * fishing[1] * y[1] * start[1]
        moved = np.einsum("gk,gkl->gl", y, passing) - y * passing.sum(2)
        return (gain / start[:, None] - (dying[:, None] + fishing) * y + moved).ravel()

    catchability = caught / start[:, None] / (habitat @ pull(habitat).T / len(cells))
    y, efforts, means = habitat, [], []
    for month in range(24):
        effort = pull(y) * allowed
        effort *= 0.3 + 0.7 / effort.mean(1, keepdims=True)
        efforts.append(effort * [[2 if month < 12 else 1.5], [1]])
        times = np.linspace(0, 1 / 12, 21)
        path = solve_ivp(
            rates,
            times[[0, -1]],
            y.ravel(),
            t_eval=times,
            args=(efforts[-1],),
            rtol=1e-9,
            atol=1e-11,
        ).y
        y = path[:, -1].reshape(6, -1)
        means.append(np.trapezoid(path).reshape(6, -1) / 20 * start[:, None])
    np.testing.assert_allclose(space.biomass.iloc[-1], y.mean(1) * start, rtol=1e-6)
    np.testing.assert_allclose(space.map("biomass").T, np.mean(means[12:], 0), rtol=1e-4)
    np.testing.assert_allclose(space.map("effort").T, np.mean(efforts[12:], 0), rtol=1e-5)
    catch = np.mean(
        [catchability @ e * b for e, b in zip(efforts[12:], means[12:], strict=True)], 0
    )
    np.testing.assert_allclose(space.map("catch").T, catch, rtol=1e-4)
    np.testing.assert_allclose(space.catch.iloc[-1], catch.mean(1), rtol=1e-4)


def test_one_habitat_for_all_starts_with_the_flows_of_the_balance(web, plain):
    run = foodweb.ecosim(web, years=2)
    space = foodweb.ecospace(run, plain.assign(habitat=1 + plain["x"] / 10), dispersal=20)
    np.testing.assert_allclose(space.relative_biomass.iloc[1][["seal", "cod"]], 1, atol=2e-3)
    caught = space.trajectory.catch[0].sum(1)
    np.testing.assert_allclose(12 * caught, web.table["catch"].iloc[:6], rtol=0.02)


def test_gradients_match_finite_differences(short, cells, space):
    gradient = space.closure_gradient("catch", groups=["cod", "seal"])
    assert gradient.value == pytest.approx(space.catch.loc[2, ["cod", "seal"]].sum())
    function, closed = space.as_function()
    catch = compiled(lambda x: function(x)["catch"][-1, :2].sum(), plain=True)
    steps = 1e-5 * np.eye(len(cells))
    slopes = [(catch(closed.to_numpy() + h) - catch(closed.to_numpy() - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(gradient.derivative["all fleets"], slopes, rtol=1e-6, atol=1e-10)
    nudged = cells.assign(**{"closed trawlers": 1e-6 * (cells.index == 6)})
    after = foodweb.ecospace(short, nudged, **OPTIONS).catch.loc[2, ["cod", "seal"]].sum()
    expected = (after - gradient.value) / 1e-6
    assert gradient.derivative["trawlers"].iloc[6] == pytest.approx(expected, rel=1e-4)
    assert len(gradient.plot().axes) == 3
    assert len(gradient.strongest(20)) == (cells["closed"] < 1).sum()


@pytest.mark.slow
def test_any_outcome_has_a_gradient_with_stanzas_and_imposed_catches(split, cells):
    options = {"vulnerability": {"sprat>cod": 8}, "foraging_adjustment": 0.5}
    run = foodweb.ecosim(foodweb.ecopath(**split), years=1, forced_catch={"sprat": 1.5}, **options)

    def outcome(found):
        return jnp.log(found["biomass_map"][-1, 1:3, 8]).sum() + found["value"].sum()

    def value(change):
        closed = cells["closed"] + change * (cells.index == 1)
        space = foodweb.ecospace(run, cells.assign(closed=closed), **OPTIONS)
        return np.log(space.map().iloc[8, 1:3]).sum() + space.fleet_catch["landings"].sum()

    gradient = foodweb.ecospace(run, cells, **OPTIONS).closure_gradient(outcome)
    assert gradient.value == pytest.approx(value(0))
    assert gradient.derivative.iloc[1, 0] == pytest.approx(
        (value(1e-4) - value(-1e-4)) / 2e-4, 1e-5
    )


def test_closures_hold_when_they_are_in_force(short, plain):
    cells = plain.assign(closed=plain["x"] > 15)
    space = foodweb.ecospace(short, cells, dispersal=5, closed_from=2, closed_months=[1, 2, 3])
    np.testing.assert_allclose(space.map("effort", 1)["trawlers"], 2)
    effort = space.map("effort")["trawlers"]
    assert effort.mean() == pytest.approx(1.5)
    np.testing.assert_allclose(effort[cells["closed"].to_numpy()], 0.75 * 1.5, rtol=0.05)
    shut = foodweb.ecospace(short, plain.assign(closed=1), dispersal=5)
    unfished = foodweb.ecosim(
        short.web, years=2, effort={"trawlers": 0, "hunters": 0}, handling_time=np.inf
    )
    np.testing.assert_allclose(shut.biomass, unfished.biomass, rtol=1e-10)
    assert (
        foodweb.compare_scenarios({"open": short, "shut": shut}).biomass.loc["cod"].idxmax()
        == "shut"
    )


def test_a_forced_catch_is_taken_from_the_open_cells_or_noted(web, cells):
    run = foodweb.ecosim(web, years=2, forced_catch={"cod": 0.5})
    space = foodweb.ecospace(run, cells, **OPTIONS)
    np.testing.assert_allclose(space.catch["cod"], 0.5, rtol=0.01)
    assert not space.notes
    shut = foodweb.ecospace(run, cells.assign(closed=1), **OPTIONS)
    assert shut.catch["cod"].eq(0).all()
    assert "imposed F or catch of cod" in shut.notes[-1]


def test_order_origin_and_units_do_not_matter(short, cells, space):
    moved = cells.assign(x=5e5 - 1000 * cells["x"], y=1000 * cells["y"] - 7).iloc[::-1]
    moved[["habitat cod", "cost trawlers"]] *= 100
    speeds = {name: 1000 * speed for name, speed in OPTIONS["dispersal"].items()}
    other = foodweb.ecospace(short, moved, **OPTIONS | {"dispersal": speeds})
    np.testing.assert_allclose(other.map().iloc[::-1], space.map(), rtol=1e-10)


def test_fast_dispersal_shortens_the_step(short, cells):
    space = foodweb.ecospace(short, cells, dispersal={"cod": 900})
    assert space.steps_per_year == 96
    assert "dispersal of cod" in space.notes[-1]
    fine = foodweb.ecosim(short.web, **HISTORY, steps_per_year=384)
    exact = foodweb.ecospace(fine, cells, dispersal={"cod": 900})
    np.testing.assert_allclose(space.map(), exact.map(), rtol=1e-4)


def test_maps_show_each_cell_in_its_place(space):
    (axes,) = space.plot(["cod"], kind="biomass").axes
    drawn = axes.collections[0].get_array().reshape(3, 4)
    np.testing.assert_allclose(drawn.filled(np.nan), space.map()["cod"].unstack("x"))
    assert [a.get_title() for a in space.plot(kind="effort").axes] == ["trawlers", "hunters"]


def test_the_function_lowers_for_cuda(space):
    function, closed = space.as_function()
    traced = jax.jit(lambda x: function(x)["catch"]).trace(closed.to_numpy())
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("x", 5, 20.5, "row 5, column 'x': 20.5 is not on a grid.*cell_size"),
        ("y", 1, 0, "row 1: the cell at 0, 0 is given twice"),
        ("x", 2, 1e9, "row 2: with this cell the map spans"),
        ("habitat cod", 3, -1, "row 3, column 'habitat cod': -1 is negative"),
        ("habitat cod", 3, np.nan, "row 3, column 'habitat cod': the value is missing"),
        ("habitat cod", slice(None), 0, "no cell has any habitat"),
        ("habitat cod", slice(0, 7), 0, "seal eats cod, but they share no cell"),
        ("habitat kod", slice(None), 1, "no living group 'kod'"),
        ("habitat detritus", slice(None), 1, "Remove the column"),
        ("closed", 2, 50, "row 2, column 'closed': 50 is no share"),
        ("cost trawlers", 7, 0, "row 7, column 'cost trawlers'.*above zero"),
    ],
)
def test_bad_cells_are_named(short, cells, column, row, value, message):
    cells = cells.copy()
    cells.loc[row, column] = value
    with pytest.raises(ej.EcojaxError, match=message):
        foodweb.ecospace(short, cells, dispersal=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersal": {"cod": -1}}, "dispersal of cod must be"),
        ({"dispersal": 1e6}, "units of x and y"),
        ({"closed_from": 2010}, "closed_from must be a whole number from 1 to 2"),
        ({"closed_months": [0]}, "closed_months"),
        ({"prices": {"kod": 1}}, "no group 'kod'"),
    ],
)
def test_bad_options_are_named(short, cells, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        foodweb.ecospace(short, cells, **{"dispersal": 10} | options)
