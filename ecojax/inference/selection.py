"""Information criteria and likelihood-ratio tests."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypeAlias, TypeVar, get_args

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, Status, listing, one_of
from ecojax.inference.fits import Fit
from ecojax.inference.mcmc.criteria import compare_posteriors
from ecojax.inference.mcmc.posterior import Posterior
from ecojax.inference.unknowns import Unknowns
from ecojax.tables.markup import as_html

Criterion: TypeAlias = Literal["AIC", "AICc", "BIC", "QAIC", "QAICc", "QBIC"]
Entry = TypeVar("Entry")
Candidates: TypeAlias = Mapping[str, Fit] | Sequence[Fit]

NESTING_SLACK = 1e-4  # by which a deviance may differ from another that is the same

_MOST_ROWS = 60
_CRITERIA = get_args(Criterion)


class Ranking(pd.DataFrame):
    """A data frame that has every criterion, and prints only the one that ranks it."""

    def shown(self) -> pd.DataFrame:
        hidden = [name for name in _CRITERIA if name != self.attrs.get("criterion")]
        if "status" in self and (self["status"] == Status.CONVERGED.value).all():
            hidden.append("status")
        return self.drop(columns=hidden, errors="ignore")

    def __repr__(self) -> str:
        """Labels can be long, so they go last."""
        shown = self.shown().head(_MOST_ROWS)
        formats = {"weight": "{:.3f}".format}
        text = shown.to_string(
            index=False, float_format="{:.2f}".format, formatters=formats, na_rep="-"
        )
        rows = zip(text.splitlines(), ["model", *shown.index], strict=False)
        more = [f"... and {len(self) - _MOST_ROWS:,} more"] * (len(self) > _MOST_ROWS)
        return "\n".join([*(f"{figures}  {label}" for figures, label in rows), *more])

    def _repr_html_(self) -> str:
        return as_html(self.shown())


def compare(
    fits: Candidates | Mapping[str, Posterior],
    *,
    criterion: Criterion | Literal["LOO", "WAIC"] | None = None,
    overdispersion: float = 1.0,
    sample_size: int | None = None,
) -> pd.DataFrame:
    """Rank fits of the same data, best first.

    Args:
        fits: Fits by label, or posteriors by label.
        criterion: What sets `delta` and `weight`. The default is AIC, or QAIC with overdispersion.
            For posteriors it is LOO or WAIC.
        overdispersion: The c-hat of the Q criteria. Above 1 it counts as one more parameter.
            The default is that of the fits, from `with_overdispersion`.
        sample_size: The n of AICc and BIC, if not the model's own.

    Returns:
        A row for each fit. One that reached no optimum keeps its row but has no weight.
    """
    if posteriors := _all_of(Posterior, fits):
        if overdispersion != 1 or sample_size is not None:
            raise EcojaxError("overdispersion and sample_size are for fits. Leave them out.")
        _check_data(posteriors)
        return compare_posteriors(
            posteriors, one_of(criterion or "LOO", "criterion", ("LOO", "WAIC"))
        )
    fits = labelled(fits)
    if not overdispersion >= 1:
        raise EcojaxError(f"overdispersion is {overdispersion}. Use 1 for any estimate below 1.")
    overdispersion = shared_overdispersion(fits, overdispersion)
    _check_comparable(fits)
    loglik = np.array([fit.loglik for fit in fits.values()])
    count = np.array([fit.n_parameters for fit in fits.values()])
    sizes = [sample_size or fit.model.info.sample_size or np.nan for fit in fits.values()]
    found = criteria(loglik, count, np.array(sizes))
    quasi = criteria(loglik / overdispersion, count + (overdispersion > 1), np.array(sizes))
    found |= {f"Q{name}": values for name, values in quasi.items()}
    chosen = one_of(criterion or ("QAIC" if overdispersion > 1 else "AIC"), "criterion", found)
    if "AIC" not in (chosen, chosen[1:]) and np.isnan(sizes).any():
        raise EcojaxError(f"{chosen} needs the number of independent units. Give sample_size.")

    scores = np.where([fit.status.at_optimum for fit in fits.values()], found[chosen], np.nan)
    if not np.isfinite(scores).any():
        raise EcojaxError(f"No fit has a finite {chosen}. See their messages, and sample sizes.")
    delta = scores - np.nanmin(scores)
    table = pd.DataFrame(
        {
            "parameters": count,
            "loglik": loglik,
            **found,
            "delta": delta,
            "weight": np.exp(-delta / 2) / np.nansum(np.exp(-delta / 2)),
            "status": [fit.status.value for fit in fits.values()],
        },
        index=pd.Index(list(fits), name="model"),
    )
    ranking = Ranking(table.sort_values("delta", kind="stable"))
    ranking.attrs["criterion"] = chosen
    return ranking


def shared_overdispersion(fits: Mapping[str, Fit], given: float = 1.0) -> float:
    own = {fit.overdispersion for fit in fits.values()}
    if given == 1 and len(own) > 1:
        raise EcojaxError(
            "The fits allow for different overdispersions. Give them all that of the largest model."
        )
    return own.pop() if given == 1 else given


def likelihood_ratio(null: Fit, full: Fit, *, boundary: bool = False) -> pd.Series:
    """Test a fit against one that it is nested in.

    Args:
        null: The simpler fit.
        full: The fit with more parameters.
        boundary: Whether the null sets one parameter to the edge of its range, as a zero variance
            does. The statistic then follows an equal mixture of two chi-squares.

    Returns:
        The `statistic`, its `df` and the `p` value.
    """
    fits = labelled({"null": null, "full": full})
    _check_comparable(fits)
    for label, fit in fits.items():
        if not fit.status.at_optimum:
            raise EcojaxError(f"The {label} fit reached no optimum. {fit.message}")
    freedom = full.n_parameters - null.n_parameters
    statistic = 2 * (full.loglik - null.loglik) / shared_overdispersion(fits)
    if freedom < 1:
        raise EcojaxError("The second fit must have more parameters. Give the simpler fit first.")
    if statistic < -NESTING_SLACK:
        raise EcojaxError(
            "The simpler fit has the higher likelihood, so the models are not nested or the full "
            "fit missed its optimum. Try ej.fit(full_model, start=null_fit)."
        )
    p = float(ratio_p_value(np.asarray(statistic), freedom, boundary))
    return pd.Series({"statistic": max(statistic, 0.0), "df": freedom, "p": p})


def ratio_p_value(statistic: np.ndarray, freedom: int, boundary: bool) -> np.ndarray:
    from scipy.special import chdtrc

    statistic = np.maximum(statistic, 0.0)
    p = chdtrc(freedom, statistic)
    if boundary:
        p = (p + (chdtrc(freedom - 1, statistic) if freedom > 1 else statistic < 1e-6)) / 2
    return p


def labelled(fits: object) -> dict[str, Fit]:
    if not (found := _all_of(Fit, fits)):
        raise EcojaxError("Give fits by label, as in {'null': ej.fit(a), 'full': ej.fit(b)}.")
    return found


def _all_of(kind: type[Entry], given: object) -> dict[str, Entry]:
    """Those given, by label, if all of them are of this class."""
    if isinstance(given, Sequence):
        given = {f"model {number}": entry for number, entry in enumerate(given, 1)}
    if isinstance(given, Mapping) and all(isinstance(entry, kind) for entry in given.values()):
        return dict(given)
    return {}


def criteria(loglik: np.ndarray, count: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
    aic = 2 * count - 2 * loglik
    with np.errstate(divide="ignore"):
        correction = 2 * count * (count + 1) / np.maximum(size - count - 1, 0)
    return {"AIC": aic, "AICc": aic + correction, "BIC": count * np.log(size) - 2 * loglik}


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    check_restricted({k: restricted_names(fit.model, fit._unknowns) for k, fit in fits.items()})
    _check_data(fits)


def check_restricted(restricted: Mapping[str, Collection[str]]) -> None:
    """Raise unless REML integrates out the same coefficients under every label."""
    if len(set(map(frozenset, restricted.values()))) > 1:
        raise EcojaxError(
            f"The REML likelihoods of {listing(restricted)} have different fixed effects, and "
            "cannot be compared. Fit them by maximum likelihood (reml=False, or method='ml')."
        )


def _check_data(fits: Mapping[str, Fit | Posterior]) -> None:
    (label, first), *others = fits.items()
    counts = {label: fit.model.info.observations for label, fit in fits.items()}
    ours = first.model.observations()
    for other, fit in others:
        theirs = fit.model.observations()
        pairs = [
            (np.asarray(left), np.asarray(right))
            for key in ours.keys() & theirs
            for left, right in zip(
                jax.tree.leaves(ours[key]), jax.tree.leaves(theirs[key]), strict=False
            )
        ]
        if counts[label] == counts[other]:
            same = all(_same_values(*pair, counts[label] is None) for pair in pairs)
        else:
            same = all(left.shape == right.shape for left, right in pairs)
        if not same:
            raise EcojaxError(
                f"'{label}' and '{other}' were fitted to different data, so their likelihoods "
                "cannot be compared. Fit both to the same rows."
            )
    if len(set(counts.values()) - {None}) > 1:
        used = listing(f"{label} {count}" for label, count in counts.items())
        raise EcojaxError(
            f"The fits use different numbers of observations ({used}), so their likelihoods are "
            "not comparable. Fit them to the same rows with ej.candidates, or remove the rows "
            "with missing covariates."
        )


def _same_values(left: np.ndarray, right: np.ndarray, check_shape: bool) -> bool:
    """Whatever their order. Families may pad the same count of observations differently."""
    if left.size != right.size:
        return not check_shape
    return np.array_equal(np.sort(left, axis=None), np.sort(right, axis=None), equal_nan=True)


def restricted_names(model: Model, unknowns: Unknowns) -> frozenset[str]:
    """The coefficients that REML integrates out."""
    blocks = [block for block in unknowns.inner if not unknowns.parameters[block.name].random]
    return frozenset([*unknowns.names(blocks), *model.restricted()])
