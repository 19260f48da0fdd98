"""The base of a model whose parts are formulas, over independent units."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from ecojax.core import (
    EcojaxError,
    Info,
    Parameter,
    Params,
    Quantity,
    Scalar,
    Standardised,
    listing,
    suggestion,
)
from ecojax.core.linear import padded_rows
from ecojax.predictors.base import PredictorModel
from ecojax.predictors.grid import Grid
from ecojax.predictors.linear import Predictor
from ecojax.predictors.links import LINKS
from ecojax.predictors.parts import Learnt, Part, assemble, inverse_link
from ecojax.predictors.sparsity import effect_pairs
from ecojax.predictors.specs import PredictorSpec

_PRIORS = {"log": Standardised(3.0, around_start=True)} | dict.fromkeys(LINKS, Standardised(2.0))


class Values(dict[str, Array]):
    """Each part on its natural scale and in its grid's shape, and each further parameter.

    Attributes:
        linear: The parts' linear predictors. They are zero in cells that are not fitted.
    """

    linear: dict[str, Array]

    def __missing__(self, name: str) -> Array:
        raise EcojaxError(f"The model has no part or parameter '{name}'. {suggestion(name, self)}")


@dataclass(frozen=True, eq=False)
class Details:
    """What only the host needs. `extra` is for the use of a subclass."""

    parts: Mapping[str, Learnt]
    parameters: Mapping[str, Parameter]
    quantities: Mapping[str, Quantity]
    grid: Grid
    columns: Mapping[str, str]
    extra: Any


class FormulaModel(PredictorModel[Details]):
    """A likelihood of units, such as sites or animals, that are independent given the effects.

    A subclass declares its data as array fields with the units on the first axis, names those
    that are `observed`, and writes `log_likelihood` and `draw`. `build` makes one.

    Attributes:
        used: The units that enter the likelihood.
        predictors: Each part's linear predictor. Its axes are reversed, since a CPU is fastest
            with the long one last.
        fitted: The cells of each part that have a value.
        constants: Names the array fields that are not by unit.
    """

    used: Bool[Array, " units"] = eqx.field(kw_only=True)
    predictors: dict[str, Predictor] = eqx.field(kw_only=True)
    fitted: dict[str, Bool[Array, "units *occasions"]] = eqx.field(kw_only=True)
    links: tuple[tuple[str, str], ...] = eqx.field(static=True, kw_only=True)
    further: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    constants: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def log_likelihood(self, values: Values) -> Float[Array, " units"]:
        """Of each unit, given the random effects. A NaN in the data must add nothing to it."""

    def draw(self, values: Values, key: PRNGKeyArray) -> Mapping[str, ArrayLike]:
        """New values of the `observed` fields, by name. What was missing is masked afterwards."""
        raise self._lacks("a simulator", "Give it a `draw` method.")

    def derive(self, values: Values) -> dict[str, Array]:
        """Quantities to report with standard errors. Sum or average only the units in `used`."""
        return {}

    @classmethod
    def build(
        cls,
        title: str,
        grid: Grid,
        parts: Mapping[str, Part],
        data: Mapping[str, PyTree],
        *,
        columns: Mapping[str, str] | None = None,
        parameters: Mapping[str, Parameter] | None = None,
        quantities: Mapping[str, Quantity] | None = None,
        notes: tuple[str, ...] | list[str] = (),
        extra: object = None,
    ) -> Self:
        """The model of these data. Units that lack a covariate are masked, with a note.

        Args:
            title: What the model is. The amount of data is added.
            grid: The layout of the observations.
            parts: By the name that their coefficients get. `predict` defaults to the first.
            data: The value of each field that the subclass declares.
            columns: The grid's column behind each observed field, for `to_frame`.
            parameters: Any that no formula describes, such as a dispersion.
            quantities: The ranges and labels of what `derive` returns.
            notes: What the reader must know.
            extra: Labels or tables for the host, kept as `info.details.extra`.
        """
        further, columns = dict(parameters or {}), dict(columns or {})
        cls._check_names(parts, data, further, columns)
        cls._check_shapes(data, len(grid.rows))
        found = assemble(parts, {key: np.asarray(data[key], float) for key in cls.observed})
        for name, part in found.learnt.items():
            read = {grid.table.resolve(v) for v in part.spec.formula.variables if grid.table.has(v)}
            for column in read.intersection(map(grid.table.resolve, columns.values())):
                message = f"the observations cannot be a covariate. Remove them from {name}."
                raise grid.table.error(None, column, message)
        count = sum(int((~np.isnan(y[found.used])).sum()) for y in found.observed.values())
        blanks = {
            column: int((grid.table.missing(column)[grid.rows[grid.rows >= 0]]).sum())
            for column in columns.values()
        }
        gaps = [f"Empty cells of '{column}': {n:,}." for column, n in blanks.items() if n]
        info = Info(
            title=f"{title}: {found.used.sum():,} units, {count:,} observations",
            notes=tuple(dict.fromkeys([*found.notes, *gaps, *notes])),
            sample_size=int(found.used.sum()),
            observations=count,
            details=Details(found.learnt, further, dict(quantities or {}), grid, columns, extra),
        )
        own: dict[str, PyTree] = {
            "used": found.used,
            "fitted": {name: part.grid.rows >= 0 for name, part in found.learnt.items()},
            "links": tuple((name, part.link) for name, part in parts.items()),
        }
        return cls(
            **{**data, **found.observed, **own},
            predictors=found.predictors,
            further=tuple(further),
            info=info,
        )

    def values(self, params: Params) -> Values:
        """What `log_likelihood`, `draw` and `derive` are given."""
        linear = {
            name: jnp.where(self.fitted[name], self.predictors[name](params).T, 0.0)
            for name, _ in self.links
        }
        values = Values({name: inverse_link(link, linear[name]) for name, link in self.links})
        values.update({key: params[key] for key in self.further})
        values.linear = linear
        return values

    def predictor_specs(self) -> dict[str, PredictorSpec]:
        return {name: part.spec for name, part in self.info.details.parts.items()}

    def coefficient_links(self) -> dict[str, str]:
        return dict(self.links)

    def parameters(self) -> dict[str, Parameter]:
        levels = {name: part.level for name, part in self.info.details.parts.items()}
        return self.predictor_parameters(levels) | dict(self.info.details.parameters)

    def pointwise(self, params: Params) -> Float[Array, " units"]:
        terms = self.log_likelihood(self.values(params))
        if (shape := getattr(terms, "shape", None)) != self.used.shape:
            raise EcojaxError(
                f"{type(self).__name__}.log_likelihood must return one value for each unit, in "
                f"shape {self.used.shape}, not {shape}. Sum over the occasions and no further."
            )
        return jnp.where(self.used, terms, 0.0)

    def log_density(self, params: Params) -> Scalar:
        return self.add_effects(params, self.pointwise(params).sum(), dict(self.links))

    def discrepancies(self, params: Params) -> dict[str, Array]:
        return {"deviance": -2 * self.pointwise(params).sum()}

    def default_priors(self) -> dict[str, object]:
        names = self.with_coefficients()
        own = {name: _PRIORS[to] for name, to in self.links if name in names and to in _PRIORS}
        return super().default_priors() | own

    def sparsity(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Every effect that touches a unit meets every other that does."""
        if any(parameter.random for parameter in self.info.details.parameters.values()):
            return None
        slices = [one for whole in self.predictors.values() for one in by_occasion(whole)]
        return effect_pairs(self.parameters(), [slices])

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        params = self.redraw(params, key, dict(self.links))
        drawn = self.draw(self.values(params), jax.random.fold_in(key, 0))
        if not isinstance(drawn, Mapping) or set(drawn) != set(self.observed):
            wanted = listing(f"'{name}': ..." for name in self.observed)
            raise EcojaxError(f"{type(self).__name__}.draw must return {{{wanted}}}.")
        return self.with_observations(drawn), params

    def observations(self) -> dict[str, PyTree]:
        """With `used`, so that a study's other estimators fit no unit that this one masks."""
        return super().observations() | {"used": self.used}

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        changed = {"used": self.used & observations.get("used", True)}
        for name in self.observed:
            old, new = getattr(self, name), observations[name]
            if np.shape(new) != old.shape:
                raise EcojaxError(
                    f"'{name}' has shape {old.shape}, but its new values have shape "
                    f"{np.shape(new)}. Draw one for each cell, and build a study's models "
                    "from one table."
                )
            xp = np if isinstance(old, np.ndarray) and isinstance(new, np.ndarray) else jnp
            changed[name] = xp.where(xp.isnan(old), old, xp.asarray(new, old.dtype))
        return self.replace(**changed)

    def resample(self, key: PRNGKeyArray) -> Self:
        """As many units as are in use, drawn from those in use."""
        if self.shares_effects:
            raise self._lacks("independent units to resample", "Use method='parametric'.")
        used = jnp.asarray(self.used)
        picks = jax.random.choice(key, len(used), used.shape, p=used / used.sum())
        return self.at_units(jnp.where(used, picks, jnp.arange(len(used))))

    def at_units(self, units: Int[Array | np.ndarray, " chosen"]) -> Self:
        """The model of the units at these places, which may repeat. It may be traced."""
        xp = np if isinstance(units, np.ndarray) else jnp

        def take(axis: int) -> Callable[[Array], Array]:
            return lambda array: xp.take(array, units, axis, mode="clip")

        arrays = {name: getattr(self, name) for name in self._unit_fields()}
        return self.replace(
            predictors=self.predictors_at(take(-1)), **jax.tree.map(take(0), arrays)
        )

    def shared(self) -> Self | None:
        # A subclass's own density or derived quantities might read the coefficients.
        hooks = "values", "pointwise", "log_density", "log_prior", "derived", "derived_variance"
        if any(getattr(type(self), name) is not getattr(FormulaModel, name) for name in hooks):
            return None
        return self.padded()

    def padded(self) -> Self:
        """What `shared` gives, for a subclass whose hooks read coefficients only by `values`."""
        units = padded_rows(len(self.used))
        model = self.at_units(units)
        return model.replace(
            used=model.used & (np.arange(len(units)) == units),
            predictors={
                name: predictor.spanning(model.fitted[name].T.shape)
                for name, predictor in model.predictors.items()
            },
        )

    @property
    def sets_curvature(self) -> bool:
        """Override it if the likelihood uses `stop_gradient` or `custom_jvp` to set a Hessian."""
        return False

    def derived(self, params: Params) -> dict[str, Array]:
        return self.derive(self.values(params)) | super().derived(params)

    def quantities(self) -> dict[str, Quantity]:
        return dict(self.info.details.quantities) | super().quantities()

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        if not details.columns:
            raise self._lacks("a table layout", "Give `columns` to its `build`.")
        if not self.info.simulated:
            return details.grid.frame({})
        return details.grid.frame(
            {
                column: np.where(self.used, np.asarray(getattr(self, key)).T, np.nan).T
                for key, column in details.columns.items()
            }
        )

    @classmethod
    def _unit_fields(cls) -> list[str]:
        skipped = "info", "predictors", *cls.constants
        return [f.name for f in fields(cls) if not (f.metadata.get("static") or f.name in skipped)]

    @classmethod
    def _check_shapes(cls, data: Mapping[str, PyTree], units: int) -> None:
        for key in cls._unit_fields():
            if any(np.shape(leaf)[:1] != (units,) for leaf in jax.tree.leaves(data.get(key))):
                raise EcojaxError(
                    f"{cls.__name__}.{key} needs the {units:,} units on its first axis. If it is "
                    f"not by unit, set constants = ('{key}',) in the class, or for a setting use "
                    "equinox.field(static=True)."
                )

    @classmethod
    def _check_names(
        cls,
        parts: Mapping[str, Part],
        data: Mapping[str, PyTree],
        further: Mapping[str, Parameter],
        columns: Mapping[str, str],
    ) -> None:
        name, inherited = cls.__name__, {f.name for f in fields(FormulaModel)}
        declared = [f.name for f in fields(cls) if f.name not in inherited]
        if isinstance(cls.observed, str) or not cls.observed:
            raise EcojaxError(f"Name the observed fields of {name}, as in observed = ('y',).")
        if not parts:
            raise EcojaxError(f"{name} needs a Part. Without formulas, use ej.custom or ej.Model.")
        for key in {*data, *cls.observed, *cls.constants}.difference(declared):
            raise EcojaxError(f"{name} has no field '{key}'. {suggestion(key, declared)}")
        for key in set(cls.observed) - set(data):
            raise EcojaxError(f"{name}.build needs the data of '{key}'. Add it to `data`.")
        for key in set(columns) - set(cls.observed):
            raise EcojaxError(f"columns: '{key}' is not observed. {suggestion(key, cls.observed)}")
        for key in set(parts) & set(further):
            raise EcojaxError(f"'{key}' is both a part and a parameter of {name}. Rename one.")


def by_occasion(predictor: Predictor) -> list[Predictor]:
    """Each random term alone, once for each distinct way in which it groups the units."""
    found = []
    for term in predictor.terms:
        codes = np.concatenate([np.atleast_2d(read) for read in term.footprint()[0]], -1)
        for place in np.unique(codes.reshape(-1, codes.shape[-1]), axis=0, return_index=True)[1]:
            at = np.unravel_index(place, codes.shape[:-1])

            def one(cells: Array, at: tuple[np.intp, ...] = at) -> Array:
                ends = zip(at, cells.shape[-predictor.axes : -1], strict=False)
                return cells[..., *(min(int(i), length - 1) for i, length in ends), :]

            found.append(Predictor(predictor.name, (), None, (term.map_cells(one),), 1))
    return found
