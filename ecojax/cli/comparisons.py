"""`ecojax compare`: candidate models of one file, ranked and averaged."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import click

from ecojax.cli import reports
from ecojax.cli.actions import Values
from ecojax.cli.follow_ups import FollowedAction
from ecojax.cli.output import Report
from ecojax.cli.signatures import summary_line
from ecojax.cli.values import adapt, convert
from ecojax.core import EcojaxError, Model
from ecojax.inference import fit, save
from ecojax.inference.candidate_sets import candidates


class CompareAction(FollowedAction):
    """Rank candidate models of the same rows, and average them. Add MODEL --help for options."""

    verb = "compare"

    def options(self) -> list[click.Option]:
        return [
            self._changes_option(
                "candidate",
                "A candidate with an option changed, as in forest 'occupancy=~forest'. Repeat a "
                "label to change more, or give '' to change nothing.",
            ),
            self._repeated("vary"),
            *self._borrowed(candidates, "criterion"),
            *map(self._repeated, ("fixed", "prior")),
            *self._borrowed(fit, "starts", "seed"),
            *self._estimator_options(),
            *self._follow_up_options("overdispersion", "goodness_of_fit", "replicates"),
        ]

    def analyse(self, model: Model, values: Values) -> Report:
        changes = {
            label: {self.call.argument(name): given.value for name, given in changed.items()}
            for label, changed in self._changes(values, "candidate").items()
        }
        found = candidates(
            model,
            changes or None,
            fitting=self._estimator(values) | self._given(values, "starts", "seed", "devices"),
            testing=self._testing(values, model),
            **self._given(values, "criterion", "overdispersion"),
            **self._choices(values.get(self._key("vary"), ())),
        )
        report = reports.result_report(self.name, found)
        report = replace(
            report,
            figures={"weights": found.plot, "best": found.best.plot},
            captions={
                "best": f"The best model, {found.table.index[0]}. {summary_line(found.best.plot)}"
            },
            files={"best.ecojax": partial(save, found.best)},
        )
        test = found.test or self._test(values, found.largest)
        return self._followed(report, values, found, test)

    def _choices(self, given: Any) -> dict[str, Any]:
        if isinstance(given, Mapping):
            pairs = [
                (k, one) for k, v in given.items() for one in (v if isinstance(v, list) else [v])
            ]
        else:
            pairs = [text.partition("=")[::2] for text in given]
        choices: dict[str, list[object]] = {}
        for key, value in pairs:
            name, annotation = self._model_option(key, "vary")
            if value == "":
                raise EcojaxError(f"--vary: give '{key}' a value, as in 'detection=~date'.")
            read = adapt if isinstance(given, Mapping) else convert
            choices.setdefault(self.call.argument(name), []).append(read(value, annotation))
        return choices
