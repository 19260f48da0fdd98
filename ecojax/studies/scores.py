"""Performance measures and their Monte Carlo errors, after Morris, White and Crowther (2019)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecojax.core import Status
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import quantile
from ecojax.studies.results import Results

MEASURES = ("truth", "mean", "sd", "mean_se", "bias", "relative_bias", "rmse", "coverage", "power")


def summarise(results: Results, statuses: Sequence[Status], level: float) -> pd.DataFrame:
    table = results.table
    used = table["status"].isin([status.value for status in statuses]).to_numpy()

    def column(name: str) -> np.ndarray | None:
        return table[name].to_numpy()[used] if name in table else None

    rows = {}
    for name, bounds in results.bounds.items():
        estimate, se = (table[label].to_numpy()[used] for label in (name, f"se({name})"))
        truth = column(f"truth({name})")
        if truth is None:
            truth = np.full(len(estimate), results.truth.get(name, np.nan))
        with np.errstate(all="ignore"):
            scores = _scores(estimate, se, truth, bounds, quantile(level, column(f"df({name})")))
        scores["truth"] = results.truth.get(name, scores["truth"])
        rows[name] = scores | {"fits": int(used.sum()), "failures": int((~used).sum())}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def status_counts(table: pd.DataFrame) -> str:
    counts = table["status"].value_counts(sort=False)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)


def _scores(
    estimate: np.ndarray, se: np.ndarray, truth: np.ndarray, bounds: Bounds, reach: np.ndarray
) -> dict[str, float]:
    error = estimate - truth
    (true, _), (mean, spread), (bias, bias_error) = _mean(truth), _mean(estimate), _mean(error)
    square, square_error = _mean(error**2)
    lower, upper = bounds.interval(estimate, se, reach)
    # A fit with no interval for this name has neither covered the truth nor rejected zero.
    covered = np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))
    # A count or a constant has no interval to score, though rounding may give it an error.
    exact = (se <= 1e-12 * np.abs(estimate)).all()
    covered = np.where(exact, np.nan, covered)
    testable = bounds.low < 0 < bounds.high and not exact
    rejected = np.where(testable, (lower > 0) | (upper < 0), np.nan)
    (coverage, coverage_error), (power, power_error) = _mean(covered), _mean(rejected)
    return {
        "truth": true,
        "mean": mean,
        "sd": spread * np.sqrt(len(estimate)),
        "mean_se": _mean(se[np.isfinite(se)])[0],
        "bias": bias,
        "bias_mcse": bias_error,
        "relative_bias": bias / true if true else np.nan,
        "relative_bias_mcse": bias_error / abs(true) if true else np.nan,
        "rmse": np.sqrt(square),
        "rmse_mcse": square_error / (2 * np.sqrt(square)) if square else square,
        "coverage": coverage,
        "coverage_mcse": coverage_error,
        "power": power,
        "power_mcse": power_error,
    }


def _mean(values: np.ndarray) -> tuple[float, float]:
    """The mean and its standard error."""
    count = len(values)
    mean = values.mean() if count else np.nan
    return mean, values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
