"""Writes the records that the tests of this folder hold later code to.

python -m tests.release.pin          adds each model that has no record to fixtures/release-next
python -m tests.release.pin VERSION  writes a whole release, with its interface, to a new folder
"""

import sys
import warnings

import jax
import pandas as pd

import ecojax as ej
from ecojax.cli.commands import commands
from ecojax.inference.recipes import find_constructor
from ecojax.tables import Table
from tests.contract.calls import CASES, MODELS, PLANS, PREDICTIONS, build
from tests.release import records
from tests.release.commands import command_tree
from tests.release.interface import public_interface
from tests.release.variants import ANALYSES, POSTERIORS, TRUTHS, VARIANTS

ROOT = records.FIXTURES.parents[1]
SHORT = {"seed": 0, "chains": 1, "warmup": 100, "draws": 20}


def pin_interface(folder):
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    manual = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    records.write(folder / "python.interface.json.gz", public_interface(manual))
    records.write(folder / "commands.interface.json.gz", command_tree(commands))


def pin_result(folder, name, result, predictions):
    record = {
        "estimates": {key: records.stored(t) for key, t in records.estimates(result).items()},
        "log_density": records.log_density(result),
        "predictions": [
            [call, records.stored(result.predict(**records.revived(call)))] for call in predictions
        ],
        "simulation": records.stored(records.simulated(result.model, result)),
    }
    if isinstance(result, ej.Fit):
        assert result.converged, f"{name}: {result.message}"
        record["loglik"] = result.loglik
    records.write(folder / f"{name}.result.json.gz", record)
    ej.save(result, folder / f"{name}.ecojax")
    records.seal(folder / f"{name}.ecojax")


def pin_model(folder, name):
    if name in PLANS:
        pin_call(folder, name, CASES[name]())
    else:
        pin_result(folder, name, ej.fit(build(name)), PREDICTIONS.get(name, [{}]))


def pin_call(folder, name, arguments):
    call = {"call": name, "arguments": plain(arguments)}
    tables = records.tables(records.revived(call), TRUTHS.get(name))
    tables = {title: records.stored(table) for title, table in tables.items()}
    record = {**call, "truth": TRUTHS.get(name), "tables": tables}
    records.write(folder / f"{name}.call.json.gz", record)


def plain(value):
    """The inverse of `records.revived`."""
    if isinstance(value, Table | pd.DataFrame):
        frame = value.to_frame() if isinstance(value, Table) else value
        return {"table": records.stored(frame)["columns"]}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if recipe := getattr(value.info if isinstance(value, ej.Model) else value, "recipe", None):
        return {"call": recipe.name, "arguments": plain(dict(recipe.arguments))}
    return value


def pin_release(folder):
    pin_interface(folder)
    for name in ANALYSES:
        pin_call(folder, name, CASES[name]())
    pin_result(folder, "custom", ej.fit(records.own_model()), [])
    for name, case in (VARIANTS | POSTERIORS).items():
        arguments, options, predictions = case()
        model = find_constructor(name.partition("-")[0]).function(**arguments)
        result = ej.sample(model, **SHORT) if name in POSTERIORS else ej.fit(model, **options)
        pin_result(folder, name, result, predictions)
        jax.clear_caches()
    for name in [*MODELS, *PLANS]:
        pin_model(folder, name)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of the short chains
    folder = records.FIXTURES / f"release-{sys.argv[1] if sys.argv[1:] else 'next'}"
    if sys.argv[1:]:
        folder.mkdir()
        pin_release(folder)
    else:
        for name in records.unpinned([*MODELS, *PLANS]):
            folder.mkdir(exist_ok=True)
            pin_model(folder, name)
            print(f"Pinned {name} in {folder}")
