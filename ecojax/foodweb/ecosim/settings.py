"""Turns the user's vulnerabilities and other behaviour into checked arrays."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.shared.names import WebNames, locate, match

ByName: TypeAlias = float | Mapping[Any, float]

OTHERS = "*"
# For each argument: its default, and its least and greatest values.
_RULES = {
    "vulnerability": (2.0, 1.0, np.inf),
    "producer_vulnerability": (2.0, 1.0, np.inf),
    "handling_time": (1000.0, 1.0, np.inf),
    "switching": (1.0, 0.0, 10.0),
    "foraging_adjustment": (0.0, 0.0, 1.0),
    "initial": (1.0, 0.0, 1e12),
    "dispersal": (0.0, 0.0, 1e12),
}


def by_link(
    web: Ecopath, given: ByName, argument: str, producers: float | None = None
) -> np.ndarray:
    """Prey by predators, with an axis of length one where nothing varies along it."""
    names = web.names
    if isinstance(given, pd.DataFrame):
        given = given.stack().dropna()
    default, entries = _entries(given, argument)
    values = np.full((len(names.prey), len(names.groups)), default)
    if producers is not None:
        values[:, web.plan.producer] = _number(producers, "producer_vulnerability")
    spelled, flat = web.link_places, {}
    for key, value in entries.items():
        if (place := spelled.get(key)) is None:
            prey, predator = link_of(web, key, argument)
            if prey is None:
                values[:, predator] = value
                continue
            place = prey * len(names.groups) + predator
        flat[place] = value
    values.flat[list(flat)] = list(flat.values())  # a link overrules its predator
    if (values == values[:1]).all():
        values = values[:1]
    return values[:, :1] if producers is None and (values == values[0, 0]).all() else values


def by_group(names: WebNames, given: ByName, argument: str) -> np.ndarray:
    default, entries = _entries(given, argument)
    values = np.full(len(names.groups), default)
    for key, value in entries.items():
        values[locate(key, names.groups, "group", argument)] = value
    return values


def link_of(web: Ecopath, key: object, argument: str) -> tuple[int | None, int]:
    """The prey, if any, and the predator of "predator", "prey>predator" or (prey, predator)."""
    names = web.names
    if isinstance(key, tuple | list) and len(key) == 2:
        pairs = [tuple(key)]
    elif ">" not in str(key) or key in names.living:
        return None, locate(key, names.living, "living group", argument)
    else:  # names such as "cod >40 cm" hold the sign too
        text = str(key)
        pairs = [(text[:cut], text[cut + 1 :]) for cut, sign in enumerate(text) if sign == ">"]
        pairs.sort(key=lambda pair: None in map(match, pair, (names.prey, names.living)))
    prey = locate(pairs[0][0], names.prey, "group", argument)
    predator = locate(pairs[0][1], names.living, "living group", argument)
    if not web.state.flows[prey, predator] > 0:
        raise EcojaxError(
            f"{argument}: {names.living[predator]} does not eat {names.prey[prey]}. "
            "A link is written with its prey first, as in 'prey>predator'."
        )
    return prey, predator


def _entries(given: ByName, argument: str) -> tuple[float, dict[object, float]]:
    if not hasattr(given, "items"):
        return _number(given, argument), {}
    default, least, most = _RULES[argument]
    entries = {
        key: value
        if isinstance(value, float) and least <= value <= most
        else _number(value, argument, f" of {key}")
        for key, value in given.items()
    }
    return entries.pop(OTHERS, default), entries


def _number(value: ByName, argument: str, owner: str = "") -> float:
    _, least, most = _RULES[argument]
    try:
        number = np.nan if isinstance(value, Mapping) else float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not least <= number <= most:
        rule = f"at least {least:g}" if np.isinf(most) else f"from {least:g} to {most:g}"
        old_scale = "vulnerability" in argument and 0 < number < 1
        hint = " The 0-1 scale of early Ecosim versions is not used." if old_scale else ""
        raise EcojaxError(f"{argument}{owner} must be a number {rule}, not {value!r}.{hint}")
    return number
