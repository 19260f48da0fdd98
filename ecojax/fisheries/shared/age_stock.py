"""How any assessment describes an age-structured stock to the analyses that come after it."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import equinox as eqx
import jax
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params, whole_number
from ecojax.core.info import Details
from ecojax.fisheries.shared.stock import StockModel
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.age_dynamics import Biology, ByAge, Equation, Recruitment, Total


class AgeState(eqx.Module):
    """A stock at the end of its data, ready to be projected. Draws add a first axis.

    Attributes:
        biology: The means of the recent years.
        selectivity: Their mean F at age, scaled so that its `summary_f` is one.
        current_f: The multiple of `selectivity` that gives that mean F.
        numbers: At the start of the year after the last, with no recruits yet.
        spawners: The spawning biomass of the last max(first_age, 1) years, the earliest first.
            Unless the first age is 0, `spawners[0]` gives next year's recruits.
        recruitment: The stock-recruit curve, if there is one.
    """

    biology: Biology
    selectivity: ByAge
    current_f: Total
    numbers: ByAge
    spawners: Float[Array, "*batch lag"]
    recruitment: Recruitment | None
    first_age: int = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    equation: Equation = eqx.field(static=True)


class AgeHistory(eqx.Module):
    """What an assessment estimated. Every array is years by ages, and draws add a first axis.

    `F_ages` are the first and last ages whose mean F stands for a year's fishing.
    """

    numbers: Float[Array, "*batch years ages"]
    fishing: Float[Array, "*batch years ages"]
    biology: Biology
    first_age: int = eqx.field(static=True)
    first_year: int = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    equation: Equation = eqx.field(static=True)
    recruitment: Recruitment | None = None
    F_ages: tuple[int, int] | None = eqx.field(static=True, default=None)

    @property
    def spawners(self) -> Float[Array, "*batch years"]:
        return dynamics.spawning_biomass(self.numbers, self.fishing, self.biology)

    def state(self, recent_years: int) -> AgeState:
        """The stock after the last year. Traced."""
        biology, fishing = jax.tree.map(
            lambda values: values[..., -recent_years:, :].mean(-2), (self.biology, self.fishing)
        )
        mortality = self.fishing + self.biology.natural_mortality
        level = summary_f(fishing, self.F_ages, self.first_age)
        return AgeState(
            biology=biology,
            selectivity=fishing / level[..., None],
            current_f=level,
            numbers=dynamics.survivors(self.numbers, mortality, self.plus_group)[..., -1, :],
            spawners=self.spawners[..., -max(self.first_age, 1) :],
            recruitment=self.recruitment,
            first_age=self.first_age,
            plus_group=self.plus_group,
            equation=self.equation,
        )


@runtime_checkable
class Assessment(Protocol):
    """A result that is not a fit of an `AgeModel` describes its stock by these two methods."""

    def age_history(self) -> AgeHistory:
        """The estimates."""

    def age_history_draws(self, count: int, seed: int) -> AgeHistory | None:
        """Draws that show their uncertainty, or None if it is unknown. Failures are left out."""


class AgeModel(StockModel[Details]):
    """A model whose fits and posteriors describe an age-structured stock."""

    @abstractmethod
    def history(self, params: Params) -> AgeHistory:
        """Traced, so it need not know `first_year`."""

    def stock_notes(self) -> list[str]:
        """What the analyses of that history must tell their reader."""
        return []


def summary_f(fishing: ByAge, F_ages: tuple[int, int] | None, first_age: int) -> Total:
    """The mean F over `F_ages`, or without them the highest F at any age."""
    if F_ages is None:
        return fishing.max(-1)
    return fishing[..., F_ages[0] - first_age : F_ages[1] - first_age + 1].mean(-1)


def checked_span(given: Sequence[int] | None, name: str, within: range) -> tuple[int, int] | None:
    """The first and last of some ages or years."""
    if given is None:
        return None
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        example = (within[0], within[-1])
        raise EcojaxError(f"{name} must be a first and a last, as in {example}, not {given!r}.")
    first, last = given
    first = whole_number(first, f"The first of {name}", within[0], within[-1])
    return first, whole_number(last, f"The last of {name}", first, within[-1])
