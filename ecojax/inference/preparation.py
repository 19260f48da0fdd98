"""Builds the `Problem` for a model and its options."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Model, Parameter
from ecojax.core.nests import nests_of
from ecojax.core.tiers import tiered
from ecojax.inference.layout import Layout
from ecojax.inference.problem import Inner, Outer, Prior, Problem
from ecojax.inference.quadrature import DEFAULT_NODES, MOST_NODES, WIDEST, block_width
from ecojax.inference.unknowns import Options, Priors, Unknowns, find
from ecojax.numerics.structure import Structure

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Points = Sequence[tuple[Float[np.ndarray, " outer"], Float[np.ndarray, " inner"]]]


def prepare(
    model: Model, unknowns: Unknowns, options: Options, near: Points = (), hessian: bool = True
) -> Problem:
    """`near` lists values of x and the effects, besides the start, at which to seek sparsity.

    Without a `hessian` to come, the problem holds no matrix of all the parameters.
    """
    problem = Problem(
        model=jax.device_put(model.bare()),
        priors=declared_priors(unknowns.parameters, options.priors),
        structure=None,
        outer=unknowns.outer,
        inner=unknowns.inner,
        nodes=_nodes(options.quadrature, unknowns),
        scores=options.covariance == "scores",
        ridges=unknowns.ridges,
        **coordinates(unknowns, hessian),
    )
    if options.covariance not in ("hessian", "scores"):
        raise EcojaxError(f"covariance must be 'hessian' or 'scores', not {options.covariance!r}.")
    if problem.scores and (unknowns.inner.size or problem.priors):
        raise EcojaxError(
            "Errors from the scores are for fits without random effects or priors. "
            "Use covariance='hessian'."
        )
    if not unknowns.inner.size:
        return problem
    structure = _structure(model, problem, unknowns, near)
    nodes = problem.nodes
    if nodes > 1:
        nodes = _nodes_for(structure, None if options.quadrature is True else nodes)
    return replace(problem, structure=structure, nodes=nodes)


def coordinates(unknowns: Unknowns, dense: bool = True) -> dict[str, Any]:
    basis = unknowns.basis if dense else unknowns.sparse_basis
    return dict(origin=unknowns.origin, basis=basis, held=unknowns.held, poles=unknowns.poles)


def _nodes(quadrature: int | bool | None, unknowns: Unknowns) -> int:
    if quadrature is None or quadrature is False:
        return 1
    if not (isinstance(quadrature, int | np.integer) and 1 <= quadrature <= 100):
        raise EcojaxError(f"quadrature must be True or 1 to 100 nodes, not {quadrature!r}.")
    if not unknowns.inner.size:
        raise EcojaxError("This model has no random effects to integrate. Leave quadrature off.")
    return DEFAULT_NODES[1] if quadrature is True else int(quadrature)


def _nodes_for(structure: Structure, asked: int | None) -> int:
    """The nodes in each dimension of its blocks."""
    width = block_width(structure)
    if width is None:
        raise EcojaxError(
            f"Quadrature needs independent scalar random effects, or independent blocks of at most "
            f"{WIDEST}, but more of these are joined ({structure}). Leave it off, and check the "
            "fit with fit.check_laplace()."
        )
    if asked is not None and asked > MOST_NODES[width]:
        raise EcojaxError(
            f"quadrature={asked} would put {asked**width:,} nodes in each block of {width} random "
            f"effects. Use at most {MOST_NODES[width]}, or quadrature=True for "
            f"{DEFAULT_NODES[width]}."
        )
    return asked or DEFAULT_NODES[width]


def declared_priors(parameters: Mapping[str, Parameter], given: Priors) -> tuple[Prior, ...]:
    whole = {key: parameter.prior for key, parameter in parameters.items()}
    single: dict[str, dict[int, Distribution | None]] = {key: {} for key in parameters}
    for key, parameter in parameters.items():
        if parameter.nest is not None and parameter.nest.name in given:
            whole[key] = given[parameter.nest.name]
    for name, distribution in given.items():
        if name in nests_of(parameters):
            continue
        key, element = find(parameters, name, "priors")
        if element is None:
            whole[key] = distribution
        else:
            single[key][element] = distribution
    priors = []
    for key, parameter in parameters.items():
        start = np.asarray(parameter.start)
        rest = np.setdiff1d(np.arange(start.size), list(single[key])) if single[key] else None
        chosen = [(whole[key], rest), *((d, np.array([i])) for i, d in single[key].items())]
        for distribution, elements in chosen:
            if distribution is not None:
                _check_prior(key, distribution, start.shape if elements is None else elements.shape)
                priors.append(Prior(distribution, elements, key))  # type: ignore[arg-type]
    return tuple(priors)


def _check_prior(key: str, distribution: "Distribution", shape: tuple[int, ...]) -> None:
    if not (hasattr(distribution, "log_prob") and hasattr(distribution, "support")):
        raise EcojaxError(
            f"The prior on '{key}' must be a NumPyro distribution, such as "
            f"numpyro.distributions.Normal(0, 2), not {distribution!r}."
        )
    if distribution.shape() not in (shape[first:] for first in range(len(shape) + 1)):
        raise EcojaxError(
            f"The prior on '{key}' has shape {distribution.shape()}, but its values have shape "
            f"{shape}. Give it scalar arguments, or one for each value."
        )


def _structure(model: Model, problem: Problem, unknowns: Unknowns, near: Points) -> Structure:
    # SciPy's sparse matrices are slow to import, and most fits never need them.
    from ecojax.numerics.probes import find_pattern

    declared = model.sparsity()
    restricted = any(not unknowns.parameters[block.name].random for block in unknowns.inner)
    if declared is None or restricted or near:
        start = np.zeros(unknowns.outer.size), unknowns.inner.free(unknowns.starts())
        points = _generic_points(problem, [start, start, *near])

        def multiply(seeds: np.ndarray) -> np.ndarray:
            products = (np.asarray(_products(problem, *point, seeds)) for point in points)
            return sum(products, np.zeros_like(seeds))

        declared = find_pattern(multiply, unknowns.inner.size)
    structure = planned(declared, unknowns.inner)
    if problem.nodes > 1 and structure.block_shape is None:
        return _as_blocks(declared, unknowns.inner) or structure
    return structure


def _as_blocks(pairs: Sequence[Int[np.ndarray, " pairs"]], inner: Layout) -> Structure | None:
    """Small groups with few joins, as of nested effects, are planned as a band unless filled in."""
    from scipy.sparse import coo_array, csgraph

    rows, columns = np.array(pairs, dtype=np.int64).reshape(2, -1)
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(inner.size, inner.size))
    groups = csgraph.connected_components(graph, directed=False)[1]
    if np.bincount(groups).max() > WIDEST:
        return None
    order = np.argsort(groups, kind="stable")
    near = np.hstack([[order[:-gap], order[gap:]] for gap in range(1, WIDEST)])
    return planned(list(near[:, groups[near[0]] == groups[near[1]]]), inner)


def planned(pairs: Sequence[Int[np.ndarray, " pairs"]], inner: Layout) -> Structure:
    return _planned(np.array(pairs, dtype=np.int64).tobytes(), inner)


@lru_cache(maxsize=8)
def _planned(pattern: bytes, inner: Layout) -> Structure:
    from ecojax.numerics.orderings import plan

    rows, columns = np.frombuffer(pattern, dtype=np.int64).reshape(2, -1)
    return jax.device_put(plan(rows, columns, inner.size, [block.span for block in inner]))


def _generic_points(problem: Problem, centres: Points) -> Points:
    """Points near `centres`, where no entry of the Hessian is zero by coincidence."""
    from ecojax.numerics.probes import PROBES

    generator = np.random.default_rng(0)
    ones = np.ones((PROBES, problem.inner.size))
    points = []
    for x, effects in centres:
        for spread in (0.3, 1e-2, 1e-4, 0):
            point = generator.normal(x, spread), generator.normal(effects, spread)
            if np.isfinite(_products(problem, *point, ones)).all():
                points.append(point)
                break
    return points


@tiered
def _products(
    problem: Problem, x: Outer, effects: Inner, seeds: Float[Array, "probes inner"]
) -> Float[Array, "probes inner"]:
    slope = jax.grad(lambda effects: problem.joint(problem.free(x), effects))
    return jax.vmap(jax.linearize(slope, effects)[1])(seeds)
