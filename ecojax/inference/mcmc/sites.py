"""A model's coefficients as named NumPyro sites. Importing this imports NumPyro.

A summary shows only sampled sites, so each holds a coefficient's own value. Its support carries
the map from the engine's standardised coordinates, which are what the sampler then moves in.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import ImproperUniform, biject_to, constraints, transforms

from ecojax.core import Scalar
from ecojax.core.constraints import Bounds
from ecojax.inference.mcmc.target import Target
from ecojax.inference.unknowns import Unknowns, element_names

# NumPyro starts each coordinate within 2 of zero, which this keeps near the model's start.
REACH = 0.25


class _Range(constraints.Constraint):
    """Values within `bounds`, whose free scale is `centre` plus `step` times a coordinate."""

    def __init__(self, bounds: Bounds, centre: ArrayLike, step: ArrayLike) -> None:
        self.bounds, self.centre, self.step = bounds, centre, step

    def __call__(self, value: Array) -> Array:
        return (value >= self.bounds.low) & (value <= self.bounds.high)

    def feasible_like(self, prototype: ArrayLike) -> Array:
        return self.bounds.constrain(jnp.broadcast_to(self.centre, jnp.shape(prototype)))

    def tree_flatten(self) -> tuple[tuple[ArrayLike, ArrayLike], object]:
        return (self.centre, self.step), (("centre", "step"), {"bounds": self.bounds})


@biject_to.register(_Range)
def _from_coordinate(support: _Range) -> transforms.Transform:
    low, high = support.bounds.low, support.bounds.high
    parts: list[transforms.Transform] = [transforms.AffineTransform(support.centre, support.step)]
    if np.isfinite(low) and np.isfinite(high):
        parts.append(biject_to(constraints.interval(low, high)))
    elif np.isfinite(low):
        parts.append(biject_to(constraints.greater_than(low)))
    elif np.isfinite(high):
        parts += [transforms.AffineTransform(0.0, -1.0), biject_to(constraints.less_than(high))]
    return transforms.ComposeTransform(parts)


def sample_by_name(
    name: str, unknowns: Unknowns, target: Target
) -> tuple[Float[Array, " size"], Scalar, set[str]]:
    """The coordinates, the log slope of the values in the free scale, and the sites' own names."""
    slopes, sampled = [jnp.zeros(())], set()

    def free_value(site: str, bounds: Bounds, centre: ArrayLike, step: ArrayLike) -> Array:
        support = _Range(bounds, centre, step)
        value = numpyro.sample(f"{name}.{site}", ImproperUniform(support, (), jnp.shape(centre)))
        sampled.add(site)
        slopes.append(_log_slope(bounds, jnp.asarray(value)))
        return bounds.release(jnp.asarray(value))

    steps, origin = REACH * np.asarray(target.basis), np.asarray(target.origin)
    low, high = np.asarray(target.ranges.low), np.asarray(target.ranges.high)
    found = []
    for block in unknowns.outer:
        parameter, span = unknowns.parameters[block.name], block.span
        moving = np.flatnonzero(~unknowns.held[span])
        ranges = list(map(Bounds, low[span].tolist(), high[span].tolist()))
        plain = parameter.labels is None and parameter.factor is None and len(set(ranges)) == 1
        if plain and len(moving) == block.size:
            centre, step = (a.reshape(block.shape) for a in (origin[span], np.diag(steps)[span]))
            free = free_value(block.name, ranges[0], centre, step)
            found.append(((free - centre) / step).ravel())
            continue
        # The basis is upper triangular, so each coefficient depends only on the later ones.
        names, position = element_names(block.name, parameter), jnp.zeros(block.size)
        for place in moving[::-1]:
            row = steps[block.offset + place, span]
            middle = origin[block.offset + place] + row @ position
            free = free_value(names[place], ranges[place], middle, row[place])
            position = position.at[place].set((free - middle) / row[place])
        found.append(position[moving])
    starts = unknowns.starts()
    for block in unknowns.inner:
        centre = block.bounds.free(starts[block.name])
        free = free_value(block.name, block.bounds, centre, REACH)
        found.append(((free - centre) / REACH).ravel())
    return jnp.concatenate(found), jnp.stack(slopes).sum(), sampled


def _log_slope(bounds: Bounds, value: Array) -> Scalar:
    """The sum of the logs of `Bounds.slope`, under a trace."""
    ends = [end for end in (bounds.low, bounds.high) if np.isfinite(end)]
    width = np.log(bounds.high - bounds.low) if len(ends) == 2 else 0.0
    total = sum((jnp.log(jnp.abs(value - end)).sum() for end in ends), jnp.zeros(()))
    return total - width * value.size
