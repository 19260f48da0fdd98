"""The reference: a page for each public package, from its `__all__` and its docstrings."""

import dataclasses
import functools
import inspect
import re
import typing

SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:    .*\n?|\n)+)", re.MULTILINE)
PROPERTIES = property | functools.cached_property


def packages(package):
    """The package, and every one below it that a user reaches by a public name."""
    yield package
    for name in sorted({*package.__all__, *(dir(package) if "__dir__" in vars(package) else ())}):
        if inspect.ismodule(inner := getattr(package, name)):
            yield from packages(inner)


def page_of(package):
    parts = [f"# {package.__name__}", f"```{{py:module}} {package.__name__}\n```", prose(package)]
    values = {name: getattr(package, name) for name in package.__all__}
    for name in sorted(values, key=lambda name: (not name[0].islower(), name.lower())):
        parts.append(entry(name, values[name]))
    return "\n\n".join(parts)


def entry(name, value):
    if inspect.ismodule(value):
        return f"`{name}` has [its own page]({value.__name__}.md)."
    if inspect.isclass(value):
        return directive("class", name + arguments(value), prose(value), *members(value), depth=7)
    if inspect.isroutine(inspect.unwrap(value)):
        return directive("function", name + signature(value), prose(value))
    if typing.get_origin(value):
        return directive("data", name, f"The type `{short(value)}`.")
    plain = isinstance(value, tuple | dict | str | int | float)
    return directive(
        "data",
        name,
        f"`{[*value] if isinstance(value, dict) else value!r}`" if plain else prose(value),
    )


def members(cls):
    """Its own and those that it inherits from this package."""
    package = cls.__module__.partition(".")[0]
    own = [base for base in cls.__mro__ if base.__module__.partition(".")[0] == package]
    for name in sorted({name for base in own for name in vars(base) if name[0] != "_"}):
        found = next(vars(base)[name] for base in own if name in vars(base))
        if isinstance(found, PROPERTIES):
            yield directive("property", name, prose(found))
        elif isinstance(found, cls):
            yield directive("attribute", name)
        elif inspect.isroutine(method := getattr(cls, name)) and callable(method):
            yield directive("method", name + signature(method), prose(method))


def arguments(cls):
    made = dataclasses.is_dataclass(cls) or hasattr(cls, "_fields") or "__init__" in vars(cls)
    return signature(cls) if made else ""


def signature(function):
    """Names and defaults. Types are left to the descriptions, save that of the result."""
    whole = inspect.signature(function)
    shown = [
        one.replace(annotation=one.empty, default=default(one))
        for one in whole.parameters.values()
        if one.name != "self" and one.name[0] != "_"
    ]
    plain = whole.return_annotation in (whole.empty, None) or inspect.isclass(function)
    return str(inspect.Signature(shown)) + (
        "" if plain else f" -> {short(whole.return_annotation)}"
    )


class Elided:
    def __repr__(self):
        return "..."


def default(parameter):
    """One that prints as `<function ...>` or over several lines is not Python."""
    unprintable = re.search(r"^<|at 0x|\n", repr(parameter.default))
    return (
        Elided() if unprintable and parameter.default is not parameter.empty else parameter.default
    )


def short(annotation):
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(
        r"ForwardRef\('(.*?)'\)", r"\1", re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Za-z])", "", text)
    )


def prose(value):
    """A docstring as Markdown, with its Google-style sections as lists."""
    text = inspect.getdoc(value) or ""
    if text.startswith(f"{getattr(value, '__name__', '')}("):  # a dataclass's own signature
        return ""

    def listed(section):
        body = inspect.cleandoc("\n" + section[2])
        if section[1] != "Returns":
            body = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", body, flags=re.MULTILINE)
        title = "Arguments" if section[1] == "Args" else section[1]
        return f"**{title}**\n\n{re.sub(r'(?m)^ +', '  ', body)}\n\n"

    return SECTION.sub(listed, text)


def directive(kind, name, *body, depth=5):
    fence = "`" * depth
    return "\n\n".join([f"{fence}{{py:{kind}}} {name}", *body, fence])
