"""A user's code is known by what it computes now, and not by its identity."""

import dataclasses
import functools
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from numpyro import distributions

import ecojax as ej
from ecojax.core.code_digests import Watch
from ecojax.core.runtime import compiled
from ecojax.inference.archive import read_archive, write_archive
from ecojax.inference.saved import FIT, VERSIONS
from ecojax.inference.unknowns import Options
from ecojax.studies.estimators import Estimator
from ecojax.studies.replicates import cluster
from ecojax.studies.simulation import make_source

Y = np.array([9.0, 10.5, 10.0, 12.5])
applied = compiled(lambda function, x: function(x), static_argnums=0)

# Each defines `f`, for which f(1) is 2, and has an edit after which it is 3.
EDITS = {
    "global": ("k = 2\nf = lambda x: k * x", "k = 3"),
    "helper": ("g = lambda x: 2 * x\nf = lambda x: g(x)", "g = lambda x: 3 * x"),
    "closure": (
        "def make(k): return lambda x: k * x\nf = make(2)",
        "f.__closure__[0].cell_contents = 3",
    ),
    "default": ("def f(x, k=[2]): return k[0] * x", "f.__defaults__[0][0] = 3"),
    "code": ("f = lambda x: 2 * x", "f.__code__ = (lambda x: 3 * x).__code__"),
    "array": ("k = np.full(5000, 2.0)\nf = lambda x: (k * x)[2500]", "k[2500] = 3"),
    "key": (
        "k = jax.random.key(2)\nf = lambda x: jax.random.key_data(k)[1] * x",
        "k = jax.random.key(3)",
    ),
    "jax array": ("k = jnp.array(2.0)\nf = lambda x: k * x", "k = k + 1"),
    "frame": ("k = pd.DataFrame({'a': [2]})\nf = lambda x: k.a.values[0] * x", "k.loc[0, 'a'] = 3"),
    "comprehension": ("k = 2\nf = lambda x: sum(k * x for _ in 'a')", "k = 3"),
    "attribute": ("class F:\n  def __call__(s, x): return s.k * x\nf = F(); f.k = 2", "f.k = 3"),
    "class": ("class F:\n  k = 2\n  def g(s, x): return s.k * x\nf = F().g", "F.k = 3"),
    "slot": ("class K: __slots__ = 'k',\nk = K(); k.k = 2\nf = lambda x: k.k * x", "k.k = 3"),
    "property": ("class K:\n  p = property(lambda s: k)\nk = 2\nf = lambda x: K().p * x", "k = 3"),
    "namespace": ("k = types.SimpleNamespace(a={1: 2})\nf = lambda x: k.a[1] * x", "k.a[1] = 3"),
    "module": ("m = types.ModuleType('m'); m.k = [2]\nf = lambda x: m.k[0] * x", "m.k = [3]"),
    "import": ("def f(x):\n  from settings_of_mine import k\n  return k * x", "mine.k = 3"),
    "by name": ("k = [2]\nf = lambda x: globals()['k'][0] * x", "k = [3]"),
    "partial": ("k = [2]\nf = functools.partial(lambda k, x: k[0] * x, k)", "k[0] = 3"),
    "grad": ("k = 1\nf = jax.grad(lambda x: k * x**2)", "k = 1.5"),
    "jit": ("k = 2\ng = jax.jit(lambda x: k * x)\nf = lambda x: g(x)", "k = 3"),
    "custom_jvp": ("k = 2\nf = jax.custom_jvp(lambda x: k * x)\nf.defjvps(None)", "k = 3"),
    "scan": (
        "k = 2\ng = lambda x, _: (k * x, None)\nf = lambda x: jax.lax.scan(g, x, length=1)[0]",
        "k = 3",
    ),
    "file": (
        "(folder / 'k.txt').write_text('2')\nf = lambda x: np.loadtxt(folder / 'k.txt') * x",
        "(folder / 'k.txt').write_text('3.0')",
    ),
    "environment": (
        "import os\nf = lambda x: int(os.environ.get('K_OF_MINE', 2)) * x",
        "patch.setenv('K_OF_MINE', '3')",
    ),
}


