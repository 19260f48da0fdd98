"""Keeps batched linear algebra from hanging on the CPU.

Before 0.11.1, jaxlib spreads a large batch over its thread pool and holds one of the pool's threads
while it waits. Once every thread waits so, as in a study with a stream for each core, none is left
to do the work. Such batches are therefore cut into groups small enough for the calling thread.
Python 3.11 has no later jaxlib.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jaxlib.version
from jax.interpreters import mlir

_FIXED_IN = (0, 11, 1)
MOST_WORK = 199_999  # operations that jaxlib leaves on the calling thread
# Upper bounds on the operations that it counts for an n x n matrix, over n^3.
_COSTS = {"cholesky": 1, "lu": 1, "triangular_solve": 1, "geqrf": 4, "householder_product": 4}
_COSTS |= {"eig": 40, "eigh": 40, "svd": 40}


@cache
def avoid_deadlock() -> None:
    if jaxlib.version.__version_info__ >= _FIXED_IN:
        return
    # Private names are safe here, since only releases that are already out come this far.
    from jax._src.interpreters.mlir import _platform_specific_lowerings
    from jax._src.lax import linalg

    for name, cost in _COSTS.items():
        primitive = getattr(linalg, f"{name}_p")
        usual = _platform_specific_lowerings["cpu"][primitive].rule
        mlir.register_lowering(primitive, partial(_lower, primitive, usual, cost), platform="cpu")


def _lower(
    primitive: Any, usual: Callable[..., Any], cost: int, context: Any, *values: Any, **options: Any
) -> Any:
    shapes = [operand.shape for operand in context.avals_in]
    *batch, _, columns = shapes[0]
    work = cost * columns * max(math.prod(shape[len(batch) :]) for shape in shapes)
    if not all(isinstance(number, int) for number in (work, *batch)):  # symbolic shapes
        return usual(context, *values, **options)
    count, group = math.prod(batch), max(1, MOST_WORK // max(1, work))
    if count <= group:
        return usual(context, *values, **options)

    def in_groups(*operands: Any) -> Any:
        stacks = [operand.reshape(count, *operand.shape[len(batch) :]) for operand in operands]
        results = jax.lax.map(lambda one: primitive.bind(*one, **options), stacks, batch_size=group)
        return jax.tree.map(lambda result: result.reshape(*batch, *result.shape[1:]), results)

    return mlir.lower_fun(in_groups, primitive.multiple_results)(context, *values)
