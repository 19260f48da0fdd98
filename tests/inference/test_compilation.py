import os
import subprocess
import sys

import numpy as np
import pytest

import ecojax as ej
from ecojax.core import runtime


def words_printed(script, cache, *arguments):
    """Run the script in a new process that keeps its compiled programs in `cache`."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | {"ECOJAX_CACHE": str(cache)}).split()


SCRIPT = """
import os, jax, ecojax as ej
os.environ["ECOJAX_TIER"] = "tuned"
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
ej.fit(ej.custom(lambda params, data: -((params["m"] - data) ** 2).sum(), {"m": 0.0}, [1.0, 2.0]))
print(*(events.count(f"/jax/compilation_cache/cache_{kind}") for kind in ("hits", "misses")))
"""


def test_new_data_fixed_values_and_profiles_do_not_trace_again():
    traces = []

    def density(params, data):
        traces.append(1)
        return -((data - params["a"]) ** 2).sum() - (params["b"] - params["a"]) ** 2

    def model(seed):
        return ej.custom(density, {"a": 0.0, "b": 0.0}, np.random.default_rng(seed).normal(size=9))

    ej.fit(model(0))
    other = model(1)
    traces.clear()
    ej.fit(other, seed=3, starts=2).profile("b")
    ej.fit(other, fixed={"a": 1}, start={"b": 4})
    assert not traces


def test_a_second_process_loads_the_compiled_fit(tmp_path):
    def hits_and_misses():
        return [int(count) for count in words_printed(SCRIPT, tmp_path / "cache")]

    assert hits_and_misses()[0] == 0
    sizes = {path: path.stat().st_size for path in tmp_path.glob("cache/jit_solve*cache")}
    assert hits_and_misses()[0] >= 1
    assert len(sizes) == 1
    assert list(tmp_path.glob("cache/jit_solve*cache")) == list(sizes)
    assert (tmp_path / "cache").stat().st_mode & 0o077 == 0


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    tmp_path.chmod(0o777)
    assert runtime._private_folder(str(tmp_path)) is None
    tmp_path.chmod(0o700)
    assert runtime._private_folder(str(tmp_path)) == tmp_path


COUNTS = """
import sys, jax, pandas as pd, ecojax as ej
from ecojax.core import programs
programs._WORTH_SECONDS = 0  # or a fast machine would not keep so small a program
traced = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name=None, **__: traced.append(fun_name)
)
counts = pd.DataFrame({"y": [int(count) for count in sys.argv[1:]]})
fit = ej.fit(ej.regression.glm("y ~ 1", counts, family="poisson"))
print(fit.coef.iloc[0], traced.count("_value_and_gradient"))
"""


def test_a_second_process_does_not_trace_a_built_in_model_and_survives_a_broken_cache(tmp_path):
    def traces(*counts):
        intercept, traced = words_printed(COUNTS, tmp_path / "cache", *counts)
        np.testing.assert_allclose(float(intercept), np.log(np.mean(counts)), atol=1e-6)
        return int(traced)

    assert traces(1, 2, 6) > 0
    assert traces(4, 9, 8) == 0
    for path in tmp_path.glob("cache/*.program"):
        path.write_bytes(path.read_bytes()[:1000])
    assert traces(3, 1, 2) > 0


STORED = """
import jax, jax.numpy as jnp, numpy as np
from ecojax.core import programs
from ecojax.core.runtime import compiled
from ecojax.inference.mcmc.chains import Tuning

traces = []


def doubled(tuning):
    traces.append(1)
    return Tuning(2 * tuning.target_accept, 5, 3)


doubled.__module__, programs._WORTH_SECONDS = "ecojax.example", 0
given = Tuning(np.float64(0.25), 5, 3)
result = compiled(doubled)(given)
assert jax.tree.structure(result) == jax.tree.structure(given)
either = jax.jit(lambda x: jax.lax.cond(x > 0, lambda: x, lambda: jnp.zeros(())))
print(either(result.target_accept), len(traces))
"""


def test_a_stored_program_gives_modules_and_arrays_like_any_others(tmp_path):
    def twice(script, cache):
        return [words_printed(script, tmp_path / cache) for _ in range(2)]

    assert twice(STORED, "known") == [[b"0.5", b"1"], [b"0.5", b"0"]]
    # Types that do not survive storage are compiled again.
    unknown = STORED.replace("traces = []", "traces, programs._MARKERS = [], ()")
    assert twice(unknown, "unknown") == [[b"0.5", b"1"]] * 2


CROWDED = """
from pathlib import Path
import pandas as pd, ecojax as ej
from ecojax.core import runtime


def fit(rows):
    counts = pd.DataFrame({"y": range(rows)})
    mean = ej.fit(ej.regression.glm("y ~ 1", counts, family="gaussian")).coef.iloc[0]
    assert abs(mean - (rows - 1) / 2) < 1e-5
    return len(Path("/proc/self/maps").read_text().splitlines())


one, _, three = fit(4), fit(100), fit(200)
runtime._MOST_MAPS = 0
print(one, three, fit(400))
fit(4)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory maps")
def test_programs_are_let_go_near_the_limit_of_memory_maps(tmp_path):
    one, three, after = map(int, words_printed(CROWDED, tmp_path / "cache"))
    assert after < (one + three) / 2 < three


PRIORS = """
import sys
import pandas as pd
from numpyro.distributions import Normal
import ecojax as ej

ej.core.programs._WORTH_SECONDS = 0
Normal.gather_pytree_data_fields = classmethod(lambda _: tuple(sys.argv[1:]))
Normal.gather_pytree_aux_fields = classmethod(
    lambda _: ("_validate_args", "_batch_shape", "_event_shape")
)
model = ej.meta.analysis(pd.DataFrame({"yi": [0.0, 1.0, 2.0], "vi": 1.0}))
name, priors = "moderators:Intercept", {"moderators": Normal(5.0, 1.0)}
print(ej.fit(model, priors=priors, fixed={"tau2": 2.0}, reml=False).coef[name])
"""


def test_a_stored_program_reads_a_prior_rightly_in_any_order_of_its_fields(tmp_path):
    """NumPyro orders them by their hashes, which differ between processes."""
    for order in (("loc", "scale"), ("scale", "loc")):
        (output,) = words_printed(PRIORS, tmp_path / "cache", *order)
        # The data's mean of 1 and the prior's of 5 have equal precision.
        assert float(output) == pytest.approx(3, abs=1e-5)
        assert any((tmp_path / "cache").glob("*.program"))
