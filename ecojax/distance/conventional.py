"""Conventional distance sampling: one observer, who misses nothing at distance zero."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpy.polynomial.hermite_e import hermevander

from ecojax.core import EcojaxError, Flaw, Parameter, Params, Quantity, Scalar, one_of, whole_number
from ecojax.core.linear import padded_rows
from ecojax.distance.shared.assembly import TABLES, Assembly, parse
from ecojax.distance.shared.columns import Sheet
from ecojax.distance.shared.distances import read_distances
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.model import SPIKE, DistanceModel
from ecojax.distance.shared.population import Amounts, Records
from ecojax.distance.shared.survey import EncounterVariance
from ecojax.distance.shared.units import conversion
from ecojax.inference import constructor
from ecojax.likelihoods.sightings.keys import Key, KeyFunction, Series, log_share_of_bin
from ecojax.tables import Formula, TableSource, read_table

_TERM_NAMES = {"cosine": "cos", "hermite": "herm", "polynomial": "poly"}
# Where a monotone function is checked, as shares of the truncation distance.
_CHECKS = (np.arange(11)[:, None] / 10) ** 1.5
_MOST_SHARED = 768  # sightings; with more, an integral for each costs more than compiling
_STIFFNESS = 1e4  # per sighting; it leaves a slope of the order of 1e-5 where the constraint binds
_CLIFF = 20.0  # a hazard-rate shape: g then falls from 0.9 to 0.1 within 15% of sigma
_GRID = np.linspace(0, 1, 101)[:, None]
# A fitted series ripples a little around a shoulder at 1 and a tail at 0.
_LOWEST, _HIGHEST = -0.008, 1.04

_SPIKE = f"{SPIKE} Group them with cutpoints=, or use a half-normal key, or fewer covariates."
_STEP = (
    "The hazard-rate key has become a step at the farthest sighting, where standard errors do not "
    "apply. Use a half-normal key, or fix 'shape:Intercept', or gather more sightings."
)
_NEGATIVE = (
    "The adjustments take the detection function below zero, which inflates the likelihood. Use "
    "monotone=True, or other adjustments."
)
_ABOVE_ONE = (
    "The adjustments lift the detection function above one, as when animals move off the line. "
    "Use monotone=True, or fewer adjustments."
)


class Conventional(DistanceModel):
    """Exact distances, or distances in the bins between `cutpoints`."""

    key: Key = eqx.field(static=True)
    cutpoints: Float[Array, " edges"] | None = None
    series: Series | None = eqx.field(static=True, default=None)
    orders: tuple[int, ...] = eqx.field(static=True, default=())
    scaled_by_sigma: bool = eqx.field(static=True, default=False)
    monotone: bool = eqx.field(static=True, default=False)

    def parameters(self) -> dict[str, Parameter]:
        found = {}
        if self.key != "uniform":
            level = np.log(self.typical_distance() / (2**0.5 if self.point else 1))
            found = self.predictor_specs()["scale"].parameters(level)
        if self.key == "hazard_rate":
            found["shape"] = Parameter([1.0], labels=["Intercept"])
        if self.series:
            labels = [f"{_TERM_NAMES[self.series]}{order}" for order in self.orders]
            # Small steps keep the scattered starts where the function is positive.
            steps = np.diag([10.0 * (o if self.series == "hermite" else 1) for o in self.orders])
            # Only a Hermite series can be a sound curve on both sides of a zero at the origin.
            at_origin = hermevander(0.0, max(self.orders))[0, list(self.orders)]
            pole = at_origin if self.series == "hermite" else None
            start = np.zeros(len(labels))
            found["adjustment"] = Parameter(start, labels=labels, factor=steps, pole=pole)
        return found

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        """Curves that fit well and mean nothing: spikes, steps, and those outside 0 to 1."""
        function, weight = self.function(params), self.records["weight"]
        flaws = []
        if self.key != "uniform":
            spike = self.has_spike(params)
            if self.key == "hazard_rate":
                g = self.for_rows().function(params)(self.records["distance"])
                # With so low a shape the curve has no width of its own: its tail sets its integral.
                no_shoulder = function.shape < (2 if self.point else 1)
                spike |= weight @ (g < jnp.where(no_shoulder, 0.25, 0.01)) > weight.sum() / 2
                if self.cutpoints is None:
                    falls = function(jnp.minimum(self.truncation, 1e150)[None]).min() < 0.5
                    step = (function.shape > _CLIFF) & (weight @ (g < 0.9) < 3) & falls
                    flaws.append(Flaw(step, _STEP, ("shape",)))
            flaws.append(Flaw(spike, _SPIKE, ("scale",)))
        if self.series:
            curve = function(self.truncation * _GRID)
            flaws.append(Flaw(curve.min() < _LOWEST, _NEGATIVE, ("adjustment",)))
            flaws.append(Flaw(curve.max() > _HIGHEST, _ABOVE_ONE, ("adjustment",)))
        return flaws

    def shared(self) -> Self | None:
        """Each sighting gets a profile of its own, which a monotone penalty would count."""
        rows = padded_rows(len(self.records["weight"]))
        if type(self) is not Conventional or self.monotone or len(rows) > _MOST_SHARED:
            return None
        records = {k: v if k in ("copies", "extent") else v[rows] for k, v in self.records.items()}
        records["weight"] = records["weight"] * (np.arange(len(rows)) == rows)
        profiles = np.zeros(1, int) if self.profiles is None else np.asarray(self.profiles)
        own = profiles.take(records["origin"], mode="clip")
        predictors = {name: predictor.at_cells(own) for name, predictor in self.predictors.items()}
        return self.replace(records=records, predictors=predictors, profiles=None, population=None)

    def function(self, params: Params) -> KeyFunction:
        log_sigma = jnp.zeros(1) if self.key == "uniform" else self.predictors["scale"](params)
        return KeyFunction(
            log_sigma,
            jnp.exp(params["shape"][0]) if self.key == "hazard_rate" else jnp.ones(()),
            params["adjustment"] if self.series else jnp.zeros(0),
            jnp.exp(log_sigma) if self.scaled_by_sigma else self.truncation,
            self.key,
            self.series,
            self.orders,
        )

    def detection(self, params: Params, x: Array) -> Array:
        return self.function(params)(x)

    def integral(self, params: Params, low: Array, high: Array) -> Array:
        return self.function(params).integral(low, high, self.point)

    def log_sightings(self, params: Params) -> BySighting:
        x = self.records["distance"]
        if self.cutpoints is None:
            terms = self.for_rows().function(params).log(x)
            terms += jnp.log(jnp.where(x > 0, x, 1)) if self.point else 0
            integral = self.function(params).integral(self.left, self.truncation, self.point)
            return terms - self.at_rows(jnp.log(integral))
        shares = self.function(params).bin_shares(self.cutpoints, self.point)
        return log_share_of_bin(x, self.cutpoints, self.at_rows(shares))

    def log_prior(self, params: Params) -> Scalar:
        """A stiff penalty on any rise in g, and on a negative end."""
        if not self.monotone:
            return jnp.zeros(())
        g = self.function(params)(self.truncation * _CHECKS)
        excess = jnp.concatenate([jnp.diff(g, axis=0) / np.diff(_CHECKS, axis=0), -g[-1:]])
        return -_STIFFNESS * self.records["weight"].sum() * (jax.nn.relu(excess) ** 2).sum()

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        return jax.random.uniform(key, x.shape) * self._peak(params) < self.detection(params, x), {}

    def animals(self, params: Params) -> tuple[Amounts, Amounts]:
        present, seen = super().animals(params)
        return present * self.at_rows(self._peak(params), self.population.row), seen

    def _peak(self, params: Params) -> Float[Array, " profiles"]:
        """Where adjustments lift g above 1, more animals are simulated and fewer of them seen."""
        if not self.series or self.population.source == "animals":
            return jnp.ones(1)
        return self.detection(params, self.truncation * _GRID).max(0)

    def quantities(self) -> dict[str, Quantity]:
        # Adjustments can lift g, and even its mean, above 1.
        lifted = {"detection_probability": Quantity("positive")} if self.series else {}
        return super().quantities() | lifted


@constructor("distance.conventional", tables=TABLES)
def conventional(
    data: TableSource,
    *,
    key: Key = "half_normal",
    truncation: float | str | None = None,
    left: float = 0,
    scale: str = "~1",
    transect: Literal["line", "point"] = "line",
    adjustment: Series | None = None,
    orders: Sequence[int] | None = None,
    scaled_by: Literal["width", "sigma"] = "width",
    monotone: bool = False,
    cutpoints: Sequence[float] | None = None,
    units: Mapping[str, str] | None = None,
    convert_units: float | None = None,
    encounter: EncounterVariance | None = None,
    time: str | None = None,
    columns: Mapping[str, str] | None = None,
    regions: TableSource | None = None,
    samples: TableSource | None = None,
    objects: TableSource | None = None,
    planned: bool = False,
    multipliers: TableSource | None = None,
) -> Conventional:
    """Line or point transects with one observer, who misses nothing at distance zero.

    Args:
        data: A Distance flat file: Region.Label, Area, Sample.Label, Effort, distance, and any
            size and covariates. A transect without sightings has one row with no distance.
        key: The shape of the detection function.
        truncation: The largest distance to use, or a share to discard such as "5%". By default
            every sighting is used.
        left: The smallest distance to use.
        scale: A formula for log sigma.
        transect: Whether the samplers are lines or points.
        adjustment: A series that multiplies the key.
        orders: The orders of its terms. The default is the lowest one usual for the key.
        scaled_by: What divides distance in those terms: the truncation distance, or sigma.
        monotone: Keep an adjusted function from rising with distance.
        cutpoints: The edges of bins, to analyse the distances as grouped.
        units: Those of distance, effort and area, as in {"distance": "m", "effort": "km",
            "area": "ha"}. By default the three agree.
        convert_units: The conversion factor of the Distance package, in place of units.
        encounter: The estimator of encounter-rate variance: R2 for lines and P2 for points.
        time: The column of years or other times, if the survey is repeated. Density is then by
            time, with its change and trend.
        columns: Your names for the standard columns, as in {"distance": "perp"}.
        regions: A table of Region.Label and Area, if the data lack them.
        samples: A table of Region.Label, Sample.Label and Effort, if the data lack them.
        objects: A table of object, Region.Label and Sample.Label, if the data lack them.
        planned: The table is a design to simulate from, with Density or Animals and no distances.
            Such a table is taken for one anyway; this refuses any other.
        multipliers: A table of the rates that divide density, such as those of cues or dung, or a
            sampling fraction: name, rate, SE or CV, and any df, Region.Label and time.
    """
    one_of(key, "key", get_args(Key))
    point = one_of(transect, "transect", ("line", "point")) == "point"
    formula = scale_formula(scale, key)
    sheet = Sheet.of(read_table(data), columns, time)
    if cutpoints is None:
        sheet = sheet.over(sheet.table.noting(sheet.unread("distbegin")))
    distances = read_distances(
        sheet,
        truncation,
        left=left,
        cutpoints=cutpoints,
        point=point,
        binnable=True,
        planned=planned,
    )
    assembly = Assembly.of(sheet, distances, regions, samples, objects, point=point)
    assembly.find_profiles(formula.variables)
    if key != "uniform":
        assembly.learn(formula)
    if point and (zeros := int((distances.x[distances.used] == 0).sum())):
        assembly.notes.append(
            f"Distances of zero, whose constant log(x) is left out of the likelihood: {zeros}."
        )
    terms = _adjustment_fields(key, adjustment, orders, scaled_by, monotone)
    name = f"{transect.capitalize()} transects, {key.replace('_', '-')} key"
    name += f" with {adjustment} adjustments" if adjustment else ""
    return assembly.build(
        Conventional,
        name + ("" if distances.cutpoints is None else ", binned"),
        conversion(units, convert_units, point),
        encounter or ("P2" if point else "R2"),
        multipliers=multipliers,
        key=key,
        cutpoints=distances.cutpoints,
        **terms,
    )


def scale_formula(scale: str, key: str) -> Formula:
    formula = parse(scale, "scale")
    if key == "uniform" and formula.variables:
        raise EcojaxError("The uniform key has no scale. Use another key for covariates.")
    if any(name.casefold() == "distance" for name in formula.variables):
        raise EcojaxError("The key already depends on distance. Remove it from the scale formula.")
    return formula


def _adjustment_fields(
    key: str, series: str | None, orders: Sequence[int] | None, scaled_by: str, monotone: bool
) -> dict[str, Any]:
    by_sigma = one_of(scaled_by, "scaled_by", ("width", "sigma")) == "sigma"
    if series is None:
        if orders is not None:
            raise EcojaxError("orders needs a series. Add adjustment='cosine', for instance.")
        return {}
    one_of(series, "adjustment", get_args(Series))
    if by_sigma and key == "uniform":
        raise EcojaxError("The uniform key has no sigma. Use scaled_by='width'.")
    if orders is None:
        orders = [(1 if series == "cosine" else 2) * (1 if key == "uniform" else 2)]
    listed = orders if hasattr(orders, "__iter__") else [orders]
    chosen = sorted(whole_number(order, "Each of orders", most=20) for order in listed)
    if not chosen or len(set(chosen)) < len(chosen):
        raise EcojaxError(f"orders must list each order once, as [2, 3] does, not {orders!r}.")
    if series != "cosine" and any(order % 2 for order in chosen):
        raise EcojaxError(f"The {series} series takes even orders, such as [4, 6], not {orders!r}.")
    return {
        "series": series,
        "orders": tuple(chosen),
        "scaled_by_sigma": by_sigma,
        "monotone": bool(monotone),
    }
