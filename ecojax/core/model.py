"""`Model`: the core in `density`, and the optional hooks, grouped by the verb that asks."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from ecojax.core.density import Density, Params, Scalar
from ecojax.core.errors import EcojaxError
from ecojax.core.figures import Figure
from ecojax.core.flaws import Flaw
from ecojax.core.info import Details
from ecojax.core.verbs import PLOT, PREDICT

if TYPE_CHECKING:
    import pandas as pd
    from jax.sharding import Mesh

Links: TypeAlias = Mapping[str, str | tuple[str, ...]]

_SIMULATED = "The observations are simulated."


class Shortcut(Protocol):
    """A pytree that stands in for a model of one observed array and scalar parameters."""

    tested: ClassVar[str]  # the parameter that `test` is about

    def simulate(self, params: Params, key: PRNGKeyArray, /) -> Array: ...

    def estimate(self, data: Array, /) -> Params: ...

    def test(self, params: Params, data: Array, /) -> tuple[Array, Params]: ...


class Verdict(Density[Details]):
    """What `ej.fit` asks, to say whether an optimum means anything."""

    def check_fittable(self) -> None:
        """Raise an `EcojaxError` if there is nothing to fit, as in a planned survey."""

    def flaws(self, params: Params, unaided: Mapping[str, Bool[Array, "..."]]) -> Sequence[Flaw]:
        """What would make an optimum at `params` mean nothing. Every fit and replicate asks.

        `unaided` marks the elements of each parameter that are neither fixed nor given a prior.
        """
        return ()

    def unidentified(self, unaided: Collection[str]) -> tuple[Sequence[str], str] | None:
        """Coefficients that these data cannot determine, whatever the Hessian shows, and why.

        `unaided` names the coefficients that are neither fixed nor given a prior. This runs on the
        host, once for each replicate of a study, so `flaws` is much the faster way to say it.
        """
        return None

    def confounded(self, free: Collection[str]) -> tuple[Sequence[str], int]:
        """Those of the `free` coefficients that the design confounds, and how many are redundant.

        Such a ridge is no fault of the data. The fit converges, the coefficients have no errors,
        and AIC does not count the redundant ones. Say in `cautions` what can be estimated.
        """
        return (), 0

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        """Sentences to add to the message of a fit that did not converge, or is `flat` in these."""
        return []

    def cautions(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        """Sentences to add to the message of any fit that reached an optimum."""
        return []


class Errors(Density[Details]):
    """What `ej.fit` asks, where errors are not those of the Hessian and the delta method."""

    def score_terms(self, params: Params) -> Float[Array, " units"]:
        """The terms whose gradients `covariance="scores"` squares, if weights make them differ."""
        return self.pointwise(params)

    def variance_inflation(self, params: Params) -> Scalar | float:
        """What to multiply the covariance by, as quasi-likelihood does."""
        return 1.0

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        """Total variance and degrees of freedom, where the delta method's `variances` omit some."""
        return {}

    def restricted(self) -> tuple[str, ...]:
        """The coefficients that `log_density` itself treats by REML."""
        return ()

    def with_true_curvature(self) -> Self:
        """This model, where its second derivatives stand in for the true ones, with those."""
        return self

    @property
    def sets_curvature(self) -> bool:
        """Whether its second derivatives may be other than the slopes of its gradient.

        A user's `stop_gradient` or `custom_jvp` can make them so, as for expected information.
        """
        return not type(self).__module__.startswith("ecojax.")


class Simulation(Density[Details]):
    """What `ej.simulate`, `ej.study` and `ej.bootstrap` ask."""

    # The fields that `simulate` replaces.
    observed: ClassVar[tuple[str, ...]] = ()
    observed_vary: ClassVar[bool] = False  # in length between data sets, as sightings do

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """A model of the same shapes with new data. Any random effects are drawn afresh."""
        if type(self).simulate_joint is Simulation.simulate_joint:
            raise self._lacks("a simulator", "Give it a simulate function.")
        return self.simulate_joint(params, key)[0]

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        """As `simulate`, with `params` holding the effects that were drawn. Write either one."""
        return self.simulate(params, key), params

    def sized_for(self, truth: Mapping[str, np.ndarray]) -> Self:
        """This model with room for the data that `truth` gives, where their amount varies."""
        return self

    def resample(self, key: PRNGKeyArray) -> Self:
        """A model of the same shapes with its sampling units drawn with replacement."""
        raise self._lacks("sampling units to resample", "Use method='parametric'.")

    def true_derived(self, params: Params) -> dict[str, Array]:
        """The true quantities behind data that this model simulates from `params`."""
        return self.derived(params)

    def coefficient_links(self) -> Links:
        """The link of each parameter that holds a linear predictor's coefficients.

        It is "identity", "log", "logit", "cloglog" or "probit". For a multinomial logit it is the
        parameters of every outcome but the first. A truth may then give `natural(<parameter>)`.
        """
        return {}

    def planned_quantities(self) -> tuple[str, ...]:
        """The derived quantities whose true values the design sets, and no coefficient."""
        return ()

    def planned_for(self, goals: Mapping[str, float], truth: Mapping[str, np.ndarray]) -> Self:
        """This model with a design in which some of `planned_quantities` have these values."""
        return self

    def observations(self) -> dict[str, PyTree]:
        """The data that `simulate` replaces. It may be called under a trace."""
        return {name: getattr(self, name) for name in self.observed}

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        """This model with another's `observations()`. It may be called under a trace."""
        return self.replace(**observations)

    def as_simulated(self, observations: Mapping[str, PyTree]) -> Self:
        """The host's form of `with_observations`. Override it to bring `info` up to date."""
        notes = (*(note for note in self.info.notes if note != _SIMULATED), _SIMULATED)
        info = dataclasses.replace(self.info, notes=notes, simulated=True)
        return self.with_observations(observations).replace(info=info)

    def priced_units(self) -> dict[str, int]:
        """How many of each unit that has a price the design holds, such as "site" and "visit"."""
        return {}

    def shortcut(self) -> Shortcut | None:
        """A faster way to simulate and refit this model, for `ej.correct_bias`."""
        return None


