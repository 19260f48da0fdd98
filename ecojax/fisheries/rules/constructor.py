"""The built-in rules, a user's own, and rules that are given as text."""

import ast
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ecojax.core import EcojaxError, Scalar, listing, number, one_of, whole_number
from ecojax.core.arguments import refuse_unknown
from ecojax.fisheries.rules.procedure import Observed, Procedure
from ecojax.fisheries.rules.refits import Refit, StateSpaceRefit, template
from ecojax.likelihoods.stocks.curve import Points

_DEFAULTS = {"max_change": inf, "fallback": 1.0}
_MOST_FACTOR = 4  # a max_change or fallback above this is a percentage given for a share
_TWENTIETH_PERCENTILE = -0.842


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """A harvest control rule.

    Attributes:
        parameters: Its numbers. They can be changed and tuned without a new compilation.
        options: Its other arguments that differ from their defaults.
    """

    name: str
    parameters: Mapping[str, float]
    procedure: Procedure
    options: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        values = dict(self.parameters)
        values |= {name: values.get(name, usual) for name, usual in _DEFAULTS.items()}
        for name, value in values.items():
            if name == "max_change" and value in (None, inf):
                values[name] = inf
            else:
                values[name] = number(value, name, *self.range_of(name))
        if self.name != "custom" and values.get("limit", 0) > values.get("trigger", inf):
            raise EcojaxError(
                f"limit ({values['limit']:g}) is above trigger ({values['trigger']:g}). Fishing "
                "stops at the limit and is full from the trigger on, so swap or change them."
            )
        object.__setattr__(self, "parameters", values)

    def range_of(self, name: str) -> tuple[float, float]:
        """The lowest and highest values that a parameter may have."""
        if name in _DEFAULTS:
            return 0, _MOST_FACTOR
        return -inf if self.name == "custom" else 0, inf

    def replace(self, **parameters: float) -> "Rule":
        """The same rule with these numbers changed."""
        refuse_unknown(parameters, self.parameters, f"{self} has no")
        return replace(self, parameters={**self.parameters, **parameters})

    def __repr__(self) -> str:
        stated = [f"{k}={v:.6g}" for k, v in self.parameters.items() if v != _DEFAULTS.get(k)]
        stated += [f"{name}={value!r}" for name, value in self.options.items()]
        name = getattr(self.procedure.function, "__name__", "") if self.name == "custom" else ""
        return f"{name or self.name}({', '.join(stated)})"


def constant_catch(catch: float) -> Rule:
    """The same catch every year."""
    return Rule("constant_catch", {"catch": catch}, Procedure(_constant_catch))


def constant_F(
    F: float | None = None, *, times_Fmsy: float | None = None, max_change: float | None = None
) -> Rule:
    """The catch that a fixed F would take from the estimated stock. The default is Fmsy."""
    return Rule("constant_F", _rate(F, times_Fmsy) | _cap(max_change), Procedure(_constant_F))


def hockey_stick(
    F: float | None = None,
    *,
    times_Fmsy: float | None = None,
    trigger: float = 1.0,
    limit: float = 0.25,
    relative_to: Literal["Bmsy", "B0"] | None = "Bmsy",
    max_change: float | None = None,
) -> Rule:
    """F falls in a straight line from its full value at `trigger` to zero at `limit`.

    Args:
        F: The full value. The default is Fmsy.
        times_Fmsy: The same as a multiple of Fmsy.
        trigger: The estimated biomass below which F is cut.
        limit: That at which fishing stops.
        relative_to: What those two are multiples of. With None they are biomasses.
        max_change: The greatest share by which the advice may differ from the last.
    """
    unit = None if relative_to is None else one_of(relative_to, "relative_to", ("Bmsy", "B0"))
    values = _rate(F, times_Fmsy) | {"trigger": trigger, "limit": limit} | _cap(max_change)
    options = _unusual(hockey_stick, relative_to=unit)
    return Rule("hockey_stick", values, Procedure(_hockey_stick, (("unit", unit),)), options)


