"""The contract's cases."""

import importlib
from pathlib import Path

import pytest

from ecojax.cli.signatures import Call
from ecojax.inference.recipes import find_constructor

CASES = {
    name: case
    for path in sorted(Path(__file__).with_name("cases").glob("*.py"))
    for name, case in importlib.import_module(f"tests.contract.cases.{path.stem}").CASES.items()
}
# These have no data, and build models that other cases cover.
PLANS = [name for name in CASES if name.endswith("survey")]
MODELS = [n for n in CASES if Call(find_constructor(n)).fits and n not in PLANS]
ANALYSES = [name for name in CASES if name not in (*MODELS, *PLANS)]
# Calls of `predict`, where the plain one leaves out much of the model.
PREDICTIONS = {
    "decomposition.litter": [{}, {"what": "remaining"}],
    "distance.conventional": [{}, {"distances": [0.2, 0.7]}],
    "occupancy.dynamic": [{}, {"what": "smoothed"}],
    "occupancy.n_mixture": [{}, {"what": "detection"}, {"what": "occupancy"}],
    "occupancy.single_season": [{}, {"what": "detection"}],
    "recapture.multistate": [{}, {"what": "transition"}, {"what": "state"}],
    "recapture.survival": [{}, {"what": "capture"}, {"what": "alive"}],
}


def each(names):
    """One worker takes all the tests of a name, so that they share its compilations."""
    return pytest.mark.parametrize("name", [pytest.param(n, marks=group(n)) for n in names])


def group(name):
    return pytest.mark.xdist_group(name if name in MODELS else name.partition(".")[0])


def build(name):
    return find_constructor(name).function(**CASES[name]())
