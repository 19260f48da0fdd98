"""`fit_many` gives each model the fit that `fit` gives it."""

import numpy as np
import pytest

import ecojax as ej
from ecojax.inference import strides
from tests.jax_layer.surveys import visits


def species(seed, **options):
    return ej.occupancy.single_season(visits(seed, **options), occupancy="~ elev")


def test_many_species_share_one_program_and_equal_separate_fits():
    models = {f"species {seed}": species(seed, sites=77) for seed in range(32)}
    before = len(strides._descent.programs)
    fits = ej.fit_many(models, fixed={"detection": 0.3})
    assert len(strides._descent.programs) == before + 1
    assert list(fits) == list(fits.table.index) == list(models)
    for name in list(models)[::8]:
        alone, row = ej.fit(models[name], fixed={"detection": 0.3}), fits.table.loc[name]
        assert (row["status"], row["message"]) == (alone.status, alone.message)
        np.testing.assert_allclose(fits[name].cov, alone.cov, 1e-5)
        assert row["occupancy:elev"] == pytest.approx(alone.coef["occupancy:elev"], abs=1e-6)
        assert row["se(occupancy:elev)"] == pytest.approx(alone.se["occupancy:elev"], 1e-5)


def test_a_model_that_fails_or_is_refused_stops_no_other():
    unseen = ej.occupancy.single_season(visits().assign(y=0), occupancy="~ elev")
    models = {"wren": species(0), "plan": ej.occupancy.survey(sites=9, visits=2), "dodo": unseen}
    with pytest.warns(UserWarning, match="Not fitted: plan"):
        fits = ej.fit_many(models | {"robin": species(1, sites=60)})
    assert fits.table["status"].tolist() == [
        "converged",
        "refused",
        fits["dodo"].status,
        "converged",
    ]
    assert not fits["dodo"].converged
    assert "planned survey" in fits.refused["plan"]
    assert "1 refused" in repr(fits)
    assert fits.tables()["fits"] is fits.table
    assert (list(fits), len(fits), "plan" in fits) == (["wren", "dodo", "robin"], 3, False)


def test_mistakes_are_named():
    with pytest.raises(ej.EcojaxError, match="models by name"):
        ej.fit_many([species(0)])
    with pytest.raises(ej.EcojaxError, match="no parameter 'slope'"):
        ej.fit_many({"wren": species(0)}, fixed={"slope": 1})
