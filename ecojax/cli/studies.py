"""`ecojax study`: one simulation study of any model, or a grid of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from ecojax.cli import reports
from ecojax.cli.actions import Action, Values
from ecojax.cli.output import Report
from ecojax.cli.signatures import Given, argument_texts
from ecojax.cli.values import adapt, items
from ecojax.core import EcojaxError, Model, one_of
from ecojax.core.changes import CHANGES
from ecojax.inference import fit
from ecojax.inference.unknowns import Options
from ecojax.studies import StudyGrid, study, study_grid
from ecojax.studies.designs import Cost, cost_of
from ecojax.studies.hypotheses import Sides, means
from ecojax.studies.simulation import IncompleteTruthError, amended, make_source

_TARGETS = ("power", "rmse", "cv")


class StudyAction(Action):
    """Simulate from a model, refit and score. Add MODEL --help for its options."""

    verb = "study"

    def options(self) -> list[click.Option]:
        estimator = self._changes_option(
            "estimator",
            "Also fit the model with an option changed, as in naive 'detection=~1'. "
            "Repeat a label to change more.",
        )
        designs = self._repeated("designs")
        designs.is_eager, designs.callback = True, self._fill_designed
        return [
            self._option("replicates", int, "How many data sets to simulate.", 1000),
            self._option("seed", int, "Replicate k depends on this and on k alone.", 0),
            *map(self._repeated, ("truth", "fixed", "prior")),
            estimator,
            designs,
            *map(self._repeated, ("truths", "derived", "null")),
            self._option("alternative", Sides, argument_texts(study)["alternative"]),
            *map(self._repeated, ("simpler", "curve", "cost")),
            *self._borrowed(StudyGrid.cheapest, *_TARGETS),
            *self._estimator_options(),
            *self._borrowed(study, "level", "cores"),
            self._option("path", str, argument_texts(study)["path"]),
            self._option(
                "client", int | str, "Run on Dask: local, a number of workers, or a scheduler."
            ),
        ]

    def implied(self, values: Values) -> dict[str, object]:
        designs = self._designs(values.get(self._key("designs"), ()))
        return {name: Given(choices[0]) for name, choices in designs.items()}

    def analyse(self, model: Model, values: Values) -> Report:
        estimator = self._estimator(values)
        settings: dict[str, Any] = {"replicates": 1000, "seed": 0}
        settings |= self._given(values, *settings, "level", "cores", "path", "client", "devices")
        settings |= self._given(values, "alternative")
        settings["derived"] = self._pairs(values, "derived", str)
        settings["null"] = self._pairs(values, "null", float)
        designs = self._designs(values.get(self._key("designs"), ()))
        cost, targets = self._budget(values, model, designs)
        simpler = values.get(self._key("simpler"), ())
        labels = dict(values.get(self._key("estimator"), ()))
        for label in simpler:
            one_of(label, self._flag("simpler"), labels)
        truths = self._pairs(values, "truths", Sequence[float])
        first = {name: choices[0] for name, choices in truths.items() if choices}
        truth = _truth(model, amended(model, self._pairs(values, "truth"), first), estimator)
        if not (designs or truths):
            result = study(
                model, truth, estimators=self._estimators(values), **settings, **estimator
            )
            return reports.study_report(self.name, result, simpler)

        def planned(plan: Mapping[str, object]) -> Values:
            return {**values, **{name: Given(value) for name, value in plan.items()}}

        grid = study_grid(
            (lambda **plan: self._build(planned(plan))) if designs else model,
            truth,
            designs=designs,
            truths=truths,
            estimators=lambda **plan: self._estimators(planned(plan)),
            **settings,
            **estimator,
        )
        names = grid.studies[0].summary().index.unique("name")
        stated = [*truths, *(name for name in CHANGES if name in truth)]
        scored = [key for key in dict.fromkeys(stated) if any(means(key, name) for name in names)]
        curves = values.get(self._key("curve")) or [*settings["null"], *simpler] or scored
        return reports.grid_report(self.name, grid, curves, simpler, cost, targets)

    def _budget(
        self, values: Values, model: Model, designs: Mapping[str, list[object]]
    ) -> tuple[Cost, dict[str, float]]:
        """The cost, and what the cheapest design must reach. Both are checked before the work."""
        given, targets = values.get(self._key("cost"), ()), self._given(values, *_TARGETS)
        formula = not isinstance(given, Mapping) and len(given) == 1 and "=" not in given[0]
        cost = given[0] if formula else self._pairs(values, "cost", float)
        if (cost or targets) and not (cost and targets and designs):
            raise EcojaxError(
                "To find the cheapest design, give designs, a cost, and one of power, rmse and cv."
            )
        if cost:
            cost_of(
                cost, {name: choices[0] for name, choices in designs.items()}, model.priced_units()
            )
        return cost, targets

    def _designs(self, given: Sequence[str] | Mapping[str, object]) -> dict[str, list[object]]:
        if not isinstance(given, Mapping):
            given = {name: items(text) for name, _, text in (t.partition("=") for t in given)}
        designs = {}
        for key, choices in given.items():
            name, annotation = self._model_option(key, "designs")
            if not isinstance(choices, list) or choices in ([], [""]):
                raise EcojaxError(f"--designs: give '{key}' a list of values to try.")
            designs[name] = [adapt(choice, annotation) for choice in choices]
        return designs

    def _fill_designed(
        self, ctx: click.Context, _: click.Parameter, texts: Sequence[str]
    ) -> Sequence[str]:
        """An option that the designs vary need not be given too."""
        ctx.default_map = self.implied({self._key("designs"): texts or ()})
        return texts

    def _estimators(self, values: Values) -> dict[str, Model]:
        changes = self._changes(values, "estimator")
        return {label: self._build({**values, **changed}) for label, changed in changes.items()}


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
        return amended(model, fitted.params, stated)
    return stated
