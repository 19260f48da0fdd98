"""What any release saved still loads, and gives the numbers that it gave then."""

from functools import cache

import numpy as np
import pytest

import ecojax as ej
from tests.contract.calls import MODELS, PLANS, group
from tests.release import records
from tests.release.records import assert_holds, name_of, pinned, read


def each(paths):
    """A model's plain record shares its compilations with the contract. A variant has none to."""

    def marks(name):
        return [group(name), *[pytest.mark.slow] * ("-" in name or name == "custom")]

    cases = [
        pytest.param(path, id=f"{path.parent.name}/{name_of(path)}", marks=marks(name_of(path)))
        for path in paths
    ]
    return pytest.mark.parametrize("path", cases)


@cache
def loaded(path):
    model = records.own_model() if name_of(path) == "custom" else None
    return ej.load(path.with_name(f"{name_of(path)}.ecojax"), model=model)


def test_every_model_is_pinned():
    unpinned = records.unpinned([*MODELS, *PLANS])
    assert not unpinned, "Run python -m tests.release.pin"


@pytest.mark.parametrize("folder", records.RELEASES, ids=lambda folder: folder.name)
def test_no_record_is_rewritten_or_removed(folder):
    now = set(map(records.checksum, [*folder.glob("*.gz"), *folder.glob("*.ecojax")]))
    assert now == set((folder / records.SUMS).read_text().splitlines())


@each(pinned("result"))
def test_a_saved_result_gives_its_estimates_and_predictions(path):
    result, old = loaded(path), read(path)
    for title, table in records.estimates(result).items():
        assert_holds(table, old["estimates"][title], 1e-6, 1e-9, may_grow=True)
    assert records.log_density(result) == pytest.approx(old["log_density"], rel=1e-9, abs=1e-9)
    for call, table in old["predictions"]:
        assert_holds(result.predict(**records.revived(call)), table, 1e-6, 1e-9)


@each(pinned("result"))
def test_a_seed_simulates_the_same_data(path):
    result = loaded(path)
    # Sightings are placed by sums of float32 logarithms, which each compiler rounds its way.
    atol = 1e-4 if name_of(path).startswith("distance.") else 1e-10
    assert_holds(records.simulated(result.model, result), read(path)["simulation"], 1e-7, atol)


@each([path for path in pinned("result") if "loglik" in read(path)])
def test_the_saved_data_give_the_same_fit(path):
    old = loaded(path)
    new = old.refit(old.model)
    assert new.converged, new.message
    assert new.loglik == pytest.approx(read(path)["loglik"], abs=1e-5)
    assert (abs(new.coef - old.coef) <= 0.01 * old.se + 1e-12).all()
    np.testing.assert_allclose(new.se, old.se, rtol=0.01)


@each(pinned("call"))
def test_a_plan_or_an_analysis_gives_the_same_tables(path):
    old = read(path)
    tables = records.tables(records.revived(old), old["truth"])
    for title in old["tables"].keys() - {"outcome"}:  # which is how the search went
        assert_holds(tables[title], old["tables"][title], 1e-5, 1e-8)
