"""`ecojax demo`: simulation studies of invented surveys."""

import time
from collections.abc import Callable
from pathlib import Path

import click

from ecojax import occupancy
from ecojax.cli.output import make_folder, study_report
from ecojax.studies import Study, study


def run_demo(folder: Path, replicates: int | None) -> None:
    studies: dict[str, tuple[Callable[[int], Study], int]] = {"occupancy": (_occupancy, 10_000)}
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
