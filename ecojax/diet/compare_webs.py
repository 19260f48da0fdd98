"""Bayes factors among candidate webs, by bridge sampling (Meng and Wong 1996)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, checked_seed, listing
from ecojax.core.figures import Figure, literal, panels
from ecojax.core.runtime import compiled
from ecojax.diet.isoweb.model import IsoWeb
from ecojax.inference import Posterior, Result, constructor, model_of
from ecojax.inference.convergence import mean_error
from ecojax.inference.mcmc.target import Target, posterior_target
from ecojax.inference.unknowns import declare

_DRAWS_PER_PARAMETER = 10
_LARGE_ERROR = 0.5


@dataclass(frozen=True, eq=False)
class WebComparison(Result):
    """Candidate webs, best first.

    Attributes:
        table: `log_bayes_factor` against the best web with its Monte Carlo `error`, and each web's
            `probability` if all were equally likely beforehand.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"webs": self.table}

    def plot(self) -> Figure:
        figure, (axes,) = panels(size=(6, 1.2 + 0.4 * len(self.table)))
        lines = np.arange(len(self.table))[::-1]
        axes.bar_label(axes.barh(lines, self.table["probability"]), fmt="%.3f", padding=3)
        axes.set_yticks(lines, [literal(label) for label in self.table.index])
        axes.set(xlabel="Posterior probability of the web", xlim=(0, 1.1))
        return figure

    def opening(self) -> list[str]:
        return ["Candidate food webs", *(f"Warning: {warning}" for warning in self.warnings)]


@constructor("diet.compare_webs", tables=())
def compare_webs(posteriors: Mapping[str, Posterior], *, seed: int = 0) -> WebComparison:
    """Rank food webs by how probable they make the same isotope samples.

    Args:
        posteriors: What `sample` gave for each web, by label.
        seed: Seeds the bridge sampler.
    """
    models = _checked_models(posteriors)
    generator = np.random.default_rng(checked_seed(seed))
    evidence, errors = np.array([log_evidence(p, generator) for p in posteriors.values()]).T
    best = evidence.argmax()
    odds = np.exp(evidence - evidence[best])
    table = pd.DataFrame(
        {
            "links": [int(np.count_nonzero(model.prior)) for model in models],
            "log_bayes_factor": evidence - evidence[best],
            "error": np.hypot(errors, errors[best]) * (np.arange(len(errors)) != best),
            "probability": odds / odds.sum(),
        },
        index=pd.Index(list(posteriors), name="web"),
    )
    warnings = [f"{label}: {p.message}" for label, p in posteriors.items() if not p.converged]
    if len(rough := table.index[~(errors < _LARGE_ERROR)]):
        warnings.append(f"The Monte Carlo error is large for {listing(rough)}. Raise draws.")
    return WebComparison(table.sort_values("log_bayes_factor", ascending=False), tuple(warnings))


