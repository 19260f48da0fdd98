"""What `ecojax fit` and `ecojax sample` do with any model."""

import warnings

import click

from ecojax.cli import reports
from ecojax.cli.actions import Values
from ecojax.cli.comparisons import CompareAction
from ecojax.cli.follow_ups import FollowedAction
from ecojax.cli.output import Report
from ecojax.cli.studies import StudyAction
from ecojax.core import EcojaxError, Model
from ecojax.core.interrupts import Threads
from ecojax.inference import fit, sample
from ecojax.inference.fits import measured_overdispersion
from ecojax.inference.mcmc.sampler import SamplingWarning
from ecojax.inference.uncertainty import compile_derived
from ecojax.inference.unknowns import Options


class FitAction(FollowedAction):
    """Fit a model to a file, or run an analysis. Add MODEL --help for its options."""

    verb = "fit"

    def options(self) -> list[click.Option]:
        return [
            *map(self._repeated, ("start", "fixed", "prior")),
            *self._borrowed(fit, "starts", "seed"),
            *self._estimator_options(),
            self._repeated("profile"),
            *self._follow_up_options(
                "overdispersion", "goodness_of_fit", "replicates", "residuals"
            ),
        ]

    def analyse(self, model: Model, values: Values) -> Report:
        estimator, start = self._estimator(values), self._pairs(values, "start") or None
        search = self._given(values, "starts", "seed", "devices")
        with Threads(1) as background:
            # Any error here is raised again by the fit itself.
            background.submit(compile_derived, model, Options.of(**estimator))
            result = fit(model, start=start, **estimator, **search)
        if not result.status.at_optimum:
            return reports.fit_report(self.name, result, [])
        test, given = self._test(values, result), self._given(values, "overdispersion")
        if (c_hat := given.get("overdispersion")) is not None:
            c_hat = measured_overdispersion(test) if c_hat == "estimate" else c_hat
            result = result.with_overdispersion(c_hat)
        profiles = [*map(result.profile, values.get(self._key("profile"), ()))]
        return self._followed(reports.fit_report(self.name, result, profiles), values, result, test)


class SampleAction(FollowedAction):
    """Draw from a model's posterior. Add MODEL --help for its options."""

    verb = "sample"
    _settings = (
        *("seed", "chains", "draws", "warmup"),
        *("effects", "target_accept", "max_depth", "cores"),
    )

    def options(self) -> list[click.Option]:
        return [
            *map(self._repeated, ("prior", "fixed", "start")),
            *self._borrowed(sample, *self._settings),
            self._option("loo", bool, "Add the leave-one-out predictive accuracy."),
            self._option("check", bool, "Add a posterior predictive check."),
            *self._follow_up_options(),
        ]

    def analyse(self, model: Model, values: Values) -> Report:
        settings, start = self._given(values, *self._settings), self._pairs(values, "start")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SamplingWarning)  # the output holds them
            posterior = sample(model, start=start or None, **self._held(values), **settings)
        wanted, extras = self._given(values, "loo", "check"), {}
        for name in ("loo", "check"):
            try:
                extras[name] = getattr(posterior, name)() if wanted.get(name) else None
            except EcojaxError as error:  # which must not lose the draws
                click.echo(f"There is no {self._flag(name)}. {error}", err=True)
                extras[name] = None
        report = reports.posterior_report(self.name, posterior, **extras)
        return self._followed(report, values, posterior)


ACTIONS = {action.verb: action for action in (FitAction, CompareAction, SampleAction, StudyAction)}
