"""`custom`: a user's functions, starting values and data in, a model out."""

import dataclasses
import os
from collections.abc import Iterable, Mapping

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ecojax.core import EcojaxError, Info, Model, Parameter, Quantity, listing, suggestion
from ecojax.core.nests import nested_parameters, nests_of
from ecojax.inference.custom.checks import check_functions
from ecojax.inference.custom.model import WHOLE, Custom, Declared, Function, is_setting
from ecojax.tables import Table, read_table


def custom(
    log_density: Function,
    parameters: PyTree,
    data: PyTree,
    *,
    random: Iterable[str] = (),
    simulate: Function | None = None,
    derived: Function | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    sample_size: int | None = None,
    pointwise: Function | None = None,
) -> Model:
    """A model that works with everything in ecojax.

    Args:
        log_density: `log_density(params, data)`, a JAX function that returns one number: the
            joint log density of the data and any random effects.
        parameters: Starting values or `Parameter`s, by name. A value may be a pytree of them, such
            as a dict or an Equinox module, which the functions then get in that form.
        data: A dict or other pytree of arrays. Python integers, flags and text in it stay
            ordinary values, so they can set shapes. A path or frame becomes a dict of columns,
            with text as codes from 0.
        random: The parameters to integrate out.
        simulate: `simulate(params, data, key)`, which returns a dict of the entries of `data`
            that it draws anew, and of any random effects that it draws.
        derived: `derived(params, data)`, which returns a dict of quantities to report.
        quantities: The ranges and labels of derived quantities.
        sample_size: The n of AICc and BIC.
        pointwise: `pointwise(params, data)`, the log density of each independent observation,
            for WAIC, LOO, errors from the scores and minibatches.
    """
    whole = _is_pytree(parameters) and not isinstance(parameters, Mapping)
    named = {WHOLE: parameters} if whole else parameters
    declared = _declared(named, [random] if isinstance(random, str) else list(random))
    leaves, tree = jax.tree.flatten(_columns(data), is_leaf=_is_array_like)
    arrays = tuple(None if is_setting(leaf) else _array(leaf) for leaf in leaves)
    effects = sum(np.size(p.start) for p in declared.values() if p.random)
    title = f"Custom model: {getattr(log_density, '__name__', 'log density')}"
    model = Custom(
        arrays=arrays,
        settings=tuple(leaf if is_setting(leaf) else None for leaf in leaves),
        tree=tree,
        density=log_density,
        simulator=simulate,
        deriver=derived,
        terms=pointwise,
        nests=tuple(nests_of(declared).values()),
        whole=whole,
        info=Info(
            title=f"{title}, with {effects:,} random effects" if effects else title,
            sample_size=sample_size,
            details=Declared(declared, dict(quantities or {})),
        ),
    )
    return check_functions(model)


def _declared(parameters: Mapping[str, PyTree], random: list[str]) -> dict[str, Parameter]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise EcojaxError("parameters must map names to starting values, as in {'mean': 0.0}.")
    for name in set(random) - parameters.keys():
        raise EcojaxError(f"random: there is no parameter '{name}'. {suggestion(name, parameters)}")
    declared = {}
    for name, given in parameters.items():
        if _is_pytree(given):
            for key, leaf in nested_parameters(name, given)[1].items():
                if key in parameters:
                    raise EcojaxError(f"'{key}' is also the name of a part of '{name}'. Rename it.")
                declared[key] = dataclasses.replace(leaf, random=leaf.random or name in random)
            continue
        parameter = given if isinstance(given, Parameter) else Parameter(given)
        try:
            start = np.array(parameter.start, dtype=float)
        except (TypeError, ValueError):
            raise EcojaxError(f"Give '{name}' a number or an array as its start.") from None
        declared[name] = dataclasses.replace(
            parameter, start=start, random=parameter.random or name in random
        )
    return declared


def _is_pytree(given: object) -> bool:
    """A list of numbers, or of arrays of one shape, is an array."""
    if isinstance(given, Parameter) or jax.tree_util.all_leaves([given]) or given is None:
        return False
    if type(given) not in (list, tuple):
        return True
    try:
        np.array(given, dtype=float)
    except (TypeError, ValueError):
        return True
    return False


def _columns(data: object) -> PyTree:
    if not isinstance(data, str | os.PathLike | pd.DataFrame | Table):
        return data
    table = read_table(data)
    return {
        name: _whole(table.numbers(name))
        if table.is_mostly_numeric(name)
        else table.labels(name, required=False).codes
        for name in table.columns
    }


def _whole(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, so that they can index."""
    exact = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if exact else values


def _is_array_like(node: object) -> bool:
    return isinstance(node, list) and all(isinstance(item, int | float) for item in node)


def _array(leaf: object) -> np.ndarray | dict[str, np.ndarray]:
    array = _columns(leaf) if isinstance(leaf, pd.DataFrame) else np.array(leaf)
    if isinstance(array, dict):
        return array
    if array.dtype.kind not in "biuf":
        raise EcojaxError(
            f"The data hold values that are not numbers: {listing(array.ravel()[:3])}. "
            "Turn labels into integer codes, as pandas.factorize does."
        )
    return array.astype(float) if array.dtype.kind == "f" else array
