"""Command-line arguments and options from a constructor's signature and docstring."""

import inspect
import re
import typing
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any

import click

from ecojax.cli.values import (
    SAVED,
    alternatives,
    convert,
    describe,
    literals,
    path_or_values,
    spelt,
)
from ecojax.core import EcojaxError, Model, listing
from ecojax.inference import load
from ecojax.inference.plugins import PluginWarning, installed
from ecojax.inference.recipes import (
    Constructor,
    all_constructors,
    constructor_names,
    find_constructor,
    makers_of,
)
from ecojax.tables import Table, read_table

_ARGS = re.compile(r"^Args:\n((?:[ \t]+.*\n?|\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+): (.*(?:\n {5,}.*)*)", re.MULTILINE)
_RESERVED = {"as_json", "help", "json", "out"}
_WORKBOOKS = (".xlsx", ".xlsm")
_TABLES = (".csv", ".tsv", *_WORKBOOKS)
_METAVARS = {
    "a whole number": "INTEGER",
    "a number": "NUMBER",
    "a list such as 1,2,3": "A,B",
    "pairs such as a=1,b=2": "A=X,B=Y",
}


class Annotated(click.ParamType):
    """Reads text as the annotation asks."""

    def __init__(self, annotation: object) -> None:
        self.annotation = annotation
        members = [member for member in alternatives(annotation) if member is not type(None)]
        if literals(annotation) and len(members) == 1:
            self.name = f"[{'|'.join(map(str, literals(annotation)))}]"
        elif str in members:
            self.name = "TEXT" if members == [str] else "VALUE"
        else:
            self.name = _METAVARS.get(describe(annotation), "VALUE")

    def get_metavar(self, *arguments: object, **options: object) -> str:
        return self.name

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> object:
        try:
            # Wrapped, so that a typed `none` can be told from an option that was left out.
            return value if isinstance(value, Given) else Given(convert(value, self.annotation))
        except EcojaxError as error:
            self.fail(str(error), param, ctx)


@dataclass(frozen=True)
class Given:
    """An option's value. `source` names one that is too large to show."""

    value: Any
    source: str = ""


class Call:
    """A constructor as a command. An argument that another constructor builds is spelt out."""

    def __init__(self, constructor: Constructor, outer: tuple[Constructor, ...] = ()) -> None:
        self.constructor = constructor
        self.hints = hints(constructor.function)
        self.signature = inspect.signature(constructor.function).parameters
        for name in _RESERVED.intersection(map(str.lower, self.signature)):
            raise EcojaxError(
                f"{constructor.name} has no command, since '{name}' is an option of every "
                "command. Give the argument another name."
            )
        self.nested: dict[str, Call] = {}
        chain = (*outer, constructor)
        for name, parameter in self.signature.items():
            maker = _sole_maker(self.hints.get(name))
            if maker and maker not in chain and parameter.default is parameter.empty:
                inner = Call(maker, chain)
                if not inner.tables() & self.signature.keys():
                    self.nested[name] = inner

    @property
    def fits(self) -> bool:
        """Whether it may build a model, and is not an analysis that computes its own answer."""
        returned = self.hints.get("return")
        return not isinstance(returned, type) or issubclass(returned, Model)

    def tables(self) -> set[str]:
        """The arguments that are tables, here or in a call that is spelt out."""
        own = {n for n in self.constructor.files if Table in alternatives(self.hints.get(n))}
        return own.union(self.constructor.tables, *(call.tables() for call in self.nested.values()))

    def owner(self, key: str) -> "tuple[Call, str] | None":
        """The call that has this option or spelt-out argument, and its own name for it."""
        own = ((self, name) for name in self.signature if name.lower() == key)
        inner = filter(None, (call.owner(key) for call in self.nested.values()))
        return next(own, None) or next(inner, None)

    def argument(self, key: str) -> str:
        """The constructor's own spelling of an option, which may have capitals."""
        return next((name for name in self.signature if name.lower() == key), key)

    def missing(self, keys: Collection[str]) -> list[str]:
        """The arguments that are needed and are not among `keys`."""
        lacking = []
        for name, parameter in self.signature.items():
            if name.lower() not in keys and parameter.default is parameter.empty:
                lacking += self.nested[name].missing(keys) if name in self.nested else [name]
        return lacking

    def parameters(self) -> Iterator[click.Parameter]:
        """An option that several of the calls have is listed once, and goes to them all."""
        texts = argument_texts(self.constructor.function)
        taken = {name.lower() for name in self.signature if name not in self.nested}
        for name, parameter in self.signature.items():
            if name in self.nested:
                inner = [p for p in self.nested[name].parameters() if p.name not in taken]
                taken |= {str(p.name) for p in inner}
                yield from inner
                continue
            is_table = name in self.constructor.files
            annotation = self.hints.get(name, Any)
            annotation = path_or_values(annotation) if is_table else annotation
            required = parameter.default is parameter.empty
            is_placed = required or (is_table and self.constructor.unpacks)
            if parameter.kind is parameter.KEYWORD_ONLY or not is_placed:
                metavar = "FILE" if is_table else None
                yield option(name, annotation, parameter.default, texts.get(name, ""), metavar)
            else:
                metavar = name.upper() if required else f"[{name.upper()}]"
                yield click.Argument([name], required, type=Annotated(annotation), metavar=metavar)

    def help(self) -> str:
        """The docstring's opening, and what the positional arguments are."""
        function = self.constructor.function
        lines = [(inspect.getdoc(function) or "").split("\nArgs:")[0].strip()]
        positional = {p.name for p in self.parameters() if isinstance(p, click.Argument)}
        for name, text in argument_texts(function).items():
            if name in self.nested:
                lines += self.nested[name].help().split("\n\n")[1:]
            elif name.lower() in positional:
                lines.append(f"{name.upper()}: {text}")
        return "\n\n".join(lines)

    def build(self, values: Mapping[str, Any], reading: Mapping[str, Mapping[str, Any]]) -> object:
        """`reading` holds the options of `read_table` for each table."""
        arguments: dict[str, Any] = {}
        for name in self.signature:
            # A spec can give a spelt-out argument whole, as an earlier step's result.
            if name in self.nested and not getattr(values.get(name.lower()), "source", ""):
                arguments[name] = self.nested[name].build(values, reading)
            else:
                arguments |= given(values, name)
            if name in self.constructor.files and isinstance(arguments.get(name), str):
                # A family's own reader also takes numbers, and formats that are not tables.
                path = arguments[name]
                plain = name in self.constructor.tables or path.lower().endswith(_TABLES)
                arguments[name] = _opened(path, reading.get(name, {}) if plain else {})
        return self.constructor.function(**arguments)


