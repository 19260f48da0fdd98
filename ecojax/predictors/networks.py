"""A user's module as a term of a linear predictor."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Parameter, Params, listing
from ecojax.core.code_digests import shapes_of
from ecojax.core.nests import Nest, nested_parameters
from ecojax.tables import Design, Formula


class NetworkTerm(eqx.Module):
    """Applies the module to each cell's inputs."""

    inputs: Float[Array, "inputs *cells"]
    nest: Nest = eqx.field(static=True)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        rows = jnp.reshape(self.inputs, (len(self.inputs), -1))
        return jax.vmap(self.nest.build(params), 1)(rows).reshape(self.inputs.shape[1:])

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, inputs=function(self.inputs))


def declare_network(formula: Formula, design: Design) -> tuple[Nest, dict[str, Parameter]]:
    """The module's weights, once it has been tried on a row of the design."""
    assert formula.network is not None
    nest, weights = nested_parameters(formula.name, formula.network.module)
    starts = {key: weight.start for key, weight in weights.items()}
    given = f"{len(design.names)} input{'s' * (len(design.names) > 1)}, {listing(design.names)}"
    try:
        result = shapes_of(lambda p, row: nest.build(p)(row), starts, design.matrix[0])
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise EcojaxError(
            f"The {formula.name} network fails on a vector of its {given}. Give it that input "
            f"size, and no other arguments. It says: {str(error).splitlines()[0]}"
        ) from error
    if getattr(result, "size", None) != 1:
        raise EcojaxError(
            f"The {formula.name} network must return one number for its {given}, but returns "
            f"shape {getattr(result, 'shape', None)}. Give it an output size of 1."
        )
    return nest, weights
