"""Values to JSON and plain arrays, and back. Reading builds only a fixed set of types."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.tables import Table

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_PRIORS = "numpyro.distributions"


@dataclass
class Writer:
    """Collects arrays, and returns JSON that names them. `other` encodes what this cannot."""

    other: Callable[[Any, "Writer"], dict[str, object]]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def encode(self, value: object) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not np.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple | range):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, Mapping):
            return {"mapping": [self.encode([key, item]) for key, item in value.items()]}
        if isinstance(value, np.ndarray | jax.Array | pd.Index):
            return self._array(np.asarray(value))
        if isinstance(value, pd.Series):
            return {"series": self.encode([value.to_numpy(), value.index, value.name])}
        if isinstance(value, pd.DataFrame):
            columns = [series.to_numpy() for _, series in value.items()]
            return {"frame": self.encode([columns, value.columns, value.index, value.index.name])}
        if isinstance(value, Table):
            return {"table": self.encode(list(value.to_arrays()))}
        if isinstance(value, PurePath):
            return str(value)
        if type(value).__module__.startswith(_PRIORS):
            return self._prior(value)
        return self.other(value, self)

    def _array(self, array: np.ndarray) -> dict[str, object]:
        if array.dtype.kind not in "biuf":
            return {"objects": self.encode([array.ravel().tolist(), list(array.shape)])}
        name = str(len(self.arrays))
        self.arrays[name] = array
        return {"array": name}

    def _prior(self, prior: "Distribution") -> dict[str, object]:
        name = type(prior).__name__
        wanted = inspect.signature(type(prior).__init__).parameters.values()
        arguments = {
            argument.name: getattr(prior, argument.name)
            for argument in list(wanted)[1:]
            if argument.name != "validate_args" and hasattr(prior, argument.name)
        }
        encoded: dict[str, object] = {"prior": [name, self.encode(arguments)]}
        try:
            jax.tree.map(np.testing.assert_array_equal, named_prior(name)(**arguments), prior)
        except (AssertionError, TypeError, ValueError):
            raise EcojaxError(
                f"A {name} prior cannot be saved. Use a plain distribution."
            ) from None
        return encoded


@dataclass
class Reader:
    """The inverse of `Writer`."""

    other: Callable[[str, Any], object]
    array: Callable[[str], np.ndarray]

    def decode(self, stored: object) -> Any:
        if isinstance(stored, list):
            return [self.decode(item) for item in stored]
        if not isinstance(stored, dict):
            return stored
        ((tag, content),) = stored.items()
        content = self.decode(content)
        match tag:
            case "float":
                return float(content)
            case "tuple":
                return tuple(content)
            case "mapping":
                return dict(content)
            case "array":
                return self.array(content)
            case "objects":
                return np.array(content[0], dtype=object).reshape(content[1])
            case "series":
                return pd.Series(content[0], index=list(content[1]), name=content[2])
            case "frame":
                columns, names, index, label = content
                frame = pd.DataFrame(dict(enumerate(columns)), pd.Index(list(index), name=label))
                return frame.set_axis(list(names), axis=1)
            case "table":
                return Table.from_arrays(*content)
            case "prior":
                return named_prior(content[0])(**content[1])
        return self.other(tag, content)


def named_prior(name: str) -> "type[Distribution]":
    """The NumPyro distribution class of this name."""
    from numpyro import distributions

    kind = vars(distributions).get(name)
    if not (isinstance(kind, type) and issubclass(kind, distributions.Distribution)):
        raise ValueError(f"there is no distribution '{name}'")
    return kind
