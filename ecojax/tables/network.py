"""A neural network in the place of a formula."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ecojax.core import EcojaxError


@dataclass(frozen=True, eq=False)
class Network:
    """Any Equinox module, as a linear predictor. Its float arrays are estimated.

    Args:
        module: Takes a vector of one row's inputs, and returns one number on the link's scale.
        inputs: Columns, or calls such as "scale(date)". They go in as they are, so scale any that
            are large. A factor becomes columns of zeros and ones, as in a formula.
        response: The left-hand side, where a formula would have one.
        plus: Random effects and offsets to add, as in "(1 | site) + offset(log(effort))".
    """

    module: Any
    inputs: Sequence[str]
    _: KW_ONLY
    response: str | None = None
    plus: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.module):
            raise EcojaxError(
                f"A Network takes an Equinox module, not a {type(self.module).__name__}. "
                "Make one as in equinox.nn.MLP(2, 'scalar', 8, 1, key=jax.random.key(0))."
            )
        inputs = (self.inputs,) if isinstance(self.inputs, str) else tuple(self.inputs)
        if not inputs or not all(isinstance(name, str) and name.strip() for name in inputs):
            raise EcojaxError(f"inputs must name columns, as in ['date', 'wind'], not {inputs}.")
        if len(set(inputs)) < len(inputs):
            raise EcojaxError(f"inputs repeat a column: {list(inputs)}. Give each once.")
        object.__setattr__(self, "inputs", inputs)

    def formula(self) -> str:
        """The formula whose design is the inputs."""
        terms = ["0", *map(_term, self.inputs), *filter(None, [self.plus])]
        return f"{_term(self.response) if self.response else ''} ~ {' + '.join(terms)}"

    def __str__(self) -> str:
        plus = f" + {self.plus}" if self.plus else ""
        return f"{self.response or ''} ~ network({', '.join(self.inputs)}){plus}".strip()


def _term(text: str) -> str:
    function, bracket, _ = text.partition("(")
    return text if text.isidentifier() or (bracket and function.isidentifier()) else f"`{text}`"
