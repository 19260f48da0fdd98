"""The joint model as the engine sees it."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from ecojax.core import EcojaxError, Flaw, Info, Model, Parameter, Params, Quantity, Scalar
from ecojax.core.model import Links
from ecojax.inference.joint.links import Members, Shape, Wiring, joint_parameters
from ecojax.inference.layout import Vector

Value = TypeVar("Value")


class Details(NamedTuple):
    """Each part's own `info`, and the coefficients behind each shared one."""

    infos: Mapping[str, Info]
    members: Members


class _Message(NamedTuple):
    """A part's flaw in words, which may need that part's labels."""

    part: str
    message: str | Callable[[Model], str]

    def __call__(self, model: "Joint") -> str:
        text = self.message
        return f"In {self.part}: {text if isinstance(text, str) else text(model.part(self.part))}"


class Joint(Model[Details]):
    """Independent data sets, whose models share some coefficients. Make one with `joint`."""

    parts: tuple[Model, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    wiring: Wiring = eqx.field(static=True)

    def part(self, name: str) -> Model:
        """One of the models, with its labels and its present observations."""
        return self.parts[self.names.index(name)].replace(info=self.info.details.infos[name])

    def own(
        self, name: str, params: Mapping[str, Vector], xp: ModuleType = jnp, leading: Shape = ()
    ) -> dict[str, Vector]:
        """A part's parameters, as it takes them."""
        wires = self.wiring[self.names.index(name)]
        return {
            wire.key: wire.value(params, xp, leading)
            for wire in wires
            if all(source in params for source in wire.sources)
        }

    def parameters(self) -> dict[str, Parameter]:
        declared = {name: part.parameters() for name, part in self._labelled()}
        return joint_parameters(declared, self.info.details.members, self.wiring)

    def log_density(self, params: Params) -> Scalar:
        return sum((part.log_density(own) for _, part, own in self._each(params)), jnp.zeros(()))

    def log_prior(self, params: Params) -> Scalar:
        return sum((part.log_prior(own) for _, part, own in self._each(params)), jnp.zeros(()))

    def default_priors(self) -> dict[str, object]:
        found: dict[str, object] = {}
        for (_, part), wires in zip(self._labelled(), self.wiring, strict=True):
            defaults = part.default_priors()
            for wire in (wire for wire in wires if wire.key in defaults):
                prior = defaults[wire.key]
                # A prior with a value for each element fits only the whole parameter.
                if wire.order is None or not (hasattr(prior, "shape") and prior.shape()):
                    found = dict.fromkeys(wire.sources, prior) | found
        return found

    def for_sampling(self) -> Self:
        return self._with([part.for_sampling() for _, part in self._labelled()])

    def with_true_curvature(self) -> Self:
        parts = tuple(part.with_true_curvature() for part in self.parts)
        same = all(new is old for new, old in zip(parts, self.parts, strict=True))
        return self if same else self.replace(parts=parts)

    @property
    def observed_vary(self) -> bool:  # type: ignore[override]
        return any(part.observed_vary for part in self.parts)

    @property
    def sets_curvature(self) -> bool:
        return any(part.sets_curvature for part in self.parts)

    def pointwise(self, params: Params) -> Array:
        return jnp.concatenate([part.pointwise(own).ravel() for _, part, own in self._each(params)])

    def score_terms(self, params: Params) -> Array:
        parts = self._each(params)
        return jnp.concatenate([part.score_terms(own).ravel() for _, part, own in parts])

    def held_out(self, params: Params) -> Array:
        return jnp.concatenate([part.held_out(own).ravel() for _, part, own in self._each(params)])

    def discrepancies(self, params: Params) -> dict[str, Array]:
        return _prefixed({name: part.discrepancies(own) for name, part, own in self._each(params)})

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        parts, drawn = [], dict(params)
        for (name, part, own), own_key in zip(self._each(params), self._keys(key), strict=True):
            new, realised = part.simulate_joint(own, own_key)
            parts.append(new)
            effects = {key: value for key, value in realised.items() if value is not own[key]}
            drawn |= {k: v for k, v in _prefixed({name: effects}).items() if k in self._whole()}
        return self.replace(parts=tuple(parts)), drawn

    def sized_for(self, truth: Mapping[str, np.ndarray]) -> Self:
        return self._with([p.sized_for(self.own(n, truth, np)) for n, p in self._labelled()])

    def resample(self, key: PRNGKeyArray) -> Self:
        pairs = zip(self.parts, self._keys(key), strict=True)
        return self.replace(parts=tuple(part.resample(own) for part, own in pairs))

    def derived(self, params: Params) -> dict[str, Array]:
        return _prefixed({name: part.derived(own) for name, part, own in self._each(params)})

    def true_derived(self, params: Params) -> dict[str, Array]:
        return _prefixed({name: part.true_derived(own) for name, part, own in self._each(params)})

    def derived_variance(self, params: Params, variances: Params) -> dict[str, tuple[Array, Array]]:
        return _prefixed(
            {
                name: part.derived_variance(own, given)
                for name, part, own in self._each(params)
                if (given := _of(name, variances))
            }
        )

    def quantities(self) -> dict[str, Quantity]:
        return _prefixed({name: part.quantities() for name, part in self._labelled()})

    def coefficient_links(self) -> Links:
        """A shared coefficient has a link if all of its members have the same."""
        found = defaultdict(set)
        for (name, part), wires in zip(self._labelled(), self.wiring, strict=True):
            links = part.coefficient_links()
            for wire in wires:
                link = links.get(wire.key)
                if isinstance(link, tuple):
                    row = tuple(f"{name}.{key}" for key in link)
                    link = row if self._whole().issuperset(row) else None
                for source in wire.sources:
                    found[source].add(link)
        return {key: link for key, own in found.items() if len(own) == 1 and (link := own.pop())}

    def sparsity(self) -> tuple[np.ndarray, np.ndarray] | None:
        pairs, first = [np.zeros((2, 0), dtype=int)], 0
        for _, part in self._labelled():
            if size := sum(np.size(p.start) for p in part.parameters().values() if p.random):
                if (own := part.sparsity()) is None:
                    return None
                pairs.append(first + np.array(own, dtype=int))
            first += size
        rows, columns = np.hstack(pairs)
        return rows, columns

    def check_fittable(self) -> None:
        for name, part in self._labelled():
            try:
                part.check_fittable()
            except EcojaxError as error:
                raise EcojaxError(f"In {name}: {error}") from None

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        """A coefficient that other data inform counts as aided, as if it had a prior."""
        unaided = {key: marks & self._is_own(key) for key, marks in unaided.items()}
        found = []
        for (name, part, own), wires in zip(self._each(params), self.wiring, strict=True):
            for flaw in part.flaws(own, self.own(name, unaided)):
                blamed = tuple(s for w in wires if w.key in flaw.blamed for s in w.sources)
                message: Any = _Message(name, flaw.message)
                found.append(dataclasses.replace(flaw, message=message, blamed=blamed))
        return found

    def unidentified(self, unaided: Collection[str]) -> tuple[Sequence[str], str] | None:
        for name, part in self._labelled():
            if found := part.unidentified(list(_of(name, dict.fromkeys(unaided)))):
                return [f"{name}.{key}" for key in found[0]], f"In {name}: {found[1]}"
        return None

    def confounded(self, free: Collection[str]) -> tuple[Sequence[str], int]:
        """A ridge through a shared coefficient is not foreseen, since other data may end it."""
        names, count = list[str](), 0
        for name, part in self._labelled():
            own, more = part.confounded(_of(name, dict.fromkeys(free)))
            names, count = [*names, *(f"{name}.{key}" for key in own)], count + more
        return names, count

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        return [
            f"In {name}: {text}"
            for name, part in self._labelled()
            if (own := tuple(_of(name, dict.fromkeys(flat))))
            for text in part.advice(self.own(name, params, np), own)
        ]

    def cautions(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        return [
            f"In {name}: {text}"
            for name, part in self._labelled()
            for text in part.cautions(
                self.own(name, params, np), tuple(_of(name, dict.fromkeys(flat)))
            )
        ]

    def restricted(self) -> tuple[str, ...]:
        return tuple(f"{n}.{key}" for n, part in self._labelled() for key in part.restricted())

    def observations(self) -> dict[str, PyTree]:
        return _prefixed({n: p.observations() for n, p in zip(self.names, self.parts, strict=True)})

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        own = [_of(name, observations) for name in self.names]
        if observations and not any(own):
            raise EcojaxError(
                "These observations are not of this joint model. Give its parts the same names."
            )
        pairs = zip(self.parts, own, strict=True)
        return self.replace(parts=tuple(p.with_observations(o) if o else p for p, o in pairs))

    def as_simulated(self, observations: Mapping[str, PyTree]) -> Self:
        parts = [part.as_simulated(_of(name, observations)) for name, part in self._labelled()]
        return super().as_simulated(observations)._with(parts)

    def _each(self, params: Params) -> Iterator[tuple[str, Model, Params]]:
        for name, part in zip(self.names, self.parts, strict=True):
            yield name, part, self.own(name, params)

    def _labelled(self) -> list[tuple[str, Model]]:
        return [(name, self.part(name)) for name in self.names]

    def _with(self, parts: Sequence[Model]) -> Self:
        """With these labelled parts."""
        infos = {name: part.info for name, part in zip(self.names, parts, strict=True)}
        info = dataclasses.replace(self.info, details=self.info.details._replace(infos=infos))
        return self.replace(parts=tuple(part.bare() for part in parts), info=info)

    def _keys(self, key: PRNGKeyArray) -> list[PRNGKeyArray]:
        return list(jax.random.split(key, len(self.parts)))

    def _is_own(self, key: str) -> bool:
        return key.partition(".")[0] in self.names

    def _whole(self) -> set[str]:
        """The parameters that are one part's, whole."""
        return {wire.sources[0] for wires in self.wiring for wire in wires if wire.order is None}


def _prefixed(by_part: Mapping[str, Mapping[str, Value]]) -> dict[str, Value]:
    return {f"{name}.{key}": value for name, own in by_part.items() for key, value in own.items()}


def _of(name: str, prefixed: Mapping[str, Value]) -> dict[str, Value]:
    prefix = f"{name}."
    return {k.removeprefix(prefix): v for k, v in prefixed.items() if k.startswith(prefix)}
