"""What each kind of result shows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ecojax.cli.output import Report
from ecojax.core import EcojaxError
from ecojax.inference import Fit, Posterior, Result, report, save
from ecojax.inference.mcmc.reports import opening
from ecojax.inference.profiles import Profile
from ecojax.inference.report import table_text
from ecojax.studies import Study, StudyGrid
from ecojax.studies.designs import Cost
from ecojax.studies.hypotheses import means

NO_OPTIMUM = 3  # the exit code; 1 is bad input and 2 is bad usage

_SCORES = ("bias", "rmse", "coverage", "power")
_FIT_FIELDS = (
    *("status", "converged", "message", "boundary", "unidentified", "starts", "agreeing"),
    *("loglik", "objective", "aic", "n_parameters", "factorisation", "coef", "se", "derived"),
    "overdispersion",
)
_POSTERIOR_FIELDS = (
    *("converged", "message", "warnings", "divergences"),
    *("priors", "coef", "se", "derived"),
)


def fit_report(name: str, fit: Fit, profiles: Sequence[Profile]) -> Report:
    intervals = pd.DataFrame(
        [(profile.estimate, *profile) for profile in profiles],
        index=pd.Index([profile.name for profile in profiles], name="name"),
        columns=["estimate", "lower", "upper"],
    )
    figures = {"plot": fit.plot if fit.status.at_optimum else fit.plot_coefficients}
    numbered = {f"profile-{number}": profile for number, profile in enumerate(profiles, 1)}
    return Report(
        name,
        fit,
        text=lambda: "\n\n".join(map(repr, [fit, *profiles])),
        lead=lambda: report.opening(fit),
        record=lambda: _record(name, fit, _FIT_FIELDS) | {"profiles": intervals},
        tables=lambda: _estimates(
            fit, {"profiles": intervals, "diagnostics": report.diagnostics(fit)}
        ),
        figures=figures | {name: profile.plot for name, profile in numbered.items()},
        captions={name: f"The profile of {profile!r}" for name, profile in numbered.items()},
        files={"fit.ecojax": partial(save, fit)},
        exit_code=0 if fit.status.at_optimum else NO_OPTIMUM,
    )


def posterior_report(name: str, posterior: Posterior, loo: Any, check: Any) -> Report:
    """`loo` and `check` are None unless they were asked for."""
    scores, tables = {}, {}
    figures = {"plot": posterior.plot, "chains": posterior.plot_chains}
    if loo is not None:
        scores["loo"] = {key: getattr(loo, key) for key in ("elpd", "se", "parameters")}
        scores["loo"]["unreliable"] = list(loo.unreliable)
        tables["loo"] = loo.pointwise
    if check is not None:
        scores["check"] = tables["check"] = check.table
        figures["check"] = check.plot

    def record() -> dict[str, Any]:
        chains, draws = posterior.sampler["diverging"].shape
        settings = {"chains": chains, "draws": draws, **vars(posterior.settings)}
        summary = {"summary": posterior.summary()}
        return _record(name, posterior, _POSTERIOR_FIELDS) | settings | summary | scores

    return Report(
        name,
        posterior,
        text=lambda: "\n\n".join(repr(part) for part in (posterior, loo, check) if part),
        lead=lambda: [*opening(posterior), *(_opening(loo) if loo else [])],
        record=record,
        tables=lambda: _estimates(posterior, tables | {"draws": posterior.draws}),
        figures=figures,
        files={"posterior.ecojax": partial(save, posterior)},
    )


def study_report(name: str, study: Study, simpler: Sequence[str] = ()) -> Report:
    """`simpler` labels the estimators to test against."""
    more = _comparisons(study, simpler)

    def record() -> dict[str, Any]:
        counts = study.table.groupby("estimator", observed=True)["status"].value_counts().unstack()
        settings = {key: getattr(study, key) for key in ("title", "replicates", "seed", "level")}
        summary = study.summary().reset_index().to_dict("records")
        tables = {"status": counts, "summary": summary, "truth": study.truth}
        return {"model": name, **settings, **tables, **more}

    return Report(
        name,
        study,
        text=lambda: _with_tables(repr(study), more),
        lead=lambda: _opening(study),
        record=record,
        tables=lambda: more | study.tables(),
        figures={"plot": study.plot},
        leading=("truth", "mean", *_SCORES),
    )


def grid_report(
    name: str,
    grid: StudyGrid,
    curves: Sequence[str],
    simpler: Sequence[str] = (),
    cost: Cost = "",
    targets: Mapping[str, Any] | None = None,
) -> Report:
    """`curves` are the names to plot and judge by: by default the first four that are scored."""
    summary = grid.summary()
    names = summary.index.unique("name")
    tested = {*summary.dropna(subset="null").index.unique("name"), *simpler}
    meant = [[name for name in names if means(curve, name)] or [curve] for curve in curves]
    asked = [curve for own in meant for curve in own]
    curves = asked or names[:4]
    figures = {
        f"{measure}-{curve}": partial(grid.plot, curve, measure)
        for curve in curves
        for measure in ["power"] * (curve in tested) + ["rmse"] * (curve not in simpler)
    }
    more = _comparisons(grid, simpler)
    if targets:
        choices = {curve: grid.cheapest(curve, cost, **targets) for curve in curves}
        more["cheapest"] = pd.concat(choices, names=["name"])
    leading = [*grid.scenarios, *_SCORES]
    shown = summary[leading].droplevel("scenario")
    if (chosen := shown.index.isin(asked, "name")).any():
        shown = shown[chosen]
    tables = {"summary": summary, "truth": grid.truth}
    return Report(
        name,
        grid,
        text=lambda: _with_tables(f"{grid!r}\n\n{table_text(shown, 'summary.csv')}", more),
        lead=lambda: repr(grid).splitlines(),
        record=lambda: {"model": name, "scenarios": grid.scenarios, **tables, **more},
        tables=lambda: more | tables,
        figures=figures,
        captions={
            name: "The {} for {}, by design.".format(*name.split("-", 1)) for name in figures
        },
        leading=leading,
    )


def _comparisons(result: Study | StudyGrid, simpler: Sequence[str]) -> dict[str, pd.DataFrame]:
    found = {}
    with suppress(EcojaxError):  # there is one estimator, or their likelihoods do not compare
        found["selection"] = result.selection()
    tests = {label: result.likelihood_ratio(label) for label in simpler}
    if tests and isinstance(result, Study):
        found["likelihood_ratio"] = pd.DataFrame(tests).T.rename_axis("simpler")
    elif tests:
        found["likelihood_ratio"] = pd.concat(tests, names=["simpler"])
    return found


def _with_tables(text: str, tables: Mapping[str, pd.DataFrame]) -> str:
    return "\n\n".join([text, *(f"{k}\n{table_text(v, f'{k}.csv')}" for k, v in tables.items())])


def result_report(name: str, result: Any) -> Report:
    """For a constructor that computes its answer, and has nothing to fit.

    Besides `tables()` and `plot()`, a result may have `files()`: what writes each, by its name.
    """
    tables = getattr(result, "tables", dict)
    notes = {"notes": result.notes} if getattr(result, "notes", None) else {}
    return Report(
        name,
        result,
        text=result.__repr__,
        lead=lambda: _opening(result),
        record=lambda: {"model": name, **notes, **tables()},
        tables=tables,
        figures={"plot": result.plot} if hasattr(result, "plot") else {},
        files=getattr(result, "files", dict)(),
    )


def extended(
    plain: Report, test: Any, tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
) -> Report:
    """With a test of fit, unless that is None, and with further tables and notes on them."""
    if test is None and not tables:
        return plain
    tested, more = [] if test is None else [test], dict(tables)
    for name, table in test.tables().items() if tested else ():
        more[name if name == "goodness_of_fit" else f"goodness_of_fit_{name}"] = table
    figures = {"goodness_of_fit": test.plot} if hasattr(test, "plot") else {}
    return replace(
        plain,
        text=lambda: _with_tables("\n\n".join([plain.text(), *map(repr, tested), *notes]), tables),
        lead=lambda: [*plain.lead(), *(_opening(test) if tested else ()), *notes],
        record=lambda: plain.record() | more | {"prediction_notes": notes},
        tables=lambda: {**plain.tables(), **more},
        figures={**plain.figures, **figures},
        captions={**plain.captions, **{name: _opening(test)[0] for name in figures}},
    )


def _opening(result: object) -> list[str]:
    """The sentences before the first table, or all the text of what is no `Result`."""
    return (result.opening() if isinstance(result, Result) else repr(result).splitlines()) or [""]


def _record(name: str, result: Fit | Posterior, fields: Sequence[str]) -> dict[str, Any]:
    heading = {"model": name, "title": result.model.info.title, "notes": result.model.info.notes}
    return heading | {key: getattr(result, key) for key in fields}


def _estimates(result: Fit | Posterior, more: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    found = {"coefficients": result.summary(), "derived": result.derived, "random": result.random}
    return {key: table for key, table in {**found, **more}.items() if len(table)}
