"""A Matérn field on a mesh, which may change over time: `field(x, y)`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity, Scalar
from ecojax.likelihoods.fields.meshes import Mesh, Projection
from ecojax.likelihoods.fields.precisions import Precision
from ecojax.likelihoods.gaussian_field import (
    ar1,
    gaussian_field,
    matern,
    mesh_around,
    separable,
    simulate_gaussian_field,
)
from ecojax.predictors.cells import Cells
from ecojax.predictors.effects import Declarations, Effects, Keys
from ecojax.tables import FieldTerm, Places, Table, limits

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_EDGES_ACROSS = 15
_EDGES_IN_RANGE = 3  # with fewer, the mesh cannot follow the field
_START = 0.3  # the range, over the region's longer side


class Field(Effects):
    """Effects by time and node. A cell takes its share of the three corners of its triangle.

    With `steps`, the times are a stationary AR(1), or else `independent`.
    """

    mesh: Mesh
    corners: Int[Array, "3 *cells"]  # through the nodes of each time in turn
    weights: Float[Array, "3 *cells"]
    steps: int | None = eqx.field(static=True)
    independent: bool = eqx.field(static=True)
    anisotropic: bool = eqx.field(static=True)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        return Projection(self.corners, self.weights)(jnp.ravel(params[self.keys("effect")]))

    def log_density(self, params: Params) -> Scalar:
        precision = self._precision(params, params[self.keys("sd")])
        return gaussian_field(params[self.keys("effect")], precision).sum()

    def draw(self, params: Params, key: PRNGKeyArray) -> Params:
        size = (self.steps,) if self.steps and self.independent else ()
        # Scaled afterwards, so that the true sd may be zero.
        standard = simulate_gaussian_field(key, self._precision(params, 1.0), size=size)
        return {self.keys("effect"): params[self.keys("sd")] * standard}

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, corners=function(self.corners), weights=function(self.weights))

    def footprint(self) -> tuple[list[np.ndarray], int]:
        return list(np.asarray(self.corners)), 1

    def neighbours(self, runs: int) -> Int[np.ndarray, "2 pairs"]:
        """Nodes up to two edges apart, at the same time and at neighbouring times."""
        from scipy.sparse import csr_array

        ends = np.array([self.mesh.pattern.rows, self.mesh.pattern.columns], np.int64)
        near = csr_array((np.ones(ends.size), tuple(np.hstack([ends, ends[::-1]]))))
        pairs, nodes = np.array((near @ near).nonzero(), np.int64), len(self.mesh.areas)
        firsts, lower = np.arange(0, runs, nodes), pairs[:, pairs[0] >= pairs[1]]
        found = [lower + first for first in firsts]
        if not self.independent:
            found += [pairs + np.array([[first], [first - nodes]]) for first in firsts[1:]]
        return np.hstack(found)

    def derived(self, params: Params) -> dict[str, Array]:
        found = {self.keys("variance"): self.variance(params)}
        if self.anisotropic:
            a, b = params[self.keys("anisotropy")]
            circle = (a == 0) & (b == 0)  # where neither has a derivative
            a, b = jnp.where(circle, 1.0, a), jnp.where(circle, 0.0, b)
            found[self.keys("ratio")] = jnp.where(circle, 1.0, jnp.exp(jnp.hypot(a, b)))
            found[self.keys("angle")] = jnp.degrees(jnp.arctan2(b, a)) / 2
        return found

    def _precision(self, params: Params, sd: Array | float) -> Precision:
        anisotropy = params[self.keys("anisotropy")] if self.anisotropic else None
        space = matern(self.mesh, params[self.keys("range")], sd, anisotropy)
        if self.steps is None or self.independent:
            return space
        return separable(ar1(self.steps, params[self.keys("rho")]), space)


@dataclass(frozen=True, eq=False)
class Region:
    """The host's side of a field: its mesh, a triangle's `edge`, and the data's longer side."""

    keys: Keys
    term: FieldTerm
    mesh: Mesh
    edge: float
    extent: float

    @staticmethod
    def of(name: str, places: Places, table: Table) -> "Region":
        term, sides = places.term, np.ptp(places.region, axis=0)
        extent = float(sides.max())
        edge = term.edge or extent / _EDGES_ACROSS
        steps = places.calendar.length if places.calendar else 1
        opening = f"in the {name} formula, the places span {extent:g}"
        if edge > extent / 2:
            message = f"{opening}, so edge={edge:g} is too long. Give it in their units."
            raise table.error(None, None, message)
        if np.prod(sides / edge + extent / edge / 4) * steps > limits.FIELD_EFFECTS:
            times = f" at each of {steps:,} times" * (steps > 1)
            remedy = ", or count time in longer steps" * (steps > 1)
            raise table.error(
                None,
                None,
                f"{opening}, so an edge of {edge:g}{times} gives {term.name} over "
                f"{limits.FIELD_EFFECTS:,} effects. Give a longer edge=, in their units{remedy}.",
            )
        return Region(Keys(name, term.name), term, mesh_around(places.region, edge), edge, extent)

    @property
    def note(self) -> str:
        nodes = len(self.mesh.nodes)
        return f"The mesh of {self.term.name} has {nodes:,} nodes, and edges of {self.edge:.3g}."

    def effects(
        self, places: Places, complete: Bool[np.ndarray, " rows"], cells: Cells, table: Table
    ) -> Field:
        """The term for these rows, which must lie within the mesh."""
        projection, inside = self.mesh.locate(*np.where(complete, places.points.T, np.nan))
        if (outside := complete & ~inside).any():
            row = int(outside.argmax())
            place = ", ".join(table.cell(row, name) for name in self.term.coordinates)
            raise table.error(
                row,
                None,
                f"({place}) is outside the mesh of {self.term.name}; rows outside it: "
                f"{outside.sum():,}. Check the units and remove those rows, or to widen the mesh "
                "add the places to the fitted data with an empty response.",
            )
        corners = np.asarray(projection.corners) + places.steps * len(self.mesh.nodes)
        return Field(
            self.keys,
            self.mesh,
            cells.stack(corners.T),
            cells.stack(np.asarray(projection.weights).T),
            places.calendar.length if places.calendar else None,
            self.term.independent,
            self.term.anisotropic,
        )

    def declare(
        self, found: Declarations, places: Places, complete: Bool[np.ndarray, " rows"]
    ) -> None:
        keys, name, nodes = self.keys, self.term.name, len(self.mesh.nodes)
        start = max(_START * self.extent, min(_EDGES_IN_RANGE * self.edge, self.extent))
        found.parameters[keys("range")] = Parameter(start, "positive")
        found.priors[keys("range")] = partial(_prior, "LogNormal", np.log(start))
        found.remedies[keys("range")] = (
            f"The data do not show the range of {name}. Fix it or give it a prior. If nearby rows "
            "are no more alike than distant ones, remove the term or try a shorter edge=."
        )
        at_zero = f"Zero variance: {name} adds nothing, so it can be removed."
        found.parameters[keys("sd")] = Parameter(0.5, "positive", at_zero=at_zero)
        found.quantities[keys("variance")] = Quantity("positive")
        if self.term.anisotropic:
            found.parameters[keys("anisotropy")] = Parameter(np.zeros(2), labels=["a", "b"])
            found.priors[keys("anisotropy")] = partial(_prior, "Normal", 0.0)
            found.remedies[keys("anisotropy")] = (
                f"The data do not show a direction in {name}. Leave anisotropic= out."
            )
            found.quantities[keys("ratio")] = Quantity("positive")
            found.quantities[keys("angle")] = Quantity(scored=False)  # it wraps at 90 degrees
        if places.calendar is None:
            found.parameters[keys("effect")] = Parameter(np.zeros(nodes), random=True)
            return
        if not self.term.independent:
            gap = np.median(np.diff(np.unique(places.steps[complete])))
            found.parameters[keys("rho")] = Parameter(0.5 ** (1 / gap), (-1.0, 1.0))
            found.remedies[keys("rho")] = (
                f"If rho is near 1, {name} does not change over time: leave time= out."
            )
        times = places.calendar.times.astype(str).tolist()
        labels = [f"{time}:{node}" for time in times for node in range(nodes)]
        effects = np.zeros((len(times), nodes))
        found.parameters[keys("effect")] = Parameter(effects, random=True, labels=labels)

    def cautions(self, params: Mapping[str, np.ndarray], flat: Collection[str]) -> list[str]:
        """Where the fitted range is one that the mesh cannot represent."""
        key, name = self.keys("range"), f"{self.term.name} in {self.keys.predictor}"
        if key in flat or self.keys("sd") in flat:
            return []
        stretch = np.exp(np.linalg.norm(params.get(self.keys("anisotropy"), 0.0)) / 2)
        if (shortest := float(params[key] / stretch)) < _EDGES_IN_RANGE * self.edge:
            return [
                f"The {'shorter ' * self.term.anisotropic}range of {name}, {shortest:.3g}, is "
                f"under three edges of its mesh, which is too coarse for it. Fit again with "
                f"edge={shortest / 4:.2g}."
            ]
        if params[key] > self.extent:
            return [
                f"The range of {name}, {float(params[key]):.3g}, is longer than the region, so "
                "it and the sd mean little apart. Consider a trend in the coordinates."
            ]
        return []


def _prior(family: str, centre: float) -> "Distribution":
    from numpyro import distributions

    return getattr(distributions, family)(centre, 1.0)
