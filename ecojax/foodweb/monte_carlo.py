"""Monte Carlo over uncertain inputs: draw webs, keep the balanced ones, and run them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from ecojax.core import EcojaxError, checked_seed, listing, one_of, whole_number
from ecojax.core.figures import Figure
from ecojax.core.intervals import quantile
from ecojax.core.runtime import compiled
from ecojax.foodweb.ecopath.result import EE_LIMIT
from ecojax.foodweb.ecosim import catalogue
from ecojax.foodweb.ecosim.figures import chosen_groups, series_figure
from ecojax.foodweb.ecosim.result import Ecosim, checked_run
from ecojax.foodweb.ecosim.steps import can_refine, halved
from ecojax.foodweb.shared.overrides import Places, Values, assigned, varied
from ecojax.inference import Result, constructor
from ecojax.likelihoods.webs.arrays import Inputs, Plan, Setup
from ecojax.likelihoods.webs.balance import balance, respiration
from ecojax.likelihoods.webs.dynamics import STEP_TOLERANCE, by_year, integrate

Kind = Literal["relative_biomass", "biomass", "catch"]

_USUALLY_UNCERTAIN = ("B", "PB", "QB", "diet")
_DRAWS_AT_ONCE = 1024
_LANES = 64  # members side by side on an accelerator; a CPU is faster with one at a time


@dataclass(frozen=True, eq=False)
class Ensemble(Result):
    """Runs of many balanced webs.

    Attributes:
        inputs: Each member's drawn inputs. Diets are shown before they were rescaled.
        balanced_biomass: Each member's own balance.
        biomass: Annual means.
        catch: Landings plus discards.
        drawn: How many webs were tried.
        rejections: For each group, the share of those in which it did not balance.
    """

    inputs: pd.DataFrame
    balanced_biomass: Float[np.ndarray, "members groups"]
    biomass: Float[np.ndarray, "members years groups"]
    catch: Float[np.ndarray, "members years groups"]
    years: pd.Index
    drawn: int
    rejections: pd.Series

    @property
    def relative_biomass(self) -> Float[np.ndarray, "members years groups"]:
        """Annual means over each member's own balanced biomass."""
        return self.biomass / self.balanced_biomass[:, None]

    def intervals(self, kind: Kind = "relative_biomass", level: float = 0.95) -> pd.DataFrame:
        """The median and the central interval of the members, by year and group."""
        quantile(level)  # checks it
        values = getattr(self, one_of(kind, "kind", get_args(Kind)))
        found = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        index = pd.MultiIndex.from_product([self.years, self.rejections.index])
        return pd.DataFrame(found.reshape(3, -1).T, index, ["median", "lower", "upper"])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Relative biomass in the last year."""
        return self.intervals(level=level).loc[self.years[-1]]

    def tables(self) -> dict[str, pd.DataFrame]:
        spreads = {kind: self.intervals(kind) for kind in get_args(Kind)}
        return {"summary": self.summary(), **spreads, "inputs": self.inputs}

    def plot(
        self,
        groups: Sequence[str] | None = None,
        *,
        kind: Kind = "relative_biomass",
        level: float = 0.95,
    ) -> Figure:
        """Medians and intervals, with a panel for each group: by default the 12 that vary most."""
        table = self.intervals(kind, level)
        median, lower, upper = (table[name].unstack(sort=False) for name in table)
        shown = chosen_groups([lower, upper], groups)
        label = kind.replace("_", " ").capitalize()
        return series_figure({"": median}, shown, label, band=(lower, upper))

    def opening(self) -> list[str]:
        lines = [f"{len(self.inputs):,} balanced webs of {self.drawn:,} drawn.", *self.notes]
        if blamed := _most_often(self.rejections):
            lines.append(f"Most often unbalanced: {blamed}.")
        return [*lines, f"Relative biomass in year {self.years[-1]}, with 95% of the members:"]


@dataclass(frozen=True)
class _Sampler:
    """Scales each input's distance from its lower bound."""

    centre: np.ndarray
    origin: np.ndarray
    spread: np.ndarray
    uniform: bool

    def draw(self, generator: np.random.Generator) -> Float[np.ndarray, "draws chosen"]:
        shape = (_DRAWS_AT_ONCE, len(self.centre))
        if self.uniform:
            factors = 1 + self.spread * generator.uniform(-1, 1, shape)
        else:
            factors = np.exp(np.sqrt(np.log1p(self.spread**2)) * generator.standard_normal(shape))
        return self.origin + (self.centre - self.origin) * factors


