"""The register of constructors, and the calls to them by which models are saved."""

import dataclasses
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, get_type_hints

from ecojax.core.errors import EcojaxError, suggestion
from ecojax.core.model import Model
from ecojax.tables import read_table

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")

_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True, eq=False)
class Recipe:
    """A constructor's name and arguments, with tables in place of paths and frames."""

    name: str
    arguments: Mapping[str, Any]


@dataclass(frozen=True)
class Constructor:
    """A registered function, and which of its arguments are tables or other files."""

    name: str
    function: Callable[..., Any]
    tables: tuple[str, ...]
    files: tuple[str, ...]  # the tables too


_REGISTER: dict[str, Constructor] = {}


def constructor(
    name: str,
    *,
    tables: tuple[str, ...] = ("data",),
    readers: Mapping[str, Callable[[Any], Any]] | None = None,
) -> Callable[[Callable[Arguments, Built]], Callable[Arguments, Built]]:
    """Register a function as `<family>.<model>`, for the command line and for saved fits.

    The arguments named in `tables` are read before the call, and so are those in `readers`, by
    their own functions, so that a saved fit holds its files. A `Model` that it returns gets the
    call in `info.recipe`; any other result gets it in its dataclass field `recipe`, if it has one.
    """

    def register(function: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
        signature = inspect.signature(function)
        files: dict[str, Any] = {
            **{key: partial(read_table, name=key) for key in tables},
            **(readers or {}),
        }

        @wraps(function)
        def build(*arguments: Arguments.args, **options: Arguments.kwargs) -> Built:
            call = signature.bind(*arguments, **options)
            call.apply_defaults()  # so that a later change of default cannot alter a saved fit
            for key, read in files.items():
                if call.arguments[key] is not None:
                    call.arguments[key] = read(call.arguments[key])
            recipe = Recipe(name, {key: _snapshot(value) for key, value in call.arguments.items()})
            return _with_recipe(function(*call.args, **call.kwargs), recipe)

        _REGISTER[name] = Constructor(name, build, tables, tuple(files))
        return build

    return register


def find_constructor(name: str) -> Constructor:
    """The constructor of this name. Only its own family is imported."""
    family = name.partition(".")[0]
    if name not in _REGISTER and family in _subpackages():
        importlib.import_module(f"{_PACKAGE}.{family}")
    if name not in _REGISTER:
        raise EcojaxError(f"There is no model '{name}'. {suggestion(name, all_constructors())}")
    return _REGISTER[name]


def all_constructors() -> dict[str, Constructor]:
    """Every constructor, by name. This imports every family."""
    for package in _subpackages():
        importlib.import_module(f"{_PACKAGE}.{package}")
    return dict(sorted(_REGISTER.items()))


def makers_of(kind: Any) -> list[Constructor]:
    """The loaded constructors that say they return this class."""
    return [
        known
        for known in _REGISTER.values()
        if isinstance(kind, type)
        and get_type_hints(inspect.unwrap(known.function)).get("return") is kind
    ]


def _subpackages() -> list[str]:
    root = Path(__file__).parents[1]
    return [module.name for module in pkgutil.iter_modules([str(root)]) if module.ispkg]


def _snapshot(value: Any) -> Any:
    """A copy of what the caller might change after the call."""
    if isinstance(value, Mapping):
        return {key: _snapshot(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_snapshot(item) for item in value]
    return value.copy() if hasattr(value, "copy") else value


def _with_recipe(built: Any, recipe: Recipe) -> Any:
    if isinstance(built, Model):
        return built.replace(info=dataclasses.replace(built.info, recipe=recipe))
    if hasattr(built, "recipe"):
        return dataclasses.replace(built, recipe=recipe)
    return built
