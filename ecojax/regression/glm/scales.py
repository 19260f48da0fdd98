"""The scales on which a regression predicts."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from ecojax.core import EcojaxError, Params
from ecojax.core.constraints import Constraint
from ecojax.predictors import Predictor
from ecojax.regression.glm.model import Regression
from ecojax.regression.shared.families import FAMILIES, Beta, Binomial


@dataclass(frozen=True)
class Scale:
    """What to predict, times `sizes`. Equal scales share their compiled code."""

    what: str = "mean"

    def __call__(
        self, model: Regression, params: Params, predictors: dict[str, Predictor], sizes: Array
    ) -> Array:
        linear = {n: jnp.broadcast_to(p(params), sizes.shape) for n, p in predictors.items()}
        response = model.response(params, linear)
        if self.what == "link":
            return sizes * linear["mean"]
        if self.what == "dispersion":
            return sizes * model.own_parameters(params, linear)[model.spread]
        names = {"mean": "mean", "conditional": "conditional_mean", "zero": "extra_zero"}
        return sizes * getattr(response, names[self.what])

    def constraint(self, model: Regression) -> Constraint:
        if self.what == "dispersion":
            return "positive"
        if self.what == "link" or model.link == "identity":
            return "real"
        chance = FAMILIES[model.family] is Binomial
        if chance and model.hurdle and self.what in ("mean", "conditional"):
            raise EcojaxError(
                "The mean of a binomial hurdle model depends on the number of trials. "
                "Use what='link' and what='zero'."
            )
        share = chance or FAMILIES[model.family] is Beta
        return "unit" if share or self.what == "zero" else "positive"
