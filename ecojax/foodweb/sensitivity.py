"""Exact derivatives of outputs in inputs, through the balance and the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, one_of, whole_number
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.core.runtime import compiled
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.ecosim import catalogue
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.shared.names import locate_all
from ecojax.foodweb.shared.overrides import Places, Values, assigned, varied
from ecojax.inference import Result
from ecojax.likelihoods.webs.arrays import Inputs, Plan, Setup
from ecojax.likelihoods.webs.balance import balance, respiration, trophic_levels
from ecojax.likelihoods.webs.dynamics import by_year, integrate

Function = Callable[[dict[str, Array]], Array]

_OF_WEB = ("EE", "B", "PB", "QB", "TL", "respiration", "F", "M2", "M0")
_OF_RUN = ("biomass", "annual_biomass", "catch")
_MOST_PANELS = 12
_MOST_PRINTED = 8


@dataclass(frozen=True, eq=False)
class Sensitivity(Result):
    """How outputs (columns) respond to inputs (rows).

    Attributes:
        derivative: The change in the output for a unit change in the input.
        inputs: The values of the inputs.
        outputs: The values of the outputs.
    """

    derivative: pd.DataFrame
    inputs: pd.Series
    outputs: pd.Series

    @property
    def elasticity(self) -> pd.DataFrame:
        """The percentage change in the output for 1% more input; NaN where the output is zero."""
        return self.derivative.mul(self.inputs, axis=0) / self.outputs.where(self.outputs != 0)

    def strongest(self, count: int = 10) -> pd.DataFrame:
        """The elasticities of the inputs that move any output most."""
        elasticity = self.elasticity
        return elasticity.loc[elasticity.abs().max(axis=1).nlargest(count).index]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"elasticity": self.elasticity, "derivative": self.derivative}

    def plot(self, count: int = 10) -> Figure:
        """The strongest elasticities of each output, for the 12 outputs that respond most."""
        elasticity = self.elasticity.fillna(0)
        shown = elasticity.abs().max().nlargest(_MOST_PANELS).index
        figure, grid = panels(len(shown), size=(4.6, 1 + 0.22 * count))
        for axes, output in zip(grid, shown, strict=True):
            top = elasticity.loc[elasticity[output].abs().nlargest(count).index[::-1], output]
            colours = [COLOURS[int(value < 0)] for value in top]
            axes.barh([literal(name) for name in top.index], top, color=colours)
            axes.set(title=literal(output), xlabel="Elasticity")
        return figure

    def opening(self) -> list[str]:
        some = f", for {_MOST_PRINTED} of {len(self.outputs):,} outputs: see strongest()"
        title = f"The strongest elasticities among {len(self.inputs):,} inputs"
        return [title + some * (len(self.outputs) > _MOST_PRINTED)]

    def printed(self) -> dict[str, pd.DataFrame]:
        table = self.strongest()
        ranks = table.abs().max().fillna(0).rank(method="first", ascending=False)
        return {"strongest()": table.loc[:, ranks.to_numpy() <= _MOST_PRINTED]}


def sensitivity(
    result: Ecopath | Ecosim,
    output: str | Function | None = None,
    *,
    groups: Sequence[str] | None = None,
    year: int | None = None,
    inputs: Sequence[str] | None = None,
) -> Sensitivity:
    """Differentiate outputs in every input. The web is balanced anew for each change.

    Args:
        result: What `ecopath` or `ecosim` returned.
        output: For a web, "EE" (the default), "B", "PB", "QB", "TL", "respiration", "F", "M2" or
            "M0". For a run, "biomass" at the end of the year (the default), "annual_biomass" or
            "catch". Or a JAX function, of a dict of those arrays, that returns an array.
        groups: Whose output to take. By default, everyone's.
        year: The year of a run's output. By default, the last.
        inputs: Names such as "B", "PB:cod" or "diet:anchovy>cod". By default, all.
    """
    if not isinstance(result, Ecopath | Ecosim):
        raise EcojaxError(f"Give what ecopath or ecosim returned, not a {type(result).__name__}.")
    run = result if isinstance(result, Ecosim) else None
    web = result.web if isinstance(result, Ecosim) else result
    entries = catalogue.select(web, None if run is None else run.setup, inputs)
    values = catalogue.values_of(entries)
    source: Setup | tuple[Inputs, Plan] = (web.inputs, web.plan)
    if run is None:
        places = catalogue.places_of(entries, web.inputs)
    else:
        source, places = catalogue.opened(run.setup, entries)

    if callable(output):
        if groups is not None or year is not None:
            raise EcojaxError("Leave out groups and year: the function chooses its own outputs.")
        index: tuple[np.ndarray, ...] = ()
        labels = None
    else:
        known, names = (_OF_RUN if run else _OF_WEB), web.names.groups
        output = one_of(known[0] if output is None else output, "output", known)
        asked = names if groups is None else groups
        index = (np.array(locate_all(asked, names, "group", "groups"), dtype=int),)
        labels = [names[group] for group in index[0]]
        if run is not None:
            first, last = run.period.labels[[0, -1]]
            year = whole_number(last if year is None else year, "year", first, last)
            index = (np.asarray(year - first), *index)
        elif year is not None:
            raise EcojaxError("A balance has no years. Leave out year, or give a run.")
    found, slopes = jax.device_get(_jacobian(source, places, values.to_numpy(), index, output))
    columns = pd.Index(labels or range(len(found)), name="output")
    return Sensitivity(
        pd.DataFrame(slopes.T, values.index, columns), values, pd.Series(found, columns)
    )


@partial(compiled, static_argnums=4)
def _jacobian(
    source: Setup | tuple[Inputs, Plan],
    places: Places,
    values: Values,
    index: tuple[Array, ...],
    output: str | Function,
) -> tuple[Float[Array, " outputs"], Float[Array, "outputs chosen"]]:
    def chosen(values: Values) -> Float[Array, " outputs"]:
        if isinstance(source, Setup):
            outputs = _run_outputs(varied(source, places, values))
        else:
            outputs = _web_outputs(assigned(source[0], places, values), source[1])
        return jnp.ravel(output(outputs) if callable(output) else outputs[output][index])

    found, pull = jax.vjp(chosen, values)
    if len(values) < len(found):
        push = jax.linearize(chosen, values)[1]
        return found, jax.lax.map(push, jnp.eye(len(values))).T
    return found, jax.lax.map(pull, jnp.eye(len(found)))[0]


def _web_outputs(inputs: Inputs, plan: Plan) -> dict[str, Array]:
    state = balance(inputs, plan)
    return {
        "B": state.biomass,
        "PB": state.pb,
        "QB": state.qb,
        "EE": state.ee,
        "TL": trophic_levels(inputs)[: len(state.biomass)],
        "respiration": respiration(inputs, plan, state),
        "F": (inputs.landings + inputs.discards).sum(1) / state.biomass,
        "M2": state.flows[:-1].sum(1) / state.biomass,
        "M0": state.other_mortality,
    }


def _run_outputs(setup: Setup) -> dict[str, Array]:
    """Years by groups, and the balance's own outputs by group."""
    run = integrate(setup)
    return _web_outputs(setup.inputs, setup.plan) | {
        "biomass": run.biomass[11::12],
        "annual_biomass": by_year(run.mean_biomass) / 12,
        "catch": by_year(run.catch).sum(2),
    }
