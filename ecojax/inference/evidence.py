"""Whether a model still computes what it did, judged by its values at stored points.

Numbers outlive an upgrade of JAX or Python, and a rewrite that changes nothing. Hashes do not.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, TypedDict

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, PyTree

from ecojax.core import EcojaxError, Model, Params, Scalar
from ecojax.core.code_digests import Watch
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import ordered_quantities, quantity_names
from ecojax.core.tiers import tiered
from ecojax.inference.custom.model import Custom
from ecojax.inference.laplace import marginal
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.unknowns import Options
from ecojax.tables import Network

if TYPE_CHECKING:
    from ecojax.inference.fits import Fit

# On the free scale. The far ones reach branches that only a profile or a simulation would.
_SPREADS = (0.0, 0.01, 0.1, 0.1, 0.3, 1.0, 1.0, 3.0)
_REMEDY = "Build it as it was built for that fit, or fit it again."


class Evidence(TypedDict):
    """Each parameter at some points, and each of the model's values there."""

    points: dict[str, np.ndarray]
    values: dict[str, np.ndarray]


class Code:
    """The user's code as it was when a fit was made. Much of a fit is computed only when asked."""

    def __init__(self, model: Model, options: Options) -> None:
        built_in = type(model).__module__.startswith("ecojax.") and not isinstance(model, Custom)
        held = model.info.recipe is None or _holds_code(model.info.recipe.arguments)
        plain = built_in and not options.priors and not (held and Watch(model.bare()))
        self._versions = None if plain else _versions(model, options)

    def unedited(self, model: Model, options: Options) -> bool:
        return self._versions is None or self._versions == _versions(model, options)

    def check(self, fit: "Fit", derived: bool) -> None:
        """With `derived`, a new density matters only if the derived quantities are new too."""
        if self._versions is None:
            return
        now = _versions(fit.model, fit.options)
        if now == self._versions or (derived and now[1] == self._versions[1]):
            return
        before, self._versions = self._versions, None  # so that the check may use the fit
        try:
            if not _same_objective(fit):
                raise EcojaxError(
                    "The model's log density is no longer the one that was fitted: its code, or a "
                    "value that it reads, has changed. Fit it again. In a loop, pass such values "
                    "in the data, so that each fit keeps its own."
                )
            before = now[0], before[1]
        finally:
            self._versions = before


def gather(model: Model, params: Mapping[str, ArrayLike]) -> Evidence:
    """Points about `params`, and the model's values there."""
    generator, points = np.random.default_rng(0), {}
    for key, parameter in model.parameters().items():
        value, bounds = np.asarray(params[key], float), Bounds.of(parameter.constraint)
        with np.errstate(all="ignore"):
            free = np.clip(bounds.free(value), -30, 30) if bounds != Bounds() else value
            moved = [bounds.value(free + generator.normal(0, s, value.shape)) for s in _SPREADS[1:]]
        points[key] = np.stack([value, *moved])
    return {"points": points, "values": _values(model, points)}


def check(model: Model, stored: Evidence) -> None:
    """A quantity that was added or dropped changes no result, so it may differ."""
    points = stored["points"]
    ours = _values(model, points)
    # Far from the estimate a recursion can be chaotic, and magnify another machine's rounding.
    nudged = _values(model, {key: value * (1 + 1e-14) for key, value in points.items()})
    for name, theirs in stored["values"].items():
        if name in ours and not _close(ours[name], theirs, nudged[name]):
            raise _another(name)


def check_derived(model: Model, params: Params, stored: Mapping[str, ArrayLike]) -> None:
    if stored and type(model).derived_variance is Model.derived_variance and not model.sweeps:
        values = {_label(key): np.asarray(value)[None] for key, value in stored.items()}
        points = {key: np.asarray(value)[None] for key, value in params.items()}
        check(model, {"points": points, "values": values})


