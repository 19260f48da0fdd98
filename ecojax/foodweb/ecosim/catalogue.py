"""Every input of a web or a run by name, such as "B:cod" or "diet:anchovy>cod"."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, suggestion
from ecojax.core.constraints import Bounds, Constraint
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.shared.overrides import Places
from ecojax.likelihoods.webs.arrays import Inputs, Settings, Setup
from ecojax.likelihoods.webs.dynamics import FORAGING_UPDATES
from ecojax.tables.names import letters

Place = tuple[int | slice | np.ndarray, ...]

_ABOVE_ONE = (1.0, np.inf)
# For each kind of input, its field of `Inputs` or `Settings` and its range.
KINDS: dict[str, tuple[str, Constraint]] = {
    "B": ("biomass", "positive"),
    "PB": ("pb", "positive"),
    "QB": ("qb", "positive"),
    "EE": ("ee", "unit"),
    "PQ": ("pq", "unit"),
    "BA": ("accumulation", "real"),
    "unassimilated": ("unassimilated", "unit"),
    "detritus_input": ("detritus_input", "positive"),
    "immigration": ("immigration", "positive"),
    "emigration": ("emigration", "positive"),
    "emigration_rate": ("emigration_rate", "real"),
    "autotrophy": ("autotrophy", "unit"),
    "diet": ("diet", "positive"),
    "landings": ("landings", "positive"),
    "discards": ("discards", "positive"),
    "fate": ("fate", "positive"),
    "discard_fate": ("discard_fate", "positive"),
    "K": ("growth_rate", (0.0, 4.0)),
    "d": ("consumption_exponent", "unit"),
    "Wmat": ("maturity_weight", "unit"),
    "BAB": ("relative_accumulation", "real"),
    "RecPower": ("recruitment_power", "positive"),
    "vulnerability": ("vulnerability", _ABOVE_ONE),
    "handling_time": ("handling_time", _ABOVE_ONE),
    "switching": ("switching", "positive"),
    "foraging_adjustment": ("foraging_adjustment", "unit"),
    "effort": ("effort", "positive"),
    "initial": ("initial", "positive"),
}


@dataclass(frozen=True, eq=False)
class Entry:
    """One input. A link's `owner` is its predator, fleet or pool."""

    kind: str
    label: str
    owner: str
    place: Place  # indexes its field
    value: float

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.label}" if self.label else self.kind


def select(web: Ecopath, setup: Setup | None, names: Sequence[str] | None) -> list[Entry]:
    """The inputs that these names mean, each once: "kind", "kind:label" or "kind:owner"."""
    entries = list(_entries(web, setup))
    if names is None:
        return entries
    chosen: dict[str, Entry] = {}
    for name in [names] if isinstance(names, str) else names:
        chosen |= {entry.name: entry for entry in matching(entries, name)}
    if not chosen:
        raise EcojaxError("Name at least one input, such as 'B' or 'PB:cod'.")
    return list(chosen.values())


def matching(entries: Sequence[Entry], name: str) -> list[Entry]:
    kind, _, label = str(name).partition(":")
    alike = [entry for entry in entries if entry.kind.casefold() == kind.strip().casefold()]
    if not alike:
        kinds = dict.fromkeys(entry.kind for entry in entries)
        raise EcojaxError(
            f"There are no inputs of the kind '{kind}' here. {suggestion(kind, kinds)}"
        )
    found = [entry for entry in alike if not label or label == entry.label] or [
        entry for entry in alike if letters(label) in (letters(entry.label), letters(entry.owner))
    ]
    if not found:
        raise EcojaxError(
            f"'{name}' is not an input: it does not exist, or the balance solves for it. "
            f"{suggestion(name, (entry.name for entry in alike))}"
        )
    return found


def bounds_of(kind: str) -> Bounds:
    return Bounds.of(KINDS[kind][1])


def values_of(entries: Sequence[Entry]) -> pd.Series:
    index = pd.Index([entry.name for entry in entries], name="input")
    return pd.Series([entry.value for entry in entries], index, name="value", dtype=float)


def opened(setup: Setup, entries: Sequence[Entry]) -> tuple[Setup, Places]:
    """The setup with room for these inputs to vary, and their places in it."""
    settings, complete = setup.settings, _complete(setup)
    for entry in entries:
        field = KINDS[entry.kind][0]
        whole_columns = field == "vulnerability" and isinstance(entry.place[0], slice)
        if field in Settings._fields and not whole_columns:
            settings = settings._replace(**{field: getattr(complete, field)})
    return dataclasses.replace(setup, settings=settings), places_of(entries, setup.inputs, settings)


