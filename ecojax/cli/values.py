"""Turns command-line text into the value that an annotation asks for. Nothing is evaluated."""

import ast
import json
import os
import re
import types
import typing
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import Any

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.inference import Fit, Posterior, load
from ecojax.inference.codec import named_prior

SAVED = ".ecojax"
_FLAGS = {"true": True, "false": False}
_LONGEST_PRIOR = 5_000  # characters
_MARKS = re.compile(r"[()\[\],=]")
_POWER_OF_TEN = re.compile(r"\d(\.\d)?[eE]\+?[1-9]|\d{1,15}\.0")  # 1e6, and TOML's reading of it


def alternatives(annotation: object) -> Iterator[Any]:
    """The members of a union."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        for member in typing.get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def literals(annotation: object) -> list[Any]:
    members = (m for m in alternatives(annotation) if typing.get_origin(m) is typing.Literal)
    return [value for member in members for value in typing.get_args(member)]


def convert(text: str, annotation: object) -> object:
    """Lists are `1,2,3` and mappings `a=1,b=2`, or either in JSON. `none` is None."""
    members = list(alternatives(annotation))
    kinds = {typing.get_origin(member) or member: member for member in members}
    anything = not kinds.keys() & {str, int, float, bool, typing.Literal, Fit, Posterior}
    word = text.strip()
    if os.PathLike in kinds and os.path.exists(text):  # noqa: PTH110 (never raises)
        return text
    for value in literals(annotation):
        if word.lower() == str(value).lower():
            return value
    if word.lower() == "none" and (type(None) in kinds or anything):
        return None
    if word.lower() in _FLAGS and (bool in kinds or Any in kinds):
        return _FLAGS[word.lower()]
    mapping, sequence = _containers(kinds)
    if word.startswith(("{", "[")) and (mapping or sequence or anything):
        try:
            return json.loads(word)
        except (ValueError, RecursionError) as error:
            raise EcojaxError(f"'{text[:200]}' is not valid JSON ({error}).") from None
    parts = items(word)
    if word.endswith(SAVED) and (kinds.keys() & {Fit, Posterior, Any}):
        return load(word)
    if mapping and len(items(word, "=")) > 1 and not (str in kinds and word.startswith("~")):
        return pairs(parts, (typing.get_args(mapping) or (Any,))[-1])
    for kind in (int, float):
        if kind in kinds or (anything and not sequence):
            try:
                return kind(word)
            except ValueError:
                pass
    if int in kinds and _POWER_OF_TEN.fullmatch(word):
        return round(float(word))
    if (sequence or anything) and (len(parts) > 1 or (sequence and str not in kinds)):
        return [convert(part, (typing.get_args(sequence) or (Any,))[0]) for part in parts]
    if kinds.keys() & {Fit, Posterior}:
        return load(word)
    if str in kinds or (anything and not mapping):
        return word if anything else text
    raise EcojaxError(f"'{text}' is not {describe(annotation)}.")


def path_or_values(annotation: object) -> object:
    """For an argument that takes a file: its path, or any list or mapping that it also takes."""
    members = [m for m in alternatives(annotation) if typing.get_origin(m) in (Mapping, Sequence)]
    return reduce(or_, members, str | os.PathLike)


def items(text: str, separator: str = ",") -> list[str]:
    """The parts of a list. Separators inside a pair of brackets do not count."""
    cuts, opened = [-1], []
    for mark in _MARKS.finditer(text):
        if mark[0] == separator:
            cuts.append(mark.start())
        elif mark[0] in "([":
            opened.append(len(cuts))
        elif mark[0] in ")]" and opened:
            del cuts[opened.pop() :]
    return [text[start + 1 : end] for start, end in pairwise([*cuts, len(text)])]


def adapt(value: object, annotation: object) -> object:
    """As `convert`, for a value that TOML has already typed."""
    kinds = {typing.get_origin(member) or member: member for member in alternatives(annotation)}
    mapping, sequence = _containers(kinds)
    if isinstance(value, dict) and (mapping or Any in kinds):
        inner = (typing.get_args(mapping) or (Any,))[-1]
        return {key: adapt(item, inner) for key, item in value.items()}
    if isinstance(value, list) and (sequence or Any in kinds):
        return [adapt(item, (typing.get_args(sequence) or (Any,))[0]) for item in value]
    if isinstance(value, dict | list):
        raise EcojaxError(f"{spelt(value)} is not {describe(annotation)}.")
    if isinstance(value, str) and Any in kinds and value != "none" and not value.endswith(SAVED):
        return value
    return convert(str(value), annotation)


def spelt(value: object) -> str:
    """A value much as the command line takes it."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={spelt(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(spelt, value))
    if isinstance(value, Fit | Posterior):
        return f"a saved fit of {value.model.info.title}"
    return str(value)


