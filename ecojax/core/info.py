"""A model's labels and tables, and how they pass through JAX's transformations."""

from dataclasses import dataclass
from itertools import count
from typing import Any, Generic

import jax
from jax.extend.core import get_opaque_trace_state
from typing_extensions import TypeVar

Details = TypeVar("Details", default=Any, covariant=True)

_CLOCK = count()
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


@dataclass(frozen=True, eq=False)
class Info(Generic[Details]):
    """What only the host needs. Compiled code never sees it, so it causes no recompilation.

    Args:
        title: One line that says what the model is and how much data it has.
        notes: What the reader must know, such as which rows were masked.
        sample_size: The n of AICc and BIC.
        observations: How many observations enter the likelihood.
        details: The model's own labels, formulas and tables, of the type in `Model[Details]`.
        recipe: The constructor call that built the model, which is how it is saved.
        simulated: Whether the observations were replaced after that call.
    """

    title: str = ""
    notes: tuple[str, ...] = ()
    sample_size: int | None = None
    observations: int | None = None
    details: Details = None  # type: ignore[assignment]
    recipe: Any = None
    simulated: bool = False

    def __getattribute__(self, name: str) -> object:
        if not name.startswith("_"):
            _note_use(self)
        return object.__getattribute__(self, name)


NO_INFO: Info = Info()
# Of a tree that was made from several models, where no one's labels would be right.
MIXED_INFO: Info = Info(title="Several models, stacked or combined")


class _Passenger:
    """An `Info` in a tree's structure. Any two are equal, so models stack and share traces.

    A trace that reads an `Info`, or returns it, would hand it on to the next model. So from then
    on the structures that held it before, which key JAX's caches, equal only their own kind.
    """

    def __init__(self, info: Info) -> None:
        _note_use(info)
        self.info, self.made, self.mixed = info, next(_CLOCK), False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Passenger) or self.info is other.info:
            return isinstance(other, _Passenger)
        if any(vars(one.info).get("_used", -1) > one.made for one in (self, other)):
            return False
        self.mixed = other.mixed = True
        return True

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "labels"

    def __reduce__(self) -> tuple[object, ...]:
        return _Passenger, (self.info,)


def is_traced() -> bool:
    return get_opaque_trace_state() != _UNTRACED


def _note_use(info: Info) -> None:
    if is_traced():
        vars(info)["_used"] = next(_CLOCK)


def _unflatten(passenger: _Passenger | None, _: object) -> Info:
    if passenger is None:
        return NO_INFO
    return MIXED_INFO if passenger.mixed and not is_traced() else passenger.info


jax.tree_util.register_pytree_node(
    Info, lambda info: ((), None if info is NO_INFO else _Passenger(info)), _unflatten
)
