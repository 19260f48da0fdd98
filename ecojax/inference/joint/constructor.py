"""`joint`: models and the names of their shared coefficients in, a model out."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecojax.core import EcojaxError, Info, Model, listing
from ecojax.inference.joint.links import shared_members, wire
from ecojax.inference.joint.model import Details, Joint
from ecojax.inference.recipes import Recipe
from ecojax.inference.unknowns import as_mapping

JOINT = "joint"  # its name in a saved fit


def joint(
    models: Mapping[str, Model], *, shared: Mapping[str, Sequence[str]] | None = None
) -> Model:
    """Models of independent data sets as one, whose log density is the sum of theirs.

    Its coefficients, derived quantities and observations are named as in `a.mean:x`.
    `fit.predict("a", ...)` and `fit.plot("a", ...)` are those of the model "a".

    Args:
        models: The models, by name.
        shared: For each new name, the coefficients that it replaces, as in
            {"slope": ["a.mean:x", "b.mean:x"]}. "a.mean" means all of that predictor's.
    """
    _check_models(models)
    shared = as_mapping({} if shared is None else shared, "shared")
    declared = {name: model.parameters() for name, model in models.items()}
    for name, model in models.items():
        starts = {key: np.asarray(one.start, float) for key, one in declared[name].items()}
        if model.sweeps or not isinstance(model.variance_inflation(starts), float):  # type: ignore[arg-type]
            raise EcojaxError(
                f"The model '{name}' has no likelihood to add to the others', as with a quasi "
                "family or states that must be sampled. Use one that has."
            )
    members = shared_members(declared, shared)
    for member in (member for own in members.values() for member in own):
        if any(n.partition(":")[0] == member.key for n in models[member.part].restricted()):
            raise EcojaxError(
                f"The model '{member.part}' treats '{member.key}' by REML, so it cannot be shared. "
                "Build that model with method='ml'."
            )
    infos = {name: model.info for name, model in models.items()}
    arguments = {"models": dict(models), "shared": {k: list(v) for k, v in shared.items()}}
    sharing = f", sharing {listing(shared)}" if shared else ""
    info = Info(
        title=f"Joint model of {listing(models)}{sharing}",
        notes=tuple(f"{n}: {text}" for n, one in infos.items() for text in (one.title, *one.notes)),
        sample_size=_total([one.sample_size for one in infos.values()]),
        observations=_total([one.observations for one in infos.values()]),
        details=Details(infos, members),
        recipe=Recipe(JOINT, arguments) if all(one.recipe for one in infos.values()) else None,
    )
    parts = tuple(model.bare() for model in models.values())
    return Joint(parts, tuple(models), wire(declared, members), info=info)


def _check_models(models: Mapping[str, Model]) -> None:
    if not isinstance(models, Mapping) or not models:
        raise EcojaxError("ej.joint takes models by name, as in {'a': first, 'b': second}.")
    for name, model in models.items():
        if not isinstance(name, str) or not name or "." in name:
            raise EcojaxError(f"{name!r} cannot name a model. Use text without a dot.")
        if not isinstance(model, Model):
            raise EcojaxError(f"'{name}' is a {type(model).__name__}. Give a model, not fitted.")


def _total(counts: list[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))
