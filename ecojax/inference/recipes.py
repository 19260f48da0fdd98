"""The register of constructors, and the calls to them by which models are saved."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_type_hints

from ecojax.core import EcojaxError, suggestion
from ecojax.core.model import Model
from ecojax.inference import plugins
from ecojax.tables import read_table

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")

# A built-in's arguments that say where it runs and stores its work. They change no result.
WHERE_IT_RUNS = ("path", "client", "devices")

_PACKAGE = __name__.partition(".")[0]
_NAME = re.compile(r"[a-z][a-z0-9_]*\.[a-z][a-z0-9_]*")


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
    origin: str  # the module and name of the function
    unpacks: bool  # whether its first file may hold the others
    formerly: Mapping[str, object]

    @property
    def built_in(self) -> bool:
        return self.origin.startswith(f"{_PACKAGE}.")


_REGISTER: dict[str, Constructor] = {}


def constructor(
    name: str,
    *,
    tables: tuple[str, ...] = ("data",),
    readers: Mapping[str, Callable[[Any], object]] | None = None,
    unpack: Callable[[Mapping[str, Any]], Mapping[str, object]] | None = None,
    formerly: Mapping[str, object] | None = None,
) -> Callable[[Callable[Arguments, Built]], Callable[Arguments, Built]]:
    """Register a function as `<family>.<model>`, for the command line and for saved fits.

    The arguments named in `tables` are read before the call, and so are those in `readers`, by
    their own functions, so that a saved fit holds its files. A `Model` that it returns gets the
    call in `info.recipe`; any other result gets it in its dataclass field `recipe`, if it has one.

    `unpack` gives the arguments that a file holds, where one can hold several. `formerly` gives
    values for the arguments that an older saved call lacks, where the defaults would change it.

    A name that is taken is refused, unless the same function is being defined again.
    """
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise EcojaxError(
            "A constructor needs a name in lower case with one dot, as in "
            f"@constructor('depletion.removal'), not {name!r}."
        )

    def register(function: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
        signature = inspect.signature(function)
        files: dict[str, Callable[..., object]] = {
            **{key: partial(read_table, name=key) for key in tables},
            **(readers or {}),
        }
        for key in files.keys() - signature.parameters.keys():
            raise EcojaxError(
                f"{name} has no argument '{key}' to read a file from. Name those that are tables, "
                "as in @constructor(name, tables=('counts',)), or give tables=()."
            )

        @wraps(function)
        def build(*arguments: Arguments.args, **options: Arguments.kwargs) -> Built:
            call = signature.bind(*arguments, **options)
            call.apply_defaults()  # so that a later change of default cannot alter a saved fit
            call.arguments.update(unpack(call.arguments) if unpack else {})
            for key, read in files.items():
                if call.arguments[key] is not None:
                    call.arguments[key] = read(call.arguments[key])
            left_out = WHERE_IT_RUNS if new.built_in else ()
            kept = {k: _snapshot(value) for k, value in call.arguments.items() if k not in left_out}
            return _with_recipe(function(*call.args, **call.kwargs), Recipe(name, kept))

        new = Constructor(
            name, build, tables, tuple(files), _origin(function), bool(unpack), formerly or {}
        )
        _refuse_duplicate(new)
        _REGISTER[name] = new
        return build

    return register


def find_constructor(name: str) -> Constructor:
    """The constructor of this name. Only its own family, or its own package, is imported.

    The name may come from a file, so it is only ever looked up, and never taken for a module.
    """
    _import_family(name)
    if name not in _REGISTER and (points := plugins.installed().get(name)):
        _import_plugin(name, points)
    if name not in _REGISTER:
        raise EcojaxError(
            f"There is no model '{name}'. {suggestion(name, constructor_names())} If it is not "
            "part of ecojax, install its package, or first run the code that defines it."
        )
    return _REGISTER[name]


def registered_as(function: Callable[..., object]) -> Constructor:
    """The constructor that `@constructor` made of this function."""
    for known in _REGISTER.values():
        if known.function is function:
            return known
    raise EcojaxError(
        f"{getattr(function, '__name__', function)} is not a registered constructor, or has been "
        "defined again since. Put @ej.kit.constructor('family.name') above it."
    )


def constructor_names() -> list[str]:
    """Every name that can be found. This imports every family, and no other package."""
    _import_families()
    return sorted({*_REGISTER, *plugins.installed()})


def all_constructors() -> dict[str, Constructor]:
    """Every constructor, by name. This imports them all, and warns of any that cannot be."""
    _import_families()
    for name, points in plugins.installed().items():
        try:
            _import_plugin(name, points)
        except EcojaxError as error:
            warnings.warn(str(error), plugins.PluginWarning, stacklevel=2)
    return dict(sorted(_REGISTER.items()))


def makers_of(kind: object) -> list[Constructor]:
    """The loaded built-ins that say they return this class. No package can alter their commands."""
    return [
        known
        for known in _REGISTER.values()
        if isinstance(kind, type)
        and known.built_in
        and get_type_hints(inspect.unwrap(known.function)).get("return") is kind
    ]


def _origin(function: Callable[..., object]) -> str:
    # `functools.wraps` copies `__module__`, so a wrapper of a built-in would pass for it.
    module = getattr(function, "__globals__", {}).get("__name__", "__main__")
    return f"{module}.{getattr(function, '__qualname__', type(function).__name__)}"


def _refuse_duplicate(new: Constructor) -> None:
    if not new.built_in:
        _import_family(new.name)
    old = _REGISTER.get(new.name)
    if old is not None and old.origin != new.origin and not _is_script_of(old, new):
        owner = "built into ecojax" if old.built_in else f"taken by {old.origin}"
        raise EcojaxError(
            f"{new.origin} cannot be registered as '{new.name}': that name is {owner}. "
            "Choose another, since saved fits know their model by its name."
        )


def _is_script_of(*pair: Constructor) -> bool:
    """Whether they are one definition, from a file that was both run and imported."""
    first, second = (getattr(inspect.unwrap(one.function), "__code__", None) for one in pair)
    return (
        first is not None
        and second is not None
        and not any(one.built_in for one in pair)
        and (first.co_filename, first.co_qualname) == (second.co_filename, second.co_qualname)
        and Path(first.co_filename).is_file()
    )


def _import_plugin(name: str, points: list["EntryPoint"]) -> None:
    if name in _REGISTER and _REGISTER[name].built_in:
        raise plugins.broken(points, "that name is built into ecojax. Give the model another.")
    loaded, known = plugins.load(points), _REGISTER.get(name)
    if known is None or not (loaded is known.function or inspect.ismodule(loaded)):
        raise plugins.broken(points, f"it is not a function with @ej.kit.constructor('{name}').")


def _import_family(name: str) -> None:
    if name not in _REGISTER and (family := name.partition(".")[0]) in _subpackages():
        importlib.import_module(f"{_PACKAGE}.{family}")


def _import_families() -> None:
    for package in _subpackages():
        importlib.import_module(f"{_PACKAGE}.{package}")


@cache
def _subpackages() -> list[str]:
    found = pkgutil.iter_modules([str(Path(__file__).parents[1])])
    return [module.name for module in found if module.ispkg and module.name != "kit"]


def _snapshot(value: object) -> object:
    """A copy of what the caller might change after the call."""
    if isinstance(value, float):  # a mapping may hold thousands
        return value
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
