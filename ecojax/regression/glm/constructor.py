"""A formula and a table in, a regression model out."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
from jaxtyping import Bool

from ecojax.core import EcojaxError, Info, listing, one_of
from ecojax.inference import constructor
from ecojax.predictors import learn_predictor
from ecojax.regression.glm.model import Details, Regression
from ecojax.regression.glm.responses import Responses, read_responses, read_trials, read_weights
from ecojax.regression.shared.families import FAMILIES, Binomial
from ecojax.tables import Formula, Table, TableSource, read_table

FamilyName: TypeAlias = Literal[
    "gaussian",
    "binomial",
    "poisson",
    "negative_binomial",
    "gamma",
    "lognormal",
    "beta",
    "tweedie",
    "double_negative_binomial",
    "quasipoisson",
    "quasibinomial",
]


@constructor("regression.glm")
def glm(
    formula: str,
    data: TableSource,
    *,
    family: FamilyName,
    zero: str | None = None,
    hurdle: bool = False,
    link: Literal["identity", "log", "logit", "cloglog", "probit"] | None = None,
    trials: int | str | None = None,
    weights: str | None = None,
    planned: bool = False,
    dispersion: str | None = None,
) -> Regression:
    """A generalised linear model, with any random effects, smooths and autoregressive terms.

    Args:
        formula: The response and the predictor of its mean, as in 'count ~ elev + (1 | site)'.
        data: One row for each response.
        family: The distribution of the response.
        zero: The log odds of an extra zero, as in '~ 1'. '~ .' repeats the terms of the mean.
        hurdle: All zeros come from `zero`, which then defaults to '~ .'. This is a delta model.
        link: Identity or log for gaussian; logit, cloglog or probit for binomial and beta.
        trials: For binomial counts, the number of trials or its column.
        weights: A column that says how many times each row counts.
        planned: The responses are yet to be simulated, and their column may be absent.
        dispersion: A formula for the log of the family's sd, shape, precision or dispersion.
    """
    table = read_table(data)
    kind = FAMILIES[one_of(family, "family", FAMILIES)]
    link = one_of(link or kind.links[0], f"The link of the {family} family", kind.links)  # type: ignore[assignment]
    formulas = _formulas(formula, zero, hurdle) | _dispersion_formula(dispersion, family)
    zeros = "zero" in formulas
    if planned:
        found = _planned(formulas["mean"], table, family, trials)
    else:
        found = read_responses(formulas["mean"], table, family, trials, zeros)
    _check_form(formulas, family, found)

    weight = read_weights(table, weights)
    used, masking = _rows_in_use(table, formulas.values(), found, weight, weights)
    if not planned:
        _check_spread(table, found, used, kind.support == "count", zeros)
    learnt = {name: learn_predictor(each, table, used) for name, each in formulas.items()}
    specs = {name: spec for name, (_, spec) in learnt.items()}
    hurdle = zeros and (bool(hurdle) or kind.support == "positive")
    weight = np.where(used, weight, 0.0)
    form = ("hurdle " if hurdle else "zero-inflated " if zeros else "") + family.replace("_", " ")
    title = (
        f"{form.capitalize()} regression, {link} link, {used.sum():,} rows: {str(formula).strip()}"
    )
    others = (f"{name} {each.text.strip()}" for name, each in formulas.items() if name != "mean")
    info = Info(
        title=", ".join([title, *others]),
        notes=(*table.notes, *found.notes, *masking, *(n for s in specs.values() for n in s.notes)),
        sample_size=round(weight.sum()),
        observations=int(used.sum()),
        details=Details(table, specs, found.columns, bool(planned)),
    )
    totals = None if found.trials is None else np.where(used, found.trials, 1)
    predictors = {name: predictor for name, (predictor, _) in learnt.items()}
    fields: Any = found.y, weight, totals, {}, predictors, family, link, hurdle, bool(weights)
    model = Regression(*fields).replace(info=info)
    return model.with_observations({"y": found.y})


def _formulas(formula: str, zero: str | None, hurdle: bool) -> dict[str, Formula]:
    mean = Formula.parse(formula, name="mean", computed=True)
    if not mean.left:
        raise EcojaxError(
            f"The formula '{formula}' has no response. Name it before the ~, as in 'count ~ elev'."
        )
    plain = "".join(zero.split()).removeprefix("~") if isinstance(zero, str) else zero
    if plain in (None, "0") and not hurdle:
        return {"mean": mean}
    if plain == "0":
        raise EcojaxError("A hurdle needs a predictor of its zeros. Give zero='~ 1' at least.")
    if zero is None or plain == ".":
        zero = mean.without_offsets()
    extra = Formula.parse(zero, name="zero")
    if extra.response is not None:
        raise EcojaxError(f"The zero formula '{zero}' has a left-hand side. Begin it with ~.")
    return {"mean": mean, "zero": extra}


def _dispersion_formula(text: str | None, family: str) -> dict[str, Formula]:
    if text is None:
        return {}
    if FAMILIES[family].spread is None:
        others = listing(name for name, kind in FAMILIES.items() if kind.spread)
        raise EcojaxError(
            f"The {family} family takes no dispersion formula. Leave it out, or use {others}."
        )
    formula = Formula.parse(text, name="dispersion")
    if formula.left:
        raise EcojaxError(f"The dispersion formula '{text}' has a left-hand side. Begin it with ~.")
    return {"dispersion": formula}


def _planned(formula: Formula, table: Table, family: str, trials: int | str | None) -> Responses:
    if formula.response is None:
        raise EcojaxError(
            "The response of a planned study must be a name. For counts, give trials=."
        )
    if trials is not None and FAMILIES[family] is not Binomial:
        raise EcojaxError(f"trials are for the binomial family, not for {family}.")
    y = np.full(len(table), FAMILIES[family].harmless or 1.0)
    return Responses(y, read_trials(table, trials), (formula.response,))


def _check_form(formulas: dict[str, Formula], family: str, found: Responses) -> None:
    zeros, kind = "zero" in formulas, FAMILIES[family]
    if zeros and kind.support == "real":
        raise EcojaxError(
            "A gaussian response has no special zeros. For a delta model use family='lognormal' "
            "or 'gamma'."
        )
    if zeros and kind is Binomial and (found.trials is None or not (found.trials > 1).any()):
        raise EcojaxError(
            "With one trial a row, an extra zero cannot be told from a failure. Leave out zero=, "
            "or use occupancy.single_season for repeated visits."
        )
    if family.startswith("quasi") and (zeros or formulas["mean"].terms.has_effects):
        remedy = "'negative_binomial' or 'tweedie'" if kind is not Binomial else "'binomial'"
        raise EcojaxError(
            f"{family} has no likelihood with which to estimate random effects, smooths or extra "
            f"zeros. Use family={remedy}."
        )


def _rows_in_use(
    table: Table,
    formulas: Iterable[Formula],
    found: Responses,
    weight: np.ndarray,
    weights: str | None,
) -> tuple[Bool[np.ndarray, " rows"], list[str]]:
    """The rows that enter the likelihood, and a note for each reason that others do not."""
    variables = dict.fromkeys(name for formula in formulas for name in formula.required)
    reasons = {f"have no {listing(map(repr, found.columns))}": np.isnan(found.y)}
    reasons |= {f"have no '{table.resolve(name)}'": table.missing(name) for name in variables}
    if found.trials is not None:
        reasons["have no trials"] = ~(found.trials > 0)
    reasons[f"have no '{weights}' above zero"] = ~(weight > 0)
    used, notes = np.ones(len(table), dtype=bool), []
    for reason, lacking in reasons.items():
        if (masked := used & lacking).any():
            first = table.place(int(masked.argmax())).removeprefix(f"{table.source}, ")
            notes.append(f"Rows masked because they {reason}: {masked.sum():,}, the first {first}.")
            used &= ~lacking
    if not used.any():
        remedy = "Fill them in, or pass planned=True to simulate the responses."
        raise table.error(None, None, " ".join(["no row can be used.", *notes, remedy]))
    return used, notes


def _check_spread(
    table: Table, found: Responses, used: np.ndarray, counts: bool, zeros: bool
) -> None:
    y = found.y[used]
    values = y[y != 0] if zeros else y
    if not len(values) or (not counts and np.ptp(values) == 0):
        which = "above zero " if zeros and len(values) else ""
        raise table.error(
            None,
            found.columns[0],
            f"every response {which}is {y.max():g}, so there is no variation to model. "
            "Check the column.",
        )
