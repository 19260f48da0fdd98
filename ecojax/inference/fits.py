"""`fit`, and the `Fit` that it returns, which can fit again."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import erfc, isfinite, sqrt
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, PyTree

from ecojax.core import EcojaxError, Model, Status, checked_seed, number, whole_number
from ecojax.core.constraints import Bounds, Constraint
from ecojax.core.devices import Devices, mesh_of
from ecojax.core.figures import Figure
from ecojax.core.intervals import interval_table, quantile, stacked
from ecojax.core.nests import with_nests
from ecojax.core.waits import awaited
from ecojax.inference import importance, laplace_error, profiles, report, uncertainty
from ecojax.inference.conditional_means import corrected_moments
from ecojax.inference.diagnosis import diagnose
from ecojax.inference.evidence import Code
from ecojax.inference.gradient_steps import MOST_FOR_HESSIAN, Stepping, stepped_search
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Problem
from ecojax.inference.reported import Kind, Reported
from ecojax.inference.solver import Estimate
from ecojax.inference.starts import Search, highest_peak, reached, start_at
from ecojax.inference.unknowns import Options, Unknowns, as_mapping, assignments, declare

_PATTERN_ATTEMPTS = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Reported[Kind]):
    """Estimates and their uncertainty. Values are on the scale that the log density takes.

    Attributes:
        model: The model that was fitted.
        status: How the fit ended.
        message: The same in words, with the remedy.
        boundary: Parameters whose best value is at the edge of their range.
        unidentified: Parameters that the data cannot pin down.
        loglik: The log-likelihood, with random effects integrated out and without priors.
        objective: What was minimised: minus the log-likelihood and the log priors.
        factorisation: The sparse structure used for the random effects, if there are any.
        starts: How many starts were tried.
        agreeing: How many of them reached this optimum.
        overdispersion: The c-hat by which its variances are widened.
    """

    model: Kind
    options: Options
    estimate: Estimate
    status: Status
    message: str
    boundary: tuple[str, ...]
    unidentified: tuple[str, ...]
    loglik: float
    objective: float
    factorisation: str | None
    starts: int
    agreeing: int
    overdispersion: float = 1.0

    @property
    def converged(self) -> bool:
        """Whether the gradient is small and the curvature is positive in every direction."""
        return self.status is Status.CONVERGED

    @property
    def n_parameters(self) -> int:
        """How many coefficients were estimated."""
        return self._unknowns.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion. Fixed and confounded coefficients are not counted."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The estimates as `log_density` takes them, with random effects at their mode.

        The name of a network, or of another pytree of parameters, gives it whole.
        """
        values = self._unknowns.values(self.estimate.free, self.estimate.effects)
        declared = self._unknowns.parameters
        return with_nests({key: np.array(values[key]) for key in declared}, declared)

    @cached_property
    def coef(self) -> pd.Series:
        """The estimates, by name."""
        layout = self._unknowns.coefficients
        names = pd.Index(self._unknowns.names(layout), name="name")
        return pd.Series(layout.join(self.params), names, name="estimate")

    @cached_property
    def cov(self) -> pd.DataFrame:
        """NaN for parameters on a boundary or not identified, and zero for fixed ones."""
        matrix = uncertainty.coefficient_covariance(self)
        return pd.DataFrame(matrix, index=self.coef.index, columns=self.coef.index, copy=False)

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.coef.index, name="se")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Coefficients with Wald intervals, and tests against zero where zero is in range."""
        reach, unknowns = quantile(level), self._unknowns
        estimates, variances = self.coef.to_numpy(), np.diag(self.cov)
        parts = []
        for block in unknowns.coefficients:
            names, span = self.coef.index[block.span], block.span
            part = interval_table(names, estimates[span], variances[span], block.bounds, reach)
            testable = (part["se"] > 0) & (block.bounds.low < 0 < block.bounds.high)
            parts.append(part.assign(z=part["estimate"] / part["se"].where(testable)))
        table = stacked(parts).reindex(columns=["estimate", "se", "lower", "upper", "z"])
        notes = {
            **dict.fromkeys(unknowns.held_names(), "fixed"),
            **dict.fromkeys(self.boundary, Status.BOUNDARY.value),
            **dict.fromkeys(self.unidentified, Status.NOT_IDENTIFIED.value),
        }
        return table.assign(
            p=[erfc(abs(z) / sqrt(2)) for z in table["z"]],
            note=[notes.get(name, "") for name in table.index],
        )

    @cached_property
    def derived(self) -> pd.DataFrame:
        """The model's derived quantities, with 95% intervals by the delta method."""
        self._check_code(derived=True)
        return uncertainty.derived_table(self)

    @cached_property
    def random(self) -> pd.DataFrame:
        """The random effects at their mode. Errors include the parameters' uncertainty."""
        return uncertainty.random_table(self)

    def delta(
        self,
        function: Callable[..., ArrayLike],
        *arguments: PyTree,
        constraint: Constraint = "real",
        labels: Sequence[Hashable] | pd.Index | None = None,
        level: float = 0.95,
        bias_correct: bool = False,
    ) -> pd.DataFrame:
        """Estimates, errors and intervals of `function(model, params, *arguments)`.

        Args:
            function: A JAX function that returns an array. It is traced once, so reuse it.
            arguments: Arrays or pytrees for the function.
            constraint: The range of the result, within which the intervals stay.
            labels: The index of the table.
            level: The coverage of the intervals.
            bias_correct: Give the mean over the random effects, by the epsilon method, in place
                of the value at their mode. The error on the constraint's scale is unchanged.
        """
        reach, bounds = quantile(level), Bounds.of(constraint)
        value, variance = uncertainty.function_moments(self, function, arguments)
        if bias_correct:
            value, variance = corrected_moments(
                self._problem, self.estimate, function, arguments, (value, variance), bounds
            )
        names = pd.RangeIndex(value.size) if labels is None else labels
        return interval_table(names, value, variance, bounds, reach)

    def profile(self, name: str, level: float = 0.95) -> profiles.Profile:
        """The likelihood profile of a coefficient or derived quantity, and its interval."""
        self._check_code()
        return profiles.profile(self, name, level)

    def check_laplace(self, draws: int = 2000, *, seed: int = 0) -> pd.Series:
        """The log-likelihood again by importance sampling, to measure the approximation's error."""
        return importance.check_laplace(self, draws, seed)

    def draw_effects(self, seed: int = 0) -> dict[str, np.ndarray]:
        """`params`, with one draw of the random effects given the data in place of their mode."""
        return importance.draw_effects(self, seed)

    def with_overdispersion(self, c_hat: float) -> "Fit":
        """This fit with its variances times `c_hat`, in summaries, predictions, plots and profiles.

        Args:
            c_hat: At least 1, as from `max(fit.goodness_of_fit().c_hat, 1)`.
        """
        c_hat = number(c_hat, "overdispersion", 1)
        if self._unknowns.inner.size or getattr(self.model, "quasi", False):
            raise EcojaxError(
                "A c-hat does not suit random effects or a quasi family, which carry their own "
                "overdispersion. Add a random effect for what is left, or use a wider family."
            )
        spread = np.asarray(self.estimate.spread) * sqrt(c_hat / self.overdispersion)
        estimate = self.estimate._replace(spread=cast(Any, spread))
        wider = replace(self, estimate=estimate, overdispersion=c_hat)
        vars(wider).update({k: v for k, v in vars(self).items() if k in ("_problem", "_code")})
        return wider

    def refit(self, model: Model, **changes: Any) -> "Fit":
        """Fit another model in the same way, from these estimates. `changes` go to `fit`."""
        return fit(model, **{"start": self, "starts": 1, **vars(self.options), **changes})

    def plot_coefficients(self, *, per_sd: bool = False) -> Figure:
        """Each coefficient with its 95% interval.

        Args:
            per_sd: Show only slopes, each for one standard deviation of its column, so that
                covariates in different units can be compared.
        """
        return report.slope_figure(self) if per_sd else report.coefficient_figure(self.summary())

    def __repr__(self) -> str:
        return report.describe(self)

    def _repr_html_(self) -> str:
        return report.notebook_html(report.opening(self), report.fit_tables(self))

    @cached_property
    def _unknowns(self) -> Unknowns:
        return declare(self.model, self.options)

    def __post_init__(self) -> None:
        vars(self).update(_code=Code(self.model, self.options))

    @property
    def _problem(self) -> Problem:
        if "_problem" not in vars(self):
            free, effects = map(np.asarray, self.estimate[:2])
            near = [(self._unknowns.locate(free), effects)]
            problem = prepare(self.model, self._unknowns, self.options, near, self._has_hessian)
            vars(self).update(_problem=problem)
        if self._unknowns.inner.size:  # whatever follows such a fit needs its density again
            self._check_code()
        return vars(self)["_problem"]

    @property
    def _has_hessian(self) -> bool:
        return len(self.estimate.flat) > 1 or len(self.estimate.free) <= 1

    def _check_code(self, *, derived: bool = False) -> None:
        """Raise if the user's density is no longer the one that was fitted."""
        vars(self)["_code"].check(self, derived)


