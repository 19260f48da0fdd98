"""The litter likelihoods, against the joint normal distribution of every month's mass."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ecojax as ej
from ecojax.decomposition import litter
from ecojax.decomposition.litter.schedule import lay_out
from ecojax.numerics import kalman

PARAMS = {
    "k": 0.17,
    "q10": 2.3,
    "c": 0.08,
    "d": 0.44,
    "site_sd": 0.5,
    "site": np.array([0.3, -0.4, 0.1]),
    "process_sd": 0.25,
    "observation_sd": 0.3,
    "initial_sd": 0.2,
}


def density(model, params=PARAMS):
    return float(jax.jit(type(model).log_density)(model.bare(), params))


def written_out(bags, climate, carryover=0.0):
    """For each series: its rows, and the mean and covariance of their true masses."""
    for (site, _), rows in bags.groupby(["site", "replicate"]):
        own, months = climate[climate["site"] == site], rows["month"].to_numpy()
        rain = (1 - carryover) * own["rain"].to_numpy() + carryover * np.roll(own["rain"], 1)
        rate = 0.17 * np.exp(PARAMS["site"]["ABC".index(site)])
        rate *= 2.3 ** ((own["temperature"].to_numpy() - 30) / 10)
        rate *= (1 - np.exp(-0.08 * 0.56 * rain)) ** (1 / 0.56)
        decay = np.append(0, rate[(rows["placed"].iloc[0] - 1 + np.arange(30)) % 12].cumsum())
        left = np.tril(np.exp(decay - decay[:, None]))[months]
        left *= (rows["initial"] / rows["initial"].mean()).to_numpy()[:, None]
        noise = np.array([0.2, *[0.25] * 30]) ** 2
        yield rows, rows["initial"].mean() * left[:, 0], left * noise @ left.T


@pytest.mark.parametrize("carryover", [0.0, 0.3])
def test_the_filter_gives_the_joint_normal_density(bags, climate, carryover):
    expected = stats.norm.logpdf(PARAMS["site"], 0, 0.5).sum()
    for rows, mean, cov in written_out(bags, climate, carryover):
        seen = rows["mass"].notna().to_numpy()
        cov = cov[np.ix_(seen, seen)] + 0.09 * np.eye(seen.sum())
        expected += stats.multivariate_normal(mean[seen], cov).logpdf(rows["mass"][seen])
    model = litter(bags, climate=climate, initial_sd=None, rain_carryover=carryover)
    assert density(model) == pytest.approx(expected, rel=1e-11)
    slopes = jax.jit(jax.grad(type(model).log_density, 1))(model.bare(), PARAMS)
    step = (density(model, PARAMS | {"d": 0.440001}) - density(model, PARAMS | {"d": 0.439999})) / 2
    assert slopes["d"] == pytest.approx(step * 1e6, rel=1e-5)


def test_the_smoother_gives_the_conditional_normal(bags, climate):
    model = litter(bags, climate=climate, initial_sd=None)
    details = model.info.details
    schedule, slots = lay_out(details.bags, details.climate, np.arange(len(bags)))
    mass = np.nan_to_num(bags["mass"].to_numpy()[slots])
    smooth = jax.jit(lambda: kalman.smooth(model.system(PARAMS, schedule), mass, schedule.weighed))
    means, variances = map(np.asarray, smooth())
    for rows, mean, cov in written_out(bags, climate):
        seen = rows["mass"].notna().to_numpy()
        gain = cov[:, seen] @ np.linalg.inv(cov[np.ix_(seen, seen)] + 0.09 * np.eye(seen.sum()))
        at = tuple(np.array([np.argwhere(slots == row)[0] for row in rows.index]).T)
        smoothed = mean + gain @ (rows["mass"].to_numpy() - mean)[seen]
        np.testing.assert_allclose((schedule.bag * means)[at], smoothed)
        np.testing.assert_allclose(
            (schedule.bag**2 * variances)[at], np.diag(cov - gain @ cov[seen])
        )


def test_simulated_masses_have_the_joint_normal_moments(bags, climate):
    model = litter(bags, climate=climate, initial_sd=None, site_effects=False)
    params = {key: value for key, value in PARAMS.items() if "site" not in key}
    params["k"] *= np.exp(PARAMS["site"][0])
    keys = jax.random.split(jax.random.key(0), 20_000)
    drawn = np.asarray(jax.jit(jax.vmap(lambda key: model.simulate(params, key).mass))(keys))
    rows, mean, cov = list(written_out(bags, climate))[1]
    order = np.argsort(rows["month"].to_numpy())
    np.testing.assert_allclose(drawn[..., 1].mean(0), mean[order], atol=0.03)
    expected = cov[np.ix_(order, order)] + 0.09 * np.eye(4)
    np.testing.assert_allclose(np.cov(drawn[..., 1].T), expected, atol=0.03)


def test_dates_and_a_record_of_the_normals_give_the_same_density(bags, climate):
    expected = density(litter(bags, climate=climate, initial_sd=None))
    start = np.datetime64("2019-12") + bags["placed"].to_numpy()
    dates = {"placed": start, "date": start + bags["month"].to_numpy()}
    dated = bags.drop(columns="month").assign(**{k: v.astype("M8[D]") for k, v in dates.items()})
    record = pd.concat([climate.assign(year=year) for year in range(2019, 2024)])
    for weather in (climate, record):
        assert density(litter(dated, climate=weather, initial_sd=None)) == pytest.approx(expected)


def test_parts_of_months_add_up(bags, climate):
    """With a climate that does not change, it cannot matter how the calendar cuts an interval."""
    flat = climate.assign(temperature=12.0, rain=40.0)
    bags = bags.assign(days=bags["month"] * 29.0).drop(columns="month")
    cut = litter(bags, climate=flat, placed="2021-02-11", initial_sd=None)
    whole = litter(bags, climate=flat.drop(columns="month"), initial_sd=None)
    assert density(cut) == pytest.approx(density(whole), rel=1e-9)


def test_the_guide_is_each_sites_total_turnover_without_its_effect(bags, climate):
    offsets = jax.jit(lambda model: model.effect_guide(PARAMS)[0])(
        litter(bags, climate=climate).bare()
    )
    totals = dict.fromkeys("ABC", 0.0)
    for rows, mean, _ in written_out(bags.dropna(), climate):
        totals[rows["site"].iloc[0]] -= np.log(mean / rows["initial"]).min()
    np.testing.assert_allclose(offsets, np.log(list(totals.values())) - PARAMS["site"])


def test_one_pool_agrees_with_least_squares():
    month = np.tile([1, 2, 4, 8, 12, 18, 24, 36], 4)
    mass = 100 * np.exp(-0.05 * month) + np.random.default_rng(2).normal(0, 2, 32)
    frame = pd.DataFrame({"month": month, "mass": mass})
    fit = ej.fit(litter(frame, dynamics="one_pool", initial=100))
    best = optimize.least_squares(lambda k: mass - 100 * np.exp(-k * month), 0.05, ftol=1e-13)
    assert fit.coef["k"] == pytest.approx(best.x[0], rel=1e-5)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(best.fun, 0, best.fun.std(mean=0)).sum())


def test_two_pools_agree_with_least_squares():
    generator = np.random.default_rng(2)
    month, oak = np.tile([1, 2, 4, 8, 12, 18, 24, 36], 8), np.repeat([0, 1], 32)

    def curve(_, k, share, ratio, effect):
        exposure = k * np.exp(effect * oak) * month
        return 100 * (share * np.exp(-exposure) + (1 - share) * np.exp(-ratio * exposure))

    mass = curve(None, 0.4, 0.35, 0.06, -0.5) + generator.normal(0, 2, 64)
    frame = pd.DataFrame({"month": month, "species": np.where(oak, "oak", "ash"), "mass": mass})
    fit = ej.fit(litter(frame, dynamics="two_pool", rate="~ species", initial=100))
    best = optimize.curve_fit(curve, month, mass, [0.4, 0.35, 0.06, -0.5], xtol=1e-13, ftol=1e-13)[
        0
    ]
    assert fit.converged
    np.testing.assert_allclose(fit.coef.iloc[:4], best, rtol=1e-5)
    residuals = mass - curve(None, *best)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(residuals, 0, residuals.std(mean=0)).sum())
    np.testing.assert_allclose(fit.predict("mass")["estimate"], mass - residuals, rtol=1e-6)
    left = fit.predict("remaining", [8, 36]).loc[("1", "oak"), "estimate"]
    tabled = fit.predict("remaining", pd.DataFrame({"month": [8, 36]}))
    pd.testing.assert_frame_equal(tabled, fit.predict("remaining", at=[8, 36]))
    np.testing.assert_allclose(100 * left, (mass - residuals)[[35, 39]], rtol=1e-6)


def test_the_state_space_fit_recovers_the_truth_and_gives_turnover():
    generator, sites = np.random.default_rng(3), 16
    site, month = np.indices((sites, 12)).reshape(2, -1)
    temperature = 1.5 * site - 8 * np.cos(month * np.pi / 6)
    climate = pd.DataFrame({"site": site, "month": month + 1, "temperature": temperature})
    climate["rain"] = generator.gamma(1, 40, len(site))
    index = pd.MultiIndex.from_product([range(sites), range(4), [1, 2, 4, 6, 9, 12, 15, 18, 24]])
    frame = index.to_frame(index=False, name=["site", "replicate", "month"]).assign(mass=np.nan)
    plan = litter(frame, climate=climate, placed="Oct", initial=10)
    truth = {key: PARAMS[key] for key in ("k", "q10", "c", "d", "site_sd")}
    truth |= {"process_sd": 0.1, "observation_sd": 0.1}
    with pytest.raises(ej.EcojaxError, match="planned"):
        ej.fit(plan)
    bare = litter(frame.drop(columns="mass"), climate=climate, placed=10, initial=10, planned=True)
    frames = [ej.simulate(one, truth, seed=0).to_frame() for one in (bare, plan)]
    pd.testing.assert_frame_equal(*frames)
    fit = ej.fit(ej.simulate(plan, truth, seed=0), starts=1)
    assert fit.converged
    assert ((fit.coef - pd.Series(truth)).abs() < 3 * fit.se).all()

    k, q10, c, d = fit.coef[["k", "q10", "c", "d"]]
    rate = k * np.exp(fit.params["site"][site]) * q10 ** ((temperature - 30) / 10)
    rate *= (1 - np.exp(-c * (1 - d) * climate["rain"])) ** (1 / (1 - d))
    turnover = fit.predict("turnover")
    np.testing.assert_allclose(turnover["estimate"], rate)
    assert turnover.index[13] == ("1", 2)