@pytest.fixture
def compilations():
    names = []

    def note(event, _, fun_name=None, **__):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize("kind", EDITS)
def test_an_edit_is_seen_and_no_edit_traces_nothing(kind, tmp_path, monkeypatch):
    mine = types.ModuleType("settings_of_mine")
    mine.k = 2
    monkeypatch.setitem(sys.modules, mine.__name__, mine)
    space = {module.__name__: module for module in (jax, types, functools)}
    space |= {"np": np, "jnp": jnp, "pd": pd, "mine": mine}
    space |= {"folder": tmp_path, "patch": monkeypatch}
    for text, expected in zip(EDITS[kind], (2, 3), strict=True):
        exec(text, space)
        version = Watch(space["f"]).version()
        assert applied(space["f"], 1.0) == expected
        assert Watch(space["f"]).version() == version


def test_only_a_new_computation_is_compiled(compilations):
    settings, calls = {"k": 17.0, "label": "a"}, []

    def times(x):
        calls.append("traced")
        jax.debug.callback(lambda: calls.append("ran")) if settings["k"] < 0 else None
        return settings["k"] * x

    def after(**changes):
        settings.update(changes)
        before = len(compilations)
        assert applied(times, 1.0) == settings["k"]
        return len(compilations) - before

    after()
    assert [after(), after(label="b"), after(k=19.0), after(k=17.0)] == [0, 0, 1, 0]
    assert [after(k=-1.0), after(), after()] == [1, 0, 0]
    assert calls.count("ran") == 3


def test_a_built_in_model_is_not_watched():
    model = ej.regression.glm("y ~ 1", pd.DataFrame({"y": Y}), family="gaussian")
    assert not Watch((model.bare(), distributions.Normal(), jnp.sum))


def test_a_model_built_again_sees_what_cannot_be_watched():
    values = iter([1.0, 2.0])  # an iterator cannot be read without using it up
    hidden = functools.cache(lambda: next(values))

    def density(params, data):
        return -((params["m"] - hidden()) ** 2)

    evaluated = compiled(lambda model: model.log_density({"m": 0.0}))
    assert evaluated(ej.custom(density, {"m": 0.0}, Y).bare()) == -1
    hidden.cache_clear()
    assert evaluated(ej.custom(density, {"m": 0.0}, Y).bare()) == -4


@dataclasses.dataclass
class Knobs:
    scale: float = 1.0
    tail: float = 1.0  # matters only far from the estimate
    unit: float = 1.0
    centre: float = 0.0
    chance: float = 0.0
    limit: float = 99.0


KNOBS = Knobs()


@pytest.fixture
def turn(monkeypatch):
    return functools.partial(monkeypatch.setattr, KNOBS)


class Mean(ej.Model):
    y: jax.Array
    observed = ("y",)

    def parameters(self):
        return {"mu": ej.Parameter(1.0)}

    def log_density(self, params):
        far = jnp.maximum(jnp.abs(params["mu"] - 10.5) - 0.5, 0)
        return norm.logpdf(self.y, KNOBS.scale * params["mu"]).sum() - (KNOBS.tail - 1) * far

    def derived(self, params):
        return {"total": KNOBS.unit * params["mu"]}

    def simulate(self, params, key):
        noise, luck = jax.random.split(key)
        crash = 5 * jax.random.bernoulli(luck, KNOBS.chance)
        return self.replace(y=params["mu"] + jax.random.normal(noise, self.y.shape) - crash)


def test_a_subclass_is_fitted_as_it_is_now_and_an_old_fit_says_so(turn):
    model = Mean(Y)
    old = ej.fit(model)
    turn("unit", 3.0)
    assert old.derived["estimate"].item() == pytest.approx(31.5)
    turn("scale", 2.0)
    assert ej.fit(model).coef["mu"] == pytest.approx(5.25)
    assert old.summary()["estimate"].item() == pytest.approx(10.5)
    with pytest.raises(ej.EcojaxError, match="no longer the one that was fitted"):
        old.profile("mu")


