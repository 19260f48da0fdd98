"""Tries a user's functions once, and explains their mistakes in plain words."""

import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import errors
from jax.stages import Traced
from jaxtyping import ArrayLike

from ecojax.core import EcojaxError, Params, Scalar, listing, suggestion
from ecojax.core.code_digests import Watch
from ecojax.core.tiers import tiered
from ecojax.core.versions import constants_digest
from ecojax.inference.custom.model import Custom, Function
from ecojax.inference.unknowns import Options, declare

if TYPE_CHECKING:
    from jax.extend.core import Jaxpr

_MISTAKES: dict[type[Exception], str] = {
    errors.TracerBoolConversionError: (
        "uses a Python `if`, `while`, `and`, `or`, `min` or `max` on a parameter or on the data, "
        "whose values are not known when it is compiled. Use jnp.where(condition, a, b), "
        "jnp.minimum or jnp.maximum."
    ),
    errors.TracerArrayConversionError: (
        "gives a parameter or the data to NumPy or SciPy, which JAX cannot differentiate. "
        "Use jax.numpy and jax.scipy instead."
    ),
    errors.NonConcreteBooleanIndexError: (
        "selects with a mask, as in y[keep], which gives an array of unknown length. "
        "Use jnp.where(keep, terms, 0).sum()."
    ),
    errors.TracerIntegerConversionError: (
        "uses an array as a Python integer, as in range(n) or items[i]. Pass counts in the data "
        "as plain Python integers, and index jnp arrays."
    ),
    errors.ConcretizationTypeError: (
        "needs the value of a parameter or of the data, as float(), int() and the math module "
        "do. Use jax.numpy, and pass sizes in the data as plain Python integers."
    ),
}


def check_functions(model: Custom) -> Custom:
    """Raise for any mistake found. Return the model with what tracing showed of it."""
    unknowns = declare(model, Options())
    params, bare = unknowns.starts(), model.bare()
    watch = Watch(bare)

    def trace(role: str, function: Function, method: Callable[[Custom, Params], object]) -> Traced:
        with _explained(role, function, model, params), watch.tracing():
            return jax.jit(lambda model, params: method(model, params)).trace(bare, params)

    traces = [traced := trace("log_density", model.density, type(model).log_density)]
    _check_result(traced.out_info)
    if unused := _unused(traced.jaxpr.jaxpr, sorted(params)):
        raise EcojaxError(
            f"log_density does not use {listing(unused)}, so the data say nothing about "
            "it. Use it, or remove it from the parameters."
        )
    if model.deriver is not None:
        traces.append(trace("derived", model.deriver, type(model).derived))
        quantities = traces[-1].out_info
        if not isinstance(quantities, dict) or not all(
            hasattr(q, "shape") for q in quantities.values()
        ):
            raise EcojaxError("derived must return a dict of arrays, as in {'MSY': r * K / 4}.")
    arrays: Params = {}
    if model.simulator is not None:
        traces.append(trace("simulate", model.simulator, _draw))
        arrays, effects = traces[-1].out_info
        _check_draws(arrays | effects, model.named_arrays() | params)
        if not arrays:
            raise EcojaxError(
                "simulate returns no new data. Return them by name, as in {'y': draws}."
            )
    model = model.replace(drawn=tuple(arrays), traced=constants_digest(traces))
    if model.terms is not None:
        terms = trace("pointwise", model.terms, type(model).pointwise).out_info
        model = model.replace(units=terms.size)
    with _explained("log_density", model.density, model, params):
        value, gradient = jax.device_get(_at_start(model.bare(), params))
    moving = [key for key, p in unknowns.parameters.items() if not np.all(p.fixed)]
    _check_finite(model, float(value), [k for k in moving if not np.isfinite(gradient[k]).all()])
    return model


def _draw(model: Custom, params: Params) -> tuple[Params, Params]:
    return model.draw(params, jax.random.key(0))


@contextmanager
def _explained(
    role: str, function: Function, model: Custom, params: Iterable[str]
) -> Iterator[None]:
    try:
        yield
    except tuple(_MISTAKES) as error:
        advice = next(text for kind, text in _MISTAKES.items() if isinstance(error, kind))
        raise EcojaxError(f"{role} {advice}{_line(error, function)}") from error
    except KeyError as error:
        name, known = str(error.args[0]), [*params, *model.named_arrays()]
        raise EcojaxError(
            f"{role} asks for '{name}', which is in neither the parameters nor the data, or is in "
            f"the other one. {suggestion(name, known)}{_line(error, function)}"
        ) from error


def _line(error: Exception, function: Function) -> str:
    """The user's own line that raised."""
    source = getattr(getattr(function, "__code__", None), "co_filename", None)
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == source]
    return f"\nAt line {frames[-1].lineno}: {frames[-1].line}" if frames else ""


def _check_result(result: object) -> None:
    if not hasattr(result, "shape"):
        returned = "nothing" if result is None else f"a {type(result).__name__}"
        raise EcojaxError(f"log_density returns {returned}. It must return one number, a scalar.")
    if result.shape:
        raise EcojaxError(
            f"log_density returns an array of shape {result.shape}, not a scalar. "
            "Add its terms with .sum()."
        )


def _unused(jaxpr: "Jaxpr", names: list[str]) -> list[str]:
    """The last inputs of `jaxpr`, called `names`, that its result does not depend on."""
    needed = set(map(id, jaxpr.outvars))
    for equation in reversed(jaxpr.eqns):
        if not needed.isdisjoint(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
    inputs = zip(names, jaxpr.invars[-len(names) :], strict=True)
    return [name for name, variable in inputs if id(variable) not in needed]


def _check_finite(model: Custom, value: float, steep: list[str]) -> None:
    if np.isfinite(value) and not steep:
        return
    arrays = model.named_arrays()
    gaps = [name for name, array in arrays.items() if np.isnan(jax.tree.leaves(array)).any()]
    remedy = (
        f"The data have missing values in {listing(gaps)}. Replace them with any valid number "
        "first, and then drop their terms with jnp.where."
        if gaps
        else "Look for the log, root or reciprocal of zero or less, even on the unused side of a "
        "jnp.where. Choose other starts, or declare a range, as in ej.Parameter(1.0, 'positive')."
    )
    if np.isfinite(value):
        raise EcojaxError(
            f"The gradient of log_density in {listing(steep)} is NaN or infinite at the starting "
            f"values. {remedy}"
        )
    suspects = f" It involves {listing(steep)}." if steep else ""
    shown = "NaN" if np.isnan(value) else value
    raise EcojaxError(f"log_density is {shown} at the starting values.{suspects} {remedy}")


def _check_draws(drawn: Params, known: Mapping[str, ArrayLike]) -> None:
    for name, array in drawn.items():
        if name not in known:
            raise EcojaxError(
                f"simulate returns '{name}', which is not in the data or the parameters. "
                f"{suggestion(name, known)}"
            )
        if array.shape != np.shape(known[name]):
            raise EcojaxError(
                f"simulate returns '{name}' with shape {array.shape}. It must keep the shape "
                f"{np.shape(known[name])}; pad and mask data whose length varies."
            )


@tiered
def _at_start(model: Custom, params: Params) -> tuple[Scalar, Params]:
    return jax.value_and_grad(partial(type(model).log_density, model))(params)
