"""Ecosim as a model of time series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.changes import CHANGES, changes
from ecojax.core.figures import Figure
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.shared.overrides import Places, varied
from ecojax.likelihoods.webs import diets
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.arrays import Setup, Trajectory
from ecojax.likelihoods.webs.balance import balance
from ecojax.likelihoods.webs.dynamics import by_year, integrate, integrate_feeding
from ecojax.likelihoods.webs.series import (
    Observed,
    Sampling,
    log_expected,
    log_sds,
    lognormal_density,
    unless_unstable,
)

_OVERDRAWN = 0.005  # EE this far above one costs one unit of log density


@dataclass(frozen=True, eq=False)
class Details:
    """`data` has a row for each observation: its kind, series, group, year and month."""

    run: Ecosim
    data: pd.DataFrame
    parameters: Mapping[str, Parameter]


class SeriesModel(Model[Details]):
    """A run whose chosen inputs are unknown, seen through series.

    `values` holds the biomasses and catches, then the shares of diets, then the ratios of ratings.
    """

    setup: Setup
    places: Places
    sampling: Sampling
    values: Observed
    estimated: tuple[str, ...] = eqx.field(static=True)  # the parameters that `places` counts
    rebalances: bool = eqx.field(static=True)
    watched: Watched | None = None
    stomachs: diets.Stomachs | None = None
    trials: diets.Trials | None = None

    observed = ("values",)

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.info.details.parameters)

    def setup_at(self, params: Params) -> Setup:
        return varied(self.setup, self.places, _joined(params, self.estimated))

    def pointwise(self, params: Params) -> Observed:
        """For each biomass and catch, each whole diet, and each ratio."""
        run, alpha, centre = self._run(params)
        amounts, shares, ratios = jnp.split(
            self.values, np.cumsum([len(self.sampling.year), len(alpha)])
        )
        parts = [lognormal_density(amounts, *self.distribution(run, params))]
        if self.stomachs is not None:
            parts.append(diets.dirichlet_density(shares, alpha, self.stomachs))
        if self.trials is not None:
            parts.append(diets.ratio_density(ratios, centre, self.trials))
        return jnp.concatenate(parts) + unless_unstable(run)

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def log_prior(self, params: Params) -> Scalar:
        """Keeps the web balanced while its inputs move."""
        if not self.rebalances:
            return jnp.zeros(())
        setup = self.setup_at(params)
        excess = jnp.maximum(balance(setup.inputs, setup.plan).ee - 1, 0)
        return -((excess / _OVERDRAWN) ** 3).sum()

    def distribution(self, run: Trajectory, params: Params) -> tuple[Observed, Observed]:
        """The mean and standard deviation of each log biomass and catch."""
        centre = log_expected(run, self.sampling, _joined(params, ["catchability"]))
        return centre, log_sds(self.sampling, _joined(params, ["sigma", "catch_sigma"]))

    def expected(self, params: Params) -> Observed:
        """The mean of each share, and the median of each other value."""
        run, alpha, centre = self._run(params)
        shares = alpha if self.stomachs is None else diets.normalised(alpha, self.stomachs)
        return jnp.concatenate(
            [jnp.exp(self.distribution(run, params)[0]), shares, jnp.exp(centre)]
        )

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        run, alpha, ratios = self._run(params)
        centre, sd = self.distribution(run, params)
        parts = [jnp.exp(centre + sd * jax.random.normal(key, centre.shape))]
        # Far from the small counters that the draws above used.
        eating, rating = jax.random.split(jax.random.fold_in(key, 2**31))
        if self.stomachs is not None:
            parts.append(diets.draw_shares(eating, alpha, self.stomachs))
        if self.trials is not None:
            parts.append(diets.draw_ratios(rating, ratios, self.trials))
        return self.replace(values=jnp.concatenate(parts))

    def derived(self, params: Params) -> dict[str, Array]:
        setup = self.setup_at(params)
        start, run = balance(setup.inputs, setup.plan), integrate(setup)
        found = {"relative_biomass": run.biomass[-1] / start.biomass}
        if len(annual := by_year(run.mean_biomass)) > 1:
            found |= jax.vmap(changes, 1)(annual)
        return found | ({"B": start.biomass, "EE": start.ee} if self.rebalances else {})

    def quantities(self) -> dict[str, Quantity]:
        run = self.info.details.run
        groups, timed = run.web.names.groups, CHANGES if run.period.years > 1 else {}
        positive = Quantity("positive", labels=groups, scored=False)
        levels = dict.fromkeys(["relative_biomass", *["B", "EE"] * self.rebalances], positive)
        return levels | {name: replace(kind, labels=groups) for name, kind in timed.items()}

    def plot(self, fit: object, series: object = None, *, level: float = 0.95) -> Figure:
        """The released signature. `fit.plot` goes straight to the registered figure."""
        return super().plot(fit, series=series, level=level)

    def to_frame(self) -> pd.DataFrame:
        return self.info.details.data.assign(value=np.asarray(self.values))

    def _run(self, params: Params) -> tuple[Trajectory, diets.Shares, diets.Ratios]:
        """The run, the Dirichlet parameter of each share, and the mean log of each ratio."""
        alpha = centre = jnp.zeros(0)
        if self.watched is None:
            return integrate(self.setup_at(params)), alpha, centre
        run, feeding = integrate_feeding(self.setup_at(params), self.watched)
        if self.stomachs is not None:
            alpha = diets.concentrations(feeding, self.stomachs, _joined(params, ["precision"]))
        if self.trials is not None:
            centre = diets.log_ratios(feeding, self.trials, _joined(params, ["accessibility"]))
        return run, alpha, centre


def _joined(params: Params, keys: Sequence[str]) -> Array:
    return jnp.concatenate(
        [jnp.zeros(0), *(jnp.ravel(params[key]) for key in keys if key in params)]
    )
