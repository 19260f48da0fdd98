"""Command-line arguments and options from a constructor's signature and docstring."""

import inspect
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import click

from ecojax.cli.values import alternatives, convert, describe, literals
from ecojax.core import EcojaxError
from ecojax.inference.recipes import Constructor, makers_of

_ARGS = re.compile(r"^Args:\n((?:[ \t]+.*\n?|\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+): (.*(?:\n {5,}.*)*)", re.MULTILINE)
_METAVARS = {"a whole number": "INTEGER", "a number": "NUMBER"}


class Annotated(click.ParamType):
    """Reads text as the annotation asks."""

    def __init__(self, annotation: Any) -> None:
        self.annotation = annotation
        members = [member for member in alternatives(annotation) if member is not type(None)]
        if literals(annotation) and len(members) == 1:
            self.name = f"[{'|'.join(map(str, literals(annotation)))}]"
        else:
            self.name = "TEXT" if members == [str] else _METAVARS.get(describe(annotation), "VALUE")

    def get_metavar(self, *arguments: Any, **options: Any) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            # Wrapped, so that a typed `none` can be told from an option that was left out.
            return value if isinstance(value, Given) else Given(convert(value, self.annotation))
        except EcojaxError as error:
            self.fail(str(error), param, ctx)


@dataclass(frozen=True)
class Given:
    value: Any


class Call:
    """A constructor as a command. An argument that another constructor builds is spelt out."""

    def __init__(self, constructor: Constructor) -> None:
        self.constructor = constructor
        self.hints = hints(constructor.function)
        self.signature = inspect.signature(constructor.function).parameters
        self.nested: dict[str, Call] = {}
        for name in self.signature:
            makers = [
                maker for kind in alternatives(self.hints.get(name)) for maker in makers_of(kind)
            ]
            if len(makers) == 1 and not set(makers[0].tables) & self.signature.keys():
                self.nested[name] = Call(makers[0])

    def parameters(self) -> Iterator[click.Parameter]:
        texts = argument_texts(self.constructor.function)
        for name, parameter in self.signature.items():
            if name in self.nested:
                inner = self.nested[name].parameters()
                yield from (option for option in inner if option.name not in self.signature)
                continue
            is_table = name in self.constructor.files
            annotation = str if is_table else self.hints.get(name, Any)
            if parameter.kind is parameter.KEYWORD_ONLY or parameter.default is not parameter.empty:
                metavar = "FILE" if is_table else None
                yield option(name, annotation, parameter.default, texts.get(name, ""), metavar)
            else:
                yield click.Argument([name], type=Annotated(annotation), metavar=name.upper())

    def help(self) -> str:
        """The docstring's opening, and what the positional arguments are."""
        function = self.constructor.function
        lines = [(inspect.getdoc(function) or "").split("\nArgs:")[0].strip()]
        for name, text in argument_texts(function).items():
            if name in self.nested:
                lines += self.nested[name].help().split("\n\n")[1:]
            elif any(
                isinstance(p, click.Argument) and p.name == name.lower() for p in self.parameters()
            ):
                lines.append(f"{name.upper()}: {text}")
        return "\n\n".join(lines)

    def build(self, values: Mapping[str, Any]) -> Any:
        arguments = {name: call.build(values) for name, call in self.nested.items()}
        for name in self.signature.keys() - arguments.keys():
            arguments |= given(values, name)
        return self.constructor.function(**arguments)


def given(values: Mapping[str, Any], name: str, key: str | None = None) -> dict[str, Any]:
    """`{name: value}` if the user gave it, and otherwise nothing."""
    value = values.get((key or name).lower())
    return {} if value is None else {name: value.value if isinstance(value, Given) else value}


def option(
    name: str, annotation: Any, default: Any, text: str, metavar: str | None = None
) -> click.Option:
    flag, required = name.replace("_", "-"), default is inspect.Parameter.empty
    if not required and default is not None:
        text = f"{text} [default: {default}]"
    if set(alternatives(annotation)) - {type(None)} == {bool}:
        return click.Option([f"--{flag}/--no-{flag}", name.lower()], default=None, help=text)
    return click.Option(
        [f"--{flag}", name.lower()],
        type=Annotated(annotation),
        required=required,
        metavar=metavar,
        help=text,
    )


def hints(function: Callable[..., Any]) -> dict[str, Any]:
    return typing.get_type_hints(inspect.unwrap(function))


def argument_texts(function: Callable[..., Any]) -> dict[str, str]:
    section = _ARGS.search(inspect.getdoc(function) or "")
    entries = _ENTRY.findall(section[1]) if section else []
    return {name: " ".join(text.split()) for name, text in entries}


def summary_line(function: Callable[..., Any]) -> str:
    return " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
