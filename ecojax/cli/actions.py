"""What `ecojax fit` and `ecojax study` do with any constructor."""

import inspect
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from ecojax.cli import output
from ecojax.cli.signatures import Call, argument_texts, given, hints, option
from ecojax.cli.values import pairs, prior
from ecojax.core import EcojaxError, Model
from ecojax.core.errors import suggestion
from ecojax.inference import fit
from ecojax.inference.uncertainty import compile_derived
from ecojax.inference.unknowns import Options
from ecojax.studies import study
from ecojax.studies.simulation import IncompleteTruthError, make_source

NO_OPTIMUM = 3  # the exit code; 1 is bad input and 2 is bad usage

_REPEATED = {
    "start": "A starting value. Repeat for more.",
    "fixed": "Hold a parameter at a value. Repeat for more.",
    "prior": "A NumPyro prior, as in 'name=Normal(0, 2)'. Repeat for more.",
    "truth": "A true value. Those not given come from a fit of the data. Repeat for more.",
}


class Action:
    """A constructor's command. Where its options clash with the engine's, those get a prefix."""

    prefix = "fit"

    def __init__(self, call: Call) -> None:
        self.call, self.name = call, call.constructor.name
        self._own = list(call.parameters())
        returned = call.hints.get("return")
        self.fits = not isinstance(returned, type) or issubclass(returned, Model)

    def command(self) -> click.Command:
        shared = [
            click.Option(["--json", "as_json"], is_flag=True, help="Print JSON."),
            click.Option(
                ["--out"],
                type=click.Path(path_type=Path),
                metavar="DIR",
                help="Also write tables, JSON and a plot to this folder.",
            ),
        ]
        parameters = [*self._own, *self.options(), *shared]
        return click.Command(self.name, params=parameters, callback=self.run, help=self.call.help())

    def options(self) -> list[click.Option]:
        if not self.fits:
            return []
        profile = click.Option(
            [self._flag("profile")],
            multiple=True,
            metavar="NAME",
            help="Add a profile interval. Repeat for more.",
        )
        return [
            *map(self._repeated, ("start", "fixed", "prior")),
            *self._borrowed(fit, "starts", "seed", "covariance", "quadrature"),
            self._reml(),
            profile,
        ]

    def run(self, as_json: bool, out: Path | None, **values: Any) -> None:
        output.make_folder(out)
        model = self.call.build(values)
        if not self.fits:
            output.result_report(self.name, model).show(as_json, out)
            return
        estimator, start = self._estimator(values), self._pairs(values, "start") or None
        with ThreadPoolExecutor(1) as background:
            # Any error here is raised again by the fit itself.
            background.submit(compile_derived, model, Options.of(**estimator))
            result = fit(model, start=start, **estimator, **self._given(values, "starts", "seed"))
        wanted = values[self._key("profile")] if result.status.at_optimum else ()
        output.fit_report(self.name, result, list(map(result.profile, wanted))).show(as_json, out)
        if not result.status.at_optimum:
            raise click.exceptions.Exit(NO_OPTIMUM)

    def _estimator(self, values: Mapping[str, Any]) -> dict[str, Any]:
        priors = {name: prior(text) for name, text in self._pairs(values, "prior").items()}
        named = {"fixed": self._pairs(values, "fixed"), "priors": priors}
        return named | self._given(values, "covariance", "reml", "quadrature")

    def _key(self, name: str) -> str:
        taken = any(parameter.name == name for parameter in self._own)
        return f"{self.prefix}_{name}" if taken else name

    def _flag(self, name: str) -> str:
        return f"--{self._key(name).replace('_', '-')}"

    def _repeated(self, name: str) -> click.Option:
        return click.Option(
            [self._flag(name)], multiple=True, metavar="NAME=VALUE", help=_REPEATED[name]
        )

    def _reml(self) -> click.Option:
        return option(self._key("reml"), bool, None, "Integrate out the regression coefficients.")

    def _borrowed(self, function: Callable[..., Any], *names: str) -> list[click.Option]:
        known, texts = inspect.signature(function).parameters, argument_texts(function)
        return [option(self._key(n), hints(function)[n], known[n].default, texts[n]) for n in names]

    def _pairs(self, values: Mapping[str, Any], name: str) -> dict[str, Any]:
        return pairs(values[self._key(name)])

    def _given(self, values: Mapping[str, Any], *names: str) -> dict[str, Any]:
        return {k: v for name in names for k, v in given(values, name, self._key(name)).items()}


class StudyAction(Action):
    prefix = "study"

    def options(self) -> list[click.Option]:
        rival = click.Option(
            [self._flag("estimator")],
            multiple=True,
            nargs=2,
            metavar="LABEL OPTION=VALUE",
            help="Also fit the model with an option changed, as in naive 'detection=~1'. "
            "Repeat a label to change more.",
        )
        return [
            option(self._key("replicates"), int, 1000, "How many data sets to simulate."),
            option(self._key("seed"), int, 0, "Replicate k depends on this and on k alone."),
            *map(self._repeated, ("truth", "fixed", "prior")),
            rival,
            *self._borrowed(fit, "covariance", "quadrature"),
            self._reml(),
            *self._borrowed(study, "level", "cores"),
        ]

    def run(self, as_json: bool, out: Path | None, **values: Any) -> None:
        if not self.fits:
            raise EcojaxError(f"{self.name} has nothing to estimate. Run it with `ecojax fit`.")
        output.make_folder(out)
        model, estimator = self.call.build(values), self._estimator(values)
        rivals = self._rivals(values)
        settings = {"replicates": 1000, "seed": 0}
        settings |= self._given(values, "replicates", "seed", "level", "cores")
        truth = _truth(model, self._pairs(values, "truth"), estimator)
        result = study(model, truth, estimators=rivals, **settings, **estimator)  # type: ignore[arg-type]
        output.study_report(self.name, result).show(as_json, out)

    def _rivals(self, values: Mapping[str, Any]) -> dict[str, Model]:
        known = {str(parameter.name): parameter for parameter in self._own}
        changes: dict[str, dict[str, Any]] = {}
        for label, text in values[self._key("estimator")]:
            name, _, value = text.partition("=")
            name = name.strip().lstrip("-").replace("-", "_")
            if name not in known:
                raise EcojaxError(
                    f"--estimator: there is no option '{name}'. {suggestion(name, known)}"
                )
            changes.setdefault(label, {})[name] = known[name].type(value, known[name])
        return {label: self.call.build({**values, **changed}) for label, changed in changes.items()}


def _truth(model: Model, stated: dict[str, Any], estimator: dict[str, Any]) -> dict[str, Any]:
    try:
        make_source(model, stated, Options.of(**estimator), 0)
    except IncompleteTruthError as incomplete:
        try:
            model.check_fittable()
        except EcojaxError:
            raise incomplete from None
        fitted = fit(model, **estimator)
        if not fitted.status.at_optimum:
            raise EcojaxError(
                f"The data give no true values. {fitted.message} {incomplete}"
            ) from None
        if not fitted.converged:
            click.echo(f"The fit that gives the true values: {fitted.message}", err=True)
        return fitted.params | stated
    return stated