def named_call(name: str) -> Call:
    """For a wrong name, the remedy lists one family and not the whole register."""
    try:
        found = find_constructor(name)
    except EcojaxError:
        if name in installed():
            raise
        known = constructor_names()
        kin = [other for other in known if other.split(".")[0] == name.split(".")[0].lower()]
        close = [other for other in known if other.partition(".")[2] == name]
        close = close or (get_close_matches(name, known, 1) if "." in name or not kin else [])
        guess = f"Did you mean '{close[0]}'? " if close else ""
        remedy = f"Choose from: {listing(kin, 30)}." if kin else "`ecojax models` lists them."
        raise EcojaxError(f"There is no model '{name}'. {guess}{remedy}") from None
    return Call(found)


def all_calls() -> dict[str, Call]:
    """Every command that can be made. Why another package's cannot goes to standard error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PluginWarning)
        known = all_constructors()
    calls, faults = {}, [str(warning.message) for warning in caught]
    for name, constructor in known.items():
        try:
            calls[name] = Call(constructor)
        except EcojaxError as error:
            faults.append(str(error))
    for fault in faults:
        click.echo(f"Warning: {fault}", err=True)
    return calls


def _sole_maker(annotation: object) -> Constructor | None:
    """The constructor of the first member of a union that has just one."""
    kinds = [kind for kind in alternatives(annotation) if _is_of_a_family(kind)]
    makers = map(makers_of, kinds)
    return next((found[0] for found in makers if len(found) == 1), None)


def _is_of_a_family(kind: object) -> bool:
    """Searching the register is slow, so it is not done for the classes that nothing makes."""
    package = getattr(kind, "__module__", "").split(".")
    return package[0] == "ecojax" and package[1] not in ("core", "inference", "tables")


def _opened(path: str, options: Mapping[str, Any]) -> object:
    """A saved fit, a table read with options, or the path for the constructor to read."""
    if path.endswith(SAVED):
        return load(path)
    if not options:
        return path
    # A sheet that is given for every table is meant for those that are workbooks.
    is_workbook = path.lower().endswith(_WORKBOOKS)
    own = {k: v for k, v in options.items() if k[:4] != "inp_" and (k != "sheet" or is_workbook)}
    if path.lower().endswith(".inp"):
        own |= {k[4:]: v.split(",") for k, v in options.items() if k[:4] == "inp_"}
    return read_table(path, **own)


def annotation_of(parameter: click.Parameter) -> object:
    return parameter.type.annotation if isinstance(parameter.type, Annotated) else bool


def given(values: Mapping[str, Any], name: str, key: str | None = None) -> dict[str, Any]:
    """`{name: value}` if the user gave it, and otherwise nothing."""
    value = values.get((key or name).lower())
    return {} if value is None else {name: value.value if isinstance(value, Given) else value}


def option(
    name: str, annotation: object, default: object, text: str, metavar: str | None = None
) -> click.Option:
    flag, required = name.replace("_", "-"), default is inspect.Parameter.empty
    if not required and default is not False and default not in (None, ()):
        text = f"{text} [default: {spelt(default)}]"
    if set(alternatives(annotation)) - {type(None)} == {bool}:
        return click.Option([f"--{flag}/--no-{flag}", name.lower()], default=None, help=text)
    return click.Option(
        [f"--{flag}", name.lower()],
        type=Annotated(annotation),
        required=required,
        metavar=metavar,
        help=text,
    )


@cache
def hints(function: Callable[..., object]) -> dict[str, Any]:
    try:
        return typing.get_type_hints(inspect.unwrap(function))
    except (AttributeError, NameError, SyntaxError, TypeError) as error:
        raise EcojaxError(
            f"{function.__module__}.{function.__name__} has no command, since its annotations "
            f"cannot be read ({error}). Import what they name outside `if TYPE_CHECKING`."
        ) from error


def argument_texts(function: Callable[..., object]) -> dict[str, str]:
    section = _ARGS.search(inspect.getdoc(function) or "")
    entries = _ENTRY.findall(section[1]) if section else []
    return {name: " ".join(text.split()) for name, text in entries}


def summary_line(function: Callable[..., object]) -> str:
    return " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