@constructor("foodweb.monte_carlo", tables=())
def monte_carlo(
    run: Ecosim,
    *,
    uncertainty: float | Mapping[str, float] = 0.1,
    members: int = 1000,
    seed: int = 0,
    distribution: Literal["lognormal", "uniform"] = "lognormal",
    max_draws: int = 1_000_000,
) -> Ensemble:
    """Repeat a run with inputs drawn at random, keeping only the webs that balance.

    The same seed, web and uncertainty give the same members in every scenario.

    Args:
        run: What `ecosim` returned.
        uncertainty: The CV of B, P/B, Q/B and diet shares, or CVs by name, as in
            {"B": 0.1, "B:cod": 0.3, "vulnerability": 0.5}. Later names overrule earlier ones.
        members: How many balanced webs to run.
        seed: Seeds the draws.
        distribution: Lognormal with the input as its median, or uniform, for which `uncertainty`
            is the relative half-width.
        max_draws: How many webs to try before giving up.
    """
    run, members = checked_run(run), whole_number(members, "members", 1, 10**6)
    uniform = one_of(distribution, "distribution", ("lognormal", "uniform")) == "uniform"
    entries, spread = _uncertain(run, uncertainty, 1.0 if uniform else 100.0)
    setup, places = catalogue.opened(run.setup, entries)
    centre = catalogue.values_of(entries)
    origin = np.array([entry.kind in ("vulnerability", "handling_time") for entry in entries])
    sampler = _Sampler(centre.to_numpy(), origin.astype(float), spread, uniform)
    upper = np.array([catalogue.bounds_of(entry.kind).high for entry in entries])
    generator = np.random.default_rng(checked_seed(seed))
    limit = whole_number(max_draws, "max_draws")

    kept: list[np.ndarray] = []
    groups = pd.Index(run.web.names.groups, name="group")
    drawn, failures = 0, np.zeros(len(groups))
    while (wanted := members - sum(map(len, kept))) > 0:
        if drawn >= limit:
            raise EcojaxError(
                f"Only {members - wanted:,} of {drawn:,} webs balanced. Most often unbalanced: "
                f"{_most_often(pd.Series(failures / drawn, groups)) or 'none'}. Lower the "
                "uncertainty of these groups and their predators, or raise max_draws."
            )
        values = sampler.draw(generator)[: limit - drawn]
        failed = np.asarray(_unbalanced(setup.inputs, setup.plan, places, values))
        good = np.flatnonzero(~failed.any(1) & (values <= upper).all(1))[:wanted]
        used = int(good[-1]) + 1 if len(good) == wanted else len(values)
        drawn, failures = drawn + used, failures + failed[:used].sum(0)
        kept.append(values[good])
    values = np.concatenate(kept)
    start, biomass, catch, notes = _run_all(setup, places, values, refine=run.refine)
    return Ensemble(
        inputs=pd.DataFrame(values, pd.RangeIndex(members, name="member"), centre.index),
        balanced_biomass=start,
        biomass=biomass,
        catch=catch,
        years=run.period.labels,
        drawn=drawn,
        rejections=pd.Series(failures / drawn, groups, name="share of draws"),
        notes=(*run.remarks, *notes),
    )


def _uncertain(
    run: Ecosim, uncertainty: float | Mapping[str, float], most: float
) -> tuple[list[catalogue.Entry], np.ndarray]:
    everything = catalogue.select(run.web, run.setup, None)
    if not hasattr(uncertainty, "items"):
        kinds = [entry.kind for entry in everything if entry.kind in _USUALLY_UNCERTAIN]
        uncertainty = dict.fromkeys(kinds, uncertainty)
    spreads: dict[catalogue.Entry, float] = {}
    for name, spread in uncertainty.items():
        if not isinstance(spread, int | float | np.number) or not 0 <= spread < most:
            raise EcojaxError(
                f"The uncertainty of {name} must be from 0 to below {most:g}, not {spread!r}."
            )
        spreads |= dict.fromkeys(catalogue.matching(everything, name), float(spread))
    if not spreads:
        raise EcojaxError("uncertainty names no input. Give one number, or some as in {'B': 0.1}.")
    return list(spreads), np.array(list(spreads.values()))


def _most_often(rejections: pd.Series) -> str:
    worst = rejections[rejections > 0].sort_values(ascending=False)
    return listing((f"{name} ({share:.0%})" for name, share in worst.items()), 5)


def _run_all(
    setup: Setup, places: Places, values: np.ndarray, *, refine: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Balanced biomass, annual biomass and catch. Members that need a shorter step get one."""
    *results, error = map(np.array, _run_members(setup, places, values))
    redone = int((error > STEP_TOLERANCE).sum())
    while len(rough := np.flatnonzero(error > STEP_TOLERANCE)):
        if not refine or not can_refine(setup):
            raise EcojaxError(
                f"A step of 1/{12 * setup.steps_per_month} year is too long for {len(rough)} "
                "members. Give the run more steps_per_year, or lower the uncertainty."
            )
        setup = halved(setup)
        again = _run_members(setup, places, values[rough])
        for whole, part in zip([*results, error], again, strict=True):
            whole[rough] = part
    note = f"{redone} members needed up to {12 * setup.steps_per_month} steps a year."
    return results[0], results[1], results[2], [note] if redone else []


@compiled
def _unbalanced(
    inputs: Inputs, plan: Plan, places: Places, draws: Float[Array, "draws chosen"]
) -> Bool[Array, "draws groups"]:
    respires = respiration(inputs, plan, balance(inputs, plan)) >= 0

    def failed(values: Values) -> Bool[Array, " groups"]:
        drawn = assigned(inputs, places, values)
        state = balance(drawn, plan)
        positive = (state.biomass > 0) & (state.pb >= 0) & (state.qb >= 0)
        spent = respires & (respiration(drawn, plan, state) < 0)
        return ~(positive & (state.ee <= EE_LIMIT)) | spent

    return jax.lax.map(failed, draws, batch_size=_lanes())


@compiled
def _run_members(
    setup: Setup, places: Places, members: Float[Array, "members chosen"]
) -> tuple[Array, ...]:
    def member(values: Values) -> tuple[Array, ...]:
        own = varied(setup, places, values)
        run = integrate(own)
        start = balance(own.inputs, own.plan).biomass
        annual, catch = by_year(run.mean_biomass) / 12, by_year(run.catch).sum(2)
        return start, annual, catch, jnp.max(run.step_error)

    return jax.lax.map(member, members, batch_size=_lanes())


def _lanes() -> int | None:
    return None if jax.default_backend() == "cpu" else _LANES
