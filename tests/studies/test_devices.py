"""Replicates and sites spread over several CPU devices."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ecojax as ej
from tests import models

_SPREAD = """
import numpy as np, pandas as pd
import ecojax as ej
from ecojax.core.devices import mesh_of
from tests import models

truth = {"mean": [1.0, 0.8, 0.1], "sd": 0.5}
one, three = (ej.study(models.line(), truth, replicates=1000, seed=3, devices=n) for n in (1, 3))
pd.testing.assert_frame_equal(one.table, three.table, rtol=1e-7)
wide = ej.study(models.line(), truth, replicates=1000, seed=3, devices=3, lanes=4)
pd.testing.assert_frame_equal(one.table, wide.table, rtol=1e-7)

plan = ej.occupancy.survey(sites=200, visits=3, covariates={"x": "site"}, occupancy="~ x")
model = ej.simulate(plan, {"occupancy": [0.2, 0.8], "detection": 0.1}, seed=0)
shards = model.bare().sharded(mesh_of(3)).y.addressable_shards
assert [shard.data.shape[-1] for shard in shards] == [67, 67, 67]
one, three = (ej.fit(model, devices=n) for n in (1, 3))
assert three.converged
np.testing.assert_allclose(three.loglik, one.loglik, rtol=1e-12)
pd.testing.assert_frame_equal(one.summary(), three.summary(), rtol=1e-7)
"""


def test_three_devices_give_the_answers_of_one():
    # The number of devices is set when JAX starts, so this needs its own process.
    done = subprocess.run(
        [sys.executable, "-c", _SPREAD],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_too_many_devices_are_refused():
    with pytest.raises(ej.EcojaxError, match="JAX_NUM_CPU_DEVICES"):
        ej.fit(models.line(), devices=999)
