"""Comparisons of a study's estimators, replicate by replicate, through their likelihoods."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, one_of
from ecojax.inference.selection import (
    NESTING_SLACK,
    check_restricted,
    criteria,
    ratio_p_value,
    restricted_names,
)
from ecojax.inference.unknowns import Unknowns
from ecojax.studies.results import AT_OPTIMUM, Footing, Results
from ecojax.studies.scores import mean_and_error

Criterion: TypeAlias = Literal["AIC", "AICc", "BIC"]


def footing_of(example: Model, unknowns: Unknowns) -> Footing:
    """`example` holds the first replicate's data."""
    sums = {
        key: [[np.size(leaf), float(np.nansum(np.arcsinh(leaf, dtype=float)))] for leaf in leaves]
        for key, part in jax.device_get(example.observations()).items()
        if (leaves := jax.tree.leaves(part))
    }
    return Footing(
        parameters=unknowns.n_parameters,
        sample_size=None if example.observed_vary else example.info.sample_size,
        observations=example.info.observations,
        restricted=sorted(restricted_names(example, unknowns)),
        sums=sums,
    )


def ratio_test(
    results: Mapping[str, Results], null: str, full: str, level: float, boundary: bool
) -> pd.Series:
    pair = {one_of(label, "The estimator", results): results[label] for label in (null, full)}
    footings = _footings(pair)
    if (freedom := footings[full].parameters - footings[null].parameters) < 1:
        raise EcojaxError(
            f"'{full}' must have more parameters than '{null}'. Name the simpler first."
        )
    logliks = _logliks(pair)
    statistic = 2 * (logliks[full] - logliks[null]).to_numpy()
    below, used = statistic < -NESTING_SLACK, statistic >= -NESTING_SLACK
    if below.sum() > 0.1 * np.isfinite(statistic).sum():
        raise EcojaxError(
            f"'{null}' has the higher likelihood in {below.sum():,} replicates, so it is not "
            f"nested in '{full}'. Compare them with selection()."
        )
    power, error = mean_and_error(ratio_p_value(statistic[used], freedom, boundary) < 1 - level)
    counts = {"fits": used.sum(), "failures": (~used).sum()}
    return pd.Series({"df": freedom, "power": power, "power_mcse": error} | counts)


def selection(results: Mapping[str, Results], criterion: Criterion) -> pd.DataFrame:
    if len(results) < 2:
        raise EcojaxError("One estimator leaves nothing to choose. Add some with estimators=.")
    footings, logliks = _footings(results), _logliks(results)
    counts = np.array([footing.parameters for footing in footings.values()])
    sizes = np.array([footing.sample_size or np.nan for footing in footings.values()])
    every = criteria(logliks.to_numpy(), counts, sizes)
    scores = every[one_of(criterion, "criterion", every)]
    if criterion != "AIC" and np.isnan(sizes).any():
        raise EcojaxError(f"{criterion} needs a fixed number of independent units. Use AIC.")
    scores = np.where(np.isnan(scores), np.inf, scores)[np.isfinite(scores).any(1)]
    delta = scores - scores.min(1, keepdims=True)
    best, weights = delta < NESTING_SLACK, np.exp(-delta / 2)
    picks = [mean_and_error(share) for share in (best / best.sum(1, keepdims=True)).T]
    table = pd.DataFrame(
        picks, pd.Index(list(results), name="estimator"), ["picked", "picked_mcse"]
    )
    table.insert(0, "parameters", counts)
    weights /= weights.sum(1, keepdims=True)
    mean_weights = [mean_and_error(weight)[0] for weight in weights.T]
    return table.assign(mean_weight=mean_weights, failures=logliks.isna().sum().to_numpy())


def _logliks(results: Mapping[str, Results]) -> pd.DataFrame:
    """Of the replicates that all have finished. NaN is a fit that reached no optimum."""
    tables = {label: found.table.set_index("replicate") for label, found in results.items()}
    columns = {k: t["loglik"].where(AT_OPTIMUM[t["status"].cat.codes]) for k, t in tables.items()}
    return pd.concat(columns, axis=1, join="inner")


def _footings(results: Mapping[str, Results]) -> dict[str, Footing]:
    found = {label: one.footing for label, one in results.items() if one.footing is not None}
    if len(found) < len(results):
        raise EcojaxError(
            "This store does not say how many parameters each estimator has. Make the call of "
            "ej.study again: it records them, and keeps the replicates."
        )
    check_restricted({label: footing.restricted for label, footing in found.items()})
    (label, first), *others = found.items()
    for other, footing in others:
        if not _same_data(first, footing):
            raise EcojaxError(
                f"'{label}' and '{other}' use different parts of the data, so their likelihoods "
                "cannot be compared. Build both from the same rows and columns."
            )
    return found


def _same_data(first: Footing, second: Footing) -> bool:
    """Families may pad the same observations differently."""
    pairs = [
        pair
        for key in first.sums.keys() & second.sums.keys()
        for pair in zip(first.sums[key], second.sums[key], strict=False)
    ]
    alike = all(np.isclose(ours[1], theirs[1]) for ours, theirs in pairs if ours[0] == theirs[0])
    return alike and len({first.observations, second.observations} - {None}) < 2
