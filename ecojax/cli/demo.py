"""`ecojax demo`: simulation studies of invented surveys."""

import time
from collections.abc import Callable
from math import log
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ecojax import distance, occupancy
from ecojax.cli.output import make_folder
from ecojax.cli.reports import study_report
from ecojax.studies import Study, study


def run_demo(folder: Path, replicates: int | None) -> None:
    studies: dict[str, tuple[Callable[[int], Study], int]] = {
        "occupancy": (_occupancy, 10_000),
        "distance": (_two_observers, 1_000),
    }
    for name, (run, usual) in studies.items():
        make_folder(folder / name)
        began = time.perf_counter()
        result = run(usual if replicates is None else replicates)
        setting_up = time.perf_counter() - began - result.seconds
        study_report(name, result).show(False, folder / name)
        click.echo(
            f"{len(result.table):,} fits of simulated data took {result.seconds:.1f} s, "
            f"after {setting_up:.1f} s of compiling.\n"
        )


def _occupancy(replicates: int) -> Study:
    formulas = dict.fromkeys(("occupancy", "colonization", "extinction"), "~ habitat")
    plan = occupancy.survey(
        sites=250,
        seasons=10,
        visits=3,
        covariates={"habitat": "site", "effort": "visit"},
        detection="~ effort",
        **formulas,  # type: ignore[arg-type]
    )
    truth = {
        "occupancy": [0.0, 0.8],
        "colonization": [-1.2, 0.5],
        "extinction": [-1.0, -0.5],
        "detection": [0.0, 0.6],
    }
    return study(plan, truth, replicates=replicates, seed=0)


def _two_observers(replicates: int) -> Study:
    """The published design for the hazard-probability model, with observers A and B."""
    plan = pd.DataFrame({"Sample.Label": range(1, 11), "Effort": 100, "Area": 8000, "Animals": 100})
    model = distance.hazard_probability(plan, observers="AB", speed=10, truncation=4)
    rate = {"rate:Intercept": log(5)}
    truth = {"sigma:Intercept": log(1.5), "mu:Intercept": log(0.7 / 0.3), "gamma": 2} | rate
    estimators: dict[str, Any] = {
        "rate known": (model, {"fixed": rate}),
        "g(0) = 1": distance.conventional(plan, key="half_normal", truncation=4),
    }
    return study(model, truth, replicates=replicates, seed=0, estimators=estimators)