@awaited("Fitting")
def fit(
    model: Model,
    *,
    start: Mapping[str, object] | Fit | None = None,
    fixed: Mapping[str, object] | None = None,
    priors: Mapping[str, object] | None = None,
    starts: int | None = None,
    seed: int = 0,
    covariance: Literal["hessian", "scores"] = "hessian",
    reml: bool | Sequence[str] = False,
    quadrature: int | bool | None = None,
    devices: Devices = None,
    optimizer: object = None,
    steps: int | None = None,
    batch: int | None = None,
) -> Fit:
    """Fit by maximum likelihood, with random effects integrated out.

    A fit that fails is still returned: see its `status` and `message`.

    Args:
        model: What a constructor or `custom` returned.
        start: Starting values by name, or an earlier fit. The rest come from the data.
        fixed: Values to hold, by name.
        priors: NumPyro distributions by name, used as penalties. None removes a default prior.
        starts: How many starts to try: the first as given, the others scattered around it.
            The default is five, or with random effects or large data two if those agree.
            More are tried if those find only degenerate peaks.
        seed: Seeds the scattered starts.
        covariance: Standard errors from the Hessian, or from the outer product of the scores.
        reml: Integrate out the regression coefficients too, or the parameters named.
        quadrature: Adaptive Gauss-Hermite quadrature in place of the Laplace approximation, for
            independent effects or blocks of up to four: a number of nodes in each dimension, or
            true for 21, 11, 7 or 5 by the width of the blocks.
        devices: Spread the sites of a large occupancy fit over this many of JAX's devices, or a
            list of them.
        optimizer: An optax optimiser to search with, from one start, in place of BFGS.
        steps: How many steps it takes. The default is 1,000.
        batch: How many sites or rows each of its steps draws at random. The default is all.
    """
    options = Options.of(
        fixed=fixed, priors=priors, covariance=covariance, reml=reml, quadrature=quadrature
    )
    starts, seed = None if starts is None else whole_number(starts, "starts"), checked_seed(seed)
    unknowns = declare(model, options)
    model.check_fittable()
    model.check_summable()
    mesh = mesh_of(devices)
    stepping = Stepping.of(optimizer, steps, batch, unknowns.outer.size)
    if stepping and (starts not in (None, 1) or (mesh and batch)):
        raise EcojaxError("An optimizer runs from one start, and its batches on one device.")
    hessian = not stepping or unknowns.outer.size <= MOST_FOR_HESSIAN
    first = start_at(unknowns, starting_values(unknowns, start), hessian)
    near = [] if start is None or model.sparsity() is not None else [(first.x, first.effects)]
    for _ in range(_PATTERN_ATTEMPTS):
        problem = prepare(model, unknowns, options, near, hessian)
        spread = problem if mesh is None else replace(problem, model=model.bare().sharded(mesh))
        with laplace_error.getting_ready(problem):
            if stepping:
                search = stepped_search(model, spread, unknowns, first, stepping, seed)
            else:
                search = highest_peak(spread, unknowns, first, starts, seed)
        solution, warning = search.solution, ""
        if problem.structure is None:
            break
        holds, error = laplace_error.inspect(problem, *solution.estimate[:2])
        if holds:
            if reached(solution):
                warning = laplace_error.warning(problem, unknowns, solution, float(error))
            break
        # Entries that were zero at the start, as under a `where`, have come into play.
        near.append((solution.x, solution.estimate.effects))
    else:
        failed: Any = np.asarray(Status.INNER_FAILED.code)
        search = search._replace(solution=solution._replace(status=failed))
    return concluded(model, options, unknowns, problem, search, warning)


