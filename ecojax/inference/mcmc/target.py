"""The posterior density on the free scale, with default priors where the user gave none."""

from dataclasses import fields
from math import prod
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import EcojaxError, LogFlat, Model, Params, Scalar, Standardised
from ecojax.inference.layout import Block
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Inner, Outer, Prior, Problem
from ecojax.inference.unknowns import Options, Unknowns, find

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_CAUCHY_STARTS = 5  # the scale of the default half-Cauchy prior, in starting values


class Ranges(eqx.Module):
    """Each coefficient's bounds: its constraint, narrowed to where its prior is not zero."""

    low: Outer
    high: Outer

    def constrain(self, free: Outer) -> tuple[Outer, Outer]:
        """The values, and the log of their slopes."""
        floored, capped = jnp.isfinite(self.low), jnp.isfinite(self.high)
        low, high = jnp.where(floored, self.low, 0), jnp.where(capped, self.high, 0)
        both, width = floored & capped, jnp.where(floored & capped, high - low, 1)
        side = jnp.where(both, 0, floored * 1.0 - capped)
        one_sided = low + high + side * jnp.exp(side * free)
        value = jnp.where(both, low + width * jax.nn.sigmoid(free), one_sided)
        logistic = jnp.log(width) - jax.nn.softplus(free) - jax.nn.softplus(-free)
        return jnp.where(floored | capped, value, free), jnp.where(both, logistic, side * free)

    def release(self, values: Float[np.ndarray, " outer"]) -> Float[np.ndarray, " outer"]:
        """The inverse, on the host. It is not finite for a value that is out of range."""
        floored, capped = np.isfinite(self.low), np.isfinite(self.high)
        with np.errstate(divide="ignore", invalid="ignore"):
            above = np.where(floored, np.log(values - self.low), 0)
            below = np.where(capped, np.log(self.high - values), 0)
        return np.where(floored | capped, above - below, values)


class Target(Problem):
    """A `Problem` whose objective is minus the log posterior density of the free values."""

    ranges: Ranges = eqx.field(kw_only=True)
    values: Outer = eqx.field(kw_only=True)  # of the fixed coefficients
    jacobian: Bool[Array, " outer"] = eqx.field(kw_only=True)  # false if flat on the free scale
    cauchy: Outer = eqx.field(kw_only=True)  # log scales of half-Cauchy priors, or NaN
    centre: Outer = eqx.field(kw_only=True)  # of `Standardised` priors
    precision: Float[Array, "rows outer"] = eqx.field(kw_only=True)  # a root, of `Standardised`

    def coefficients(self, free: Outer) -> Outer:
        return jnp.where(self.held, self.values, self.ranges.constrain(free)[0])

    def params(self, free: Outer, effects: Inner) -> Params:
        return self.outer.split(self.coefficients(free)) | self.inner.unpack(effects)

    def joint(self, free: Outer, effects: Inner) -> Scalar:
        slopes = self.ranges.constrain(free)[1]
        has_cauchy = jnp.isfinite(self.cauchy)
        # With one bound, the log slope is also the log distance from that bound.
        tails = jax.nn.softplus(2 * (slopes - jnp.where(has_cauchy, self.cauchy, 0)))
        normal = ((self.precision @ (self.coefficients(free) - self.centre)) ** 2).sum() / 2
        own = (has_cauchy * tails - self.jacobian * slopes).sum() + normal
        return super().joint(free, effects) + own


