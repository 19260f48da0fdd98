"""Line transects with one observer, who misses nothing on the line."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import NONNEGATIVE, POSITIVE, Values, known
from ecojax.likelihoods.sightings.keys import KeyFunction, log_share_of_bin

_FARTHEST_LEFT = 7  # in sigmas; the quadrature does not resolve a half-normal's tail beyond 9


def line_transect(
    distance: Numbers,
    sigma: Numbers,
    truncation: Numbers,
    *,
    shape: Numbers | None = None,
    left: Numbers = 0.0,
    cutpoints: Numbers | None = None,
) -> Float[Array, "..."]:
    """The log density of each perpendicular distance, given that the group was seen.

    The detection function is the half-normal, exp(-(x / sigma)^2 / 2), or with a `shape` the
    hazard rate, 1 - exp(-(x / sigma)^-shape).

    Args:
        distance: (...). From `left` to `truncation`, or NaN for no sighting.
        sigma: (...). Unused where `distance` is NaN.
        truncation: (...). The half-width of the strip.
        shape: (...). The exponent of a hazard rate.
        left: (...). The least distance that is recorded.
        cutpoints: (..., edges). From `left` to `truncation`. The result is then the log
            probability of each distance's bin, and a distance on an edge is in the nearer one.
    """
    call = Call("line_transect")
    x = call.observed("distance", distance, "", NONNEGATIVE)
    low, high = _take(call, known(x), sigma, truncation, shape, left)
    rule = "distance must lie from left to truncation, or be NaN to leave it out"
    call.require(((x >= low) & (x <= high)) | ~known(x), 0, rule, x)
    if cutpoints is not None:
        edges = call.given("cutpoints", cutpoints, "edges", NONNEGATIVE, stretch=False)
        rising = (edges[..., 1:] > edges[..., :-1]).all(-1)
        ends = (edges[..., 0] - low) ** 2 + (edges[..., -1] - high) ** 2 <= (1e-12 * high) ** 2
        call.require(rising & ends, 0, "cutpoints must rise from left to truncation")
    return call.each(_log_density)


def line_transect_width(
    sigma: Numbers, truncation: Numbers, *, shape: Numbers | None = None, left: Numbers = 0.0
) -> Float[Array, "..."]:
    """The effective half-width: the integral of `line_transect`'s detection function."""
    call = Call("line_transect_width")
    _take(call, None, sigma, truncation, shape, left)
    return call.each(_width)


def simulate_line_transect(
    key: PRNGKeyArray,
    sigma: Numbers,
    truncation: Numbers,
    *,
    shape: Numbers | None = None,
    left: Numbers = 0.0,
    size: Size = (),
) -> Float[Array, "..."]:
    """Place groups evenly from `left` to `truncation`, and give their distances: NaN if unseen.

    `size` is the shape of the result, so it counts the groups present and not those seen.
    """
    call = Call("simulate_line_transect")
    call.sized(size, "")
    _take(call, None, sigma, truncation, shape, left)
    return call.each_drawn(_simulate, key)


def _take(
    call: Call,
    seen: Values | None,
    sigma: Numbers,
    truncation: Numbers,
    shape: Numbers | None,
    left: Numbers,
) -> tuple[Values, Values]:
    scale = call.given("sigma", sigma, "", POSITIVE, used=seen)
    high = call.given("truncation", truncation, "", POSITIVE)
    low = call.given("left", left, "", NONNEGATIVE)
    call.require(low < high, 0, "left must be below truncation", low)
    if shape is not None:
        call.given("shape", shape, "", POSITIVE)
    else:
        resolved = (low <= _FARTHEST_LEFT * scale) | ~POSITIVE.holds(scale)
        call.require(resolved, 0, f"sigma must be at least left / {_FARTHEST_LEFT}", scale)
    return low, high


def _function(given: Arrays) -> KeyFunction:
    # The stand-in for an unused sigma ignores the distances, so that they can share an integral.
    sigma = jnp.where(POSITIVE.holds(given["sigma"]), given["sigma"], given["truncation"])
    return KeyFunction(
        jnp.log(sigma)[None],
        shape=given.get("shape", jnp.ones(())),
        adjustments=jnp.zeros(0),
        unit=given["truncation"],
        key="hazard_rate" if "shape" in given else "half_normal",
        series=None,
        orders=(),
    )


def _width(given: Arrays) -> Scalar:
    return _function(given).integral(given["left"], given["truncation"], point=False)[0]


def _log_density(given: Arrays) -> Scalar:
    seen, function = ~jnp.isnan(given["distance"]), _function(given)
    x = jnp.where(seen, given["distance"], given["left"])[None]
    if "cutpoints" in given:
        shares = function.bin_shares(given["cutpoints"], point=False)
        return jnp.where(seen, log_share_of_bin(x, given["cutpoints"], shares)[0], 0)
    return jnp.where(seen, function.log(x)[0] - jnp.log(_width(given)), 0)


def _simulate(given: Arrays) -> Scalar:
    across, luck = jax.random.uniform(given["key"], (2,))
    x = given["left"] + across * (given["truncation"] - given["left"])
    return jnp.where(luck < _function(given)(x[None])[0], x, jnp.nan)