def measured_overdispersion(test: object) -> float:
    """The c-hat of a test of fit. One below 1 counts as 1."""
    if not isfinite(c_hat := getattr(test, "c_hat", float("nan"))):
        raise EcojaxError("This test of fit gives no c-hat. Give overdispersion as a number.")
    return max(c_hat, 1.0)


def concluded(
    model: Model,
    options: Options,
    unknowns: Unknowns,
    problem: Problem,
    search: Search,
    warning: str = "",
) -> Fit:
    verdict = diagnose(model, problem, unknowns, search)
    result = Fit(
        model=model,
        options=options,
        loglik=float(search.solution.loglik),
        objective=float(search.solution.objective),
        factorisation=None if problem.structure is None else str(problem.structure),
        starts=len(search.ends),
        agreeing=search.agreeing,
        **verdict._replace(message=verdict.message + warning)._asdict(),
    )
    vars(result).update(_unknowns=unknowns, _problem=problem)
    return result


def starting_values(
    unknowns: Unknowns, start: Mapping[str, object] | Fit | None
) -> dict[str, np.ndarray]:
    values = unknowns.starts()
    if isinstance(start, Fit):
        values = _shared_values(unknowns, start)
    elif start is not None:
        given = as_mapping(start, "start")
        for key, place, value in assignments(unknowns.parameters, given, "start", on_bound=False):
            values[key].flat[place] = value
    return values


def _shared_values(unknowns: Unknowns, other: Fit) -> dict[str, np.ndarray]:
    """The default starts, overwritten by the other fit's values wherever names agree."""
    values = unknowns.starts(other.coef)
    for key, value in other.params.items():
        ours = unknowns.parameters.get(key)
        if ours and ours.random and value.shape == values[key].shape:
            usable = np.isfinite(Bounds.of(ours.constraint).free(value))
            values[key] = np.where(usable, value, values[key])
    return values