def posterior_target(
    model: Model, unknowns: Unknowns, options: Options
) -> tuple[Target, dict[str, str]]:
    """The target, and each sampled coefficient's prior in words."""
    problem = prepare(model, unknowns, options)
    outer, size = unknowns.outer, unknowns.outer.size
    starts = outer.join(outer.values(unknowns.origin))
    low, high = (
        np.array([getattr(block.bounds, end) for block in outer])[outer.owners()]
        for end in ("low", "high")
    )
    priors, rows = list(problem.priors), [np.zeros((0, size))]
    words = np.full(size, "", dtype=object)
    jacobian, cauchy, centre = ~unknowns.held, np.full(size, np.nan), np.zeros(size)
    blocks = {block.name: block for block in outer}

    for prior in priors:
        if prior.key in blocks:
            words[blocks[prior.key].places(prior.elements)] = describe_prior(prior.distribution)
    for name in (name for name, prior in options.priors.items() if prior is None):
        key, element = find(unknowns.parameters, name, "priors")
        if key in blocks:
            span = words[blocks[key].span]
            span[(span == "") if element is None else element] = "flat"
    defaults = model.default_priors()
    for block in outer:
        places = block.offset + np.flatnonzero(((words == "") & ~unknowns.held)[block.span])
        default = defaults.get(block.name)
        if not len(places):
            continue
        if isinstance(default, Standardised):
            rows.append(_standardised(unknowns, block, places) / default.sd)
            centre[places] = starts[places] * default.around_start
            mean = "start" if default.around_start else 0
            words[places] = f"Normal({mean}, {default.sd:g}) on standardised columns"
        elif isinstance(default, LogFlat):
            jacobian[places], words[places] = False, "the model's own, or flat in the log"
        elif default is not None:
            priors.append(_on_elements(default, block, places - block.offset))
            words[places] = describe_prior(default)
        elif block.name in defaults:
            words[places] = "the model's own"
        elif np.isfinite(block.bounds.low) != np.isfinite(block.bounds.high):
            distances = block.bounds.slope(starts[places])
            cauchy[places] = np.log(_CAUCHY_STARTS * distances)
            words[places] = [f"HalfCauchy({_CAUCHY_STARTS * d:.3g})" for d in distances]
        else:
            words[places] = "uniform" if np.isfinite(block.bounds.low) else "flat"

    declared = low.copy(), high.copy()
    for prior in (prior for prior in priors if prior.key in blocks):
        places = blocks[prior.key].places(prior.elements)
        least, most = _support(prior, blocks[prior.key])
        low[places], high[places] = np.maximum(low[places], least), np.minimum(high[places], most)
    names = unknowns.names(outer)
    for place in np.flatnonzero(~(low < high) & ~unknowns.held):
        raise EcojaxError(
            f"The prior on '{names[place]}' allows no value between {declared[0][place]:g} and "
            f"{declared[1][place]:g}, which is its range. Give it a prior that does."
        )
    ranges = Ranges(low, high)
    origin = ranges.release(starts)
    origin = np.where(np.isfinite(origin) & ~unknowns.held, origin, 0)
    narrowed = ((low != declared[0]) | (high != declared[1])) & ~unknowns.held
    basis = np.where(narrowed | narrowed[:, None], np.eye(size), unknowns.basis)
    shared = {field.name: getattr(problem, field.name) for field in fields(problem)}
    own: dict[str, Any] = {"values": starts, "jacobian": jacobian, "cauchy": cauchy}
    own |= {"ranges": ranges, "centre": centre, "precision": np.concatenate(rows)}
    own |= {"origin": origin, "basis": basis, "priors": tuple(priors), "poles": ()}
    target = Target(**shared | own)
    return target, {name: text for name, text in zip(names, words, strict=True) if text}


def located(target: Target, values: Float[np.ndarray, " outer"]) -> Float[np.ndarray, " outer"]:
    """The optimiser's coordinates of these values, or of the default where one is out of range."""
    free, held = target.ranges.release(values), np.asarray(target.held)
    offsets = np.where(np.isfinite(free) & ~held, free - np.asarray(target.origin), 0)
    return np.linalg.solve(np.asarray(target.basis) + np.diag(held), offsets)


def describe_prior(distribution: "Distribution") -> str:
    values = [np.asarray(getattr(distribution, name, [])) for name in distribution.arg_constraints]
    name = type(distribution).__name__
    if not values or any(not value.size or np.ptp(value) for value in values):
        return name
    return f"{name}({', '.join(f'{value.flat[0]:.3g}' for value in values)})"


def _on_elements(distribution: "Distribution", block: Block, elements: np.ndarray) -> Prior:
    if len(elements) == block.size:
        return Prior(distribution, None, block.name)
    if distribution.event_shape:
        raise EcojaxError(
            f"The default prior on '{block.name}' is of all its elements together. "
            f"Give a prior for '{block.name}' as a whole, or a fixed value to all or none."
        )
    if distribution.batch_shape:
        distribution = _chosen(distribution, block.shape, elements)
    return Prior(distribution, elements, block.name)  # type: ignore[arg-type]


def _chosen(
    distribution: "Distribution", shape: tuple[int, ...], elements: np.ndarray
) -> "Distribution":
    """The same kind of distribution, of some elements only."""
    arguments = {
        name: np.broadcast_to(getattr(distribution, name), shape).ravel()[elements]
        for name in distribution.arg_constraints
    }
    return type(distribution)(**arguments)


def _standardised(unknowns: Unknowns, block: Block, places: np.ndarray) -> np.ndarray:
    rows = np.zeros((len(places), unknowns.outer.size))
    together, factor = unknowns.design(block) or (places, np.eye(len(places)))
    # The rest of this block has priors of its own. Other blocks of the design add their own rows.
    kept = np.isin(together, places) | ~np.isin(together - block.offset, range(block.size))
    root = np.asarray(np.linalg.qr(factor[:, kept], mode="r"))
    rows[:, together[kept]] = root[np.isin(together[kept], places)]
    return rows


def _support(prior: Prior, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value that the prior allows each of its elements."""
    support = prior.distribution.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    if support.is_discrete or support.event_dim:
        raise EcojaxError(
            f"The prior on '{prior.key}' ({describe_prior(prior.distribution)}) does not fill a "
            "range of each value, so it cannot be sampled. Use a continuous one, such as Normal."
        )
    shape = block.shape if prior.elements is None else (prod(np.shape(prior.elements)),)
    least, most = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return np.broadcast_to(least, shape).ravel(), np.broadcast_to(most, shape).ravel()
