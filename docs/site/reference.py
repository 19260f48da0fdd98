"""The reference: a page for each public package, from its `__all__` and its docstrings."""

import dataclasses
import functools
import inspect
import re
import sys
import typing

SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:    .*\n?|\n)+)", re.MULTILINE)
DOTTED = re.compile(r"\b(?:[A-Za-z_]\w*\.)+[A-Za-z_]\w*")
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
        short = DOTTED.sub(lambda path: path[0].rpartition(".")[2], written(value))
        return directive("data", name, f"The type `{short}`.")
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
    text, result = str(inspect.Signature(shown)), whole.return_annotation
    if result in (whole.empty, None) or inspect.isclass(function):
        return text
    return f"{text} -> {DOTTED.sub(lambda name: '~' + public(name[0]), written(result))}"


def public(path):
    """The name by which a user reaches a class, which Sphinx then links to its entry."""
    home, _, name = path.rpartition(".")
    value, parts = getattr(sys.modules.get(home), name, None), home.split(".")
    for package in (".".join(parts[:depth]) for depth in range(1, len(parts))):
        if value is not None and getattr(sys.modules.get(package), name, None) is value:
            return f"{package}.{name}"
    return path


class Elided:
    def __repr__(self):
        return "..."


def default(parameter):
    """One that prints as `<function ...>` or over several lines is not Python."""
    unprintable = re.search(r"^<|at 0x|\n", repr(parameter.default))
    return (
        Elided() if unprintable and parameter.default is not parameter.empty else parameter.default
    )


def written(annotation):
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"ForwardRef\('(.*?)'\)", r"\1", text)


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