def pbr(*, growth_rate: float = 0.04, recovery: float = 0.5, cv: float | None = None) -> Rule:
    """Potential biological removal (Wade 1998): Nmin x growth_rate / 2 x recovery.

    Args:
        growth_rate: The greatest yearly rate of increase: 0.04 for whales, 0.12 for seals.
        recovery: The recovery factor, usually from 0.1 to 1.
        cv: That of the abundance estimate, of which Nmin is the log-normal 20th percentile. The
            default is the survey's true one.
    """
    values = {"growth_rate": growth_rate, "recovery": recovery}
    return Rule("pbr", values | ({} if cv is None else {"cv": cv}), Procedure(_pbr))


def level_and_trend(
    *,
    target: float = 1.0,
    level_gain: float = 0.25,
    trend_gain: float = 1.5,
    window: int = 5,
    max_change: float | None = None,
) -> Rule:
    """The last advice x (recent index / target)^level_gain x exp(trend_gain x slope of its log).

    Args:
        target: The index to aim for, as a multiple of its mean up to the rule's first year.
        level_gain: How strongly the distance from that target acts.
        trend_gain: How strongly the yearly slope acts.
        window: How many years give the recent index, a geometric mean, and the slope.
        max_change: The greatest share by which the advice may differ from the last.
    """
    target = number(target, "target", ends=False)
    values = {"target": target, "level_gain": level_gain, "trend_gain": trend_gain}
    values |= _cap(max_change)
    procedure = Procedure(_level_and_trend, (("window", whole_number(window, "window", 2, 100)),))
    return Rule("level_and_trend", values, procedure, _unusual(level_and_trend, window=window))


def refit(
    *,
    times_Fmsy: float = 1.0,
    trigger: float = 1.0,
    limit: float = 0.25,
    max_change: float | None = None,
    fallback: float = 1.0,
    form: Literal["schaefer", "fox", "pella_tomlinson"] | None = None,
    shape: float | None = None,
    state_space: bool = False,
    initial_depletion: float | None = 1.0,
    priors: Mapping[str, Sequence[float] | None] | None = None,
) -> Rule:
    """Fit `production` to the catches and index so far, and apply a hockey stick to its estimates.

    Args:
        times_Fmsy: The full harvest rate, as a multiple of the estimated Fmsy.
        trigger: The estimated B/Bmsy below which it is cut.
        limit: That at which fishing stops.
        max_change: The greatest share by which the advice may differ from the last.
        fallback: After a failed fit, the advice is the last one times this.
        form: As in `production`, like the options that follow.
        shape: Holds the Pella-Tomlinson shape.
        state_space: Estimate process error too. This is over ten times slower.
        initial_depletion: B / K in the first year of the records. None estimates it.
        priors: (median, sd of the log) by name. With `state_space`, index_ratio has (1, 1).
    """
    if state_space and isinstance(priors or {}, Mapping):
        priors = {"index_ratio": (1.0, 1.0), **(priors or {})}
    options: dict[str, object] = {
        "form": form,
        "shape": shape,
        "initial_depletion": initial_depletion,
    }
    options |= {"state_space": state_space, "priors": priors}
    model = template(10, **options).bare()
    if not state_space and (solved := sorted(model.log_priors.keys() & {"q", "index_sd"})):
        raise EcojaxError(
            f"priors: a refit finds {listing(solved)} in closed form, which allows no prior. "
            "Put one on r, K or MSY, or use state_space=True."
        )
    values = {"times_Fmsy": times_Fmsy, "trigger": trigger, "limit": limit}
    values |= _cap(max_change) | {"fallback": fallback}
    kind = StateSpaceRefit if state_space else Refit
    return Rule("refit", values, kind(_on_estimates, model=model), _unusual(refit, **options))


def custom(
    function: Callable[..., ArrayLike],
    *,
    max_change: float | None = None,
    fallback: float = 1.0,
    **parameters: float,
) -> Rule:
    """Your own rule: `function(seen, **parameters)` is a JAX function that returns the catch.

    Args:
        function: Takes an `Observed`. It is traced once, so reuse it.
        max_change: The greatest share by which the advice may differ from the last.
        fallback: If it returns NaN or less than zero, the advice is the last one times this.
        parameters: Its numbers, which `tune_rule` can tune.
    """
    try:
        inspect.signature(function).bind(None, **parameters)
    except TypeError as error:
        raise EcojaxError(
            f"A rule is called as function(seen, **parameters), which fails here: {error}."
        ) from None
    return Rule(
        "custom", parameters | _cap(max_change) | {"fallback": fallback}, Procedure(function)
    )


