"""A solved mass balance, with its tables and its diagnosis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, one_of
from ecojax.core.figures import Figure
from ecojax.foodweb.ecopath import figures
from ecojax.foodweb.shared.names import WebNames
from ecojax.inference import Result
from ecojax.likelihoods.webs.arrays import Balance, Inputs, Plan
from ecojax.likelihoods.webs.balance import (
    emigrating,
    mixed_trophic_impacts,
    respiration,
    trophic_levels,
)

EE_LIMIT = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Ecopath(Result):
    """A food web with its unknowns filled in. Rates and flows are per year."""

    names: WebNames
    inputs: Inputs
    plan: Plan
    state: Balance

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each group and fleet. Entries that do not apply are zero."""
        inputs, plan, state = self.inputs, self.plan, self.state
        catch = (inputs.landings + inputs.discards).sum(1)
        columns = {
            "B": state.biomass,
            "PB": state.pb,
            "QB": state.qb,
            "EE": state.ee,
            "GE": state.pb / np.where(plan.consumer, state.qb, np.inf),
            "BA": inputs.accumulation,
            "catch": catch,
            "respiration": respiration(inputs, plan, state) + 0.0,
            "F": catch / state.biomass,
            "M2": state.flows[:-1].sum(1) / state.biomass,
            "M0": state.other_mortality,
        }
        if any(
            x is not None for x in (inputs.immigration, inputs.emigration, inputs.emigration_rate)
        ):
            arriving = np.zeros(len(catch)) if inputs.immigration is None else inputs.immigration
            leaving = emigrating(inputs, state.biomass) * state.biomass
            columns |= {"immigration": arriving, "emigration": leaving}
        fleets = len(self.names.fleets)
        types = np.select([plan.consumer, plan.producer], ["consumer", "producer"], "detritus")
        if inputs.autotrophy is not None:
            columns["autotrophy"] = inputs.autotrophy + plan.producer
            types = np.where(inputs.autotrophy > 0, "mixotroph", types)
        return pd.DataFrame(
            {
                "type": [*map(str, types), *["fleet"] * fleets],
                "TL": trophic_levels(inputs),
                **{name: np.pad(values, (0, fleets)) for name, values in columns.items()},
            },
            index=self._everyone("group"),
        )

    @cached_property
    def link_places(self) -> dict[object, int]:
        """The flat position in `state.flows` of each "prey>predator" that can mean nothing else."""
        prey, groups = self.names.prey, self.names.groups
        places = np.argwhere(self.state.flows > 0).tolist()
        spelled = {f"{prey[i]}>{groups[j]}": i * len(groups) + j for i, j in places}
        return {k: at for k, at in spelled.items() if k.count(">") == 1 and k not in groups}

    @cached_property
    def flows(self) -> pd.DataFrame:
        """How much of each group (rows) each predator and fleet (columns) takes."""
        taken = np.hstack([self.state.flows[:-1], self.inputs.landings + self.inputs.discards])
        frame = pd.DataFrame(
            taken, pd.Index(self.names.groups, name="group"), self._everyone("taken by")
        )
        return frame.loc[:, np.append(self.plan.consumer, np.ones(len(self.names.fleets), bool))]

    @property
    def mortality(self) -> pd.DataFrame:
        """The mortality of each group (rows) from each predator and fleet (columns)."""
        return self.flows.div(self.state.biomass, axis=0)

    @cached_property
    def impacts(self) -> pd.DataFrame:
        """Mixed trophic impacts: the effect of a little more of each row on each column."""
        try:
            matrix = mixed_trophic_impacts(self.inputs, self.state)
        except np.linalg.LinAlgError:
            raise EcojaxError(
                "The net impacts of this web form a closed loop, so their sum is not defined."
            ) from None
        return pd.DataFrame(matrix, self._everyone("impacting"), self._everyone("impacted"))

    @property
    def unbalanced(self) -> tuple[str, ...]:
        """The groups of which more is used than is produced."""
        state = self.state
        starved = (state.pb < 0) | (state.biomass <= 0)  # a pool whose inflow is negative
        return tuple(self.names.groups[i] for i in np.flatnonzero((state.ee > EE_LIMIT) | starved))

    @property
    def balanced(self) -> bool:
        """Whether every EE is at most 1."""
        return not self.unbalanced

    @property
    def message(self) -> str:
        """Whether the web balances, and if not, who takes too much of whom."""
        lines = ["The web is balanced." if self.balanced else "The web is not balanced."]
        for name in self.unbalanced:
            row, taken = self.table.loc[name], self.flows.loc[name]
            others = {"accumulation": row["BA"], "emigration": row.get("emigration", 0.0)}
            taken = pd.concat([taken, pd.Series(others)])
            taken = taken[taken > 0].sort_values(ascending=False)
            users = listing((f"{who} ({x / taken.sum():.0%})" for who, x in taken.items()), 6)
            supply = f"{row['B'] * row['PB']:.4g} a year"
            if row.get("immigration"):
                supply += f", with {row['immigration']:.4g} more from immigration"
            lines.append(
                f"{name} has EE = {row['EE']:.4g}: it supplies {supply}, and {taken.sum():.4g} "
                f"is taken by {users or 'nobody'}."
            )
        if not self.balanced:
            lines.append("Raise B or PB of these groups, or lower their share in those diets.")
        if len(spent := self.table.index[self.table["respiration"] < 0]):
            lines.append(
                f"Respiration is negative for {listing(spent)}: they produce more than they "
                "assimilate. Raise QB, or lower PB or the unassimilated share."
            )
        return "\n".join(lines)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in ("table", "flows", "mortality", "impacts")}

    def plot(self, kind: Literal["flows", "impacts"] = "flows") -> Figure:
        """The flow diagram, or the mixed trophic impacts."""
        if one_of(kind, "kind", ("flows", "impacts")) == "impacts":
            return figures.impact_figure(self.impacts)
        return figures.flow_figure(self.table, self.flows)

    def opening(self) -> list[str]:
        names = self.names
        title = (
            f"Ecopath web: {len(names.living)} living groups, {len(names.pools)} of detritus, "
            f"{len(names.fleets)} fleets"
        )
        return [title, *self.message.splitlines(), *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table[["type", "TL", "B", "PB", "QB", "EE", "GE", "F", "M2", "M0"]]}

    def _everyone(self, label: str) -> pd.Index:
        return pd.Index(self.names.groups + self.names.fleets, name=label)
