"""Saved fits and posteriors: the results, and the constructor call that rebuilds the model."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn, TypeAlias

import equinox as eqx
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Info, Model, Parameter, Params, Scalar, Status
from ecojax.core.changes import CHANGES
from ecojax.core.code_digests import Watch
from ecojax.core.constraints import Bounds
from ecojax.core.nests import nests_of
from ecojax.core.verbs import GOODNESS_OF_FIT, PREDICT, RESIDUALS
from ecojax.inference import evidence
from ecojax.inference.archive import read_archive, write_archive
from ecojax.inference.codec import Reader, Writer
from ecojax.inference.fits import Fit
from ecojax.inference.joint.constructor import JOINT, joint
from ecojax.inference.mcmc.posterior import Posterior, Settings
from ecojax.inference.recipes import WHERE_IT_RUNS, find_constructor
from ecojax.inference.solver import Estimate
from ecojax.inference.unknowns import Options, element_names
from ecojax.tables import Network

FIT, POSTERIOR = "ecojax fit", "ecojax posterior"
VERSIONS = {FIT: 1, POSTERIOR: 1}

Record: TypeAlias = Mapping[str, Any]  # as it is read from a file

_PLAIN_FIELDS = (
    *("message", "boundary", "unidentified", "loglik", "objective"),
    *("factorisation", "starts", "agreeing"),
)
_POSTERIOR_FIELDS = ("priors", "samples", "sampler", "doubts")


def save(fit: Fit | Posterior, path: str | os.PathLike) -> None:
    """Write a fit or a posterior, with its data, to one file. The file holds no code."""
    if not isinstance(fit, Fit | Posterior):
        raise EcojaxError(
            f"ej.save takes a fit or a posterior and then a path, not a {type(fit).__name__}."
        )
    writer, kind = Writer(_encode), FIT if isinstance(fit, Fit) else POSTERIOR
    write_archive(path, kind, VERSIONS[kind], writer.encode(fit), writer.arrays)


def load(path: str | os.PathLike, *, model: Model | None = None, module: object = None) -> Any:
    """Open a saved `Fit` or `Posterior`.

    Args:
        path: A file that `save` wrote.
        model: For a fit of your own functions, which are not saved, the same model built again.
            It is refused if it computes something else.
            Without it the fit has its tables, but cannot compute anything new.
        module: For a fit with a `Network`, a module like the one that was fitted, whatever its
            weights. For several networks, a dict of them by the argument that each was given as.
    """
    with read_archive(path, VERSIONS) as (content, array):
        ((tag, record),) = content.items()
        return _RESULTS[tag](Reader(partial(_decode, module), array).decode(record), model)


@dataclasses.dataclass(frozen=True, eq=False)
class _Known:
    record: Record


@dataclasses.dataclass(frozen=True)
class _Refused:
    """Stands in for what a constructor would not build again."""

    error: EcojaxError


@dataclasses.dataclass(frozen=True)
class _Hollow:
    """A saved `Network`, which has all but its module."""

    inputs: list[str]
    response: str | None
    plus: str | None


class Detached(Model[dict[str, Parameter]]):
    """Stands in for a model whose functions were not saved."""

    # What the file knew of the model, for when the result is saved again.
    known: _Known = eqx.field(static=True)

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.info.details)

    def log_density(self, params: Params) -> Scalar:
        raise self._lacks("", "")

    def _lacks(self, what: str, remedy: str) -> EcojaxError:
        return EcojaxError(
            "A saved fit holds no code, and this needs the model's own functions. "
            "Build the model again and open the fit with ej.load(path, model=model), or for a "
            "Network with ej.load(path, module=module)."
        )


@PREDICT.register(Detached)
@RESIDUALS.register(Detached)
@GOODNESS_OF_FIT.register(Detached)
def _needs_code(fit: Fit | Posterior, *arguments: object, **options: object) -> NoReturn:
    """This needs the model's own functions, which a saved fit does not hold: see `ej.load`."""
    raise fit.model._lacks("", "")


def _encode(value: object, writer: Writer) -> dict[str, object]:
    if isinstance(value, Fit):
        return {"fit": writer.encode(_fit_record(value))}
    if isinstance(value, Posterior):
        return {"posterior": writer.encode(_posterior_record(value))}
    if isinstance(value, Network):
        return {"network": writer.encode([list(value.inputs), value.response, value.plus])}
    recipe = value.info.recipe if isinstance(value, Model) else getattr(value, "recipe", None)
    if recipe is None:
        raise EcojaxError(
            f"The model was built with a {type(value).__name__}, which cannot be saved. "
            "Use numbers, text, arrays and tables as its arguments."
        )
    simulated = value.observations() if isinstance(value, Model) and value.info.simulated else None
    return {"call": writer.encode([recipe.name, recipe.arguments, simulated])}


