"""A model as one term of a user's own NumPyro program."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ecojax.core import EcojaxError, Model, Params
from ecojax.inference.mcmc.target import posterior_target
from ecojax.inference.unknowns import Options, Unknowns, as_mapping, declare, find


def term(
    name: str,
    model: Model,
    given: Mapping[str, ArrayLike] | None = None,
    *,
    priors: Mapping[str, object] | None = None,
    named: bool = True,
) -> Params:
    """Add a model's density to the NumPyro program that calls this, and return its parameters.

    Each coefficient is sampled under its own name, as in `north.detection:Intercept`. Whole
    parameters are recorded as the sites `<name>.<parameter>`.

    Args:
        name: A name for this term, unique in the program.
        model: What a constructor or `custom` returned.
        given: Coefficients that the program sets itself, by name. They get no prior here.
        priors: NumPyro distributions for the others, as in `sample`, with the same defaults.
        named: False samples them all as the one standardised vector `<name>.position`. That
            compiles faster for hundreds of coefficients, and suits an autoguide.
    """
    import numpyro
    from numpyro.distributions import ImproperUniform, constraints

    from ecojax.inference.mcmc.sites import REACH, sample_by_name  # which imports NumPyro

    given = as_mapping(given or {}, "given")
    with jax.ensure_compile_time_eval():
        model = model.for_sampling() if isinstance(model, Model) else model
        unknowns = declare(model, Options())
        places = {key: _places(unknowns, key) for key in given}
        held = unknowns.held.copy()
        held[np.concatenate([np.zeros(0, int), *places.values()])] = True
        unknowns = replace(unknowns, held=held)
        model.check_fittable()
        if model.sweeps:
            raise EcojaxError("This model has discrete states, which only ej.sample can update.")
        options = Options.of(priors=dict.fromkeys(given) | dict(priors or {}))
        host = posterior_target(model, unknowns, options)[0]
        if named:  # each parameter's sites are drawn on their own, even in a joint model
            owners = unknowns.outer.owners()
            host = replace(host, basis=host.basis * (owners[:, None] == owners))
        first = unknowns.inner.free(unknowns.starts())
    values = jnp.asarray(host.values)
    for key, value in given.items():
        if jnp.size(value) not in (1, len(places[key])):
            raise EcojaxError(f"given: '{key}' needs {len(places[key])} values, or one for all.")
        values = values.at[places[key]].set(jnp.ravel(value))
    target = replace(host, values=values)

    moving = np.flatnonzero(~held)
    size = len(moving) + len(first)
    sampled: Collection[str] = ()
    log_slope = jnp.zeros(())  # named sites need a density of the values, not of the free scale
    if not size:
        position = jnp.zeros(0)
    elif named:
        position, log_slope, sampled = sample_by_name(name, unknowns, host)
        numpyro.deterministic(f"{name}.position", position)
    else:
        anywhere = ImproperUniform(constraints.real, (), (size,))
        position = jnp.asarray(numpyro.sample(f"{name}.position", anywhere))
    x, shifts = jnp.split(REACH * position, [len(moving)])
    free, effects = target.free(jnp.zeros(len(held)).at[moving].set(x)), first + shifts
    numpyro.factor(name, -target.joint(free, effects) - log_slope)
    params = target.params(free, effects)
    for key in unknowns.parameters:
        if key not in sampled:
            numpyro.deterministic(f"{name}.{key}", params[key])
    return {key: params[key] for key in unknowns.parameters}


def _places(unknowns: Unknowns, name: str) -> np.ndarray:
    key, element = find(unknowns.parameters, name, "given")
    for block in unknowns.outer:
        if block.name == key:
            return block.places(element)
    raise EcojaxError(f"given: '{name}' is a random effect, which has its density in the model.")
