"""Ecosim's yearly biomasses and catches, seen with lognormal errors."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.likelihoods.calls import Arrays, Call, Numbers, Shape
from ecojax.likelihoods.domains import NONNEGATIVE, POSITIVE, Domain, Flags, known
from ecojax.likelihoods.webs.arrays import Setup
from ecojax.likelihoods.webs.dynamics import by_year, integrate
from ecojax.likelihoods.webs.series import lognormal_density, unless_unstable

_VULNERABILITY = Domain("1 or more", lambda x: x >= 1)


def ecosim(
    biomass: Numbers,
    setup: Setup,
    biomass_sd: Numbers,
    *,
    q: Numbers = 1.0,
    vulnerability: Numbers | None = None,
    catch: Numbers | None = None,
    catch_sd: Numbers | None = None,
) -> Float[Array, "..."]:
    """The log density of each web's biomass and catch series. It is NaN if a run is unstable.

    Args:
        biomass: (..., years, groups). An index of each year's mean, or NaN where there is none.
        setup: One web with its fishing and forcing: `ej.foodweb.ecosim(web, years=...).setup`. It
            is a pytree, and the density has derivatives in its `inputs`, `settings` and `drivers`.
        biomass_sd: (..., years, groups). Of the log index. Unused where `biomass` is NaN.
        q: (..., groups). The median index at a biomass of one.
        vulnerability: (..., groups). That of each consumer's prey, or of a producer's production,
            in place of the setup's.
        catch: (..., years, groups). Landings plus discards, or NaN.
        catch_sd: (..., years, groups). Of the log catch. Unused where `catch` is NaN.
    """
    call = _call("ecosim", setup)
    seen = known(call.observed("biomass", biomass, "years groups", POSITIVE))
    call.given("biomass_sd", biomass_sd, "years groups", POSITIVE, used=seen)
    _take(call, seen.any(-2), q, vulnerability)
    if (catch is None) != (catch_sd is None):
        raise call.error("give both catch and catch_sd, or neither.")
    if catch is not None:
        seen = known(call.observed("catch", catch, "years groups", POSITIVE))
        call.given("catch_sd", catch_sd, "years groups", POSITIVE, used=seen)
    return call.each(_log_density, setup)


def simulate_ecosim(
    key: PRNGKeyArray,
    setup: Setup,
    biomass_sd: Numbers,
    *,
    q: Numbers = 1.0,
    vulnerability: Numbers | None = None,
    catch_sd: Numbers = 0.0,
) -> tuple[Float[Array, "... years groups"], Float[Array, "... years groups"]]:
    """Draw `biomass` and `catch` for `ecosim`, with NaN where there is none to observe.

    Errors of zero give the run itself.
    """
    call = _call("simulate_ecosim", setup)
    call.given("biomass_sd", biomass_sd, "years groups", NONNEGATIVE)
    call.given("catch_sd", catch_sd, "years groups", NONNEGATIVE)
    _take(call, None, q, vulnerability)
    return call.each_drawn(_simulate, key, setup)


def _call(function: str, setup: Setup) -> Call:
    call = Call(function)
    if not isinstance(setup, Setup):
        raise call.error(
            f"setup must be ej.foodweb.ecosim(web, years=...).setup, not a {type(setup).__name__}."
        )
    if len(shape := setup.drivers.present.shape) != 2:
        raise call.error("setup must be that of one web. Use jax.vmap for several.")
    call.lengths |= {"years": shape[0] // 12, "groups": shape[1]}
    groups = shape[1:]
    links: list[Shape] = [(1, *groups), (shape[1] + 1, *groups)]
    # These are what users replace. A vector of vulnerabilities would be read by prey.
    edited: dict[str, tuple[Numbers, list[Shape], Domain]] = {
        "inputs.biomass": (setup.inputs.biomass, [groups], POSITIVE),
        "inputs.pb": (setup.inputs.pb, [groups], NONNEGATIVE),
        "inputs.qb": (setup.inputs.qb, [groups], NONNEGATIVE),
        "settings.initial": (setup.settings.initial, [groups], NONNEGATIVE),
        "settings.vulnerability": (setup.settings.vulnerability, links, _VULNERABILITY),
    }
    for name, (value, shapes, domain) in edited.items():
        values = call.numbers(f"setup.{name}", value)
        if values.shape not in shapes:
            wanted = " or ".join(map(str, shapes))
            raise call.error(f"setup.{name} has shape {values.shape}, but needs {wanted}.")
        rule = f"setup.{name} must be {domain.words}"
        call.require(domain.holds(values), values.ndim, rule, values)
    return call


def _take(call: Call, indexed: Flags | None, q: Numbers, vulnerability: Numbers | None) -> None:
    call.given("q", q, "groups", POSITIVE, used=indexed)
    if vulnerability is not None:
        call.given("vulnerability", vulnerability, "groups", _VULNERABILITY)


def _run(given: Arrays, setup: Setup) -> tuple[Arrays, Scalar]:
    """The yearly biomass and catch, and a NaN to add if they are unsound."""
    if "vulnerability" in given:
        settings = setup.settings._replace(vulnerability=given["vulnerability"][None])
        setup = dataclasses.replace(setup, settings=settings)
    run = integrate(setup)
    yearly = {"biomass": by_year(run.mean_biomass) / 12, "catch": by_year(run.catch.sum(2))}
    return yearly, unless_unstable(run)


def _log_density(given: Arrays, setup: Setup) -> Scalar:
    yearly, unstable = _run(given, setup)
    total = jnp.zeros(())
    for name, q in (("biomass", given["q"]), ("catch", 1.0)):
        if name in given:
            seen = ~jnp.isnan(given[name])
            parts = given[name], yearly[name], q, given[f"{name}_sd"]
            observed, value, scale, sd = (jnp.where(seen, part, 1) for part in parts)
            total += jnp.where(
                seen, lognormal_density(observed, jnp.log(value * scale), sd), 0
            ).sum()
    return total * (1 + unstable)


def _simulate(given: Arrays, setup: Setup) -> tuple[Array, Array]:
    yearly, unstable = _run(given, setup)
    noise = jax.random.normal(given["key"], (2, *yearly["catch"].shape)) + unstable
    biomass = given["q"] * yearly["biomass"] * jnp.exp(given["biomass_sd"] * noise[0])
    catch = yearly["catch"] * jnp.exp(given["catch_sd"] * noise[1])
    return jnp.where(biomass > 0, biomass, jnp.nan), jnp.where(catch > 0, catch, jnp.nan)