def pairs(texts: Iterable[str] | Mapping[str, Any], annotation: object = Any) -> dict[str, Any]:
    """`name=value` texts as a mapping. The last `=` outside brackets splits them."""
    if isinstance(texts, Mapping):
        return {name: adapt(value, annotation) for name, value in texts.items()}
    found = {}
    for text in texts:
        parts = items(text, "=")
        name, value = "=".join(parts[:-1]).strip(), parts[-1]
        if not name:
            raise EcojaxError(f"'{text}' has no name. Write NAME=VALUE.")
        if name in found:
            raise EcojaxError(f"'{name}' is given twice. Keep one.")
        found[name] = convert(value, annotation)
    return found


def prior(text: str | None) -> Any:
    """A NumPyro distribution from text such as `TruncatedNormal(0, 2, low=0)`."""
    if text is None:
        return None
    try:
        call: Any = ast.parse(text.strip()[:_LONGEST_PRIOR], mode="eval").body
        named = {keyword.arg: _numbers(keyword.value) for keyword in call.keywords}
        return _distribution(call.func.id)(*map(_numbers, call.args), **named)
    except (AssertionError, AttributeError, RecursionError, SyntaxError, TypeError, ValueError):
        raise EcojaxError(
            f"'{text[:200]}' is not a prior. Name a NumPyro distribution with valid numbers as its "
            "arguments, as in Normal(0, 2)."
        ) from None


def _distribution(name: str) -> Any:
    from numpyro import distributions

    is_function = name in ("TruncatedNormal", "TruncatedCauchy")
    return getattr(distributions, name) if is_function else named_prior(name)


def _numbers(node: ast.expr) -> object:
    """A number or a list of numbers. `float` refuses all other syntax."""
    if isinstance(node, ast.List):
        return np.array([_numbers(item) for item in node.elts])
    return float(ast.unparse(node))


def describe(annotation: object) -> str:
    """What a value may be, for help and messages."""
    kinds = {typing.get_origin(member) or member: member for member in alternatives(annotation)}
    mapping, sequence = _containers(kinds)
    words = {int: "a whole number", float: "a number", bool: "true or false", Fit: "a saved fit"}
    choices = [word for kind, word in words.items() if kind in kinds]
    choices += [f"one of {listing(literals(annotation), 30)}"] if literals(annotation) else []
    choices += ["a list such as 1,2,3"] if sequence else []
    choices += ["pairs such as a=1,b=2"] if mapping else []
    return " or ".join(choices) or "text"


def _containers(kinds: Mapping[Any, Any]) -> tuple[Any, Any]:
    """The mapping and the sequence among the members of a union, or None."""
    classes = {kind: member for kind, member in kinds.items() if isinstance(kind, type)}
    mappings = [member for kind, member in classes.items() if issubclass(kind, Mapping)]
    sequences = [
        member
        for kind, member in classes.items()
        if (issubclass(kind, Collection) or kind is Iterable)
        and not issubclass(kind, str | Mapping)
    ]
    return next(iter(mappings), None), next(iter(sequences), None)
