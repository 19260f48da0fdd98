import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecojax.fisheries.rules.profile import Profile
from ecojax.fisheries.rules.refits import template

YEARS = 14
VALUES = {"r": 0.4, "K": 1000.0, "shape": 1.6, "initial_depletion": 0.8}
FREE = {
    "form": "pella_tomlinson",
    "initial_depletion": None,
    "priors": {"r": (0.3, 0.5), "MSY": (90, 0.4)},
}


def recorded(**options):
    rng = np.random.default_rng(0)
    return template(YEARS, **options).replace(
        catch=rng.uniform(40, 120, YEARS),
        log_index=rng.normal(3, 0.2, (1, YEARS)),
        index_seen=1.0 * ~np.isin(np.arange(YEARS), [0, 5, 12, 13])[None],
    )


@pytest.mark.parametrize(("options", "count"), [({}, 2), (FREE, 4)])
def test_the_profile_is_the_models_density_at_the_best_q_and_sd(options, count):
    model, names = recorded(**options), tuple(VALUES)[:count]
    seen = np.flatnonzero(model.index_seen[0])

    def objective(logs):
        params = dict(zip(names, jnp.exp(logs), strict=True))
        gaps = (model.log_index[0] - model.log_depletion(params)[:-1])[seen]
        best = params | {"q": jnp.exp(gaps.mean()) / params["K"], "index_sd": gaps.std()}
        own = sum(model.log_priors[n].log_prob(params[n]) for n in names if n in model.log_priors)
        constant = len(seen) / 2 * (1 + np.log(2 * np.pi))
        return -(model.log_density(best) + model.log_prior(best) + own) - constant

    def both(logs):
        slope = jax.jacfwd(objective)
        found = Profile(jax.tree.map(jnp.asarray, model), names).expanded(logs)
        return found, (objective(logs), slope(logs), jax.jacfwd(slope)(logs))

    for found, expected in zip(*jax.jit(both)(np.log([VALUES[n] for n in names])), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, equal_nan=False)


def test_a_stock_that_the_catches_exhaust_has_no_value():
    profile = Profile(recorded(), ("r", "K"))
    assert np.isnan(jax.jit(profile.expanded)(np.log([0.1, 300]))[0])
