"""Results as text, as JSON, and as a folder of files."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.files import replacing
from ecojax.inference import Fit, save
from ecojax.inference.profiles import Profile
from ecojax.studies import Study
from ecojax.tables import write_table


@dataclass(frozen=True)
class Report:
    """One result in each of its forms. Only those that are asked for are computed."""

    text: Callable[[], str]
    record: Callable[[], dict[str, Any]]
    tables: Callable[[], Mapping[str, pd.DataFrame]]
    figure: Callable[[], Any]
    fits: Mapping[str, Fit] = field(default_factory=dict)

    def show(self, as_json: bool, folder: Path | None) -> None:
        click.echo(self.json() if as_json else self.text())
        if folder is not None:
            self.write(folder)

    def json(self) -> str:
        return json.dumps(_plain(self.record()), indent=2, allow_nan=False)

    def write(self, folder: Path) -> None:
        for name, table in self.tables().items():
            numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
            write_table(table, folder / f"{name}.csv", index=not numbered)
        for name, fit in self.fits.items():
            save(fit, folder / f"{name}.ecojax")
        with replacing(folder / "result.json") as file:
            file.write(f"{self.json()}\n".encode())
        with replacing(folder / "plot.png") as file:
            self.figure().savefig(file, format="png", dpi=150)
        click.echo(f"Wrote the tables and plot to {folder}", err=True)


def make_folder(folder: Path | None) -> None:
    """Done before the work, so that a bad path wastes none of it."""
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EcojaxError(
            f"{folder}: the folder cannot be made ({error.strerror}). Choose another for --out."
        ) from error


def fit_report(name: str, fit: Fit, profiles: list[Profile]) -> Report:
    intervals = pd.DataFrame(
        [(profile.estimate, *profile) for profile in profiles],
        index=pd.Index([profile.name for profile in profiles], name="name"),
        columns=["estimate", "lower", "upper"],
    )
    fields = ("status", "converged", "message", "boundary", "unidentified", "starts", "agreeing")
    fields += (
        "loglik",
        "objective",
        "aic",
        "n_parameters",
        "factorisation",
        "coef",
        "se",
        "derived",
    )  # type: ignore[assignment]

    def record() -> dict[str, Any]:
        heading = {"model": name, "title": fit.model.info.title, "notes": fit.model.info.notes}
        return heading | {key: getattr(fit, key) for key in fields} | {"profiles": intervals}

    def tables() -> dict[str, pd.DataFrame]:
        found = {"coefficients": fit.summary(), "derived": fit.derived, "random": fit.random}
        return {
            key: table for key, table in (found | {"profiles": intervals}).items() if len(table)
        }

    return Report(
        lambda: "\n\n".join(map(repr, [fit, *profiles])),
        record,
        tables,
        fit.plot if fit.status.at_optimum else fit.plot_coefficients,
        {"fit": fit},
    )


def study_report(name: str, study: Study) -> Report:
    def record() -> dict[str, Any]:
        counts = study.table.groupby("estimator", observed=True)["status"].value_counts().unstack()
        settings = {key: getattr(study, key) for key in ("title", "replicates", "seed", "level")}
        summary = study.summary().reset_index().to_dict("records")
        return {"model": name, **settings, "status": counts, "summary": summary}

    return Report(
        study.__repr__,
        record,
        lambda: {"table": study.table, "summary": study.summary()},
        study.plot,
    )


def result_report(name: str, result: Any) -> Report:
    """For a constructor that computes its answer, and has nothing to fit."""
    return Report(
        result.__repr__, lambda: {"model": name, **result.tables()}, result.tables, result.plot
    )


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, pd.DataFrame):
        named = value.index.is_unique and value.index.nlevels == 1
        value = value.to_dict("index") if named else value.reset_index().to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
