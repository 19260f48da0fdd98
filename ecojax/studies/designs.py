"""The size of a design: what it costs, and which larger one's program it can share."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from numbers import Real
from typing import TypeAlias

import jax
import numpy as np

from ecojax.core import EcojaxError, Model, number, suggestion
from ecojax.studies.expressions import Expression

Cost: TypeAlias = Callable[..., float] | Mapping[str, float] | str
Sizes: TypeAlias = Mapping[str, int]

# Masked observations that a kernel gets through in about the time that it takes to compile.
_SPARE_CELLS = 10**8


def cost_of(cost: Cost, plan: Mapping[str, object], effort: Sizes) -> float:
    """`plan` holds the design's arguments, and `effort` its model's counts of units."""
    if isinstance(cost, str):
        values = {key: float(value) for key, value in plan.items() if isinstance(value, Real)}
        return number(Expression.parse(cost, values, "cost")(values), "cost")
    if callable(cost):
        return float(cost(**plan))
    if not isinstance(cost, Mapping) or not cost:
        raise EcojaxError("cost must be prices, as in {'site': 200, 'visit': 30}, or a function.")
    units = {"fixed": 1, **effort}
    for unit in cost.keys() - units.keys():
        raise EcojaxError(
            f"cost: this design does not count '{unit}'. {suggestion(unit, units)} "
            "Or give a formula in the names of designs, as in '200 * sites'."
        )
    return sum(units[unit] * number(price, f"The cost of a {unit}") for unit, price in cost.items())


def shared_sizes(models: Sequence[Model], fits: int) -> list[Sizes]:
    """What to pad each design to, where its `fits` would lose less than a compilation by that."""
    sizes = [model.paddable_axes() for model in models]
    # What one unit of every size holds, such as the seasons of a visit to a site.
    cells = [
        sum(map(np.size, jax.tree.leaves(model.observations()))) / prod(own.values())
        for model, own in zip(models, sizes, strict=True)
    ]
    groups: list[tuple[dict[str, int], list[int]]] = []
    for new in sorted(range(len(sizes)), key=lambda place: -prod(sizes[place].values())):
        for room, members in groups:
            if room.keys() != sizes[new].keys() or cells[members[0]] != cells[new]:
                continue
            wider = {axis: max(length, sizes[new][axis]) for axis, length in room.items()}
            masked = (len(members) + 1) * prod(wider.values()) - len(members) * prod(room.values())
            if (masked - prod(sizes[new].values())) * cells[new] * fits < _SPARE_CELLS:
                room |= wider
                members.append(new)
                break
        else:
            groups.append((dict(sizes[new]), [new]))
    found = {place: room for room, members in groups if len(members) > 1 for place in members}
    return [found.get(place, {}) for place in range(len(sizes))]


def padded(model: Model, sizes: Sizes) -> Model | None:
    """A user's subclass may hold arrays that would not be padded."""
    own = model.paddable_axes()
    fits = own.keys() == sizes.keys() and all(own[axis] <= sizes[axis] for axis in own)
    return model.padded_to(sizes) if fits and type(model).__module__.startswith("ecojax.") else None