def check_results(fit: "Fit", derived: pd.DataFrame) -> None:
    """For a file with no evidence but its objective and its table of derived quantities."""
    if not _same_objective(fit):
        raise _another("log density")
    values = _values(fit.model, {key: value[None] for key, value in fit.params.items()})
    found = {key: value[0] for name, value in values.items() if (key := _key(name))}
    for key, quantity in ordered_quantities(fit.model.quantities(), found).items():
        names = quantity_names(key, quantity, found[key])
        if set(names) <= set(derived.index) and not _close(
            found[key].ravel(), derived.loc[names, "estimate"].to_numpy(float)
        ):
            raise _another(_label(key))


def observed_sums(model: Model) -> dict[str, float]:
    """Of a built-in model's observations. Neither their order nor padding with zeros alters it."""
    return {
        name: sum(float(np.log1p(sizes).sum()) for sizes in finite_sizes(observed))
        for name, observed in model.observations().items()
    }


def finite_sizes(tree: PyTree) -> Iterator[np.ndarray]:
    """The absolute values of each array, with zero for those that are not finite."""
    for leaf in jax.tree.leaves(tree):
        yield np.abs(np.nan_to_num(np.asarray(leaf, float), posinf=0, neginf=0))


def check_observed(model: Model, stored: Mapping[str, float] | None) -> None:
    ours = observed_sums(model) if stored else {}
    for name, theirs in (stored or {}).items():
        if name in ours and not np.isclose(ours[name], theirs, 1e-10, 0):
            raise EcojaxError(
                f"The saved data no longer give the observations that were fitted ('{name}' does "
                "not match its checksum). Fit the model again, or use the ecojax that saved it."
            )


def _holds_code(arguments: Mapping[str, object]) -> bool:
    return any(
        _holds_code(value) if isinstance(value, dict) else isinstance(value, Network | Model)
        for value in arguments.values()
    )


def _versions(model: Model, options: Options) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
    """Of all the user's code, and of that behind the derived quantities."""
    bare = model.bare()
    whole = Watch((bare, dict(options.priors))).version()
    if isinstance(bare, Custom):
        return whole, Watch((bare.deriver, bare.settings)).version()
    return whole, whole


def _same_objective(fit: "Fit") -> bool:
    # A failed search for the random effects need not end in the same place twice.
    if not np.isfinite(fit.objective) or (fit.estimate.effects.size and not fit.status.at_optimum):
        return True
    value = _objective(fit._problem, fit.estimate.free, fit.estimate.effects)
    return bool(np.isclose(value, fit.objective, 1e-9, 1e-5))


def _values(model: Model, points: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return jax.device_get(_at_points(model.bare(), dict(points)))


def _close(ours: np.ndarray, theirs: np.ndarray, nudged: np.ndarray | None = None) -> bool:
    """Within rounding, wherever `nudged` shows that rounding does little."""
    if ours.shape != theirs.shape:
        return False
    close = np.isclose(ours, theirs, 1e-7, 1e-9, equal_nan=True)
    if nudged is not None:
        close |= ~np.isclose(ours, nudged, 1e-9, 1e-11, equal_nan=True)
    return bool(close.all())


def _label(key: str) -> str:
    return f"derived quantity {key}"


def _key(label: str) -> str | None:
    return label.removeprefix(_label("")) if label.startswith(_label("")) else None


def _another(what: str) -> EcojaxError:
    return EcojaxError(
        f"The model's {what} differs from the saved fit's, so its code or its data are not the "
        f"same. {_REMEDY}"
    )


@tiered
def _objective(problem: Problem, free: Outer, effects: Inner) -> Scalar:
    if problem.structure is None:
        return problem.joint(free, effects)
    return marginal(problem, free, effects)[0]


@tiered
def _at_points(model: Model, points: Params) -> dict[str, Array]:
    def at(params: Params) -> dict[str, Array]:
        derived = {_label(key): value for key, value in model.derived(params).items()}
        density = {"log density": model.log_density(params), "log prior": model.log_prior(params)}
        return {name: jnp.asarray(value, float) for name, value in (density | derived).items()}

    return jax.lax.map(at, points)