def places_of(entries: Sequence[Entry], inputs: Inputs, settings: Settings | None = None) -> Places:
    arrays = inputs._asdict() | ({} if settings is None else settings._asdict())
    fields = {KINDS[entry.kind][0] for entry in entries}
    places = {field: np.full(arrays[field].shape, -1) for field in sorted(fields)}
    for position, entry in enumerate(entries):
        places[KINDS[entry.kind][0]][entry.place] = position
    return places


def _complete(setup: Setup) -> Settings:
    """The settings with a vulnerability for every link, and with nothing switched off."""
    settings, shape = setup.settings, setup.inputs.diet.shape
    if settings.switching is None:
        settings = settings._replace(switching=np.ones((1, 1)))
    if settings.foraging_adjustment is None and setup.steps_per_month % FORAGING_UPDATES == 0:
        settings = settings._replace(foraging_adjustment=np.zeros(shape[1]))
    return settings._replace(vulnerability=np.broadcast_to(settings.vulnerability, shape).copy())


def _entries(web: Ecopath, setup: Setup | None) -> Iterator[Entry]:
    names, inputs = web.names, web.inputs
    for kind, given in _given(web).items():
        yield from _listed(kind, getattr(inputs, KINDS[kind][0]), given, names.groups)
    for kind in ("immigration", "emigration", "emigration_rate", "autotrophy"):
        if (values := getattr(inputs, kind)) is not None:
            yield from _listed(kind, values, values != 0, names.groups)
    for kind, rows, columns in [
        ("diet", names.prey, names.groups),
        ("landings", names.groups, names.fleets),
        ("discards", names.groups, names.fleets),
        ("fate", names.groups, names.pools),
        ("discard_fate", names.fleets, names.pools),
    ]:
        values = getattr(inputs, kind)
        yield from _listed(kind, values, values > 0, rows, columns)
    for kind in ("K", "d", "Wmat", "BAB", "RecPower"):
        yield from _listed(kind, getattr(inputs, KINDS[kind][0]), True, names.species)
    if setup is None:
        return
    settings, links = _complete(setup), web.state.flows > 0
    for kind in ("vulnerability", "handling_time", "switching"):
        values = getattr(settings, kind)
        if values.size == 1:
            if np.isfinite(values).all():
                yield Entry(kind, "", "", (0, 0), values.item())
        elif len(values) == 1:
            for entry in _listed(kind, values[0], web.plan.consumer, names.groups):
                yield dataclasses.replace(entry, place=(0, *entry.place))
        else:
            for entry in _listed(kind, values, links, names.prey, names.groups):
                produces = web.plan.producer[entry.place[1]]
                yield dataclasses.replace(entry, label=entry.owner) if produces else entry
    if settings.foraging_adjustment is not None:
        yield from _listed(
            "foraging_adjustment", settings.foraging_adjustment, links.any(0), names.groups
        )
    yield from _listed("effort", settings.effort, True, names.fleets)
    yield from _listed("initial", settings.initial, True, names.groups)


def _given(web: Ecopath) -> dict[str, np.ndarray]:
    """For each kind, the groups for which it is an input and not a result."""
    plan = web.plan
    living, follows = plan.consumer | plan.producer, np.zeros_like(plan.consumer)
    if plan.ages is not None:
        follows[plan.ages.group] = plan.ages.leading != np.arange(len(plan.ages.leading))
    solved_qb = (plan.consumption_slots > plan.biomass_slots).any(1)
    return {
        "B": (living | plan.pool_biomass_given) & ~plan.biomass_slots.any(1) & ~follows,
        "PB": ~plan.pb_slots.any(1) & ~plan.pb_from_pq & ~plan.pool_biomass_given,
        "QB": plan.consumer & ~plan.qb_from_pq & ~solved_qb & ~follows,
        "EE": plan.equations.any(0),
        "PQ": plan.pb_from_pq | plan.qb_from_pq,
        "BA": np.ones_like(living),
        "unassimilated": plan.consumer,
        "detritus_input": ~living,
    }


def _listed(
    kind: str, values: np.ndarray, wanted: np.ndarray | bool, *axes: Sequence[str]
) -> Iterator[Entry]:
    for place in np.argwhere(wanted & np.isfinite(values)).tolist():
        labels = [axis[index] for axis, index in zip(axes, place, strict=True)]
        yield Entry(kind, ">".join(labels), labels[-1], tuple(place), float(values[tuple(place)]))
