"""Checks of what a user sees: the fit, its predictions and figure, its file and the posterior."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ecojax.core import listing
from ecojax.core.figures import Figure
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.inference import Fit, Posterior, load, sample, save
from ecojax.inference.mcmc.sampler import SamplingWarning
from ecojax.kit.contract.case import Case, require


def fitting(case: Case) -> None:
    table = case.fit.summary()[["estimate", "se"]]
    lacking = table.index[~np.isfinite(table).all(axis=1)]
    require(
        not len(lacking),
        f"{listing(lacking)} has no finite estimate and error. Give data that determine it.",
    )


def saving(case: Case) -> None:
    fit = case.fit
    loaded = _reopened(fit)
    require(
        repr(loaded) == repr(fit) and abs(loaded.refit(loaded.model).loglik - fit.loglik) <= 1e-5,
        "A saved fit is not the same when loaded. Loading calls the constructor again, so it must "
        "depend on its arguments alone: no random numbers, globals or other files.",
    )


def predictions(case: Case) -> None:
    for call in case.predictions:
        wide, narrow = (case.fit.predict(**call, level=level) for level in (0.95, 0.5))
        name = f"predict({listing(f'{key}={value!r}' for key, value in call.items())})"
        remedy = "Make the table with fit.delta(function, constraint=..., level=level)."
        require(
            set(COLUMNS) <= set(wide) and np.isfinite(wide[COLUMNS]).all(axis=None),
            f"{name} must have finite columns {listing(COLUMNS)}. {remedy}",
        )
        require(
            wide.index.equals(narrow.index)
            and np.allclose(wide[COLUMNS[:2]], narrow[COLUMNS[:2]], 1e-5, 1e-8),
            f"The estimates or errors of {name} change with its level. {remedy}",
        )
        uncertain = wide["se"] > 1e-6 * wide["estimate"].abs()
        require(uncertain.any(), f"Every error of {name} is zero. {remedy}")
        ends = [wide["lower"], narrow["lower"], wide["estimate"], narrow["upper"], wide["upper"]]
        require(
            np.diff(ends, axis=0)[:, uncertain] > 0,
            f"The 50% intervals of {name} are not inside its 95% ones. {remedy}",
        )
        width = ((narrow["upper"] - narrow["lower"]) / wide["se"])[uncertain].median()
        require(
            not case.normal_intervals or abs(width / (2 * quantile(0.5)) - 1) <= 0.15,
            f"The 50% intervals of {name} are {width:.2f} errors wide, not about 1.35. {remedy}",
        )


def figure(case: Case) -> None:
    _require_shown(case, case.fit)


def sampling(case: Case) -> None:
    fit = case.fit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)  # the chain is short on purpose
        posterior = sample(fit.model, seed=0, chains=1, warmup=60, draws=40, max_depth=5, start=fit)
    distances = (posterior.coef - fit.coef).abs() / np.hypot(fit.se, posterior.se)
    strays = fit.coef.index[(fit.se > 0) & ~((posterior.se > 0) & (distances < 3))]
    remedy = "Check `default_priors`, or give data that determine every parameter."
    require(not len(strays), f"The draws of {listing(strays)} are stuck or far off. {remedy}")
    if "predictions" not in case.without:
        sampled, fitted = (one.predict(**case.predictions[0]) for one in (posterior, fit))
        gaps = (sampled["estimate"] - fitted["estimate"]).abs()
        require(
            gaps <= 2 * np.hypot(sampled["se"], fitted["se"]) + 1e-9,
            f"The posterior's predictions are far from the fit's. {remedy}",
        )
    if "figure" not in case.without:
        _require_shown(case, posterior)
    if "saving" not in case.without:
        require(
            _reopened(posterior).draws.equals(posterior.draws),
            "Saved draws are not the same when loaded. Give the parameters the same names and "
            "labels on every call.",
        )


def _reopened(result: Fit | Posterior) -> Any:
    with TemporaryDirectory() as folder:
        save(result, Path(folder, "saved"))
        return load(Path(folder, "saved"))


def _require_shown(case: Case, result: Fit | Posterior) -> None:
    drawn = result.plot()
    require(
        getattr(drawn, "axes", None) and np.isfinite(_numbers(drawn)).any(),
        "plot must return a figure with something drawn in it. Begin it with ej.kit.panels.",
    )
    if case.shown is not None:
        wanted = np.ravel(case.shown(result, drawn.axes[0]))
        require(
            len(wanted) and np.isclose(wanted[:, None], _numbers(drawn), 1e-6, 0).any(1).all(),
            "The figure does not hold the numbers that `shown` gives. Draw them from the result.",
        )


def _numbers(drawn: Figure) -> np.ndarray:
    """Every coordinate and colour value that the figure's marks hold."""
    found: list[Any] = [np.zeros(0)]
    for axes in drawn.axes:
        found += [line.get_xydata() for line in axes.lines]
        found += [image.get_array() for image in axes.images]
        found += [marks.get_offsets() for marks in axes.collections]
        found += [bars.datavalues for bars in axes.containers if hasattr(bars, "datavalues")]
    return np.concatenate([np.ma.ravel(part).compressed() for part in found])
