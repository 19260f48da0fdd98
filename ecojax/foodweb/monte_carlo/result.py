"""The result of `monte_carlo`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core.arguments import one_of
from ecojax.core.errors import listing
from ecojax.core.intervals import quantile
from ecojax.foodweb.ecosim.figures import chosen_groups, series_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind: TypeAlias = Literal["relative_biomass", "biomass", "catch"]


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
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
    notes: tuple[str, ...]
    recipe: Any = None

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
    ) -> "Figure":
        """Medians and intervals, with a panel for each group: by default the 12 that vary most."""
        table = self.intervals(kind, level)
        median, lower, upper = (table[name].unstack(sort=False) for name in table)
        shown = chosen_groups([lower, upper], groups)
        label = kind.replace("_", " ").capitalize()
        return series_figure({"": median}, shown, label, band=(lower, upper))

    def __repr__(self) -> str:
        lines = [
            f"{len(self.inputs):,} balanced webs of {self.drawn:,} drawn. "
            f"Relative biomass in year {self.years[-1]}, with 95% of the members:",
            self.summary().to_string(float_format="{:.3f}".format, index_names=False),
        ]
        if len(worst := self.rejections[self.rejections > 0].sort_values(ascending=False)):
            blamed = listing((f"{name} ({share:.0%})" for name, share in worst.items()), 5)
            lines.append(f"Most often unbalanced: {blamed}.")
        return "\n".join([*lines, *self.notes])
