"""An evaluation's store. Beside the files of any shelf, each scenario has `scenario.ecojax`."""

from collections.abc import Callable

from ecojax.fisheries.operating_model.cases import Case
from ecojax.fisheries.rules.constructor import Rule
from ecojax.studies.replicates.rows import marks_of, matching
from ecojax.studies.replicates.shelf import Record, Shelf


class ScenarioShelf(Shelf):
    """One rule on one model, in a store whose header has the seed, years, lag and interval."""

    NOUN, VERSION = "evaluation", 1

    @staticmethod
    def difference(stored: Record, header: Record) -> str | None:
        changed = [name for name in header if stored[name] != header[name]]
        return "; ".join(f"{name} {stored[name]}, not {header[name]}" for name in changed)

    def name(self) -> str:
        return self.label

    def claim(self, rule: Rule, cases: Case, cases_of: Callable[[int], Case]) -> None:
        """Record the scenario, or check that it is the one recorded, by the inputs of its loop."""
        marks = marks_of(cases)
        if (
            stored := self.outline("scenario.ecojax", {"rule": repr(rule), "marks": marks})
        ) is None:
            return
        if stored["rule"] != repr(rule):
            raise self.refusal(f"is the rule {stored['rule']}")
        known = stored["marks"]
        if matching(marks[: len(known)], known[: len(marks)]).all():
            return
        # Stocks that are drawn from an assessment can depend on how many there are.
        if len(known) == len(marks) or not matching(marks_of(cases_of(len(known))), known).all():
            raise self.refusal("has another stock, other errors or other values in the rule")