def _decode(module: object, tag: str, content: Any) -> object:
    if tag in _RESULTS:
        return _RESULTS[tag](content, None)
    if tag == "network":
        return _Hollow(*content)
    if tag != "call":
        raise ValueError(f"it holds a value of type '{tag}'")
    name, arguments, observations = content
    known = None if name == JOINT else find_constructor(name)
    # A stored path would make opening a fit read some other file.
    if known and any(isinstance(arguments.get(key), str) for key in known.files):
        raise ValueError("it names a file in place of a table")
    # Or write to a folder, or connect to a scheduler, which can run code here.
    if known and known.built_in and any(arguments.get(key) is not None for key in WHERE_IT_RUNS):
        raise ValueError("it names a folder, a cluster or devices to run on")
    arguments = {**(known.formerly if known else {}), **arguments}
    arguments = {key: _with_modules(value, key, module) for key, value in arguments.items()}
    if missing := [value for value in _values(arguments) if isinstance(value, _Refused | _Hollow)]:
        return missing[0]
    try:
        built = (known.function if known else joint)(**arguments)
    except EcojaxError as error:
        return _Refused(error)
    return built if observations is None else built.as_simulated(observations)


def _with_modules(value: object, argument: str, module: object) -> object:
    if isinstance(value, dict):
        return {key: _with_modules(item, argument, module) for key, item in value.items()}
    own = module.get(argument) if isinstance(module, Mapping) else module
    if not isinstance(value, _Hollow) or own is None:
        return value
    return Network(own, value.inputs, response=value.response, plus=value.plus)


def _values(value: object) -> list[object]:
    if isinstance(value, dict):
        return [leaf for item in value.values() for leaf in _values(item)]
    return [value]


def _model_record(fit: Fit | Posterior) -> dict[str, object]:
    info = fit.model.info
    return {
        "model": None if info.recipe is None else fit.model,
        "info": {
            key: getattr(info, key) for key in ("title", "notes", "sample_size", "observations")
        },
        "parameters": {
            key: {
                "shape": np.shape(p.start),
                "constraint": p.constraint,
                "random": p.random,
                "fixed": p.fixed,
                "labels": None if p.labels is None else list(p.labels),
                "regression": p.factor is not None,
            }
            for key, p in fit._unknowns.parameters.items()
        },
        "values": dict(fit.params),
        **(fit.model.known.record if isinstance(fit.model, Detached) else _known(fit)),
        "options": vars(fit.options),
    }


def _known(fit: Fit | Posterior) -> dict[str, object]:
    """That by which the model is recognised when it is built again."""
    model = fit.model
    users = model.info.recipe is None or Watch(model.bare()) or nests_of(fit._unknowns.parameters)
    return {
        "data_sums": _data_sums(model),
        "observed_sums": None if model.info.recipe is None else evidence.observed_sums(model),
        "evidence": evidence.gather(model, fit.params) if users and _unedited(fit) else None,
    }


def _unedited(fit: Fit | Posterior) -> bool:
    """Whether the model's functions are still those that gave the results."""
    if isinstance(fit, Posterior):
        return vars(fit)["_code"].unedited(fit.model, fit.options)
    try:
        fit._check_code()
    except EcojaxError:
        return False
    return True


def _posterior_record(posterior: Posterior) -> dict[str, object]:
    return {
        **_model_record(posterior),
        "settings": vars(posterior.settings),
        "recorded": posterior._derived,
        "derived_names": posterior._derived_names,
        **{name: getattr(posterior, name) for name in _POSTERIOR_FIELDS},
    }


def _fit_record(fit: Fit) -> dict[str, object]:
    return {
        **_model_record(fit),
        "estimate": fit.estimate._asdict(),
        "status": fit.status.value,
        "cov": fit.cov.to_numpy() if fit._has_hessian else None,
        "derived": fit.derived,
        "random": fit.random,
        "overdispersion": fit.overdispersion,
        **{name: getattr(fit, name) for name in _PLAIN_FIELDS},
    }