class Sampling(Density[Details]):
    """What `ej.sample` and its posterior ask."""

    def default_priors(self) -> dict[str, Any]:
        """Priors for `sample` alone: NumPyro distributions, `Standardised`, `LogFlat` or None."""
        return {}

    def for_sampling(self) -> Self:
        """This model with its plain likelihood, where a fit maximises something else."""
        return self

    def effect_guide(self, params: Params) -> tuple[Array, Array] | None:
        """An offset and a variance, where the effects are independent and normal about zero.

        If the data mostly tell each effect plus its offset, the sampler standardises the effects
        by these, which is far cheaper than by the density. Draws are exact however rough they are.
        """
        return None

    def held_out(self, params: Params) -> Float[Array, " units"]:
        """What WAIC and LOO leave out, if that is not `pointwise`. It is zero where masked."""
        return self.pointwise(params)

    def discrepancies(self, params: Params) -> dict[str, Array]:
        """What a posterior predictive check compares between real and simulated data."""
        return {"deviance": -2 * self.log_density(params)}

    def sweep(self, params: Params, key: PRNGKeyArray) -> Self:
        """A Gibbs update of discrete states that the model holds because they cannot be summed.

        A model that overrides this can be sampled, and cannot be fitted.
        """
        return self

    @property
    def sweeps(self) -> bool:
        return type(self).sweep is not Sampling.sweep

    def check_summable(self) -> None:
        if self.sweeps:
            raise EcojaxError(
                "This model has discrete states that cannot be summed out, so it has no likelihood "
                "to maximise. Use ej.sample."
            )


class Scale(Density[Details]):
    """What makes large or many fits fast: sparsity, shared programs, minibatches and devices."""

    def sparsity(self) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]] | None:
        """Which pairs of random effects meet in a term; None has the engine find out.

        Positions count through the flattened random parameters in their declared order. Either
        order of a pair will do, repeats are harmless, and the diagonal is implied.
        """
        return None

    def shared(self) -> Self | None:
        """This model with its rows padded by masked copies, or None if it shares no programs.

        It runs on the host with no `info`. The density, prior and derived quantities must be
        unchanged, and must read the coefficients of a `Linear` predictor only by calling it.
        """
        return None

    def paddable_axes(self) -> dict[str, int]:
        """The lengths of the axes that `padded_to` can lengthen."""
        return {}

    def padded_to(self, sizes: Mapping[str, int]) -> Self | None:
        """This model with masked cells up to these `sizes`, so that designs share a study's kernel.

        The density, the derived quantities and the data from a key must be unchanged.
        """
        return None

    def unit_count(self) -> int:
        """How many independent units there are for `subset` to choose from."""
        raise self._lacks("independent units to draw minibatches from", "Leave batch out.")

    def subset(self, units: Int[Array, " chosen"]) -> Self:
        """The model of these units alone, for minibatches. It is traced."""
        raise self._lacks("independent units to draw minibatches from", "Leave batch out.")

    def check_subsets(self, params: Mapping[str, np.ndarray]) -> None:
        """Raise an `EcojaxError` if the densities of subsets would not add up to the whole."""

    def sharded(self, mesh: "Mesh") -> "Model":
        """A model with the same log density, whose independent units are spread over devices."""
        raise self._lacks("sites that can be spread over devices", "Leave devices out.")


class Reports(Density[Details]):
    """What a fit's tables and figures ask."""

    def statistics(self, fit: Any) -> dict[str, float]:
        """Figures without a standard error, such as test statistics, for `Fit.derived`."""
        return {}

    def to_frame(self) -> "pd.DataFrame":
        """The data, simulated or not, in the layout that the constructor reads."""
        raise self._lacks("a table layout", "Use observations().")

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> "pd.DataFrame":
        """What `Fit.predict` returns. Override it, or register a function with `PREDICT`."""
        return PREDICT(self, fit, *arguments, **options)

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> Figure:
        """What `Fit.plot` returns. Override it, or register a function with `PLOT`."""
        if PLOT.function(self) is None:
            return fit.plot_coefficients(*arguments, **options)
        return PLOT(self, fit, *arguments, **options)


class Model(
    Verdict[Details],
    Errors[Details],
    Simulation[Details],
    Sampling[Details],
    Scale[Details],
    Reports[Details],
):
    """A log density with its data. Data are array fields; structure is in static fields.

    Write `parameters` and `log_density`. Every other method has a default. Those that take
    `params` are traced: they must be pure JAX and must not read `info`. The others run on the host.
    """
