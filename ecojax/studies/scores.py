"""Performance measures and their Monte Carlo errors, after Morris, White and Crowther (2019)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ecojax.core import Status
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import quantile
from ecojax.studies.hypotheses import Hypothesis
from ecojax.studies.results import Results

MEASURES = ("truth", "mean", "sd", "mean_se", "bias", "relative_bias", "rmse", "coverage", "power")


def summarise(
    results: Results, hypotheses: Mapping[str, Hypothesis], statuses: Sequence[Status], level: float
) -> pd.DataFrame:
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
        freedom, hypothesis = column(f"df({name})"), hypotheses[name]
        with np.errstate(all="ignore"):
            scores = _scores(estimate, se, truth, bounds, quantile(level, freedom))
            rejected = _rejected(estimate, se, bounds, freedom, hypothesis, level)
        scores["truth"] = results.truth.get(name, scores["truth"])
        scores["power"], scores["power_mcse"] = mean_and_error(rejected)
        counts = {"fits": int(used.sum()), "failures": int((~used).sum())}
        rows[name] = scores | counts | {"null": hypothesis.null}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def status_counts(table: pd.DataFrame) -> str:
    counts = table["status"].value_counts(sort=False)
    return ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)


def _scores(
    estimate: np.ndarray, se: np.ndarray, truth: np.ndarray, bounds: Bounds, reach: np.ndarray
) -> dict[str, float]:
    error = estimate - truth
    (true, _), (mean, spread), (bias, bias_error) = map(mean_and_error, (truth, estimate, error))
    square, square_error = mean_and_error(error**2)
    lower, upper = bounds.interval(estimate, se, reach)
    # A fit with no interval for this name has not covered the truth.
    unscored = np.isnan(truth) | _is_exact(estimate, se)
    covered = np.where(unscored, np.nan, (lower <= truth) & (truth <= upper))
    coverage, coverage_error = mean_and_error(covered)
    return {
        "truth": true,
        "mean": mean,
        "sd": spread * np.sqrt(len(estimate)),
        "mean_se": mean_and_error(se[np.isfinite(se)])[0],
        "bias": bias,
        "bias_mcse": bias_error,
        "relative_bias": bias / true if true else np.nan,
        "relative_bias_mcse": bias_error / abs(true) if true else np.nan,
        "rmse": np.sqrt(square),
        "rmse_mcse": square_error / (2 * np.sqrt(square)) if square else square,
        "coverage": coverage,
        "coverage_mcse": coverage_error,
    }


def _rejected(
    estimate: np.ndarray,
    se: np.ndarray,
    bounds: Bounds,
    freedom: np.ndarray | None,
    hypothesis: Hypothesis,
    level: float,
) -> np.ndarray:
    """Every test has the size 1 - level. A fit with no interval rejects nothing."""
    null, side = hypothesis
    if side == "two-sided":
        reach = quantile(level, freedom)
    else:
        reach = np.sign(level - 0.5) * quantile(abs(2 * level - 1) or 1e-12, freedom)
    lower, upper = bounds.interval(estimate, se, reach)
    rejected = (lower > null) & (side != "less") | (upper < null) & (side != "greater")
    return np.where(np.isnan(null) or _is_exact(estimate, se), np.nan, rejected)


def _is_exact(estimate: np.ndarray, se: np.ndarray) -> bool:
    """A count or a constant has no interval to score, though rounding may give it an error."""
    return bool((se <= 1e-12 * np.abs(estimate)).all())


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    count = len(values)
    mean = values.mean() if count else np.nan
    return mean, values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
