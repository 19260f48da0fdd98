"""What a release's folder holds, and how its tables are stored and compared."""

import gzip
import hashlib
import json
from functools import reduce
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from jax.scipy.stats import norm

import ecojax as ej

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(FIXTURES.glob("release-*"))
SEED, REPLICATE = 7, 2
SUMS = "SHA256SUMS"
WORDS = {"note", "prior"}  # columns whose wording may change


def pinned(suffix):
    """Each file of this kind, in every release."""
    return [path for folder in RELEASES for path in sorted(folder.glob(f"*.{suffix}.json.gz"))]


def name_of(path):
    """A record's constructor, and after a hyphen its variant, as in `regression.glm-mixed`."""
    return path.name.rsplit(".", 3)[0]


def unpinned(names):
    known = {name_of(path) for path in [*pinned("result"), *pinned("call")]}
    return [name for name in names if name not in known]


def seal(path):
    """Lists a new record's checksum, so that a later change to the record fails a test."""
    with path.with_name(SUMS).open("a") as file:
        file.write(f"{checksum(path)}\n")


def checksum(path):
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}"


def write(path, content):
    packed = gzip.compress(json.dumps(content).encode(), mtime=0)
    with path.open("xb") as file:  # a record is never rewritten
        file.write(packed)
    seal(path)


def read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def stored(table):
    """A table as JSON. It owes nothing to the formats that are being tested."""
    table = table.to_frame() if isinstance(table, pd.Series) else table
    return {
        "index": [str(label) for label in _plain(table.index)],
        "columns": {str(name): _plain(column) for name, column in table.items()},
    }


def _plain(values):
    def plain(value):
        if isinstance(value, tuple):
            return tuple(map(plain, value))
        value = value.item() if isinstance(value, np.generic) else value
        return None if pd.isna(value) else value if isinstance(value, int | float) else str(value)

    return [plain(value) for value in values]


def assert_holds(table, old, rtol, atol=0.0, *, may_grow=False):
    """Every stored cell is in the table. It may have new columns, and new rows if it `may_grow`."""
    new = stored(table)
    if may_grow:
        assert set(old["index"]) <= set(new["index"])
        rows = [new["index"].index(label) for label in old["index"]]
    else:
        assert new["index"] == old["index"]
        rows = range(len(old["index"]))
    assert set(old["columns"]) <= set(new["columns"])
    for name in old["columns"].keys() - WORDS:
        was = old["columns"][name]
        now = [new["columns"][name][row] for row in rows]
        if any(isinstance(value, str) for value in was):
            assert now == was, name
        else:
            now, was = np.array(now, float), np.array(was, float)
            np.testing.assert_allclose(now, was, rtol, atol, err_msg=name)


def revived(value):
    """An argument from JSON, with its tables built and its calls made."""
    match value:
        case {"table": columns}:
            return pd.DataFrame(columns)
        case {"call": name, "arguments": arguments}:
            return reduce(getattr, name.split("."), ej)(**revived(arguments))
        case dict():
            return {key: revived(item) for key, item in value.items()}
    return value


def estimates(result):
    """What a result says of itself. A loaded fit reads its covariance and tables from the file."""
    return {
        "summary": result.summary().drop(columns="note", errors="ignore"),
        "derived": result.derived,
        "random": result.random,
    }


def log_density(result):
    return float(_log_density(result.model.bare(), result.params))


@jax.jit
def _log_density(model, params):
    return model.log_density(params)


def tables(made, truth):
    """Of a planned survey, an analysis, or a function that returns bare numbers."""
    if isinstance(made, ej.Model):
        return {"simulation": simulated(made, truth)}
    return made.tables() if hasattr(made, "tables") else {"value": pd.Series(np.ravel(made))}


def simulated(model, truth):
    truth = truth.coef.to_dict() if isinstance(truth, ej.Posterior) else truth
    made = ej.simulate(model, truth, seed=SEED, replicate=REPLICATE)
    if type(made).to_frame is ej.Model.to_frame:
        leaves = jax.tree.leaves(made.observations())
        return pd.DataFrame({"value": np.concatenate([np.ravel(leaf) for leaf in leaves])})
    return made.to_frame()


def own_model():
    """The user's model of the fixture `custom`. Like the fixture, it is never changed."""
    y = np.array([[0.3, 0.9, 0.4], [2.1, 1.6, 2.4], [-0.8, -0.1, -0.5], [1.0, 1.4, 0.7]])
    parameters = {
        "mean": 0.0,
        "between": ej.Parameter(1.0, "positive"),
        "within": ej.Parameter(1.0, "positive"),
        "group": np.zeros(4),
    }
    return ej.custom(
        _density, parameters, {"y": y}, random=["group"], derived=_derived, simulate=_simulate
    )


def _density(params, data):
    groups = norm.logpdf(params["group"], params["mean"], params["between"])
    return groups.sum() + norm.logpdf(data["y"], params["group"][:, None], params["within"]).sum()


def _derived(params, data):
    return {"ratio": params["between"] / params["within"]}


def _simulate(params, data, key):
    noise = jax.random.normal(key, (4, 4))
    group = params["mean"] + params["between"] * noise[:, 0]
    return {"group": group, "y": group[:, None] + params["within"] * noise[:, 1:]}