def _model(record: Record, model: Model | None) -> Model:
    detached = _detached(record)
    if not isinstance(model, Model | None):
        raise EcojaxError(f"model must be a model, not a {type(model).__name__}.")
    given, rebuilt = model, None if isinstance(record["model"], _Hollow) else record["model"]
    if isinstance(rebuilt, _Refused):
        if "observed_sums" in record:
            raise rebuilt.error
        # Release 0.1.0 took some input by guessing, and what it saved must still open.
        warnings.warn(
            f"The saved estimates are shown, but their input is now refused: {rebuilt.error}",
            stacklevel=2,
        )
        rebuilt = None
    model = rebuilt if given is None else given
    if model is None:
        return detached
    if _outline(model) != _outline(detached):
        raise EcojaxError(
            "The model does not have the saved fit's parameters. "
            "Build it as it was built for that fit."
        )
    _check_data(model, record["data_sums"])
    if given is None and rebuilt is not None:
        evidence.check_observed(rebuilt, record.get("observed_sums"))
    if record.get("evidence"):
        evidence.check(model, record["evidence"])
    elif given is not None and rebuilt is not None:
        evidence.check(given, evidence.gather(rebuilt, record["values"]))
    return model


def _lacks_evidence(record: Record, model: Model) -> bool:
    """The first release stored none, so its results themselves have to serve."""
    if record.get("evidence") or isinstance(model, Detached):
        return False
    return record["model"] is None or bool(Watch(model.bare()))


def _posterior(record: Record, model: Model | None) -> Posterior:
    posterior = Posterior(
        model=_model(record, model),
        options=Options(**record["options"]),
        settings=Settings(**record["settings"]),
        recorded=record["recorded"],
        **{name: record[name] for name in _POSTERIOR_FIELDS},
    )
    vars(posterior).update(_derived_names=record["derived_names"])
    if _lacks_evidence(record, posterior.model):
        first = {key: draws[0, 0] for key, draws in record["samples"].items()}
        derived = {key: draws[0, 0] for key, draws in record["recorded"].items()}
        evidence.check_derived(posterior.model, first, derived)
    return posterior


def _fit(record: Record, model: Model | None) -> Fit:
    fit = Fit(
        model=_model(record, model),
        options=Options(**record["options"]),
        estimate=Estimate(**record["estimate"]),
        status=Status(record["status"]),
        overdispersion=record.get("overdispersion", 1.0),
        **{name: record[name] for name in _PLAIN_FIELDS},
    )
    if _lacks_evidence(record, fit.model):
        evidence.check_results(fit, record["derived"])
    vars(fit).update(random=record["random"])
    # A table from before the model had a change and a trend is made again, with them.
    stored = {name.partition("[")[0] for name in record["derived"].index}
    if all(key in stored for key in fit.model.quantities() if key.endswith(tuple(CHANGES))):
        vars(fit).update(derived=record["derived"])
    if record["cov"] is not None:
        vars(fit).update(cov=pd.DataFrame(record["cov"], fit.coef.index, fit.coef.index))
    return fit


_RESULTS = {"fit": _fit, "posterior": _posterior}


def _outline(model: Model) -> list[object]:
    return [
        (
            np.shape(p.start),
            Bounds.of(p.constraint),
            p.random,
            key if p.random else element_names(key, p),
        )
        for key, p in model.parameters().items()
    ]


def _data_sums(model: Model) -> list[float] | None:
    """Enough to notice that a model built again by its user holds other data."""
    if model.info.recipe is not None or isinstance(model, Detached):
        return None
    return [float(a.ravel() @ np.linspace(1, 2, a.size)) for a in evidence.finite_sizes(model)]


def _check_data(model: Model, stored: list[float] | None) -> None:
    sums = _data_sums(model)
    if stored is None or sums is None:
        return
    if not (len(sums) == len(stored) and np.allclose(sums, stored, 1e-10, 0)):
        raise EcojaxError("The model holds other data than the saved fit. Build it from the same.")


def _detached(record: Record) -> Detached:
    parameters = {}
    for key, stored in record["parameters"].items():
        parameter = Parameter(
            0.0, stored["constraint"], **{k: stored[k] for k in ("random", "fixed", "labels")}
        )
        start = np.full(stored["shape"], Bounds.of(parameter.constraint).value(0.0))
        start = np.where(parameter.fixed, record["values"][key], start)
        factor = np.eye(start.size) if stored["regression"] else None
        parameters[key] = dataclasses.replace(parameter, start=start, factor=factor)
    known = _Known({key: record.get(key) for key in ("data_sums", "observed_sums", "evidence")})
    return Detached(known, info=Info(**record["info"], details=parameters))
