"""A model as one term of a user's own NumPyro program."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecojax.core import EcojaxError, Model, Params
from ecojax.inference.mcmc.target import posterior_target
from ecojax.inference.unknowns import Options, as_mapping, declare, find


def term(
    name: str,
    model: Model,
    given: Mapping[str, Any] | None = None,
    *,
    priors: Mapping[str, Any] | None = None,
) -> Params:
    """Add a model's density to the NumPyro program that calls this, and return its parameters.

    They are recorded as the sites `<name>.<parameter>`.

    Args:
        name: A name for this term, unique in the program.
        model: What a constructor or `custom` returned.
        given: Coefficients that the program sets itself, by name. They get no prior here.
        priors: NumPyro distributions for the others, as in `sample`, with the same defaults.
    """
    import numpyro
    from numpyro.distributions import ImproperUniform, constraints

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
        target = posterior_target(model, unknowns, options)[0]
        first = unknowns.inner.free(unknowns.starts())
    values = jnp.asarray(target.values)
    for key, value in given.items():
        if jnp.size(value) not in (1, len(places[key])):
            raise EcojaxError(f"given: '{key}' needs {len(places[key])} values, or one for all.")
        values = values.at[places[key]].set(jnp.ravel(value))
    target = replace(target, values=values)

    moving = np.flatnonzero(~held)
    size = len(moving) + len(first)
    anywhere = ImproperUniform(constraints.real, (), (size,))
    # NumPyro starts each coordinate within 2 of zero, which this keeps near the model's start.
    position = numpyro.sample(f"{name}.position", anywhere) / 4 if size else jnp.zeros(0)
    free = target.free(jnp.zeros(len(held)).at[moving].set(position[: len(moving)]))
    effects = first + position[len(moving) :]
    numpyro.factor(name, -target.joint(free, effects))
    params = target.params(free, effects)
    return {key: numpyro.deterministic(f"{name}.{key}", params[key]) for key in unknowns.parameters}


def _places(unknowns: Any, name: str) -> np.ndarray:
    key, element = find(unknowns.parameters, name, "given")
    for block in unknowns.outer:
        if block.name == key:
            return block.offset + (
                np.arange(block.size) if element is None else np.array([element])
            )
    raise EcojaxError(f"given: '{name}' is a random effect, which has its density in the model.")
