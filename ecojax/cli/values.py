"""Turns command-line text into the value that an annotation asks for. Nothing is evaluated."""

import json
import re
import types
import typing
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from ecojax.core import EcojaxError
from ecojax.core.errors import listing
from ecojax.inference import Fit, load
from ecojax.inference.codec import named_prior

_FLAGS = {"true": True, "false": False}
_CALL = re.compile(r"(\w+)\((.*)\)")
_TOP_LEVEL_COMMA = re.compile(r",(?![^()\[\]]*[)\]])")


def alternatives(annotation: Any) -> Iterator[Any]:
    """The members of a union."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        for member in typing.get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def literals(annotation: Any) -> list[Any]:
    members = (m for m in alternatives(annotation) if typing.get_origin(m) is typing.Literal)
    return [value for member in members for value in typing.get_args(member)]


def convert(text: str, annotation: Any) -> Any:
    """Lists are `1,2,3` and mappings `a=1,b=2`, or either in JSON. `none` is None."""
    members = list(alternatives(annotation))
    kinds = {typing.get_origin(member) or member: member for member in members}
    anything = not kinds.keys() & {str, int, float, bool, typing.Literal, Fit}
    word = text.strip()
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
        except json.JSONDecodeError as error:
            raise EcojaxError(f"'{text}' is not valid JSON ({error.msg}).") from None
    parts = _TOP_LEVEL_COMMA.split(word)
    if mapping and "=" in word:
        return pairs(parts, (typing.get_args(mapping) or (Any,))[-1])
    for kind in (int, float):
        if kind in kinds or (anything and not sequence):
            try:
                return kind(word)
            except ValueError:
                pass
    if (sequence or anything) and (len(parts) > 1 or (sequence and str not in kinds)):
        return [convert(part, (typing.get_args(sequence) or (Any,))[0]) for part in parts]
    if Fit in kinds:
        return load(word)
    if str in kinds or (anything and not mapping):
        return word if anything else text
    raise EcojaxError(f"'{text}' is not {describe(annotation)}.")


def pairs(texts: Iterable[str], annotation: Any = Any) -> dict[str, Any]:
    """`name=value` texts as a mapping. The last `=` outside brackets splits them."""
    found = {}
    for text in texts:
        parts = re.split(r"=(?![^()\[\]]*[)\]])", text)
        name, value = "=".join(parts[:-1]).strip(), parts[-1]
        if not name:
            raise EcojaxError(f"'{text}' has no name. Write NAME=VALUE.")
        if name in found:
            raise EcojaxError(f"'{name}' is given twice. Keep one.")
        found[name] = convert(value, annotation)
    return found


def prior(text: str | None) -> Any:
    """A NumPyro distribution from text such as `Normal(0, 2)`."""
    if text is None:
        return None
    try:
        name, arguments = _CALL.fullmatch(str(text).strip()).groups()  # type: ignore[union-attr]
        return named_prior(name)(*map(float, filter(str.strip, arguments.split(","))))
    except (AttributeError, TypeError, ValueError):
        raise EcojaxError(
            f"'{text}' is not a prior. Name a NumPyro distribution with valid numbers as its "
            "arguments, as in Normal(0, 2)."
        ) from None


def describe(annotation: Any) -> str:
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
