"""Does it pay to probe a stock in order to learn about it? All data are simulated.

A steady catch and a level index fit a stock that is overfished, fully fished or lightly fished.
Each is an operating model, weighted by its likelihood. A passive manager updates those weights
every year, and takes the catch that they favour. An active one first changes the catch on purpose
for some years (Walters and Martell 2004), and then does the same. An informed one knows the truth,
and so shows what learning could be worth.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import ecojax as ej
from ecojax import fisheries
from ecojax.fisheries import rules

CATCH, R, PROCESS_SD, INDEX_SD, PROBE_YEARS = 60.0, 0.4, 0.05, 0.2, 4
NAMES, DEPLETION = ["overfished", "fully fished", "lightly fished"], np.array([0.3, 0.55, 0.85])
K = CATCH / (R * DEPLETION * (1 - DEPLETION))  # at which each just sustains the catch

history = pd.DataFrame({"year": range(2011, 2021), "catch": CATCH})
design = fisheries.production(history, state_space=True, initial_depletion=None, planned=True)
known = {"r": R, "process_sd": PROCESS_SD, "index_sd": INDEX_SD}
beliefs = [known | {"K": k, "initial_depletion": d} for k, d in zip(K, DEPLETION, strict=True)]
data = ej.simulate(design, beliefs[1] | {"q": 0.01}, seed=1)
fits = {name: ej.fit(data, fixed=fixed) for name, fixed in zip(NAMES, beliefs, strict=True)}
models = {name: fisheries.operating_model(fit) for name, fit in fits.items()}


def filtered(capacity, depletion, catches, indices):
    """One hypothesis's biomass now and log-likelihood, by an extended Kalman filter.

    The state is log biomass and log q. `catches` are those of the year before each index.
    """

    def grown(state, catch):
        biomass = jnp.exp(state[0])
        whole = biomass + R * biomass * (1 - biomass / capacity)
        return jnp.array([jnp.log(jnp.maximum(whole - catch, 0.05 * biomass)), state[1]])

    def year(before, records):
        (state, cov, loglik), (catch, index) = before, records
        moved, slope = grown(state, catch), jax.jacfwd(grown)(state, catch)
        spread = slope @ cov @ slope.T + np.diag([PROCESS_SD**2, 0])
        state, cov = (
            jnp.where(jnp.isnan(catch), *pair) for pair in ((state, moved), (cov, spread))
        )
        surprise, variance = jnp.log(index) - state.sum(), cov.sum() + INDEX_SD**2
        gain, term = cov.sum(1) / variance, -(surprise**2 / variance + jnp.log(variance)) / 2
        after = state + gain * surprise, cov - variance * jnp.outer(gain, gain), loglik + term
        return jax.tree.map(lambda *pair: jnp.where(jnp.isnan(index), *pair), before, after), None

    start = jnp.array([jnp.log(capacity * depletion), 0]), jnp.diag(jnp.array([PROCESS_SD**2, 1e4]))
    (state, _, loglik), _ = jax.lax.scan(year, (*start, jnp.zeros(())), (catches, indices))
    return jnp.exp(state[0]), loglik


def assessed(catches, indices):
    biomass, loglik = jax.vmap(filtered, (0, 0, None, None))(K, DEPLETION, catches, indices)
    return biomass, jax.nn.softmax(loglik)


def learner(seen, probe, probe_years, informed):
    """The weighted mean of what a hockey stick advises under each hypothesis."""
    biomass, weights = assessed(seen.catch, seen.index)
    # seen.points are those of the operating model, so only the informed manager may read them.
    weights = jnp.where(informed > 0, jnp.isclose(K, seen.points.B0), weights)
    advice = R / 2 * biomass * jnp.clip((biomass / (K / 2) - 0.25) / 0.75, 0, 1)
    return jnp.where(seen.year < probe_years, probe * CATCH, weights @ advice)


passive = rules.custom(learner, probe=1, probe_years=0, informed=0)
candidates = {
    "passive": passive,
    "probe down": passive.replace(probe=0, probe_years=PROBE_YEARS),
    "probe up": passive.replace(probe=1.6, probe_years=PROBE_YEARS),
    "informed": passive.replace(informed=1),
}
replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 500
result = fisheries.evaluate_strategies(
    models, candidates, years=30, replicates=replicates, weights="likelihood"
)
print(result, end="\n\n")


def learnt(rule, years):
    """The mean weight that the manager gives to the true hypothesis after so many years."""
    total = 0.0
    for place, (name, model) in enumerate(models.items()):
        paths, past = result.paths[name, rule], model.source
        catches = np.c_[
            np.tile([np.nan, *past.catches], (replicates, 1)), paths["catch"][:, :years]
        ]
        indices = np.c_[np.tile(past.indices, (replicates, 1)), paths["index"][:, : years + 1]]
        total += result.weights[name] * float(assess_each(catches, indices)[1][:, place].mean())
    return total


assess_each = jax.jit(jax.vmap(assessed))
learning = {f"after {n} years": {rule: learnt(rule, n) for rule in candidates} for n in (6, 15)}
print("Weight on the true model", pd.DataFrame(learning).round(2), sep="\n", end="\n\n")

# The rules meet the same random numbers, so differences are taken within each replicate.
table = result.pooled.table[["catch", "P(B<Blim)"]]
for rule in list(candidates)[1:]:
    gain = table.loc[rule] - table.loc["passive"]
    (catch, risk), (catch_error, risk_error) = gain.mean(), gain.sem()
    print(
        f"{rule}, against passive: yearly catch {catch:+.2f} (MC error {catch_error:.2f}), "
        f"P(B<Blim) {risk:+.4f} ({risk_error:.4f})"
    )
