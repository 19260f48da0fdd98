"""The litter models as the engine sees them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar, Standardised
from ecojax.decomposition.litter import likelihood
from ecojax.decomposition.litter.bags import PLANNED, Bags
from ecojax.decomposition.litter.climate import Climate
from ecojax.decomposition.litter.likelihood import Conditions, Schedule
from ecojax.numerics import kalman

_SITES_ALIKE = "Zero variance: the sites differ no more than chance explains."
_NO_PROCESS_ERROR = "With no process error, dynamics='one_pool' is the same model."
_FIRST_Q10 = 2.0


@dataclass(frozen=True, eq=False)
class Details:
    """`rows` has the table's row for each weighing, or -1."""

    bags: Bags
    climate: Climate
    rows: Int[np.ndarray, "steps series"]
    site_effects: bool


class Litter(Model[Details]):
    """Series of masses, with process error ("state_space") or as one or two exponential pools.

    Attributes:
        months_out: The time that the weighed series spent in each month of the climate.
        initial_sd: The error of the initial masses; None if it is estimated.
    """

    conditions: Conditions
    schedule: Schedule
    mass: Float[Array, "steps series"]
    months_out: Float[Array, "treatments months"]
    initial_sd: Scalar | None
    dynamics: str = eqx.field(static=True)

    observed = ("mass",)

    def parameters(self) -> dict[str, Parameter]:
        bags, size = self.info.details.bags, float(np.mean(self.schedule.initial))
        pooled = self.dynamics == "two_pool"
        found = {"k": Parameter(self._crude_rate() * (3 if pooled else 1), "positive")}
        if pooled:
            found |= {"fast_share": Parameter(0.4, "unit"), "slow_ratio": Parameter(0.15, "unit")}
        if names := bags.design.names[1:]:
            factor = bags.design.factor[1:, 1:]
            found["rate"] = Parameter(np.zeros(len(names)), labels=names, factor=factor)
        if self.conditions.temperature is not None:
            found["q10"] = Parameter(_FIRST_Q10, "positive")
        if self.conditions.rain is not None:
            found |= {"c": Parameter(0.05, "positive"), "d": Parameter(0.3, "unit")}
        if self.info.details.site_effects:
            sites = bags.sites.levels
            found["site_sd"] = Parameter(0.5, "positive", at_zero=_SITES_ALIKE)
            found["site"] = Parameter(np.zeros(len(sites)), random=True, labels=sites)
        if self.dynamics == "state_space":
            found["process_sd"] = Parameter(0.03 * size, "positive", at_zero=_NO_PROCESS_ERROR)
        optional = "" if self.dynamics == "state_space" else None
        found["observation_sd"] = Parameter(0.05 * size, "positive", at_zero=optional)
        if self.initial_sd is None:
            found["initial_sd"] = Parameter(0.02 * size, "positive", at_zero="")
        return found

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import HalfNormal, LogNormal

        error = HalfNormal(0.2 * float(np.mean(self.schedule.initial)))
        priors = {
            "k": LogNormal(np.log(0.1), 2.0),
            "rate": Standardised(1.0),
            "q10": LogNormal(np.log(2.0), 0.5),
            "c": LogNormal(np.log(0.05), 1.5),
            "site_sd": HalfNormal(1.0),
            **dict.fromkeys(("process_sd", "observation_sd", "initial_sd"), error),
        }
        return {key: priors[key] for key in self.parameters() if key in priors}

    def system(self, params: Params, schedule: Schedule) -> kalman.System:
        initial_sd = params["initial_sd"] if self.initial_sd is None else self.initial_sd
        return likelihood.system(params, self.conditions, schedule, initial_sd)

    def expected(self, params: Params, schedule: Schedule) -> Float[Array, "steps series"]:
        left = likelihood.remaining(params, self.conditions, schedule)
        return schedule.initial * schedule.bag * left

    def pointwise(self, params: Params) -> Float[Array, " series"]:
        """Given the site effects."""
        schedule = self.schedule
        if self.dynamics == "state_space":
            return kalman.log_likelihood(self.system(params, schedule), self.mass, schedule.weighed)
        terms = norm.logpdf(self.mass, self.expected(params, schedule), params["observation_sd"])
        return (terms * schedule.weighed).sum(0)

    def log_density(self, params: Params) -> Scalar:
        density = self.pointwise(params).sum()
        if "site" in params:
            density += norm.logpdf(params["site"], 0, params["site_sd"]).sum()
        return density

    def discrepancies(self, params: Params) -> dict[str, Array]:
        """Masses below zero, and gaps from the expected curve: their size, and early and late."""
        weighed = self.schedule.weighed
        gaps = (self.mass - self.expected(params, self.schedule)) * weighed
        last = weighed.cumsum(0) == weighed.sum(0)
        return {
            "root mean square gap": jnp.sqrt((gaps**2).sum() / weighed.sum()),
            "first gap": gaps[0].mean(),
            "last gap": (gaps * last).sum(0).mean(),
            "share below zero": (self.mass < 0).sum() / weighed.sum(),
        }

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(0, int), np.zeros(0, int)

    def effect_guide(self, params: Params) -> tuple[Float[Array, " sites"], Scalar]:
        """A site's bags mostly tell its total turnover, of which its effect is one factor."""
        conditions, sites = self.conditions, jnp.arange(len(params["site"]))
        rest = likelihood.turnover(params | {"site": 0.0 * sites}, conditions)
        totals = (rest * self.months_out).sum(1) @ (conditions.site[:, None] == sites)
        return jnp.log(jnp.where(totals > 0, totals, 1)), params["site_sd"] ** 2

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        keys, shape = jax.random.split(key, 4), self.mass.shape
        if "site" in params:
            effects = params["site_sd"] * jax.random.normal(keys[0], params["site"].shape)
            params = params | {"site": effects}
        if self.dynamics == "state_space":
            system = self.system(params, self.schedule)
            first = system.mean + jnp.sqrt(system.variance) * jax.random.normal(keys[1], shape[1:])
            steps = system.slope, jnp.sqrt(system.noise) * jax.random.normal(keys[2], shape)
            states = jax.lax.scan(lambda mass, now: (now[0] * mass + now[1],) * 2, first, steps)[1]
            true = system.loading * states
        else:
            true = self.expected(params, self.schedule)
        mass = true + params["observation_sd"] * jax.random.normal(keys[3], shape)
        return self.replace(mass=mass * self.schedule.weighed), params

    def coefficient_links(self) -> dict[str, str]:
        return {"rate": "log"}

    def derived(self, params: Params) -> dict[str, Array]:
        found = {}
        if "slow_ratio" in params:
            found["slow_k"] = params["k"] * params["slow_ratio"]
        if "site" in params:
            found["site_k"] = params["k"] * jnp.exp(params["site"])
        return found

    def quantities(self) -> dict[str, Quantity]:
        sites = self.info.details.bags.sites.levels
        by_site = Quantity("positive", labels=sites, scored=False)
        return {"slow_k": Quantity("positive"), "site_k": by_site}

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        texts = {
            ("c", "d"): "The rain response needs dry months at several sites. Try "
            "fixed={'d': 0.5}, ej.sample, or rain=None.",
            ("q10",): "q10 needs bags that met different temperatures. Fix it, as at 2.",
            ("observation_sd",): "Only weighings close in time tell observation from process "
            "error.",
            ("fast_share", "slow_ratio"): "The data may not show two pools that both decay.",
        }
        return [text for names, text in texts.items() if set(names) & set(flat)]

    def check_fittable(self) -> None:
        if PLANNED in self.info.notes:
            raise EcojaxError(f"{PLANNED} Use ej.simulate or ej.study, or fill the masses in.")

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        if observations["mass"].shape != self.mass.shape:
            raise EcojaxError("its bags are not those of the data. Build both from the same table.")
        return self.replace(mass=observations["mass"])

    def as_simulated(self, observations: Mapping[str, Array]) -> Self:
        model = super().as_simulated(observations)
        # What was said of the masses that were read no longer holds.
        notes = tuple(n for n in model.info.notes if n != PLANNED and not n.startswith("Masses "))
        return model.replace(info=replace(model.info, notes=notes))

    def masses(self) -> Float[np.ndarray, " rows"]:
        """The mass in each row of the table, simulated or not."""
        details, weighed = self.info.details, np.asarray(self.schedule.weighed)
        mass = details.bags.mass.copy()
        mass[details.rows[weighed]] = np.asarray(self.mass)[weighed]
        return mass

    def to_frame(self) -> pd.DataFrame:
        """A row for each bag."""
        bags = self.info.details.bags
        return bags.table.unchecked_frame().assign(**{bags.columns.mass: self.masses()})

    def _crude_rate(self) -> float:
        """The median of the rates that single bags imply."""
        conditions, schedule = jax.device_get((self.conditions, self.schedule))
        length = schedule.length
        if conditions.temperature is not None:
            colder = likelihood.REFERENCE_TEMPERATURE - conditions.temperature[conditions.site]
            length = length / _FIRST_Q10 ** (colder.ravel()[schedule.cell] / 10)
        exposure = length.sum(0)[schedule.interval].cumsum(0)
        left = (np.asarray(self.mass) / (schedule.initial * schedule.bag)).clip(0.05, 0.95)
        return float(np.median((-np.log(left) / exposure)[schedule.weighed]))
