"""Small models with closed-form answers. Tests share them, and so share their compilations."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import binom, norm

import ecojax as ej
from ecojax.core import Info


class Line(ej.Model):
    """Normal linear regression."""

    x: jax.Array
    y: jax.Array
    observed = ("y",)

    def parameters(self):
        factor = np.linalg.qr(self.x, mode="r") / np.sqrt(len(self.y))
        return {
            "mean": ej.Parameter(np.zeros(3), labels=["Intercept", "x", "square"], factor=factor),
            "sd": ej.Parameter(1.0, "positive"),
        }

    def pointwise(self, params):
        return norm.logpdf(self.y, self.x @ params["mean"], params["sd"])

    def log_density(self, params):
        return self.pointwise(params).sum()

    def simulate(self, params, key):
        noise = params["sd"] * jax.random.normal(key, self.y.shape)
        return self.replace(y=self.x @ params["mean"] + noise)

    def resample(self, key):
        rows = jax.random.randint(key, self.y.shape, 0, len(self.y))
        return self.replace(x=self.x[rows], y=self.y[rows])

    def derived(self, params):
        return {"variance": params["sd"] ** 2, "ends": self.x[::39] @ params["mean"]}

    def quantities(self):
        return {"variance": ej.Quantity("positive"), "ends": ej.Quantity(labels=["low", "high"])}


def line(seed=0, centre=0.0, scale=1.0):
    x = np.linspace(-1, 1, 40)
    y = 1 + 0.8 * x + 0.1 * x**2 + np.random.default_rng(seed).normal(0, 0.5, 40)
    raw = centre + scale * x
    info = Info(title="A line", sample_size=40, observations=40)
    return Line(np.column_stack([raw**0, raw, raw**2]), y, info=info)


def least_squares(model, columns=(0, 1, 2)):
    """Coefficients, the residual sum of squares, and the inverse of X'X."""
    x = model.x[:, list(columns)]
    coef = np.linalg.lstsq(x, model.y)[0]
    inverse = np.linalg.pinv(x)
    return coef, ((model.y - x @ coef) ** 2).sum(), inverse @ inverse.T


def _trials_density(params, data):
    """Three binomial counts, with chances a, a * b and c."""
    a, b, c = params["a"], params["b"], params["c"]
    return binom.logpmf(data["wins"], data["trials"], jnp.stack([a, a * b, c])).sum()


def _trials_simulator(params, data, key):
    a, b, c = params["a"], params["b"], params["c"]
    draws = jax.random.uniform(key, (3, 50)) < jnp.stack([a, a * b, c])[:, None]
    return {"wins": (draws * (jnp.arange(50) < data["trials"][:, None])).sum(1) * 1.0}


def _trials_derived(params):
    return {"both": params["a"] * params["b"]}


def trials(wins, counts):
    return ej.custom(
        _trials_density,
        dict.fromkeys("abc", ej.Parameter(0.5, "unit")),
        {"wins": np.array(wins, float), "trials": np.array(counts, float)},
        simulate=_trials_simulator,
        derived=_trials_derived,
        quantities={"both": ej.Quantity("unit")},
    )


def _groups_density(params, data):
    effects = params["effects"]
    observed = norm.logpdf(data["y"], params["mean"] + effects[:, None], params["within"])
    return observed.sum() + norm.logpdf(effects, 0, params["between"]).sum()


def _groups_simulator(params, data, key):
    noise = jax.random.normal(key, (12, 6))
    effects = params["between"] * noise[:, :1]
    return {
        "effects": effects[:, 0],
        "y": params["mean"] + effects + params["within"] * noise[:, 1:],
    }


def _groups_derived(params):
    return {
        "first": params["mean"] + params["effects"][0],
        "ratio": params["between"] / params["within"],
    }


def groups(y):
    """A balanced one-way layout: 12 groups of 5."""
    positive = ej.Parameter(1.0, "positive")
    return ej.custom(
        _groups_density,
        {"mean": 0.0, "within": positive, "between": positive, "effects": np.zeros(12)},
        {"y": y},
        random=["effects"],
        simulate=_groups_simulator,
        derived=_groups_derived,
    )


def grouped_data(between, seed=0):
    generator = np.random.default_rng(seed)
    return 2 + generator.normal(0, between, (12, 1)) + generator.normal(0, 0.7, (12, 5))
