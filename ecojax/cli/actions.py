"""A constructor and the engine's options, as one command."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ecojax.cli import reports
from ecojax.cli.output import Report, make_folder
from ecojax.cli.signatures import Call, Given, annotation_of, argument_texts, given, hints, option
from ecojax.cli.values import convert, pairs, prior, spelt
from ecojax.core import EcojaxError, Model, suggestion
from ecojax.inference import fit

# Each option's value by its name: as click parsed it, or as a spec gave it.
Values = Mapping[str, Any]

_REPEATED = {
    "start": ("NAME=VALUE", "A starting value. Repeat for more."),
    "fixed": ("NAME=VALUE", "Hold a parameter at a value. Repeat for more."),
    "prior": ("NAME=VALUE", "A NumPyro prior, as in 'name=Normal(0, 2)'. Repeat for more."),
    "truth": ("NAME=VALUE", "A true value. The rest come from a fit of the data. Repeat for more."),
    "designs": ("OPTION=A,B", "Study each of these values of an option. Repeat for more."),
    "truths": ("NAME=A,B", "Study each of these true values. Repeat for more."),
    "curve": ("NAME", "Judge designs by this one, and plot its power and error."),
    "derived": ("NAME=TEXT", "Also score this, as in 'fall=projected[1] - projected[5]'."),
    "null": ("NAME=VALUE", "The value of no effect, which power is measured against."),
    "cost": ("UNIT=PRICE", "As in site=200, or one formula in the designs. Repeat for more."),
    "simpler": ("LABEL", "Give the power of the likelihood-ratio test against this estimator."),
    "vary": ("OPTION=VALUE", "A value to try. Repeat for more: each combination is a candidate."),
    "predict": ("WHAT", "Add predictions of this, as in occupancy. Repeat for more."),
    "profile": ("NAME", "Add a profile interval. Repeat for more."),
    "sheet": ("[TABLE=]NAME", "The sheet of a workbook, for every table or for the one named."),
    "encoding": ("[TABLE=]NAME", "The encoding of a text file, if it is not found unaided."),
    "decimal": ("[TABLE=]MARK", "The decimal mark, where 1,234 could be read either way."),
    "inp_groups": ("A,B", "The name of each column of counts in MARK's .inp file."),
    "inp_covariates": ("A,B", "The name of each column after those counts."),
}
_READING = ("sheet", "encoding", "decimal", "inp_groups", "inp_covariates")


def output_options() -> list[click.Option]:
    return [
        click.Option(["--json", "as_json"], is_flag=True, help="Print JSON."),
        click.Option(
            ["--out"],
            type=click.Path(path_type=Path),
            metavar="DIR",
            help="Also write tables, plots and an HTML report to this folder.",
        ),
    ]


class Action:
    """A constructor's command. Where its options clash with the engine's, those get a prefix."""

    verb: str

    def __init__(self, call: Call) -> None:
        self.call, self.name = call, call.constructor.name
        self._own = list(call.parameters())

    def command(self) -> click.Command:
        parameters = [*self.parameters(), *output_options()]
        return click.Command(self.name, params=parameters, callback=self.run, help=self.call.help())

    def parameters(self) -> list[click.Parameter]:
        reading = map(self._repeated, _READING if self.call.tables() else ())
        return [*self._own, *reading, *(self.options() if self.call.fits else ())]

    def run(self, as_json: bool, out: Path | None, **values: Any) -> None:
        make_folder(out)
        report = self.report(values)
        report.show(as_json, out)
        if report.exit_code:
            raise click.exceptions.Exit(report.exit_code)

    def report(self, values: Values) -> Report:
        if not self.call.fits and self.verb != "fit":
            raise EcojaxError(f"{self.name} has nothing to estimate. Run it with `ecojax fit`.")
        built = self._build(values)
        if isinstance(built, Model):
            report = self.analyse(built, values)
        else:
            report = reports.result_report(self.name, built)
        implied = self.implied(values)
        settings = {
            name: (value.source or spelt(value.value)) if isinstance(value, Given) else spelt(value)
            for name, value in values.items()
            if name not in implied and value not in (None, ())
        }
        return replace(report, settings=settings)

    def implied(self, values: Values) -> dict[str, Any]:
        """The values of the constructor's options that follow from the engine's."""
        return {}

    def options(self) -> list[click.Option]:
        raise NotImplementedError

    def analyse(self, model: Model, values: Values) -> Report:
        raise NotImplementedError

    def _build(self, values: Values) -> Any:
        reading: dict[str, dict[str, str]] = {table: {} for table in self.call.tables()}
        for name in _READING:
            texts = values.get(self._key(name), ())
            if name.startswith("inp_") and texts:  # the parts of one list
                texts = [",".join(texts)]
            for text in sorted(texts, key=lambda text: "=" in text):  # the particular ones last
                table, _, value = text.partition("=") if "=" in text else ("", "", text)
                if table and (table := table.strip().lower().replace("-", "_")) not in reading:
                    raise EcojaxError(
                        f"--{name}: there is no table '{table}'. {suggestion(table, reading)}"
                    )
                for chosen in [table] if table else reading:
                    reading[chosen][name] = value
        return self.call.build(values, reading)

    def _held(self, values: Values) -> dict[str, Any]:
        texts = self._pairs(values, "prior", str | None)
        priors = {name: prior(text) for name, text in texts.items()}
        return {"fixed": self._pairs(values, "fixed"), "priors": priors}

    def _estimator(self, values: Values) -> dict[str, Any]:
        return self._held(values) | self._given(values, "covariance", "reml", "quadrature")

    def _key(self, name: str) -> str:
        taken = any(parameter.name == name for parameter in self._own)
        return f"{self.verb}_{name}" if taken else name

    def _flag(self, name: str) -> str:
        return f"--{self._key(name).replace('_', '-')}"

    def _repeated(self, name: str) -> click.Option:
        metavar, text = _REPEATED[name]
        return click.Option([self._flag(name)], multiple=True, metavar=metavar, help=text)

    def _changes_option(self, name: str, text: str) -> click.Option:
        metavar = "LABEL OPTION=VALUE"
        return click.Option([self._flag(name)], multiple=True, nargs=2, metavar=metavar, help=text)

    def _changes(self, values: Values, flag: str) -> dict[str, dict[str, Given]]:
        """The constructor's options that each label changes."""
        changes: dict[str, dict[str, Given]] = {}
        for label, text in values.get(self._key(flag), ()):
            changed, (key, _, value) = changes.setdefault(label, {}), text.partition("=")
            if text:
                name, annotation = self._model_option(key, flag)
                changed[name] = Given(convert(value, annotation))
        return changes

    def _model_option(self, key: str, flag: str) -> tuple[str, object]:
        """The name and annotation of the constructor's option that `key` spells."""
        known = {str(parameter.name): parameter for parameter in self._own}
        name = key.strip().lstrip("-").replace("-", "_").lower()
        if name not in known:
            raise EcojaxError(f"--{flag}: there is no option '{name}'. {suggestion(name, known)}")
        return name, annotation_of(known[name])

    def _option(
        self, name: str, annotation: object, text: str, default: object = None
    ) -> click.Option:
        return option(self._key(name), annotation, default, text)

    def _estimator_options(self) -> list[click.Option]:
        return [
            *self._borrowed(fit, "covariance", "quadrature"),
            self._option("reml", bool, "Integrate out the regression coefficients."),
            self._option("devices", int, "Share the work between this many of JAX's devices."),
        ]

    def _borrowed(self, function: Callable[..., object], *names: str) -> list[click.Option]:
        known, texts = inspect.signature(function).parameters, argument_texts(function)
        return [self._option(n, hints(function)[n], texts[n], known[n].default) for n in names]

    def _pairs(self, values: Values, name: str, annotation: object = Any) -> dict[str, Any]:
        return pairs(values.get(self._key(name), ()), annotation)

    def _given(self, values: Values, *names: str) -> dict[str, Any]:
        return {k: v for name in names for k, v in given(values, name, self._key(name)).items()}