_NAMED: dict[str, Callable[..., Rule]] = {
    maker.__name__: maker
    for maker in (constant_catch, constant_F, hockey_stick, pbr, level_and_trend, refit)
}


def as_rule(given: Any) -> Rule:
    """A rule from a function, or from text such as `constant_catch(80)`. Nothing is evaluated."""
    if isinstance(given, Rule):
        return given
    if callable(given):
        return as_rule(given.__name__) if given in _NAMED.values() else custom(given)
    try:
        call: Any = ast.parse(given if "(" in given else f"{given}()", mode="eval").body
        name, values = call.func.id, [ast.literal_eval(value) for value in call.args]
        options = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
    except (AttributeError, SyntaxError, TypeError, ValueError):
        raise EcojaxError(
            f"{given!r} is not a rule. Use one of fisheries.rules, a function, or text such as "
            "'constant_catch(80)'."
        ) from None
    maker = _NAMED[one_of(name, "A rule", _NAMED)]
    try:
        inspect.signature(maker).bind(*values, **options)
    except TypeError as error:
        known = listing(inspect.signature(maker).parameters)
        raise EcojaxError(f"In the rule '{given}': {error}. It takes {known}.") from None
    return maker(*values, **options)


def _unusual(maker: Callable[..., Rule], **options: object) -> dict[str, object]:
    known = inspect.signature(maker).parameters
    return {name: value for name, value in options.items() if value != known[name].default}


def _cap(max_change: float | None) -> dict[str, float]:
    return {"max_change": inf if max_change is None else max_change}


def _rate(F: float | None, times_Fmsy: float | None) -> dict[str, float]:
    if F is not None and times_Fmsy is not None:
        raise EcojaxError("Give F or times_Fmsy, not both.")
    return {"times_Fmsy": 1.0 if times_Fmsy is None else times_Fmsy} if F is None else {"F": F}


def _constant_catch(seen: Observed, catch: Scalar) -> Scalar:
    return catch


def _constant_F(
    seen: Observed, F: ArrayLike = 0, times_Fmsy: ArrayLike = 0, share: ArrayLike = 1
) -> Scalar:
    return seen.catch_at(share * (F + times_Fmsy * seen.points.Fmsy))


def _hockey_stick(
    seen: Observed, trigger: Scalar, limit: Scalar, unit: str | None, **rate: Scalar
) -> Scalar:
    status = seen.biomass / (getattr(seen.points, unit) if unit else 1)
    return _constant_F(seen, **rate, share=_ramp(status, trigger, limit))


def _on_estimates(
    biomass: Scalar, points: Points, times_Fmsy: Scalar, trigger: Scalar, limit: Scalar
) -> Scalar:
    return times_Fmsy * points.Fmsy * _ramp(biomass / points.Bmsy, trigger, limit) * biomass


def _ramp(status: Scalar, trigger: Scalar, limit: Scalar) -> Scalar:
    between = jnp.where(status <= limit, 0, (status - limit) / (trigger - limit))
    return jnp.where(status >= trigger, 1, between)


def _pbr(seen: Observed, growth_rate: Scalar, recovery: Scalar, cv: Scalar | None = None) -> Scalar:
    sd = seen.index_sd if cv is None else jnp.sqrt(jnp.log1p(cv**2))
    return seen.exploitable * jnp.exp(_TWENTIETH_PERCENTILE * sd) * growth_rate / 2 * recovery


def _level_and_trend(
    seen: Observed, target: Scalar, level_gain: Scalar, trend_gain: Scalar, window: int
) -> Scalar:
    logs = jnp.log(seen.index[-window:])
    times = jnp.where(jnp.isnan(logs), jnp.nan, np.arange(len(logs)))
    times -= jnp.nanmean(times)
    spread = jnp.nansum(times**2)
    slope = jnp.nansum(times * logs) / jnp.where(spread > 0, spread, 1)
    distance = jnp.nanmean(logs) - jnp.log(target * seen.baseline)
    return seen.advice * jnp.exp(level_gain * distance + trend_gain * slope)
