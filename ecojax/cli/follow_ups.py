"""What a command can do after a fit: test it, allow for overdispersion, and predict."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import click
import pandas as pd

from ecojax.cli import reports
from ecojax.cli.actions import Action, Values
from ecojax.cli.output import Report
from ecojax.core import EcojaxError, Model
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.inference import Fit, Posterior, Result
from ecojax.inference.candidate_sets import CandidateSet
from ecojax.tables import read_table

_OPTIONS: dict[str, tuple[object, str]] = {
    "overdispersion": (
        float | Literal["estimate"],
        "Widen the errors by this c-hat, or 'estimate' it from the goodness of fit.",
    ),
    "goodness_of_fit": (bool, "Add the model's test of fit."),
    "replicates": (int, "How many data sets that test simulates."),
    "residuals": (bool, "Add the model's residuals."),
    "new_data": (str | Mapping[str, Any], "A file of rows to predict for, or columns in JSON."),
}


class FollowedAction(Action):
    """A command whose result can predict."""

    def _follow_up_options(self, *names: str) -> list[click.Option]:
        own = [self._option(name, *_OPTIONS[name]) for name in (*names, "new_data")]
        return [*own, self._repeated("predict")]

    def _testing(self, values: Values, model: Model) -> dict[str, Any]:
        """The options of the test of fit. It shares the fit's seed, if it takes one."""
        test = GOODNESS_OF_FIT.function(model)
        seeded = test is not None and "seed" in inspect.signature(test).parameters
        return self._given(values, "replicates", *["seed"] * seeded)

    def _test(self, values: Values, fit: Fit) -> Result | None:
        given = self._given(values, "goodness_of_fit", "overdispersion", "replicates")
        if given.get("goodness_of_fit") or given.get("overdispersion") == "estimate":
            return fit.goodness_of_fit(**self._testing(values, fit.model))
        if "replicates" in given:
            raise EcojaxError(f"{self._flag('replicates')} needs {self._flag('goodness_of_fit')}.")
        return None

    def _followed(
        self,
        report: Report,
        values: Values,
        result: Fit | Posterior | CandidateSet,
        test: Result | None = None,
    ) -> Report:
        """With the test, and the predictions and residuals that were asked for."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            tables = self._predictions(values, result)
        if isinstance(result, Fit) and self._given(values, "residuals").get("residuals"):
            tables["residuals"] = result.residuals()
        notes = [*dict.fromkeys(str(warning.message) for warning in caught)]
        return reports.extended(report, test, tables, notes)

    def _predictions(
        self, values: Values, result: Fit | Posterior | CandidateSet
    ) -> dict[str, pd.DataFrame]:
        new = self._given(values, "new_data").get("new_data")
        if isinstance(new, Mapping):
            lengths = {len(column) for column in new.values() if isinstance(column, list)}
            if len(lengths) > 1:
                raise EcojaxError("Give each column of the new data one value, or equally many.")
            new = pd.DataFrame(new, index=range(max(lengths, default=1)))
        options = {} if new is None else {"data": read_table(new, name="new data")}
        wanted = values.get(self._key("predict"), ())
        if options and not wanted:
            return {"predictions": result.predict(**options, keep_columns=True)}
        return {
            f"predicted_{what}": result.predict(what=what, **options, keep_columns=True)
            for what in wanted
        }
