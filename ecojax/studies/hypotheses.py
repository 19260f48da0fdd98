"""What power is measured against: a null value and an alternative for each name."""

from collections.abc import Iterable, Mapping
from math import inf, isnan
from typing import Literal, NamedTuple, TypeAlias, TypeVar, get_args

from ecojax.core import EcojaxError, number, one_of, suggestion
from ecojax.core.arguments import as_mapping
from ecojax.core.constraints import Bounds

Side: TypeAlias = Literal["two-sided", "less", "greater"]
Nulls: TypeAlias = Mapping[str, float]
Sides: TypeAlias = Side | Mapping[str, Side]
Value = TypeVar("Value")


class Hypothesis(NamedTuple):
    """`null` is NaN where there is none."""

    null: float
    alternative: str = "two-sided"

    @staticmethod
    def usual(bounds: Bounds) -> "Hypothesis":
        return Hypothesis(0.0 if bounds.low < 0 < bounds.high else float("nan"))

    @property
    def is_unusual(self) -> bool:
        return not isnan(self.null) and self != Hypothesis(0.0)

    def text(self, name: str) -> str:
        relation = {"less": "is below", "greater": "is above"}.get(self.alternative, "is not")
        return f"{name} {relation} {self.null:g}"


def means(text: object, name: str) -> bool:
    """Whether the text is this name, or that of the vector which holds it."""
    return name == text or name.startswith((f"{text}[", f"{text}:"))


def checked_nulls(null: Nulls | None) -> dict[str, float]:
    given = as_mapping(null, "null", "names to the values of no effect, as in {'change': 1}")
    return {name: number(value, f"null: '{name}'", -inf) for name, value in given.items()}


def hypotheses(
    bounds: Mapping[str, Mapping[str, Bounds]],
    known: Mapping[str, Mapping[str, Hypothesis]],
    null: Nulls | None,
    alternative: Sides | None,
) -> dict[str, dict[str, Hypothesis]]:
    """By estimator and name: the `known` ones, with the user's choices over them."""
    names = dict.fromkeys(name for own in bounds.values() for name in own)
    nulls = _by_name(checked_nulls(null), names, "null")
    if isinstance(alternative, Mapping):
        sides: Mapping[str, object] = _by_name(alternative, names, "alternative")
    else:
        sides = {} if alternative is None else dict.fromkeys(nulls or names, alternative)
    found: dict[str, dict[str, Hypothesis]] = {label: {} for label in bounds}
    for label, own in bounds.items():
        for name, limits in own.items():
            before = known[label].get(name) or Hypothesis.usual(limits)
            value = nulls.get(name, before.null)
            side = one_of(sides.get(name, before.alternative), "alternative", get_args(Side))
            if value <= limits.low or value >= limits.high:
                raise EcojaxError(
                    f"null: '{name}' is {value:g}, but its intervals lie strictly {limits}. "
                    "To test a bound, fix an estimator there, and use likelihood_ratio."
                )
            found[label][name] = Hypothesis(value, side)
    return found


def _by_name(given: Mapping[str, Value], names: Iterable[str], argument: str) -> dict[str, Value]:
    """An element's own entry wins over its vector's."""
    found: dict[str, Value] = {}
    for text in sorted(given, key=lambda text: len(str(text))):
        if not (meant := [name for name in names if means(text, name)]):
            raise EcojaxError(
                f"{argument}: the study does not estimate '{text}'. {suggestion(text, list(names))}"
            )
        found |= dict.fromkeys(meant, given[text])
    return found