def test_a_prior_is_read_as_it_is_now(turn):
    class Centred(distributions.Normal):
        def log_prob(self, value):
            return super().log_prob(value - KNOBS.centre)

    priors = {"mu": Centred(0.0, 0.5)}
    for centre in (0.0, 4.0):
        turn("centre", centre)
        assert ej.fit(Mean(Y), priors=priors).coef["mu"] == pytest.approx((10.5 + centre) / 2)


def without_evidence(path):
    """As the first release wrote it."""
    with read_archive(path, VERSIONS) as (content, array):
        arrays = {name: array(name) for name in map(str, range(str(content).count("'array'")))}
    fields = content["fit"]["mapping"]
    fields[:] = [field for field in fields if field[0] not in ("evidence", "observed_sums")]
    write_archive(path.with_suffix(".old"), FIT, 1, content, arrays)
    return path.with_suffix(".old")


@pytest.mark.parametrize(
    ("knob", "message", "old_files_too"),
    [("scale", "log density", True), ("unit", "quantity total", True), ("tail", "density", False)],
)
def test_a_saved_fit_refuses_another_model(tmp_path, turn, knob, message, old_files_too):
    path = tmp_path / "fit.ecojax"
    ej.save(ej.fit(Mean(Y)), path)
    ej.save(ej.load(path), path)  # the evidence outlives the model
    paths = [path, without_evidence(path)] if old_files_too else [path]
    for saved in paths:
        assert ej.load(saved, model=Mean(Y)).coef["mu"] == pytest.approx(10.5)
    turn(knob, 2.0)
    for saved in paths:
        with pytest.raises(ej.EcojaxError, match=f"{message} differs"):
            ej.load(saved, model=Mean(Y))


def above_limit(model, params):
    return 1.0 * (params["mu"] > KNOBS.limit)


def test_a_store_notices_a_rare_change_and_outlives_a_harmless_one(tmp_path, turn):
    def run(replicates):
        options = {"seed": 1, "path": tmp_path, "statistic": above_limit, "cores": 1}
        return ej.study(Mean(Y), {"mu": 10.0}, replicates=replicates, **options)

    highest = run(300).table["mu"].max()
    turn("chance", 0.01)
    with pytest.raises(ej.EcojaxError, match="other simulated data"):
        run(10)
    (tmp_path / "0" / "code.ecojax").unlink()  # the first release kept none
    with pytest.raises(ej.EcojaxError, match="another result for replicate"):
        run(10)
    turn("chance", 0.0)
    turn("centre", 1.0)
    assert len(run(310).table) == 310
    turn("limit", highest - 1e-3)
    with pytest.raises(ej.EcojaxError, match="another result for replicate"):
        run(320)


def test_a_worker_whose_copy_of_a_module_differs_refuses_to_run(turn):
    pytest.importorskip("cloudpickle")
    source, truth = make_source(model := Mean(Y), {"mu": 10.0}, Options(), 1)
    estimator = Estimator(
        source, truth, model, Options(), alternative=False, statistic=above_limit, lanes=None
    )
    parcel = cluster._packed(estimator._runner, range(2))
    cluster._unpacked.__wrapped__(parcel)
    turn("chance", 1.0)
    with pytest.raises(ej.EcojaxError, match="Restart the workers"):
        cluster._unpacked.__wrapped__(parcel)


def test_a_harvest_rule_is_read_as_it_is_now():
    def rule(seen):
        return quota

    stock = ej.fisheries.operating_model({"r": 0.4, "K": 1000})
    for quota in (10.0, 30.0):
        found = ej.fisheries.evaluate_strategies(stock, {"a": rule}, years=2, replicates=2)
        assert found.paths["base", "a"]["quota"] == pytest.approx(quota)
