"""The map of a predictor that has a field, as one panel of a model's figure."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from ecojax.core.figures import Axes, literal, rounded
from ecojax.predictors.specs import PredictorSpec
from ecojax.tables import Table, read_table

_POINTS = 30  # along each side
_MOST_PLACES = 20_000


@dataclass(frozen=True, eq=False)
class Map:
    """A lattice over the fitted `places`, and which of its points are `inside` the mesh."""

    places: pd.DataFrame
    lattice: Float[np.ndarray, "2 points"]
    inside: Bool[np.ndarray, " points"]
    time: str | None

    @staticmethod
    def of(spec: PredictorSpec, fitted: Table) -> "Map | None":
        """That of the last field with two columns of coordinates, if there is one."""
        terms = [term for term in spec.formula.terms.fields if len(term.coordinates) == 2]
        if not terms:
            return None
        places = fitted.select(terms[-1].coordinates).to_frame().drop_duplicates()
        sides = (np.linspace(places[name].min(), places[name].max(), _POINTS) for name in places)
        lattice = np.reshape(np.meshgrid(*sides), (2, -1))
        inside = spec.covers(read_table(pd.DataFrame(lattice.T, columns=places.columns)))
        time = next((fitted.resolve(term.time) for term in terms if term.time), None)
        return Map(places, lattice, inside, time)

    def centre(self) -> dict[str, float]:
        """The fitted place that is nearest the middle."""
        distances = ((self.places - self.places.median()) ** 2).sum(axis=1)
        return self.places.iloc[distances.argmin()].to_dict()

    def rows(self, typical: Mapping[str, object]) -> pd.DataFrame:
        """A row to predict for each point inside."""
        own = dict(zip(self.places, self.lattice[:, self.inside], strict=True))
        return pd.DataFrame({**typical, **own})

    def draw(
        self, name: str, estimates: ArrayLike, typical: Mapping[str, object], axes: Axes
    ) -> None:
        values = np.full(len(self.inside), np.nan)
        values[self.inside] = estimates
        x, y = self.lattice.reshape(2, _POINTS, _POINTS)
        drawn = axes.pcolormesh(x, y, values.reshape(x.shape))
        axes.figure.colorbar(drawn, ax=axes, label=literal(name))
        axes.plot(*self.places.to_numpy()[:_MOST_PLACES].T, "w.", markersize=2)
        title = f"{self.time} {rounded(typical[self.time])}" if self.time else ""
        across, up = map(literal, self.places)
        axes.set(xlabel=across, ylabel=up, title=literal(title))
