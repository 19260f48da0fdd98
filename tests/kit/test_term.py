"""`ej.term` shows coefficients by name, and samples what it did as one vector."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpyro.infer.util import constrain_fn, potential_energy

import ecojax as ej


def ranges():
    def log_density(params, data):
        return -sum((value**2).sum() for value in params.values())

    parameters = {
        "share": ej.Parameter(np.array([0.2, 0.6]), (-1.0, 3.0)),
        "loss": ej.Parameter(-2.0, (-np.inf, 1.0)),
        "slope": ej.Parameter(np.ones(3), labels=[*"abc"], factor=np.triu(np.ones((3, 3)))),
        "size": ej.Parameter(np.ones(2), "positive", random=True),
    }
    return ej.custom(log_density, parameters, {})


def test_the_sampler_sees_the_same_density_either_way():
    model, position = ranges(), np.random.default_rng(0).normal(size=7)
    sites = ["t.share", "t.loss", "t.slope:a", "t.slope:c", "t.size"]
    like = [np.zeros(shape) for shape in (2, (), (), (), 2)]
    split = ravel_pytree(like)[1]

    def program(named):
        ej.term("t", model, {"slope:b": 0.3}, priors={"slope:c": dist.HalfNormal(2)}, named=named)

    @jax.jit
    def both(position):
        found = []
        for named in (True, False):
            own = (
                dict(zip(sites, split(position), strict=True))
                if named
                else {"t.position": position}
            )
            values = constrain_fn(program, (named,), {}, own, return_deterministic=True)
            found.append((potential_energy(program, (named,), {}, own), values))
        return found

    (energy, values), (shifted, _), (old, old_values), (old_shifted, _) = (
        pair for pairs in zip(both(position), both(2 * position), strict=True) for pair in pairs
    )
    np.testing.assert_allclose(energy - shifted, old - old_shifted, rtol=1e-9)
    assert set(values) - set(old_values) == {"t.slope:a", "t.slope:c"}
    for site, expected in old_values.items():
        np.testing.assert_allclose(values[site], expected, rtol=1e-9)
    assert jnp.array_equal(values["t.slope"][1], 0.3)


@pytest.mark.slow
def test_a_summary_names_the_coefficients_and_raw_years_still_mix(capsys):
    year = np.arange(2000, 2020)
    counts = pd.DataFrame({"year": year, "n": np.random.default_rng(0).poisson(year - 1980)})
    model = ej.regression.glm("n ~ year", counts, family="poisson")
    kernel = numpyro.infer.NUTS(lambda: ej.term("north", model))
    run = numpyro.infer.MCMC(kernel, num_warmup=150, num_samples=400, progress_bar=False)
    run.run(jax.random.key(0))
    run.print_summary()
    rows = {
        line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines() if line
    }
    draws = run.get_samples()
    slope = np.asarray(draws["north.mean:year"])
    assert float(rows["north.mean:year"][0]) == pytest.approx(slope.mean(), abs=0.005)
    assert float(rows["north.mean:Intercept"][-2]) > 100  # effective draws
    np.testing.assert_allclose(draws["north.mean"][:, 1], slope, rtol=1e-9)
    assert draws["north.position"].shape == (400, 2)
    # The slope of a line through the logs, and its error under Poisson weights.
    line, cov = np.polyfit(year, np.log(counts["n"]), 1, w=np.sqrt(counts["n"]), cov="unscaled")
    assert slope.mean() == pytest.approx(line[0], abs=0.5 * cov[0, 0] ** 0.5)
    assert slope.std() == pytest.approx(cov[0, 0] ** 0.5, rel=0.2)