def log_evidence(posterior: Posterior, generator: np.random.Generator) -> tuple[float, float]:
    """The log marginal likelihood, with flat priors counted as one, and its Monte Carlo error.

    Half of each chain shapes a normal distribution, and the other half is bridged to it.
    """
    unknowns = declare(posterior.model, posterior.options)
    target = posterior_target(posterior.model, unknowns, posterior.options)[0]
    moving = ~unknowns.held
    chains, draws = posterior.sampler["diverging"].shape
    values = posterior.draws[unknowns.names(unknowns.outer)].to_numpy().reshape(chains, draws, -1)
    free, size = target.ranges.release(values)[..., moving], int(moving.sum())
    if chains * draws < _DRAWS_PER_PARAMETER * size:
        raise EcojaxError(
            f"A web with {size} parameters needs at least {_DRAWS_PER_PARAMETER * size:,} draws "
            f"to be compared, and this has {chains * draws:,}. Raise draws."
        )
    shaping, kept = (half.reshape(-1, size) for half in np.split(free, [draws // 2], axis=1))
    centre, root = shaping.mean(0), np.linalg.cholesky(np.atleast_2d(np.cov(shaping.T)))
    log_volume = np.log(np.diagonal(root)).sum() + size * np.log(2 * np.pi) / 2

    def log_ratios(points: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(points), len(moving)))
        whole[:, moving] = points
        normal = -(np.linalg.solve(root, (points - centre).T) ** 2).sum(0) / 2 - log_volume
        return np.nan_to_num(np.asarray(_log_posterior(target, whole)), nan=-np.inf) - normal

    ours, theirs = log_ratios(kept), log_ratios(centre + generator.normal(size=kept.shape) @ root.T)
    return _bridge(ours.reshape(chains, -1), theirs)


def _bridge(
    posterior: Float[np.ndarray, "chains draws"], proposal: Float[np.ndarray, " draws"]
) -> tuple[float, float]:
    """From equally many log ratios of the two densities, at draws of each."""
    from scipy.optimize import brentq
    from scipy.special import expit

    def shares(level: float) -> tuple[np.ndarray, np.ndarray]:
        return expit(level - posterior), expit(proposal - level)

    def imbalance(level: float) -> float:
        first, second = shares(level)
        return float(first.mean() - second.mean())

    level = brentq(imbalance, posterior.min() - 500, max(posterior.max(), proposal.max()) + 50)
    left, right = shares(level)
    error = np.hypot(mean_error(left), right.std() / np.sqrt(len(right))) / right.mean()
    return level, float(error)


@compiled
def _log_posterior(target: Target, free: Float[Array, "draws outer"]) -> Float[Array, " draws"]:
    return jax.lax.map(lambda point: -target.joint(point, jnp.zeros(0)), free)


def _checked_models(posteriors: Mapping[str, Posterior]) -> list[IsoWeb]:
    """Vague priors cancel from a Bayes factor only if every web has the same ones."""
    given = list(posteriors.values()) if isinstance(posteriors, Mapping) else []
    refusal = (
        "Give the posteriors of two or more webs by label, as in "
        "{'a': ej.sample(ej.diet.isoweb(data, a)), 'b': ...}."
    )
    if len(given) < 2 or not all(isinstance(posterior, Posterior) for posterior in given):
        raise EcojaxError(refusal)
    models = [model_of(posterior, IsoWeb, refusal) for posterior in given]
    (label, first), *_ = posteriors.items()
    for (other, posterior), model in zip(posteriors.items(), models, strict=True):
        chosen = [*posterior.options.fixed, *posterior.options.priors]
        if any(name.startswith("log_ratio") for name in chosen):
            raise EcojaxError(
                f"'{other}' has fixed values or priors for log_ratio, so its prior does not "
                "integrate to one. Use the column 'prior' of the web instead."
            )
        ours, theirs = _samples(models[0]), _samples(model)
        if not ours.index.equals(theirs.index) or not (
            ours.columns.equals(theirs.columns) and np.allclose(ours, theirs, equal_nan=True)
        ):
            raise EcojaxError(f"'{label}' and '{other}' have different samples. Give all the same.")
        if unshared := sorted(_shared_priors(first) ^ _shared_priors(posterior)):
            raise EcojaxError(
                f"'{label}' and '{other}' differ in {listing(dict(unshared))}, so a Bayes factor "
                "would reflect only how vague their priors are. Give all webs the same sources, "
                "residual, priors and fixed values."
            )
    return models


def _samples(model: IsoWeb) -> pd.DataFrame:
    frame = model.to_frame().set_index(model.info.details.column)
    sampled = frame[list(model.info.details.isotopes)].notna().any(axis=1)
    return frame[sampled].sort_index().sort_index(axis=1)


def _shared_priors(posterior: Posterior) -> set[tuple[str, str]]:
    """The prior or the fixed value of each coefficient that is not a diet's, or padding."""
    return {
        (name, posterior.priors.get(name, f"{value:.9g}"))
        for name, value in posterior.coef.items()
        if not re.match(r"log_ratio:|source_mean:.* of unused \d+$", name)
    }
