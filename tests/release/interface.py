"""The public interface as plain data, and what would break a program written against it.

A thing is named by the way that a user reaches it, so its module may change. The class of a result
is named by a call that returns it, such as `fit()`, so the name of a private class may change too.
"""

import dataclasses
import enum
import importlib
import inspect
import pkgutil
import re
import sys
import typing
from functools import cache, cached_property
from types import ModuleType

import ecojax as ej

# What the manual and the examples import from outside a family.
SHOWN = ("tables.Formula", "core.figures.panels")
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_STARRED = ("VAR_POSITIONAL", "VAR_KEYWORD")
_PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__", "__contains__")


def reach(route):
    """The object at `family.function`, or the class of the result at `family.function()`."""
    found = ej
    for step in filter(None, route.split(".")):
        name = step.removesuffix("()")
        found = _attribute(found, name)
        if name != step:
            found = _returned(found)
            if found is None:
                raise AttributeError(f"{name} does not say what it returns")
    return found


def describe(thing):
    if isinstance(thing, ModuleType):
        return {"kind": "module", "all": sorted(getattr(thing, "__all__", dir(thing)))}
    if not isinstance(thing, type):
        return {"kind": "function", "arguments": arguments(thing)}
    if issubclass(thing, enum.Enum):
        values = {name: repr(member.value) for name, member in thing.__members__.items()}
    else:
        values = {}
    return {
        "kind": "class",
        "bases": [
            base.__name__
            for base in thing.__mro__[1:-1]
            if base is ej.Model or base.__module__ == "builtins"
        ],
        "values": values,
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "members": {name: _member(thing, name) for name in _member_names(thing)},
        "arguments": arguments(thing) if dataclasses.is_dataclass(thing) else None,
    }


def arguments(function):
    """Each argument as `[name, kind]`, with its default after them if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [_spelt(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def public_interface(manual):
    """Every route and its description. `manual` is the text of the README, docs and examples."""
    found, routes = {}, [*dir(ej), *SHOWN]
    for route in routes:  # which grows
        thing = reach(route)
        found[route] = describe(thing)
        if isinstance(thing, ModuleType):
            routes += [f"{route}.{name}" for name in thing.__all__]
    listed = {reach(route) for route in found if found[route]["kind"] == "class"}
    returned, seen = set(), set(listed)
    for route in routes:
        if found[route]["kind"] == "class":
            calls = [f"{route}.{name}" for name in found[route]["members"]]
        else:
            calls = [route] if found[route]["kind"] == "function" else []
        for call in calls:
            kind = _returned(reach(call)) if _is_code(call) else None
            returned.add(kind)
            # Two constructors may come to return different classes, so each has its own entry.
            if kind is None or (kind in seen and call != route):
                continue
            seen.add(kind)
            routes.append(f"{call}()")
            found[f"{call}()"] = entry = describe(kind) | {"arguments": None}
            if issubclass(kind, ej.Model) and kind not in listed:
                # A model's arrays and equations are its own affair, unless the manual shows them.
                entry["members"] = {
                    name: member
                    for name, member in entry["members"].items()
                    if re.search(rf"(model|plan)\w*\.{name}\b", manual)
                }
    for route, entry in found.items():
        if entry["kind"] == "class" and reach(route) in returned:
            entry["arguments"] = None  # users do not build results
    return {"": {"kind": "module", "all": sorted(ej.__all__)}, **found}


def breaks(old, new):
    """In words, each way in which the description `new` fails a user of `old`."""
    if old["kind"] == "module":
        yield from (f"{name} is not listed" for name in old["all"] if name not in new["all"])
        return
    if old["kind"] != new["kind"]:
        yield f"it is now a {new['kind']}"
        return
    if old["arguments"] is not None:
        yield from argument_breaks(old["arguments"], new["arguments"] or [])
    if old["kind"] == "function":
        return
    yield from (f"it is no {base}" for base in old["bases"] if base not in new["bases"])
    for name, value in old["values"].items():
        if new["values"].get(name) != value:
            yield f"{name} is not {value}"
    for name in set(new["abstract"]) - set(old["abstract"]):
        yield f"a subclass must now write {name}"
    for name, member in old["members"].items():
        if name not in new["members"]:
            yield f"{name} is gone"
        elif (member is None) != (new["members"][name] is None):
            yield f"{name} changed between a method and an attribute"
        elif member is not None:
            yield from (f"{name}: {text}" for text in argument_breaks(member, new["members"][name]))


def argument_breaks(old, new):
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if kind in _STARRED:
            if kind not in (argument[1] for argument in new):
                yield f"*{name} is gone"
            continue
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new_kind}"
        elif kind in _POSITIONAL and new_place != place:
            yield f"{name} has moved"
        if default and new_default != default:
            yield f"the default of {name} is no longer {default[0]}"
    known = {argument[0] for argument in old}
    for name, kind, *default in new:
        if name not in known and not default and kind not in _STARRED:
            yield f"{name} is new and required"


def _spelt(default):
    if callable(default):
        return default.__name__
    return re.sub(r" at 0x\w+", "", repr(default))


def _attribute(owner, name):
    if isinstance(owner, ModuleType) and not hasattr(owner, name):
        try:
            return importlib.import_module(f"{owner.__name__}.{name}")
        except ImportError as error:
            raise AttributeError(name) from error
    return getattr(owner, name)


def _is_code(route):
    try:
        return _code(reach(route)) is not None
    except AttributeError:  # a field with no default
        return False


def _code(member):
    if isinstance(member, property | cached_property):
        member = member.fget if isinstance(member, property) else member.func
    return inspect.unwrap(member) if inspect.isroutine(member) else None


def _member_names(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("ecojax")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_") or name in _PROTOCOLS)


def _member(kind, name):
    """A method's arguments. A field and a property are alike to a reader, and give None."""
    fields = kind.__dataclass_fields__ if dataclasses.is_dataclass(kind) else ()
    member = getattr(kind, name, None)
    if name in fields or isinstance(member, cached_property) or not inspect.isroutine(member):
        return None
    return [argument for argument in arguments(member) if argument[0] != "self"]


def _returned(member):
    """The class of this package that a function says it returns, if it says one."""
    function = _code(member)
    said = getattr(function, "__annotations__", {}).get("return")
    if isinstance(said, str):
        name = said.rpartition(".")[2]
        said = function.__globals__.get(name) or _nearest_class(name, function.__module__)
    ours = isinstance(said, type) and said.__module__.startswith("ecojax.")
    return said if ours and not typing.get_origin(said) else None


def _nearest_class(name, module):
    """For an annotation that is imported only for the type checker."""
    found = [kind for kind in _classes() if kind.__name__ == name]

    def kinship(kind):
        pairs = zip(kind.__module__.split("."), module.split("."), strict=False)
        return sum(ours == theirs for ours, theirs in pairs)

    return max(found, key=kinship, default=None)


@cache
def _classes():
    for module in pkgutil.walk_packages(ej.__path__, "ecojax."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("ecojax.")]
    return [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__
    ]
