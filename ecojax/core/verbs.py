"""`predict`, `plot`, `residuals` and `goodness_of_fit`, spelt alike for every model.

A model's reports register their functions here, so the model never imports them.
"""

import inspect
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ecojax.core.errors import EcojaxError, suggestion

Answer = TypeVar("Answer")
Report = TypeVar("Report", bound=Callable[..., object])

_SYNONYMS = {"kind": "what", "newdata": "data"}


class OptionError(EcojaxError, TypeError):
    """An option that this model's report does not have."""


class _Entry(NamedTuple):
    function: Callable[..., Any]
    first: str | None


class Verb:
    """One report of a fit or a posterior, with a function for each class of model."""

    def __init__(self, name: str, lacking: str) -> None:
        self.name, self._lacking = name, lacking
        self._entries: dict[type, _Entry] = {}

    def register(self, kind: type, *, first: str | None = None) -> Callable[[Report], Report]:
        """Make `function(fit, what, data, *, ...)` the report of this class and its subclasses.

        Args:
            kind: The class of the model.
            first: The option that a first argument stands for, if that is not a word for `what`.
        """

        def register(function: Report) -> Report:
            self._entries[kind] = _Entry(function, first)
            return function

        return register

    def function(self, model: object) -> Callable[..., Any] | None:
        """The function that is registered for this model, if there is one."""
        entry = self._entry(model)
        return entry and entry.function

    def __call__(self, model: object, fit: object, /, *arguments: object, **options: object) -> Any:
        entry = self._entry(model)
        if entry is None:
            raise EcojaxError(f"This {type(model).__name__} model does not have {self._lacking}")
        if entry.first and arguments and not is_word(arguments[0]):
            options = self._with(options, entry.first, arguments[0])
            arguments = arguments[1:]
        _, *own = inspect.signature(entry.function).parameters.values()
        names = [one.name for one in own if one.kind is not one.VAR_POSITIONAL]
        if not any(one.kind is one.VAR_KEYWORD for one in own):
            for name in [name for name in options if name not in names]:
                if _SYNONYMS.get(name) not in names:
                    choices = suggestion(name, names) if names else "It takes none."
                    raise OptionError(f"This model's {self.name} has no option '{name}'. {choices}")
                options = self._with(options, _SYNONYMS[name], options.pop(name))
        return entry.function(fit, *arguments, **options)

    def _entry(self, model: object) -> _Entry | None:
        return next((self._entries[k] for k in type(model).__mro__ if k in self._entries), None)

    def _with(self, options: dict[str, object], name: str, value: object) -> dict[str, object]:
        if name in options:
            raise OptionError(f"{self.name} was given '{name}' twice. Give it once.")
        return {**options, name: value}


PREDICT = Verb("predict", "predictions. Use fit.derived, or fit.delta(function).")
PLOT = Verb("plot", "a figure of its own. Use fit.plot_coefficients().")
RESIDUALS = Verb("residuals", "residuals. Compare it with simulated data: see ej.simulate.")
GOODNESS_OF_FIT = Verb(
    "goodness_of_fit", "a test of fit. For a predictive check, use ej.sample(model).check()."
)


class ModelsOwn(Generic[Answer]):
    """A method of a result whose help and signature are those of its model's report."""

    def __init__(self, method: Callable[..., Answer], report: Callable[[Any], object]) -> None:
        self._method, self._report = method, report

    def __get__(self, result: Any, owner: type | None = None) -> Callable[..., Answer]:
        if result is None:
            return self._method
        method = self._method

        def call(result: object, /, *arguments: object, **options: object) -> Answer:
            return method(result, *arguments, **options)

        own = self._report(result.model)
        update_wrapper(call, own if callable(own) else method)
        call.__name__, call.__qualname__ = method.__name__, method.__qualname__
        call.__doc__ = call.__doc__ or method.__doc__
        return call.__get__(result)


def is_word(argument: object) -> bool:
    """Whether it names what to report, and not a file of new rows."""
    return isinstance(argument, str) and argument.isidentifier() and not Path(argument).is_file()
