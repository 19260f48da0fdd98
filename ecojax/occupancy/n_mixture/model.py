"""Sites with an unknown number of animals, each of which a visit may miss."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from ecojax.core import Flaw, Params, Quantity, Status
from ecojax.likelihoods.sites import counts, encounters
from ecojax.likelihoods.sites.counts import Animals, Tally
from ecojax.likelihoods.sites.windows import PerSite
from ecojax.occupancy.shared.model import PLANNED
from ecojax.predictors.model import FormulaModel, Values

QUANTITIES = {
    "mean_abundance": Quantity("positive"),
    "total_abundance": Quantity("positive"),
    "smoothed_total": Quantity("positive", scored=False),
    "mean_occupancy": Quantity("unit"),
    "mean_detection": Quantity("unit", scored=False),
}

# To tell this chance of ever being seen from zero would take millions of sites.
_UNSEEN = 1e-3
_REMEDY = (
    "Fix detection:Intercept or give it a prior, add visits, or model relative abundance with "
    "regression.glm."
)
_INFINITE = (
    "Abundance runs to infinity as detection runs to zero: visits to one site are no more alike "
    f"than visits to different sites, so only the product of the two is known. {_REMEDY}"
)


class Abundance(FormulaModel):
    """What the models of counts and of detections share."""

    y: Float[Array, "sites visits"]

    observed = ("y",)

    @abstractmethod
    def tilted(self, values: Values, tilt: PerSite | float) -> PerSite:
        """The log-likelihood, with each N weighted by exp(tilt (N - `most`))."""

    @property
    def most(self) -> PerSite:
        """The fewest animals that each site can have."""
        return jnp.nan_to_num(self.y).max(1)

    def log_likelihood(self, values: Values) -> PerSite:
        return self.tilted(values, 0.0)

    def unseen(self, values: Values) -> tuple[PerSite, PerSite]:
        """The mean and the variance of N - `most`, given the data."""
        zero, one = jnp.zeros(len(self.y)), jnp.ones(len(self.y))

        def mean(tilt: PerSite) -> PerSite:
            return jax.jvp(lambda tilt: self.tilted(values, tilt), [tilt], [one])[1]

        return jax.jvp(mean, [zero], [one])

    def derive(self, values: Values) -> dict[str, Array]:
        animals, made = animals_of(values.linear["abundance"], values), self.made
        total, sites = (self.used * animals.mean).sum(), self.used.sum()
        return {
            "mean_abundance": total / sites,
            "total_abundance": total,
            "smoothed_total": jnp.where(self.used, self.most + self.unseen(values)[0], 0).sum(),
            "mean_occupancy": (self.used * animals.occupancy).sum() / sites,
            "mean_detection": (made * values["detection"]).sum() / made.sum(),
        }

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        """`smoothed_total` is of these very sites, whose numbers are uncertain too."""
        if "smoothed_total" not in variances:
            return {}
        own = jnp.where(self.used, self.unseen(self.values(params))[1], 0).sum()
        return {"smoothed_total": (variances["smoothed_total"] + own, jnp.array(jnp.inf))}

    @property
    def made(self) -> Bool[Array, "sites visits"]:
        return ~jnp.isnan(self.y) & self.used[:, None]

    def shared(self) -> Self | None:
        return self.padded()

    def flaws(self, params: Params, unaided: Mapping[str, Bool[Array, "..."]]) -> list[Flaw]:
        """A fixed value or a prior for either intercept holds the other."""
        blamed = "abundance", "detection"
        if not all(name in unaided for name in blamed):
            return []
        seen = (self.made * self.values(params)["detection"]).sum(1).max()
        found = (seen < _UNSEEN) & (self.made & (self.y > 0)).any()
        found &= unaided["abundance"][0] & unaided["detection"][0]
        return [Flaw(found, _INFINITE, blamed, Status.NOT_IDENTIFIED)]

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice, y = super().advice(params, flat), np.asarray(self.y)[np.asarray(self.used)]
        parts = {name.partition(":")[0] for name in flat}
        if not (y > 0).any():
            advice.append("The species was never detected, so nothing can be estimated.")
        elif self._visited_once():
            advice.append("Without repeat visits, few animals look like many that were missed.")
        elif isinstance(self, RoyleNichols) and not (y == 0).any():
            advice.append("Every visit was a detection, so abundance has no upper limit.")
        elif "abundance" in parts or not flat:
            log_means = np.asarray(self.predictors["abundance"](jax.device_put(params)))
            vast = np.exp(log_means) * _UNSEEN > np.nan_to_num(self.y).max(1).clip(1)
            if count := (vast & self.used).sum():
                advice.append(f"Abundance runs to infinity at {count:,} of {len(y):,} sites.")
        vanished = params.get("dispersion", 0) > 1e3 or params.get("zero_inflation", 1) < 1e-3
        if vanished and parts & set(self.further):
            advice.append("The data fit as well with mixture='poisson'.")
        return advice

    def cautions(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        once = "No site was visited twice, so only the links' shapes tell abundance from detection."
        return super().cautions(params, flat) + [once] * (self._visited_once() and not flat)

    def _visited_once(self) -> bool:
        return bool((~np.isnan(self.y))[np.asarray(self.used)].sum(1).max() == 1)

    def discrepancies(self, params: Params) -> dict[str, Array]:
        most = self.used * self.most
        return super().discrepancies(params) | {
            "sites with a detection": (most > 0).sum(),
            "visits with a detection": (self.made & (self.y > 0)).sum(),
            "shortfall from each site's largest record": jnp.where(
                self.made, most[:, None] - self.y, 0
            ).sum(),
        }

    def priced_units(self) -> dict[str, int]:
        made = ~np.isnan(self.y)[np.asarray(self.used)]
        return {"site": len(made), "visit": int(made.sum())}

    def check_fittable(self) -> None:
        if PLANNED in self.info.notes:
            details = self.info.details
            raise details.grid.table.error(
                None,
                details.columns["y"],
                "there is nothing to fit. Fill it in, or treat this as a planned survey with "
                "ej.simulate or ej.study.",
            )

    def as_simulated(self, observations: Mapping[str, PyTree]) -> Self:
        model = super().as_simulated(observations)
        notes = tuple(note for note in model.info.notes if note != PLANNED)
        return model.replace(info=replace(model.info, notes=notes))


class NMixture(Abundance):
    """Counts that are binomial in each site's number of animals.

    Attributes:
        tally: Of `y`, with the sites last.
        windows: As in `counts.log_likelihood`. None and true are right for any counts.
    """

    tally: Tally
    windows: bool | None = eqx.field(static=True)

    constants = ("tally",)

    def tilted(self, values: Values, tilt: PerSite | float) -> PerSite:
        animals, logits = animals_of(values.linear["abundance"], values), values.linear["detection"]
        log_missed = counts.log_miss(logits.T)
        return counts.log_likelihood(
            self.y.T,
            self.tally,
            animals,
            logits.T + log_missed,
            log_missed,
            windows=self.windows,
            tilt=tilt,
        )

    def draw(self, values: Values, key: PRNGKeyArray) -> dict[str, Array]:
        animals = animals_of(values.linear["abundance"], values)
        return {"y": counts.simulate(key, animals, values["detection"].T).T}

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        model = super().with_observations(observations)
        room = self.tally.coefficients.shape[0] - 1
        return model.replace(tally=counts.tally(model.y.T, room))

    def at_units(self, units: Int[Array | np.ndarray, " chosen"]) -> Self:
        tally = jax.tree.map(lambda leaf: leaf[..., units], self.tally)
        return super().at_units(units).replace(tally=tally)

    def shared(self) -> Self | None:
        """Its counts are never replaced, so small ones need no code for windows."""
        return self.padded().replace(windows=bool(self.tally.large.any()))


class RoyleNichols(Abundance):
    """Detections, which are likelier where there are more animals."""

    def tilted(self, values: Values, tilt: PerSite | float) -> PerSite:
        animals = Animals(values.linear["abundance"])
        log_missed = counts.log_miss(values.linear["detection"].T)
        return encounters.log_likelihood(self.y.T, animals, log_missed, tilt=tilt)

    def draw(self, values: Values, key: PRNGKeyArray) -> dict[str, Array]:
        animals = Animals(values.linear["abundance"])
        return {"y": encounters.simulate(key, animals, values["detection"].T).T}

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        """Any count above zero is a detection."""
        return super().with_observations({**observations, "y": observations["y"].clip(max=1)})


def animals_of(log_mean: PerSite, params: Params) -> Animals:
    return Animals(log_mean, params.get("dispersion"), params.get("zero_inflation"))
